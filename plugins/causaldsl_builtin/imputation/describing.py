"""What an imputation adds to a result: what was filled in, and whether there were imputations enough."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from causaldsl._base.errors import listing
from causaldsl._base.results import AnalysisResult
from causaldsl._bind.bound import Bound
from causaldsl._bind.runtime import Runtime
from causaldsl._inference.contrasts import SCALES
from causaldsl._language.choices import LearnerChoice
from causaldsl._language.printer import label
from causaldsl._language.terms import term_label
from causaldsl._numerics.arrays import Array
from causaldsl_builtin.imputation.chains import ChainBatch, Chains
from causaldsl_builtin.imputation.finding import Imputed, ImputedVariable, MissingPattern
from causaldsl_builtin.imputation.repeating import imputations_of
from causaldsl_builtin.imputation.variables import Variable

_PERCENTILES = (5, 25, 50, 75, 95)
_TRACES, _PATTERNS = 5, 10
_MISMATCH = 0.5
"""Matching that moves an arm's mean by this share of its standard error is warned of."""
_UNSEEN = 0.25
"""It is warned of if this share of a variable's gaps are in levels of a predictor where it is never observed."""
_NOISY = 0.15
"""A Monte Carlo error above this share of the standard error is warned of."""


def with_imputation(result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
    if not runtime.diagnostics or (imputations := imputations_of(bound, runtime.registry)) is None:
        return result
    chains, m = imputations.chains, imputations.gappy.chosen.m
    batches = [imputations.batch(each) for each in imputations.batches[: math.ceil(_TRACES / chains.batch_size)]]
    traces = np.concatenate([each.traces for each in batches], axis=1)[:, : min(_TRACES, m)]
    variables = tuple(
        _described(each, np.vstack([own.values[j] for own in batches]), traces[:, :, j].T, chains)
        for j, each in enumerate(chains.gappy)
    )
    patterns, counts = np.unique([each.gaps for each in chains.gappy], axis=1, return_counts=True)
    common = tuple(
        MissingPattern(tuple(e.term for e, gap in zip(variables, patterns[:, k], strict=True) if gap), int(counts[k]))
        for k in np.argsort(-counts, kind="stable")[:_PATTERNS]
    )
    note = f"The estimates pool {m:,} imputations by Rubin's rules, taking the gaps to be missing at random."
    note += " The models' diagnostics are those of the first." * bool(bound.adjusted_terms and bound.analysis.estimator)
    if "outcome" in bound.settings.missing.filled:
        # A crude difference would take the first imputation for data.
        result = replace(result, absolute=tuple(each for each in result.absolute if each.name is None))
    warnings = (
        *result.warnings,
        *_too_few(result, bound, m),
        *_uncongenial(bound, chains),
        *_far_donors(chains, batches),
        *_unseen_levels(chains),
    )
    result = replace(result, notes=(*result.notes, note), warnings=warnings)
    return result._with(imputation=Imputed(m, chains.rounds, variables, common))


def _described(variable: Variable, imputed: Array, traces: Array, chains: Chains) -> ImputedVariable:
    def summary(values: Array) -> tuple[float, ...]:
        shares = [np.mean(values == each) for each in variable.levels] if variable.is_category else None
        return tuple(map(float, shares or np.percentile(values, _PERCENTILES)))

    method, is_clustered = chains.chosen.method, chains.cluster is not None
    model = method.name if isinstance(method, LearnerChoice) else str(method)
    if not isinstance(method, LearnerChoice) and (variable.is_category or variable.is_count):
        model = "logistic" if variable.is_category and not is_clustered else "pmm"
    return ImputedVariable(
        label(variable.name),
        model + ", with cluster effects" * is_clustered,
        int(variable.gaps.sum()),
        tuple(map(variable.column.label, variable.levels.tolist())) if variable.is_category else (),
        summary(variable.column.values[variable.seen]),
        summary(imputed),
        tuple(map(tuple, traces.tolist())),
    )


def _too_few(result: AnalysisResult, bound: Bound, m: int) -> Iterator[str]:
    """Whether other imputations could take a limit across the null or a margin, or move an estimate much."""
    transform, _, slope = SCALES[result.scale]
    boundaries = [transform(each) for each in (result.null, *bound.analysis.margins) if each is not None]
    for row in result.estimates:
        if not (row.monte_carlo_error and row.se and row.estimate is not None and row.lower and row.upper):
            continue
        error, share = row.monte_carlo_error * slope(row.estimate), row.missing_information or 0
        half = (transform(row.upper) - transform(row.lower)) / 2
        # A limit moves with the estimate, and with the error of the variance between imputations.
        of_a_limit = math.hypot(error, half * share / math.sqrt(2 * (m - 1)))
        nearest = min((abs(transform(end) - x) for end in (row.lower, row.upper) for x in boundaries), default=np.inf)
        where = ", ".join(filter(None, (row.outcome, row.group, row.arm)))
        if nearest < 2 * of_a_limit and row.at is None:
            cause = "the interval ends so near the value tested that other imputations could change the conclusion"
        elif row.monte_carlo_error > _NOISY * row.se:
            cause = f"the Monte Carlo error is {row.monte_carlo_error / row.se:.0%} of the standard error"
        else:
            continue
        yield f"{where}: with {m:,} imputations, {cause}; use more, as in `imputation(m = {min(10 * m, 10_000)})`"
        return


def _uncongenial(bound: Bound, chains: Chains) -> Iterator[str]:
    if chains.curved and not bound.settings.randomized and not isinstance(chains.chosen.method, LearnerChoice):
        yield (
            f"the analysis has {listing(map(term_label, chains.curved))}, but a covariate is imputed as if it were "
            "linear in the outcome, which can leave confounding; a flexible `method` in `imputation` follows curves"
        )


def _far_donors(chains: Chains, batches: Sequence[ChainBatch]) -> Iterator[str]:
    """Where those who are missing are predicted to lie beyond those who were seen, their donors are too central."""
    sizes = np.bincount(chains.part).clip(1)
    for variable, misses in zip(chains.gappy, np.mean([each.misses for each in batches], axis=0), strict=True):
        errors = np.nanstd(variable.column.values) / np.sqrt(sizes)
        if variable.is_outcome and (np.abs(misses / sizes) > _MISMATCH * errors).any():
            yield (
                f"some who lack `{label(variable.name)}` are unlike any who have it, so their donors are poor matches "
                "and the estimate may be biased; `imputation(method = normal)` can go beyond the observed values"
            )
            return


def _unseen_levels(chains: Chains) -> Iterator[str]:
    """As where an auxiliary says who left. The effect of such a level is drawn from its prior alone."""
    parts = [chains.part == arm for arm in np.unique(chains.part)]
    for variable in chains.gappy:
        for other in (each for each in chains.variables if each.is_category and each is not variable):
            x, lacking = other.column.values, variable.gaps & other.seen
            unseen = sum(np.isin(x[lacking & own], x[variable.seen & own], invert=True).sum() for own in parts)
            if unseen > _UNSEEN * variable.gaps.sum():
                name, predictor = label(variable.name), label(other.name)
                yield (
                    f"{unseen:,} who lack `{name}` have a value of `{predictor}` that no one observed in their model "
                    f"has, so its effect is unknown and the intervals may be far too wide; leave `{predictor}` out, "
                    "or join its levels"
                )
                return
