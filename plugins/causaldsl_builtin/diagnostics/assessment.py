"""How well each nuisance model predicts rows that it was not fitted to."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from causaldsl._formula.crossfit import Tried
from causaldsl._formula.models import Recipe, Remarks
from causaldsl._numerics.arrays import Array, order_statistics
from causaldsl._numerics.glm import fit_glm
from causaldsl_builtin.diagnostics.records import CalibrationBin, ModelFit

_EDGE = 1e-6
_BINS = 10
_ROWS_PER_BIN = 20
_PARAMETRIC_ROWS = 20_000
_WORSE, _WORSE_IF_PARAMETRIC = 1.08, 1.3
"""The ratio to a constant's loss that deserves a warning. A few useless terms cost a parametric model little."""
_OVERCONFIDENT_SLOPE = 0.7
_CLEAR_Z = 2.5


@dataclass(frozen=True, eq=False)
class Assessment:
    what: str
    record: ModelFit
    is_worse_than_a_constant: bool = False
    recalibrated: Array | None = None
    """For a flexible propensity that is clearly overconfident, its values once they are calibrated."""
    parametric: bool = False

    @property
    def cure(self) -> str:
        if self.parametric:
            return "give it fewer terms, or use `lasso`"
        wrap = "" if self.record.learner == "calibrated" else f"write `calibrated({self.record.learner})`, "
        return f"{wrap}choose its options with `tune`, or use a simpler learner"

    @property
    def losses(self) -> str:
        fit = self.record
        if fit.log_loss is None:
            return f"held-out R² {fit.r_squared:.2f}"
        return f"held-out log loss {fit.log_loss:.3f}, against a constant's {fit.constant_log_loss:.3f}"


@dataclass(frozen=True, eq=False)
class Predictions:
    """Of a model's training rows."""

    y: Array
    predicted: Array
    weights: Array
    units: Array
    binary: bool
    held_out: bool


def assess(what: str, tried: Tried) -> Assessment:
    seen, sample = None, tried.model.sample
    if tried.target is not None:
        rows, y, predicted, held_out = _predictions(tried, _PARAMETRIC_ROWS if tried.model.parametric else None)
        weights = np.ones(len(y)) if sample.weights is None else sample.weights[rows]
        units = rows if sample.together is None else sample.together[rows]
        seen = Predictions(y, predicted, weights, units, tried.target.binary, held_out)
    is_propensity = tried.model.stream.startswith("propensity")
    return assess_predictions(what, tried.model.data.recipe, tried.remarks, seen, is_propensity)


def assess_predictions(
    what: str, recipe: Recipe, remarks: Sequence[Remarks], seen: Predictions | None, is_propensity: bool
) -> Assessment:
    options = dict.fromkeys(key for each in remarks for key in each.chosen)
    chosen = {key: tuple(each.chosen.get(key) for each in remarks) for key in options}
    name, parametric = what.removeprefix("the ").replace("`", ""), recipe.learner.parametric
    if seen is None:
        return Assessment(what, ModelFit(name, recipe.name, chosen=chosen))
    y, predicted, units, binary, held_out = seen.y, seen.predicted, seen.units, seen.binary, seen.held_out
    share = seen.weights / seen.weights.sum()
    record = ModelFit(name, recipe.name, len(y), held_out, chosen=chosen)
    if not np.ptp(y):
        return Assessment(what, record)

    def losses(values: Array | float) -> Array:
        if not binary:
            return (y - values) ** 2
        inside = np.clip(values, _EDGE, 1 - _EDGE)
        return -y * np.log(inside) - (1 - y) * np.log1p(-inside)

    def is_clearly_above(own: Array, other: Array, ratio: float) -> bool:
        if not (held_out and share @ own > ratio * (share @ other)):
            return False
        excess = share @ (own - other)
        return bool(excess > _CLEAR_Z * np.linalg.norm(np.bincount(units, share * (own - other - excess))))

    own, constant = losses(predicted), losses(float(share @ y))
    slope, calibrated = _calibration(y, predicted, share, binary)
    loss, least = float(share @ own), float(share @ constant)
    record = replace(record, calibration_slope=slope, calibration=_bins(y, predicted, share))
    if binary:
        record = replace(record, log_loss=loss, constant_log_loss=least)
    else:
        record = replace(record, r_squared=1 - loss / least)
    worse = is_clearly_above(own, constant, _WORSE_IF_PARAMETRIC if parametric else _WORSE)
    overconfident = is_propensity and not parametric and slope is not None
    if overconfident and (slope or 0) < _OVERCONFIDENT_SLOPE and is_clearly_above(own, losses(calibrated), _WORSE):
        return Assessment(what, record, worse, calibrated)
    return Assessment(what, record, worse, parametric=parametric)


def _predictions(tried: Tried, most: int | None) -> tuple[Array, Array, Array, bool]:
    """A model's training rows, at most so many; their target; their predictions; and whether those are held out."""
    model, target, fit = tried.model, tried.target, tried.fit
    assert target is not None and fit is not None
    rows = np.flatnonzero(model.training_rows)
    rows = rows[:: -(-len(rows) // (most or len(rows)))]
    if (y := target.whole) is None:
        # A target that depends on the fold is read from a fold that trained on the row.
        y = np.zeros(len(model.sample))
        for k, train in enumerate(model.trains[:2]):
            y[train] = target.values(k)
    deleted = tried.without_own_row.keys() == set(range(len(fit.predictions)))
    first, *others = (tried.without_own_row[j] if deleted else each for j, each in enumerate(fit.predictions))
    found = first[rows]
    for j, values in enumerate(others, 1):
        own = model.sample.arm[rows] == j
        found[own] = values[rows[own]]
    return rows, y[rows], found, deleted or len(model.trains) > 1 or model.data.recipe.learner.inputs == "column"


def _calibration(y: Array, predicted: Array, share: Array, binary: bool) -> tuple[float | None, Array]:
    """The slope of the target on its predictions (Cox 1958), for a 0/1 target on the logit scale; and that line."""
    score = logit(np.clip(predicted, _EDGE, 1 - _EDGE)) if binary else predicted
    centred = score - share @ score
    if np.ptp(score) <= 1e-9 * np.abs(score).max():
        return None, predicted
    if not binary:
        return float((share * centred) @ y / (share @ centred**2)), predicted
    line = fit_glm(centred[:, None], y, "logistic", share * len(y))
    return float(line.coefficients[1]) if line.converged else None, expit(line.linear_predictor(centred[:, None]))


def _bins(y: Array, predicted: Array, share: Array) -> tuple[CalibrationBin, ...]:
    """Up to ten groups of equal size, by prediction. Equal predictions stay together."""
    count, rounded = min(_BINS, max(len(y) // _ROWS_PER_BIN, 2)), predicted - predicted.mean()
    rounded = np.round(rounded / (np.ptp(rounded) or 1.0), 7)
    edges = order_statistics(rounded, np.arange(1, count) * len(y) // count)
    which = (rounded >= edges[:, None]).sum(axis=0, dtype=np.int8).astype(np.intp)
    sizes, totals, means, seen = (np.bincount(which, each) for each in (None, share, share * predicted, share * y))
    return tuple(
        CalibrationBin(int(sizes[j]), float(means[j] / totals[j]), float(seen[j] / totals[j]))
        for j in np.flatnonzero(totals)
    )


def poor_fits(assessments: Iterable[Assessment]) -> list[str]:
    """One warning for the models that predict worse than a constant. An overfitted propensity has its own."""
    poor = [each for each in assessments if each.is_worse_than_a_constant and each.recalibrated is None]
    if not poor:
        return []
    first, others = poor[0], f", and so do {len(poor) - 1} more" if len(poor) > 2 else ", and so does another"
    return [
        f"{first.what} predicts worse than a constant ({first.losses}){others * (len(poor) > 1)}. It is fitting "
        f"noise, which widens the intervals and adjusts for little; {first.cure}"
    ]
