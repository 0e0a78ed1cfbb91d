"""The robust Wald test of a working model's treatment terms (Rosenblum and van der Laan 2009)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from causaldsl._base.corrections import Correction
from causaldsl._base.errors import DataError, counted, listing
from causaldsl._base.results import AnalysisResult, Estimate, TestResult
from causaldsl._bind.bound import Bound
from causaldsl._bind.matrices import Matrix, model_matrix
from causaldsl._bind.sample import Sample
from causaldsl._formula.folds import is_binary
from causaldsl._language.baseline import holds_treatment
from causaldsl._language.choices import TestChoice
from causaldsl._language.printer import label
from causaldsl._language.syntax import Node
from causaldsl._language.terms import Term, term_label
from causaldsl._numerics.arrays import Array
from causaldsl._numerics.glm import fit_glm
from causaldsl._numerics.maxima import critical_value, tail
from causaldsl_builtin.procedures.regression import terms_listed, testable_terms, working_model
from causaldsl_builtin.procedures.sandwich import NoFit, Sandwich, fit_sandwich, predicted_perfectly

_INTERCEPT = "(intercept)"
_FEW_CLUSTERS = 20
_MOST_NAMED = 6
_EVENTS_PER_COEFFICIENT = 5
_UNITS_PER_COEFFICIENT = _ROWS_PER_COEFFICIENT = 10


def regression(bound: Bound, blank: AnalysisResult) -> AnalysisResult:
    """`blank` with each outcome's coefficients and tests. Where there is no fit, the tests fail to reject."""
    analysis, sample = bound.analysis, bound.sample
    model = working_model(analysis)
    matrix = model_matrix(sample, bound.terms[analysis.covariates])
    names = (_INTERCEPT, *matrix.names)
    df = None if sample.unit is None else sample.units - 1
    asked = [test for test in analysis.tests if test.name in analysis.procedure.tests]
    of_treatment = {j for j, term in enumerate(matrix.terms, 1) if holds_treatment(term, sample.treatment)}
    estimates: list[Estimate] = []
    tests, warnings, corrections = [], list(blank.warnings), blank._corrections
    deviations = np.full((len(analysis.outcomes), len(names), sample.units), np.nan)
    for outcome, own in zip(analysis.outcomes, deviations, strict=True):
        y, name = _outcome(bound, outcome, model.family), label(outcome)
        rows = [Estimate(name, n=len(sample), name=each, denominator_df=df) for each in names]
        try:
            fit = fit_sandwich(sample, matrix, y, model.family, model.covariance)
        except NoFit as reason:
            estimates += [replace(row, undefined=str(reason)) for row in rows]
            tests += [_fails_to_reject(test, name, reason) for test in asked]
            warnings.append(f"{name}: {reason}; the tests of its coefficients fail to reject")
            continue
        infinite = [j for j in range(len(names)) if fit.is_infinite(j)]
        if len(fit.perfect):
            corrections += (Correction.SEPARATION,)
            warnings.append(
                f"{name}: {listing(names[j] for j in infinite)} can predict the outcome perfectly in "
                f"{counted(len(fit.perfect), 'row')}, with no finite estimate; the other coefficients are at "
                "their finite limits. Merge rare levels, or use `family = linear`"
            )
        for j in infinite:
            rows[j] = replace(rows[j], undefined="it predicts some rows perfectly")
        obstacles = [fit.obstacle([j]) for j in range(len(names))]
        usable = np.array([each is None for each in obstacles])
        own[usable] = fit.loadings[usable] @ fit.deviations.T
        estimates += _with_intervals(rows, fit.coefficients, np.linalg.norm(own, axis=1), bound.settings.alpha, df)
        for obstacle in dict.fromkeys(each for j, each in enumerate(obstacles) if each and j not in infinite):
            lacking = [j for j, found in enumerate(obstacles) if found == obstacle]
            # Where pairs are the units, each pair's own effect has no standard error, and needs none.
            if sample.units == sample.clusters or not of_treatment.isdisjoint(lacking):
                warnings.append(f"{name}: no standard error for {listing(names[j] for j in lacking)}: {obstacle}")
        if model.family not in ("linear", "poisson") and len(sample) < _ROWS_PER_COEFFICIENT * len(names):
            warnings.append(
                f"{name}: with so few rows for each coefficient, a {model.family} model's are too far from 0, by a "
                "factor of 2 for pairs; for the size of the effect, use `test cmh` or `odds_ratio`"
            )
        for test in asked:
            try:
                result = _wald(fit, matrix, _terms_of(test, bound), df, y, model.family)
                tests.append(replace(result, name=test.name, outcome=name))
                warnings += (f"{name}: `{test.name}` {each}" for each in _too_few(sample, y, result.df or 1))
            except NoFit as reason:
                tests.append(_fails_to_reject(test, name, reason))
                warnings.append(f"{name}: `{test.name}` fails to reject: {reason}")
    if sample.cluster is not None and sample.clusters < _FEW_CLUSTERS:
        warnings.append(f"with only {sample.clusters} clusters, the tests are approximate")
    stacked = deviations.reshape(-1, sample.units).T
    return replace(
        blank,
        warnings=tuple(warnings),
        estimates=tuple(estimates),
        tests=tuple(tests),
        df=df,
        covariance=stacked.T @ stacked,
        influence=stacked * sample.units,
        _corrections=corrections,
    )


def _outcome(bound: Bound, outcome: Node, family: str) -> Array:
    y = bound.sample.numbers(outcome)
    if family == "poisson" and y.min() < 0:
        message = f"a poisson model needs an outcome that is never negative, but `{label(outcome)}` is {y.min():g}"
        raise DataError(message, outcome.span, "use `family = linear`")
    return y


def _terms_of(test: TestChoice, bound: Bound) -> tuple[Term, ...]:
    if listed := terms_listed(test):
        return bound.terms[listed.items]
    return testable_terms(test.name, bound.terms[bound.analysis.covariates], bound.sample.treatment)


def _too_few(sample: Sample, y: Array, coefficients: int) -> Iterator[str]:
    """A robust Wald test rejects too often where an arm has few rows or events for each coefficient tested."""
    arms = [sample.arm == arm for arm in range(len(sample.arm_labels))]
    each_arm = max(1, coefficients // (len(arms) - 1))
    tested = f"for a test of {counted(coefficients, 'coefficient')}, which may reject too often"
    cure = "test fewer terms" if each_arm > 1 else None
    events = int(min(min(y[rows].sum(), (1 - y[rows]).sum()) for rows in arms)) if is_binary(y) else None
    units = min(map(sample.count_units, arms))
    if events is not None and events < _EVENTS_PER_COEFFICIENT * each_arm:
        cure = cure or "`test cmh(exact = true)` needs no large sample"
        yield f"has {counted(events, 'event')} or non-events in an arm, too few {tested}; {cure}"
    elif units < _UNITS_PER_COEFFICIENT * each_arm:
        cure = cure or "`ate` allows for small samples"
        yield f"has {counted(units, sample.unit_noun)} in an arm, too few {tested}; {cure}"


def _wald(
    fit: Sandwich, matrix: Matrix, terms: tuple[Term, ...], df: float | None, y: Array, family: str
) -> TestResult:
    """Rows that the other terms predict perfectly say nothing of these, so the finite part of the test remains."""
    wanted = set(map(frozenset, terms))
    chosen = [j for j, term in enumerate(matrix.terms, 1) if frozenset(term) in wanted]
    shown = ", ".join(map(term_label, terms[:_MOST_NAMED]))
    if len(terms) > _MOST_NAMED:
        shown += f" and {len(terms) - _MOST_NAMED} more"
    if not chosen:
        raise NoFit(f"a factor in {shown} has only one level")
    if any(map(fit.is_infinite, chosen)):
        others = np.delete(matrix.values, np.subtract(chosen, 1), axis=1)
        if not predicted_perfectly(fit_glm(others, y, family), others, y)[fit.perfect].all():
            raise NoFit(f"the fit does not converge: {shown} can predict the outcome perfectly")
    return replace(fit.wald(chosen, df), detail=f"of {shown}")


def _fails_to_reject(test: TestChoice, outcome: str, reason: NoFit) -> TestResult:
    return TestResult(p_value=1.0, name=test.name, outcome=outcome, detail=f"fails to reject: {reason}")


def _with_intervals(rows: list[Estimate], values: Array, se: Array, alpha: float, df: float | None) -> list[Estimate]:
    reach = critical_value(alpha, df) * se
    numbers = np.column_stack([se, values - reach, values + reach, 2 * tail(np.abs(values / se), df)]).tolist()
    return [
        replace(row, estimate=value, se=error, lower=lower, upper=upper, p_value=p)
        if error > 0
        else replace(row, estimate=None if row.undefined else value)
        for row, value, (error, lower, upper, p) in zip(rows, values.tolist(), numbers, strict=True)
    ]
