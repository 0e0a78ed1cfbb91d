"""From rows' deviations to a `Fit`, over any repeats of the cross-fitting; and what the models add to a result."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from causaldsl._base.results import AnalysisResult
from causaldsl._inference.joint import Joint
from causaldsl._model.design import Design
from causaldsl._model.fit import Fit
from causaldsl._numerics.arrays import Array, is_binary
from causaldsl._running.declared import Joined
from causaldsl._running.pieces import GroupFit
from causaldsl_builtin.diagnostics.assessment import Assessment, Predictions, assess_predictions, poor_fits
from causaldsl_builtin.diagnostics.finding import Diagnostics
from causaldsl_builtin.learning.fitting import Trained


@dataclass(frozen=True, eq=False, kw_only=True)
class LearnedFit(Fit):
    details: Any = None
    """For the procedure's own findings."""
    trained: dict[str, Trained] = field(default_factory=dict)


def influence_of(deviations: Sequence[Array], design: Design, deleting: bool) -> Array:
    """Columns that give the sandwich; or in a `corrected` fit, the jackknife's (G - 1) / G Σ (d - mean)²."""
    values, units = np.column_stack(deviations), design.units
    sizes = design.by_row(design.by_unit(np.ones(len(design))))
    values -= values.sum(axis=0) / units / sizes[:, None]
    shrunk = (1 - 1 / units) ** 0.5 if deleting else 1
    return values * (len(design) * shrunk)


def welch_df(deviations: Array, design: Design, masses: Sequence[Array]) -> float | None:
    """Satterthwaite's degrees of freedom, where the variance is a sum over sets of units of some effective size.

    Each of `masses` has the rows' weights in one set. The units that are in none make up another.
    """
    squares, parts = design.by_unit(deviations) ** 2, []
    rest = np.ones(len(squares), dtype=bool)
    for mass in map(design.by_unit, masses):
        parts.append((squares[rest & (mass > 0)].sum(), effective(mass)))
        rest &= mass == 0
    parts.append((squares[rest].sum(), rest.sum()))
    spread = sum(variance**2 / max(size - 1, 1) for variance, size in parts)
    return float(min(squares.sum() ** 2 / spread, max(len(squares) - 1, 1))) if spread > 0 else None


def effective(weights: Array) -> float:
    """Kish's effective size."""
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0


def median_of(repeats: Sequence[LearnedFit], design: Design) -> LearnedFit:
    """The median estimate, with the median of variance plus squared distance from it (Chernozhukov et al. 2018)."""
    first = repeats[0]
    if len(repeats) == 1:
        return first
    every = np.array([each.values for each in repeats])
    values = np.median(every, axis=0)
    if first.influence is None:
        return replace(first, values=values)
    variances = np.array([design.covariance(each).matrix.diagonal() for each in repeats])
    mean = replace(first, values=values, influence=np.mean([each.influence for each in repeats], axis=0))  # type: ignore[arg-type]
    wanted, found = np.median(variances + (every - values) ** 2, axis=0), design.covariance(mean).matrix.diagonal()
    return replace(mean, influence=mean.influence * np.sqrt(np.where(found > 0, wanted / found, 1)))


def fits_in(joint: Joint) -> Iterator[tuple[GroupFit, LearnedFit]]:
    """Those of the outcomes and groups that have one."""
    assert isinstance(joint, Joined)
    return ((each, each.fit) for each in joint.pieces if isinstance(each.fit, LearnedFit))


def with_models(result: AnalysisResult, joint: Joint) -> AnalysisResult:
    """The result with how each model predicts, and with what the learners report."""
    assessments: list[Assessment] = []
    reports = []
    for piece, fit in fits_in(joint):
        for name, model in fit.trained.items():
            what = f"{name} in {piece.group.label}" if piece.group.label else name
            if any(each.what == what for each in assessments):
                continue
            seen = Predictions(model.y, model.predicted, model.weights, model.units, is_binary(model.y), model.held_out)
            assessments.append(assess_predictions(what, model.recipe, model.remarks, seen, model.role == "propensity"))
            for same in zip(*(each.report for each in model.remarks if each.report), strict=False):
                numbers = (key for key, value in same[0].items() if isinstance(value, float))
                means = {key: float(np.mean([row[key] for row in same])) for key in numbers}
                reports.append({"nuisance": assessments[-1].record.nuisance, **same[0], **means})
    if not assessments:
        return result
    warnings = poor_fits(assessments)
    if worst := next((each for each in assessments if each.recalibrated is not None), None):
        warnings.append(
            f"{worst.what} is overfitted: its probabilities are too extreme for new rows ({worst.losses}), which makes "
            f"the weights erratic; {worst.cure}"
        )
    diagnostics = result.findings.get("diagnostics") or Diagnostics((), (), 0, False)
    diagnostics = replace(diagnostics, fit=tuple(each.record for each in assessments))
    result = replace(result, warnings=(*result.warnings, *warnings), learners=tuple(reports))
    return result._with(diagnostics=diagnostics)
