"""The robust Wald test of a working model's treatment terms (Rosenblum and van der Laan 2009)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from causaldsl.kit import (
    Array,
    Design,
    Fit,
    Mention,
    Row,
    Study,
    TestResult,
    Undefined,
    counted,
    fit_glm,
    is_binary,
    listing,
    wald_test,
)
from causaldsl_builtin.regression.sandwich import ModelColumns, Sandwich, fit_sandwich, predicted_perfectly

_INTERCEPT = "(intercept)"
_FEW_CLUSTERS = 20
_MOST_NAMED = 6
_EVENTS_PER_COEFFICIENT = 5
_UNITS_PER_COEFFICIENT = _ROWS_PER_COEFFICIENT = 10


def coefficients(study: Study, family: str, covariance: str, asked: Sequence[tuple[str, Sequence[Mention]]]) -> Fit:
    """The model's coefficients, and each test of its terms. Where there is no fit, the tests fail to reject."""
    design, y, about = study.design, study.outcomes[0].values, study.about
    if family == "poisson" and y.min() < 0:
        message = (
            f"a poisson model needs an outcome that is never negative, but `{study.outcomes[0].label}` is {y.min():g}"
        )
        raise study.outline.refuse(message, "use `family = linear`")
    model = _columns(study)
    names, warnings = (_INTERCEPT, *model.names), []
    if design.cluster is not None and design.clusters < _FEW_CLUSTERS:
        warnings.append(f"with only {design.clusters} clusters, the tests are approximate")
    try:
        fit = fit_sandwich(design, model, y, family, covariance)
    except Undefined as reason:
        failed = [_fails_to_reject(name, reason) for name, _ in asked]
        return Fit(
            np.full(len(names), np.nan),
            rows=[Row(None, name=each, undefined=str(reason)) for each in names],
            warnings=[f"{about}: {reason}; the tests of its coefficients fail to reject", *warnings],
            _tests=lambda _: failed,
        )
    infinite = np.array([fit.is_infinite(j) for j in range(len(names))])
    obstacles = [fit.obstacle([j]) if study.needs_errors else None for j in range(len(names))]
    influence = np.where([each is None for each in obstacles], fit.deviations @ fit.loadings.T * design.units, np.nan)

    def tests(resampled: Array | None) -> Iterator[TestResult | str]:
        for name, terms in asked:
            try:
                result = _wald(fit, model, terms, y, family, resampled)
            except Undefined as reason:
                yield from (_fails_to_reject(name, reason), f"{about}: `{name}` fails to reject: {reason}")
            else:
                yield replace(result, name=name)
                yield from (f"{about}: `{name}` {each}" for each in _too_few(design, y, result.df or 1))

    perfect = "it predicts some rows perfectly"
    return Fit(
        np.where(infinite, np.nan, fit.coefficients),
        influence,
        by_unit=True,
        rows=[
            Row(None, name=each, undefined=perfect if bad else None) for each, bad in zip(names, infinite, strict=True)
        ],
        warnings=[*(f"{about}: {each}" for each in _doubts(fit, model, obstacles, family)), *warnings],
        _corrected=("SEPARATION",) if len(fit.perfect) else (),
        _tests=tests,
    )


def _columns(study: Study) -> ModelColumns:
    """In a subgroup, without the columns whose variables are the same for all its members."""
    assert study._model is not None
    fixed = {term.parts[0] for _, term in study._columns if len(term.parts) == 1 and not term.has_treatment}
    for j, (_, term) in enumerate(study._columns):
        if len(term.parts) == 1 and (study.groups[0].label is None or np.ptp(study._model[:, j])):
            fixed.discard(term.parts[0])
    kept = [j for j, (_, term) in enumerate(study._columns) if fixed.isdisjoint(term.parts)]
    return ModelColumns(
        study._model[:, kept], [study._columns[j][0] for j in kept], [study._columns[j][1] for j in kept]
    )


def _doubts(fit: Sandwich, model: ModelColumns, obstacles: Sequence[str | None], family: str) -> Iterator[str]:
    names, design = (_INTERCEPT, *model.names), fit.design
    infinite = [j for j in range(len(names)) if fit.is_infinite(j)]
    if len(fit.perfect):
        yield (
            f"{listing(names[j] for j in infinite)} can predict the outcome perfectly in "
            f"{counted(len(fit.perfect), 'row')}, with no finite estimate; the other coefficients are at "
            "their finite limits. Merge rare levels, or use `family = linear`"
        )
    for obstacle in dict.fromkeys(each for j, each in enumerate(obstacles) if each and j not in infinite):
        lacking = [j for j, found in enumerate(obstacles) if found == obstacle]
        # Where pairs are the units, each pair's own effect has no standard error, and needs none.
        if design.units == design.clusters or any(j and model.terms[j - 1].has_treatment for j in lacking):
            yield f"no standard error for {listing(names[j] for j in lacking)}: {obstacle}"
    if family not in ("linear", "poisson") and len(design) < _ROWS_PER_COEFFICIENT * len(names):
        yield (
            f"with so few rows for each coefficient, a {family} model's are too far from 0, by a "
            "factor of 2 for pairs; for the size of the effect, use `test cmh` or `odds_ratio`"
        )


def _fails_to_reject(test: str, reason: Undefined) -> TestResult:
    return TestResult(p_value=1.0, name=test, detail=f"fails to reject: {reason}")


def _too_few(design: Design, y: Array, coefficients: int) -> Iterator[str]:
    """A robust Wald test rejects too often where an arm has few rows or events for each coefficient tested."""
    arms = [design.arm == arm for arm in range(len(design.arm_labels))]
    each_arm = max(1, coefficients // (len(arms) - 1))
    tested = f"for a test of {counted(coefficients, 'coefficient')}, which may reject too often"
    cure = "test fewer terms" if each_arm > 1 else None
    events = int(min(min(y[rows].sum(), (1 - y[rows]).sum()) for rows in arms)) if is_binary(y) else None
    units = min(map(design.count_units, arms))
    if events is not None and events < _EVENTS_PER_COEFFICIENT * each_arm:
        cure = cure or "`test cmh(exact = true)` needs no large sample"
        yield f"has {counted(events, 'event')} or non-events in an arm, too few {tested}; {cure}"
    elif units < _UNITS_PER_COEFFICIENT * each_arm:
        cure = cure or "`ate` allows for small samples"
        yield f"has {counted(units, design.unit_noun)} in an arm, too few {tested}; {cure}"


def _wald(
    fit: Sandwich, matrix: ModelColumns, terms: Sequence[Mention], y: Array, family: str, resampled: Array | None
) -> TestResult:
    """Rows that the other terms predict perfectly say nothing of these, so the finite part of the test remains."""
    wanted = {frozenset(each.parts) for each in terms}
    chosen = [j for j, term in enumerate(matrix.terms, 1) if frozenset(term.parts) in wanted]
    shown = ", ".join(map(str, terms[:_MOST_NAMED]))
    if len(terms) > _MOST_NAMED:
        shown += f" and {len(terms) - _MOST_NAMED} more"
    if not chosen:
        raise Undefined(f"a factor in {shown} has only one level")
    if any(map(fit.is_infinite, chosen)):
        others = np.delete(matrix.values, np.subtract(chosen, 1), axis=1)
        if not predicted_perfectly(fit_glm(others, y, family), others, y)[fit.perfect].all():
            raise Undefined(f"the fit does not converge: {shown} can predict the outcome perfectly")
    if resampled is None:
        return replace(fit.wald(chosen), detail=f"of {shown}")
    if not np.isfinite(covariance := resampled[np.ix_(chosen, chosen)]).all():
        raise Undefined(f"too few resamples have an estimate of {shown}")
    return replace(wald_test(fit.coefficients[chosen], covariance, fit.df), detail=f"of {shown}")
