"""The strength of a mediator's two paths, the overlap of its values, and the picture of the split."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from causaldsl._base.errors import counted
from causaldsl._base.results import AnalysisResult
from causaldsl._bind.bound import Bound
from causaldsl._inference.joint import Joint
from causaldsl._language.printer import show, show_list
from causaldsl._model.fit import Fit
from causaldsl._model.study import Study
from causaldsl._numerics.arrays import Array, inverse_root
from causaldsl._render.blocks import Block, Paragraph, labels, numerals, table
from causaldsl._render.findings import Finding
from causaldsl._render.hooks import Drawn
from causaldsl._render.numbers import Precision, precisions
from causaldsl_builtin.diagnostics.overlap import weighted_diagnostics
from causaldsl_builtin.learning.fits import effective, fits_in
from causaldsl_builtin.mediation.effects import Weighting

_CLEAR_Z = 5.0
_EXTREME = 0.02
_POOR_SHARE, _POOR_SHARE_EFFECTIVE = 0.02, 0.25


@dataclass(frozen=True)
class MediatorPaths:
    """Least-squares slopes for one mediator, given the covariates, with robust errors."""

    mediator: str
    group: str | None
    on_mediator: float
    on_mediator_se: float
    """Of the treatment."""
    on_outcome: float
    on_outcome_se: float
    """Of the mediator, among the treated and given any other mediators."""

    @property
    def _strength(self) -> float:
        pairs = (self.on_mediator, self.on_mediator_se), (self.on_outcome, self.on_outcome_se)
        return max((abs(slope) / se for slope, se in pairs if se > 0), default=0.0)


@dataclass(frozen=True)
class MediatorOverlap:
    group: str | None
    treated: int
    effective_n: float
    """Of the treated, once they are weighted to have the controls' mediators."""
    unmatched: int
    """Controls whose mediator and covariates are almost never those of a treated row."""


@dataclass(frozen=True)
class Mediation(Finding):
    paths: tuple[MediatorPaths, ...]
    overlap: tuple[MediatorOverlap, ...]

    def checks(self, whole: bool) -> Iterator[Block]:
        def cells(pairs: list[tuple[float, float]]) -> Iterator[str]:
            shown: list[Precision] = precisions(pairs)
            return (f"{show(slope)} ({show(se)})" for show, (slope, se) in zip(shown, pairs, strict=True))

        columns = [
            labels("Group", (each.group for each in self.paths)),
            labels("Mediator", (each.mediator for each in self.paths)),
            numerals("Treatment on mediator", cells([(each.on_mediator, each.on_mediator_se) for each in self.paths])),
            numerals("Mediator on outcome", cells([(each.on_outcome, each.on_outcome_se) for each in self.paths])),
        ]
        note = "Linear slopes given the covariates, with standard errors. The second is among the treated."
        yield table(columns, "The mediator's paths", [note])
        for each in self.overlap:
            yield Paragraph(
                f"weighted to have the controls' mediators, the {each.treated:,} treated count as "
                f"{each.effective_n:,.0f}" + (f" in {each.group}" if each.group else ""),
                "Mediator's overlap",
            )

    def plots(self, result: AnalysisResult) -> Iterator[Drawn]:
        from causaldsl_builtin.mediation.plot import split_effects

        if any(row.estimate is not None for row in result.summaries):
            caption = "The total effect, and its direct and indirect parts, with confidence intervals"
            yield Drawn("mediation", caption, partial(split_effects, result=result))


def _slopes(study: Study, rows: Array, y: Array, columns: Array) -> list[tuple[float, float]]:
    """The coefficients of `columns` beside the covariates, each with its sandwich error."""
    x = np.column_stack([study.covariates, columns])[rows]
    x, weights = np.column_stack([np.ones(len(x)), x - x.mean(axis=0)]), study.weights[rows]
    root = inverse_root((x.T * weights) @ x)[0]
    solving = (x * weights[:, None]) @ root @ root.T
    coefficients = (y[rows] - y[rows].mean()) @ solving
    own = slice(-columns.shape[1], None)
    influence = np.zeros((len(study), columns.shape[1]))
    influence[rows] = solving[:, own] * (y[rows] - y[rows].mean() - x @ coefficients)[:, None] * len(study)
    errors = np.sqrt(study.design.covariance(Fit(coefficients[own], influence)).matrix.diagonal())
    return list(zip(coefficients[own].tolist(), errors.tolist(), strict=True))


def _paths(study: Study) -> Iterator[MediatorPaths]:
    outcome, *mediators = study.outcomes
    values = np.column_stack([each.values for each in mediators])
    known = ~np.isnan(values).any(axis=1)
    onward = _slopes(study, known & outcome.present & (study.arm == 1), outcome.values, values)
    for mediator, second in zip(mediators, onward, strict=True):
        (first,) = _slopes(study, known, mediator.values, study.arm[:, None])
        yield MediatorPaths(mediator.label, study.groups[0].label, *first, *second)


def with_paths(result: AnalysisResult, joint: Joint, bound: Bound) -> AnalysisResult:
    paths, overlap, warnings, weighted = [], [], [], []
    outcome, *mediators = bound.analysis.outcomes
    for piece, fit in fits_in(joint):
        assert (study := piece.study) is not None
        paths += (own := list(_paths(study)))
        if bound.analysis.estimand.name == "natural_indirect" and max(each._strength for each in own) < _CLEAR_Z:
            warnings.append(
                f"{study.about}: the mediator is weak: neither of its paths is {_CLEAR_Z:g} standard errors from 0. "
                "Their product is then far from normal, so the interval may be too wide or too narrow; test the paths "
                f"apart, as the effect on `{show_list(tuple(mediators))}` by `ate` and its slope for "
                f"`{show(outcome)}` by `conditional`, and claim mediation only if both reject"
            )
        if isinstance(found := fit.details, Weighting):
            weighted.append((piece.positions, found))
            controls, treated = study.arm == 0, int(np.count_nonzero(found.crossed))
            unmatched = int(np.count_nonzero(controls & (found.with_mediator < _EXTREME)))
            size = effective(found.crossed * study.weights)
            overlap.append(MediatorOverlap(piece.group.label, treated, size, unmatched))
            usual = effective(study.weights * (found.crossed > 0))
            if unmatched > _POOR_SHARE * controls.sum() or size < _POOR_SHARE_EFFECTIVE * usual:
                warnings.append(
                    f"POOR OVERLAP (positivity) for {study.about}: few of the treated have the mediator and covariates "
                    f"of a control, so the {counted(treated, 'treated row')} count as {size:.0f}. The split rests on "
                    "extrapolation, and its intervals cannot be trusted; restrict the `population` to where the arms "
                    "overlap, or report the total effect with `ate`"
                )
    if weighted and bound.adjusted_terms:
        rows = np.concatenate([each for each, _ in weighted])
        chance = np.concatenate([each.propensity for _, each in weighted])
        least = max(bound.analysis.learning and bound.analysis.learning.clip or 0, 1e-12)
        inverse = 1 / np.maximum(np.where(bound.sample.arm[rows] == 1, chance, 1 - chance), least)
        diagnostics = weighted_diagnostics(bound, rows, chance, inverse, sum(each.clipped for _, each in weighted))
        if np.mean(np.abs(chance - 0.5) > 0.49) > _POOR_SHARE:
            warnings.append(
                "POOR OVERLAP (positivity): some rows have almost no chance of one arm, so the intervals cannot be "
                "trusted; restrict the `population` to where the arms overlap"
            )
        result = result._with(diagnostics=replace(diagnostics, poor_overlap=any("POOR" in each for each in warnings)))
    found = Mediation(tuple(paths), tuple(overlap)) if paths else None
    return replace(result, warnings=(*warnings, *result.warnings))._with(mediation=found)
