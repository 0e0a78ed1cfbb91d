"""Reference-based imputation by conditional means, with the jackknife (Wolbers et al. 2022).

An analysis of covariance of the outcomes imputed as missing at random gives back the mixed model's own coefficients,
since those solve the same equations. A reference-based imputation differs from that one by a shift that is common to
an arm's people with one pattern of visits. So the estimate is the mixed model's plus the regression of the shifts,
and no table of imputed outcomes is ever made.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from causaldsl.kit import Array
from causaldsl_builtin.visits.mixed import MixedModel, Trial
from causaldsl_builtin.visits.reml import NotFitted, Point, refit


def _nothing(effects: Array, fit: Point, last: Array) -> Array:
    return np.zeros((len(last), *effects.shape))


def _through_correlation(effects: Array, fit: Point, last: Array) -> Array:
    return fit.covariance @ fit.precision @ effects


def _as_at_last_visit(effects: Array, fit: Point, last: Array) -> Array:
    return (effects[last] * (last >= 0)[:, None])[:, None, :]


RETAINED: dict[str, Callable[[Array, Point, Array], Array]] = {
    "jump_to_reference": _nothing,
    "copy_reference": _through_correlation,
    "copy_increments": _as_at_last_visit,
}
"""For each pattern, visit and treated arm, how much of the arm's effect is kept after the last visit seen."""


def impute(model: MixedModel, dropout: str, anchored: bool) -> tuple[Array, Array]:
    """The trial's contrasts at each visit, and for each person those estimates less the ones without that person.

    With `anchored`, each person's shift stays as it is in the whole trial. Raises NotFitted.
    """
    trial, z, data = model.trial, model.trial.basis.z, model.fit.data
    contrasts = np.nan_to_num(trial.contrasts)
    differences, schedule = contrasts[trial.arms :], np.arange(len(model.visits))
    needed = model.defined[model.visits, trial.arms :]
    if not needed.all():
        raise NotFitted("at some visit an arm has no outcome that can be compared with the control's")
    last = np.where(data.seen, schedule, -1).max(axis=1)
    after = (schedule > last[:, None])[:, :, None]

    def shifts(fit: Point) -> Array:
        effects = model.coefficients(fit)[model.visits] @ differences.T
        return (RETAINED[dropout](effects, fit, last) - effects) * after

    def analysed(fit: Point, shift: Array, totals: Array, inverse: Array) -> Array:
        coefficients = model.coefficients(fit)
        coefficients[model.visits] += np.einsum("ska,sap->kp", shift, totals) @ inverse
        return coefficients

    totals = np.zeros((len(last), trial.arms, z.shape[1]))
    np.add.at(totals, (model.pattern, trial.arm), z)
    whole, gram = shifts(model.fit), z.T @ z
    values = analysed(model.fit, whole, totals[:, 1:], np.linalg.inv(gram)) @ contrasts.T
    centred = _centred_on_own_arm(trial)
    deviations = np.empty((len(z), *values.shape))
    for person, (pattern, arm) in enumerate(zip(model.pattern, trial.arm, strict=True)):
        rest = data.without(pattern, model.y[person], z[person])
        if rest.unknown.any() and not all(rest.estimable(each).all() for each in differences):
            raise NotFitted("at some visit an arm's effect rests on one person")
        fit = refit(model.fit, rest)
        others = totals.copy()
        others[pattern, arm] -= z[person]
        inverse = _inverse_without(z[person], len(z))
        coefficients = analysed(fit, whole if anchored else shifts(fit), others[:, 1:], inverse)
        moved = contrasts.copy()
        moved[: trial.arms] -= centred[person] / (len(z) - 1)
        deviations[person] = values - coefficients @ moved.T
    return np.where(model.defined, values, np.nan), deviations


def missing_share(trial: Trial, arm: int) -> tuple[Array, Array]:
    """How far each contrast at each visit moves when 1 is added to the arm's missing outcomes, with its jackknife."""
    z, contrasts = trial.basis.z, np.nan_to_num(trial.contrasts)
    shifted = (np.isnan(trial.y) & (trial.arm == arm)[:, None]) * 1.0
    coefficients = shifted.T @ z / len(z)
    rest = len(z) - (z * z).sum(axis=1, keepdims=True)
    residuals = (shifted - z @ coefficients.T) / np.where(rest > 1e-7 * len(z), rest, np.inf)
    deviations = residuals[:, :, None] * (z @ contrasts.T)[:, None, :]
    deviations[:, :, : trial.arms] += (_centred_on_own_arm(trial) @ coefficients.T)[:, :, None] / (len(z) - 1)
    return coefficients @ contrasts.T, deviations


def _centred_on_own_arm(trial: Trial) -> Array:
    """Each person's covariates less their average, in the basis. Deleting the person moves that average."""
    return trial.basis.z - np.nan_to_num(trial.contrasts[trial.arm])


def _inverse_without(row: Array, people: int) -> Array:
    """(Z'Z - z z')^-1, where Z'Z is `people` times the identity. A generalised inverse at leverage 1."""
    rest = people - row @ row
    return (np.eye(len(row)) + np.outer(row, row) / (rest if rest > 1e-7 * people else np.inf)) / people
