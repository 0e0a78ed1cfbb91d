"""The tests that read a two-arm trial's rows themselves."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import special

from causaldsl._bind.bound import Bound
from causaldsl._bind.expressions import event_of
from causaldsl._bind.matrices import model_matrix
from causaldsl._bind.sample import Sample, crossed
from causaldsl._data.table import Column
from causaldsl._errors import DataError, counted
from causaldsl._language.plan import Choice
from causaldsl._language.printer import label
from causaldsl._language.syntax import Node
from causaldsl._language.trials import COMPARATORS, holds_treatment
from causaldsl._numerics.arrays import Array
from causaldsl._numerics.glm import fit_glm
from causaldsl._results import AnalysisResult, TestResult


def comparator_tests(bound: Bound, result: AnalysisResult) -> AnalysisResult:
    """The result with the analysis's `cmh` and `residual_rank` tests, one for each outcome."""
    tests, warnings = list(result.tests), list(result.warnings)
    for test in (each for each in bound.analysis.tests if each.name in COMPARATORS):
        for outcome in bound.analysis.outcomes:
            found = (_cmh if test.name == "cmh" else _residual_rank)(test, bound, outcome, warnings)
            tests.append(replace(found, name=test.name, outcome=label(outcome)))
    return replace(result, tests=tuple(tests), warnings=tuple(dict.fromkeys(warnings)))


def _is_binary(y: Array) -> bool:
    return bool(((y == 0) | (y == 1)).all())


def _cmh(test: Choice, bound: Bound, outcome: Node, warnings: list[str]) -> TestResult:
    """(sum of a - E a)^2 / sum of var a, for each stratum's treated events a (Mantel and Haenszel 1959).

    The moments are hypergeometric, with no continuity correction. The estimate is the common odds ratio.
    """
    y, arm = bound.sample.numbers(outcome), bound.sample.arm
    if not _is_binary(y):
        cure = f"define the event, as in `let event = {event_of(outcome, y)}`, or use `mann_whitney`"
        raise DataError(f"`cmh` needs an outcome that is 0 or 1, which `{label(outcome)}` is not", test.span, cure)
    stratum = _strata(test, bound.sample)
    counts = np.array([np.bincount(stratum, each) for each in (None, arm, y, arm * y)], dtype=float)
    both_arms = (counts[1] > 0) & (counts[1] < counts[0])
    if lost := int(counts[0, ~both_arms].sum()):
        cure = "" if test["bins"] else "; for a continuous variable, add `bins = 5`"
        warnings.append(f"`cmh` learns nothing from {counted(lost, 'row')} in strata that hold one arm{cure}")
    size, treated, events, hits = counts[:, both_arms]
    variance = float((treated * (size - treated) * events * (size - events) / (size**2 * (size - 1))).sum())
    if variance == 0:
        return TestResult(p_value=1.0, detail="fails to reject: no stratum has both arms and both outcomes")
    statistic = float((hits - treated * events / size).sum() ** 2 / variance)
    discordant = float(((treated - hits) * (events - hits) / size).sum())
    concordant = float((hits * (size - treated - events + hits) / size).sum())
    return TestResult(
        statistic,
        1,
        _exact_p(size, treated, events, int(hits.sum())) if test["exact"] else float(special.chdtrc(1, statistic)),
        contrast="common odds ratio",
        estimate=concordant / discordant if discordant else None,
        detail=f"{'exact, ' * test['exact']}in {len(size):,} {'stratum' if len(size) == 1 else 'strata'}",
    )


def _strata(test: Choice, sample: Sample) -> Array:
    """Codes of the crossed variables. `bins` cuts at its quantiles each number that has more values than that."""
    columns, bins = [sample.column(each) for each in test.members], test["bins"]
    long = [bool(bins) and each.numeric and len(each.levels()) > bins for each in columns]
    if bins and not any(long):
        message = f"`bins` has no effect: no variable of `cmh` is a number with more than {bins} values"
        raise DataError(message, test.span, "remove it")
    columns = [
        Column(np.digitize(each.values, np.quantile(each.values, np.arange(1, bins) / bins))) if cut else each
        for each, cut in zip(columns, long, strict=True)
    ]
    return crossed(columns)[0] if columns else np.zeros(len(sample), dtype=np.intp)


def _exact_p(size: Array, treated: Array, events: Array, observed: int) -> float:
    """Given every stratum's margins, the chance of a total of treated events that is no likelier than the one seen."""
    chances, least = np.ones(1), 0
    for n, m, k in zip(size, treated, events, strict=True):
        a = np.arange(max(0, m + k - n), min(m, k) + 1)
        logs = -special.gammaln(np.array([a, m - a, k - a, n - m - k + a]) + 1).sum(axis=0)
        chances = np.convolve(chances, np.exp(logs - logs.max()))
        chances /= chances.sum()
        first, last = np.flatnonzero(chances > 1e-290)[[0, -1]]
        chances, least = chances[first : last + 1], least + int(a[0] + first)
    seen = chances[observed - least] if 0 <= observed - least < len(chances) else 0.0
    return min(1.0, float(chances[chances <= seen * (1 + 1e-7)].sum()))


def _residual_rank(test: Choice, bound: Bound, outcome: Node, warnings: list[str]) -> TestResult:
    """The rank-sum test on the Pearson residuals of a model without the treatment (Rosenbaum 2002)."""
    analysis, sample = bound.analysis, bound.sample
    y = sample.numbers(outcome)
    if not (binary := _is_binary(y)):
        warnings.append(
            f"`{label(outcome)}` is not binary, so `residual_rank` tests that treatment changes nothing at all; "
            "it can reject far too often where only the means are equal"
        )
    family = dict(analysis.estimand.options)["family"] if analysis.is_regression else "logistic" if binary else "linear"
    terms = tuple(term for term in bound.terms[analysis.covariates] if not holds_treatment(term, sample.treatment))
    x = model_matrix(sample, terms).values
    y = y - y[0] if family == "linear" else y
    fit = fit_glm(x, y, family)
    if not fit.converged:
        warnings.append(f"the model of `{label(outcome)}` for `residual_rank` separates, which can cost it power")
    mean = fit.predict(x)
    residuals = (y - mean) / np.sqrt(fit.family.variance(mean))
    z = _rank_sum(residuals, sample.arm == 1, 1e-10 * (float(y.std()) if family == "linear" else 1.0))
    if z is None:
        return TestResult(p_value=1.0, detail="fails to reject: the residuals are all equal")
    return TestResult(z, None, float(2 * special.ndtr(-abs(z))), detail=f"of a {family} model")


def _rank_sum(values: Array, treated: Array, rounding: float) -> float | None:
    """Wilcoxon's z, corrected for continuity and for ties. Values within `rounding` of each other tie."""
    order = np.argsort(values)
    run = np.append(0, np.cumsum(np.diff(values[order]) > rounding))
    ties = np.bincount(run)
    n, m = len(values), int(treated.sum())
    centred = (np.cumsum(ties) - (ties + n) / 2)[run]
    variance = m * (n - m) / (n * (n - 1)) * float(centred @ centred)
    if variance == 0:
        return None
    gap = float(centred[treated[order]].sum())
    return math.copysign(max(abs(gap) - 0.5, 0), gap) / math.sqrt(variance)
