"""A mixed model's estimates when a constant is added to one arm's imputed outcomes. They are linear in it."""

from __future__ import annotations

from functools import partial

import numpy as np

from causaldsl._bind.bound import Bound
from causaldsl._formula.formulas import arms_of
from causaldsl.kit import Array, Quantity
from causaldsl_builtin.sensitivity.tipping_rows import Shifting
from causaldsl_builtin.visits.analysis import GroupFit, fit_group, position_of
from causaldsl_builtin.visits.imputation import missing_share
from causaldsl_builtin.visits.reml import NotFitted


def mixed_shifts(bound: Bound, shifted: str) -> list[Shifting | None]:
    """In the order of the analysis's estimates."""
    fits: list[GroupFit | None] = []
    for group in bound.groups:
        try:
            fits.append(fit_group(bound, group))
        except NotFitted:
            fits.append(None)
    return [
        _shifting(fit, position_of(outcome), arm, 0 if shifted == "control" else arm) if fit else None
        for outcome in bound.analysis.outcomes
        for fit in fits
        for arm, _ in arms_of(bound)
    ]


def _shifting(fit: GroupFit, visit: int, arm: int, shifted: int) -> Shifting | None:
    """Without imputation the error is Kenward and Roger's, and influence values give its correlation with the slope."""
    cell = visit, fit.model.trial.arms + arm - 1
    error = np.sqrt(fit.covariance.diagonal().reshape(fit.values.shape)[cell])
    if np.isnan(fit.values[cell]) or not error > 0:
        return None
    own = _centred((fit.model.influence() if fit.deviations is None else fit.deviations)[:, *cell])
    slopes, deviations = missing_share(fit.model.trial, shifted)
    estimate = Quantity(fit.values[cell], own * error / np.linalg.norm(own))
    weights = np.zeros(fit.values.shape)
    weights[cell] = 1
    df = fit.model.degrees_of_freedom(weights) if fit.deviations is None else None
    return Shifting(partial(_line, estimate, Quantity(slopes[cell], _centred(deviations[:, *cell]))), df)


def _centred(deviations: Array) -> Array:
    return (deviations - deviations.mean()) * np.sqrt(1 - 1 / len(deviations))


def _line(estimate: Quantity, slope: Quantity, delta: float) -> Quantity:
    return estimate + slope * delta
