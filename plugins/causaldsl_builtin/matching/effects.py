"""The mean, over the matched sets, of the treated row's outcome less its controls' mean (Rosenbaum and Rubin 1985)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from causaldsl._model.design import Design
from causaldsl._model.fit import Row, Undefined
from causaldsl._model.study import Study
from causaldsl._numerics.arrays import Array
from causaldsl_builtin.learning.fits import LearnedFit, influence_of, welch_df
from causaldsl_builtin.learning.fitting import Fitter, Learning
from causaldsl_builtin.matching.nearest import nearest_controls

_STREAM = 0x3A7C
_EDGE = 1e-13
_DIGITS = 10
"""Rows with the same covariates tie, whatever rounding does to their scores."""


@dataclass(frozen=True, eq=False)
class Matches:
    """Over a study's rows."""

    propensity: Array
    score: Array
    treated: Array
    owner: Array
    """The treated row of each row's matched set, or -1."""

    @property
    def weights(self) -> Array:
        """1 for a matched treated row, which its controls share between them."""
        controls = np.bincount(self.owner[~self.treated & (self.owner >= 0)], minlength=len(self.owner))
        return (self.owner >= 0) / np.where(self.treated, 1, np.maximum(controls[self.owner], 1))

    def differences(self, values: Array) -> Array:
        """In each matched set."""
        inside = self.owner >= 0
        signed = np.where(self.treated, 1, -1) * self.weights * (values - values[0])
        return np.bincount(self.owner[inside], signed[inside], len(values))[inside & self.treated]


def _matches(study: Study, fitter: Fitter, rows: Array) -> Matches:
    options, treated = dict(fitter.choice.extra), study.arm == 1
    learning = Learning(fitter, rows, fitter.folds(rows, study.arm), study.weights)
    chance = learning.chance("propensity", "the propensity model", treated, treated | True).value
    score = np.round(special.logit(np.clip(chance, _EDGE, 1 - _EDGE)), _DIGITS)
    reach = options["caliper"] * score.std(ddof=1) if "caliper" in options else np.inf
    lots = np.random.default_rng([fitter.bound.settings.seed, _STREAM]).permutation(len(score))
    return Matches(chance, score, treated, nearest_controls(score, treated, options["ratio"], reach, lots))


def matched_effect(study: Study, fitter: Fitter, rows: Array) -> LearnedFit:
    key = fitter.bound.analysis, fitter.bound.settings, study.groups[0], fitter.runtime.diagnostics
    plain = replace(fitter, errors=False)
    found, y = (
        fitter.bound.sample.cache.fetch(Matches, key, lambda: _matches(study, plain, rows)),
        study.outcomes[0].values,
    )
    if (count := len(differences := found.differences(y))) < 2:
        raise Undefined("fewer than two treated rows have a match", "widen the `caliper`, or check `adjust`")
    design, deviations = study.design, _deviations(found, y, study.design)
    fit = LearnedFit([differences.mean()], influence_of([deviations], design, True), corrected=True, details=found)
    if design.is_simple:
        return replace(fit, covariance=np.array([[differences.var(ddof=1) / count]]), df=count - 1)
    return replace(fit, rows=[Row(_df=welch_df(deviations, design, [found.weights * found.treated]))])


def _deviations(found: Matches, y: Array, design: Design) -> Array:
    """Each row's part in the change when its unit is deleted and the other rows keep their weights.

    Its residual is from its arm's mean, and from the trend in the score that the rows of a set share.
    """
    weights, residual, score = found.weights, y.copy(), found.score.copy()
    share, rest = weights / weights[found.treated].sum(), np.ones(len(y))
    for arm in (found.treated, ~found.treated):
        rest[arm] -= design.by_row(design.by_unit(share * arm))[arm]
        for values in (residual, score):
            values[arm] -= np.average(values[arm], weights=weights[arm])
    if (spread := weights @ score**2) > 1e-12:
        residual -= score * (weights @ (score * residual)) / spread
    return np.where(found.treated, 1, -1) * share * residual / np.where(rest > 1e-9, rest, np.nan)
