"""Who was matched, who was left out, and whether the matches balance the covariates."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from causaldsl._base.errors import counted
from causaldsl._base.results import AnalysisResult, Estimate
from causaldsl._bind.bound import Bound
from causaldsl._bind.matrices import model_matrix
from causaldsl._inference.joint import Joint
from causaldsl._model.study import Study
from causaldsl._numerics.arrays import Array, is_binary
from causaldsl._numerics.glm import fit_glm
from causaldsl._render.blocks import Block, labels, numerals, table
from causaldsl._render.findings import Finding
from causaldsl._render.numbers import column_text, precisions
from causaldsl_builtin.diagnostics.overlap import weighted_diagnostics
from causaldsl_builtin.learning.fits import fits_in
from causaldsl_builtin.matching.effects import Matches

_IMBALANCE, _BEYOND_CHANCE = 0.1, 2.5
_BIAS = 0.3
"""In standard errors, the bias at which a 95% interval covers 94%."""
_EXPLAINED = 0.2
_MOST_TERMS = 30


@dataclass(frozen=True)
class Profile:
    """A covariate's mean among the treated."""

    term: str
    matched: float
    left_out: float


@dataclass(frozen=True)
class MatchedSets:
    group: str | None
    treated: int
    treated_matched: int
    controls: int
    controls_matched: int
    largest_distance: float
    """In standard deviations of the logit."""
    left_out: tuple[Profile, ...]
    left_out_rows: tuple[int, ...]
    """The treated rows of the data that have no match, from 1."""


@dataclass(frozen=True)
class Matching(Finding):
    sets: tuple[MatchedSets, ...]
    _arms: dict[tuple, tuple[str, str]] = field(compare=False, metadata={"json": False})

    def arm_cells(self, row: Estimate, arm: str) -> tuple[str, str] | None:
        return self._arms.get((row.outcome, row.group))

    def arms_note(self, result: AnalysisResult) -> str:
        return "Under matching they are those of the matched rows."

    def tables(self, result: AnalysisResult) -> Iterator[Block]:
        columns = [
            labels("Group", (each.group for each in self.sets)),
            numerals("Treated matched", (f"{each.treated_matched:,} of {each.treated:,}" for each in self.sets)),
            numerals("Controls matched", (f"{each.controls_matched:,} of {each.controls:,}" for each in self.sets)),
            numerals("Largest distance", (f"{each.largest_distance:.2f}" for each in self.sets)),
        ]
        yield table(columns, "The matches", ["Distances are in standard deviations of the logit of the propensity."])
        if rows := [(each.group, own) for each in self.sets for own in each.left_out[:_MOST_TERMS]]:
            cells = [column_text([own.matched, own.left_out]) for _, own in rows]
            columns = [
                labels("Group", (group for group, _ in rows)),
                labels("Covariate", (own.term for _, own in rows)),
                *(numerals(name, (each[j] for each in cells)) for j, name in enumerate(("Matched", "Left out"))),
            ]
            yield table(columns, "Means of the treated who were matched, and of those left out")


def _sets(found: Matches, bound: Bound, rows: Array, group: str | None) -> MatchedSets:
    inside, matrix = found.owner >= 0, model_matrix(bound.sample, bound.adjusted_terms)
    kept, lost = rows[found.treated & inside], rows[found.treated & ~inside]
    means = (matrix.values[each].mean(axis=0).tolist() for each in (kept, lost)) if len(lost) else ((), ())
    distance = np.abs(found.score - found.score[found.owner])[inside].max() / (found.score.std(ddof=1) or 1)
    return MatchedSets(
        group,
        treated=len(kept) + len(lost),
        treated_matched=len(kept),
        controls=int(np.count_nonzero(~found.treated)),
        controls_matched=int(np.count_nonzero(~found.treated & inside)),
        largest_distance=float(distance),
        left_out=tuple(Profile(*each) for each in zip(matrix.names, *means, strict=False)),
        left_out_rows=tuple((np.sort(bound.sample.data_rows[lost]) + 1).tolist()),
    )


def _arm_cells(found: Matches, y: Array) -> tuple[str, str]:
    arms = [
        (y[own], found.weights[own])
        for arm in (found.treated, ~found.treated)
        if (own := arm & (found.owner >= 0)).any()
    ]
    means = [float(np.average(values, weights=weights)) for values, weights in arms]
    if is_binary(y):
        treated, control = (f"{v.sum():,.0f}/{len(v):,} ({m:.1%})" for (v, _), m in zip(arms, means, strict=True))
        return treated, control
    spreads = [float(np.sqrt(np.cov(values, aweights=weights))) for values, weights in arms]
    show = precisions([(max(*map(abs, means), *spreads), max(spreads) / 10)])[0]
    return f"{show(means[0])} ({show(spreads[0])})", f"{show(means[1])} ({show(spreads[1])})"


def _doubts(found: Matches, study: Study) -> Iterator[str]:
    y, controls = study.outcomes[0].values, ~found.treated
    differences = found.differences(y)
    if not (error := differences.std(ddof=1) / np.sqrt(len(differences))):
        return
    slope = fit_glm(found.score[controls, None], y[controls]).coefficients[1]
    if abs(bias := slope * found.differences(found.score).mean()) > _BIAS * error:
        yield (
            f"{study.about}: the matches are not close, and the gap in their scores may bias the estimate by about "
            f"{column_text([bias])[0]}, or {abs(bias) / error:.1f} standard errors; narrow the `caliper`, lower "
            "`ratio`, or use `aipw`"
        )
    width = study.covariates.shape[1]
    if width and len(differences) > 2 * width + 10:
        gaps = np.column_stack([found.differences(each) for each in study.covariates.T])
        rest = differences - fit_glm(gaps, differences).predict(gaps)
        if (explained := 1 - rest.var(ddof=width + 1) / differences.var(ddof=1)) > _EXPLAINED:
            yield (
                f"{study.about}: the covariates explain {explained:.0%} of the variance within the matched sets. The "
                "errors take no credit for balancing them, so the interval is likely too wide; `aipw` takes that credit"
            )


def with_matches(result: AnalysisResult, joint: Joint, bound: Bound) -> AnalysisResult:
    pieces = [(piece, piece.study, fit.details) for piece, fit in fits_in(joint) if piece.study]
    is_paired = bound.sample.cluster is None
    result = replace(result, inference="paired" if is_paired else "jackknife")
    if not pieces:
        return result
    by_group = {piece.group.label: (piece.positions, found) for piece, _, found in pieces}
    sets = tuple(_sets(found, bound, rows, group) for group, (rows, found) in by_group.items())
    arms = {(s.outcomes[0].label, p.group.label): _arm_cells(found, s.outcomes[0].values) for p, s, found in pieces}
    arrays = ((rows, found.propensity, found.weights) for rows, found in by_group.values())
    rows, chance, weights = map(np.concatenate, zip(*arrays, strict=True))
    diagnostics = replace(weighted_diagnostics(bound, rows, chance, weights, 0), _step="matching")
    warnings = [
        f"matching leaves out {each.treated - each.treated_matched:,} of {counted(each.treated, 'treated row')}"
        f"{f' in {each.group}' if each.group else ''}. That changes the estimand: it is the effect among those who are "
        "matched, and not among all the treated; to keep them all, use `aipw`"
        for each in sets
        if each.left_out_rows
    ]
    limit = max(_IMBALANCE, _BEYOND_CHANCE * np.sqrt(2 / sum(each.treated_matched for each in sets)))
    if (worst := max(diagnostics.balance, key=lambda e: abs(e.after or 0), default=None)) and abs(
        worst.after or 0
    ) > limit:
        warnings.append(
            f"matching leaves `{worst.term}` out of balance (standardised difference {worst.after:.2f}), so "
            "confounding may remain; narrow the `caliper`, add squares and products to `adjust`, or use `aipw`"
        )
    warnings += (each for _, study, found in pieces for each in _doubts(found, study))
    result = replace(result, warnings=(*warnings, *result.warnings))
    return result._with(matching=Matching(sets, arms), diagnostics=diagnostics)
