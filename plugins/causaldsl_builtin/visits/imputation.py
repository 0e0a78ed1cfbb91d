"""Reference-based imputation by conditional means, with the jackknife (Wolbers et al. 2022).

An analysis of covariance of the outcomes imputed as missing at random gives back the mixed model's own coefficients,
since those solve the same equations. A reference-based imputation differs from that one by a shift that is common to
an arm's people with one pattern of visits. So the estimate is the mixed model's plus the regression of the shifts,
and no table of imputed outcomes is ever made. Where the mixed model has effects common to all visits, the analysis of
covariance does not, and the regression of the residuals is added too.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from causaldsl.kit import Array
from causaldsl_builtin.visits.mixed import MixedModel, Trial
from causaldsl_builtin.visits.reml import NotFitted, Point, refit

_STACK_CELLS = 1 << 15
"""People are left out in stacks whose sums have about so many cells. Each stack is a task."""


def _nothing(effects: Array, fit: Point, last: Array) -> Array:
    return np.zeros_like(effects)


def _through_correlation(effects: Array, fit: Point, last: Array) -> Array:
    return fit.covariance[..., None, :, :] @ fit.precision @ effects


def _as_at_last_visit(effects: Array, fit: Point, last: Array) -> Array:
    return (effects[..., 0, last, :] * (last >= 0)[:, None])[..., None, :]


RETAINED: dict[str, Callable[[Array, Point, Array], Array]] = {
    "jump_to_reference": _nothing,
    "copy_reference": _through_correlation,
    "copy_increments": _as_at_last_visit,
}
"""For each pattern, visit and treated arm, how much of the arm's effect is kept after the last visit seen."""


def impute(
    model: MixedModel, dropout: str, anchored: bool, share: Callable[..., Any] | None
) -> tuple[Array, Array | None]:
    """The trial's contrasts at each visit, and for each person those estimates less the ones without that person.

    With `anchored`, each person's shift stays as it is in the whole trial. `share` is `Study.map`, and without it
    there is no jackknife. Raises NotFitted.
    """
    if not model.defined[model.visits, model.trial.arms :].all():
        raise NotFitted("at some visit an arm has no outcome that can be compared with the control's")
    imputation, people = _Imputation(model, dropout, anchored), range(len(model.pattern))
    values, deviations = imputation.estimates(), None
    if share:
        data = model.fit.data
        size = max(_STACK_CELLS // (data.yy.size + data.zz.size + model.fit.root.size), 1)
        tasks = [people[start : start + size] for start in people[::size]]
        deviations = values - np.concatenate(
            list(share(_Imputation.without, imputation, tasks, "jackknife of the imputation"))
        )
    return np.where(model.defined, values, np.nan), deviations


class _Imputation:
    """The estimates from the whole trial, or without each of some people."""

    def __init__(self, model: MixedModel, dropout: str, anchored: bool) -> None:
        trial, schedule = model.trial, np.arange(len(model.visits))
        self._model, self._dropout, self._anchored = model, dropout, anchored
        self._contrasts = np.nan_to_num(trial.contrasts)
        self._differences = self._contrasts[trial.arms :]
        self._last = np.where(model.fit.data.seen, schedule, -1).max(axis=1)
        self._after = (schedule > self._last[:, None])[:, :, None]
        self._totals = np.zeros((len(self._last), trial.arms, trial.basis.z.shape[1]))
        np.add.at(self._totals, (model.pattern, trial.arm), trial.basis.z * trial.weights[:, None])
        self._whole = self._shifts(model.fit)
        self._centred = _centred_on_own_arm(trial)

    def _shifts(self, fit: Point) -> Array:
        effects = self._model.coefficients(fit)[..., None, self._model.visits, :] @ self._differences.T
        return (RETAINED[self._dropout](effects, fit, self._last) - effects) * self._after

    def _coefficients(self, fit: Point, shifts: Array, totals: Array, inverse: Array) -> Array:
        coefficients = self._model.coefficients(fit)
        coefficients[..., self._model.visits, :] += (shifts @ totals[..., 1:, :]).sum(axis=-3) @ inverse
        if fit.data.space is not None:
            coefficients[..., self._model.visits, :] += self._model.scale * fit.residual_sums @ inverse
        return coefficients

    def estimates(self) -> Array:
        z, weights = self._model.trial.basis.z, self._model.trial.weights
        return (
            self._coefficients(self._model.fit, self._whole, self._totals, np.linalg.inv((z.T * weights) @ z))
            @ self._contrasts.T
        )

    def without(self, people: range) -> Array:
        model, trial, everyone = self._model, self._model.trial, len(self._model.pattern)
        z, pattern, weight = trial.basis.z[people], model.pattern[people], trial.weights[people, None]
        rest = model.fit.data.without(pattern, model.y[people], z, weight[:, 0])
        if rest.unknown.any() and not all(rest.estimable(each).all() for each in self._differences):
            raise NotFitted("at some visit an arm's effect rests on one person")
        fit = refit(model.fit, rest)
        totals, contrasts = (np.repeat(each[None], len(z), axis=0) for each in (self._totals, self._contrasts))
        totals[np.arange(len(z)), pattern, trial.arm[people]] -= weight * z
        contrasts[:, : trial.arms] -= (weight * self._centred[people] / (everyone - weight))[:, None]
        shifts = self._whole if self._anchored else self._shifts(fit)
        return self._coefficients(fit, shifts, totals, _inverse_without(z * np.sqrt(weight), everyone)) @ contrasts.mT


def missing_share(trial: Trial, arm: int) -> tuple[Array, Array]:
    """How far each contrast at each visit moves when 1 is added to the arm's missing outcomes, with its jackknife."""
    z, contrasts, w = trial.basis.z, np.nan_to_num(trial.contrasts), trial.weights[:, None]
    shifted = (np.isnan(trial.y) & (trial.arm == arm)[:, None]) * 1.0
    coefficients = shifted.T @ (w * z) / len(z)
    rest = len(z) - w * (z * z).sum(axis=1, keepdims=True)
    residuals = w * (shifted - z @ coefficients.T) / np.where(rest > 1e-7 * len(z), rest, np.inf)
    deviations = residuals[:, :, None] * (z @ contrasts.T)[:, None, :]
    deviations[:, :, : trial.arms] += (w * _centred_on_own_arm(trial) @ coefficients.T / (len(z) - w))[:, :, None]
    return coefficients @ contrasts.T, deviations


def _centred_on_own_arm(trial: Trial) -> Array:
    """Each person's covariates less their average, in the basis. Deleting the person moves that average."""
    return trial.basis.z - np.nan_to_num(trial.contrasts[trial.arm])


def _inverse_without(rows: Array, people: int) -> Array:
    """(Z'Z - z z')^-1 for each row z, where Z'Z is `people` times the identity. A generalised inverse at leverage 1."""
    rest = people - np.vecdot(rows, rows)
    scaled = rows / np.where(rest > 1e-7 * people, rest, np.inf)[:, None]
    return (np.eye(rows.shape[1]) + rows[:, :, None] * scaled[:, None, :]) / people
