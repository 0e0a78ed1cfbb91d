"""The mean under each regime, by sequential regression with a stage for each time (Bang and Robins 2005).

Each model is fitted to all who are still there, whatever their earlier treatments, which are among its columns. The
weight of time k is the product so far of 1 / P(the regime's treatment) and 1 / P(staying to the next time).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from causaldsl._base.errors import counted
from causaldsl._language.printer import label
from causaldsl._model.fit import Row, Undefined
from causaldsl._model.quantity import Rows
from causaldsl._model.study import Study
from causaldsl._numerics.arrays import Array, is_binary
from causaldsl_builtin.designs.longitudinal import Times
from causaldsl_builtin.learning.fits import LearnedFit, effective, influence_of, welch_df
from causaldsl_builtin.learning.fitting import Fitter, Learning, Predicted
from causaldsl_builtin.learning.stages import sequential_mean, with_dropout
from causaldsl_builtin.regimes.courses import Courses
from causaldsl_builtin.regimes.rules import Regime, regimes_of


@dataclass(frozen=True)
class Followers:
    """One regime at one time."""

    outcome: str
    group: str | None
    regime: str
    time: int
    treatment: str
    present: int
    """Those still in the study."""
    following: int
    """Those who have followed the regime up to and including this time, and are still there after it."""
    effective_n: float | None
    """Kish's, of their weights. None where the estimator has none."""
    unlikely: int
    """Of those who had followed it until this time, how many had almost no chance to go on. Without a propensity
    model, those whom it asks to stop, or to start late, when no one does."""


_UNLIKELY = 0.01


def regime_effect(study: Study, fitter: Fitter, rows: Array) -> LearnedFit:
    bound, (outcome,) = fitter.bound, study.outcomes
    times, labels = Times.of(bound.settings.design), study.design.arm_labels
    courses = Courses.of(bound.sample, bound.settings, rows, outcome)
    y, risk = outcome.values, is_binary(outcome.values)
    learning = Learning(fitter, rows, fitter.folds(rows, study.arm), study.weights, quiet=times.treatments)
    followers: list[Followers] = []

    @cache
    def choices(k: int) -> tuple[Array, Array]:
        """Who has a choice, and the treatment of the rest: where it is never stopped, or never started late."""
        treated, free, forced = courses.treated[k] == 1, courses.present[k].copy(), np.zeros(len(study))
        for last in (0, 1) if k else ():
            if (same := courses.present[k] & (courses.treated[k - 1] == last)).any() and (treated[same] == last).all():
                free &= ~same
                forced[same] = last
        return free, forced

    @cache
    def propensity(k: int) -> Rows:
        treated, (free, forced) = courses.treated[k] == 1, choices(k)
        what = f"the propensity model of `{label(times.treatments[k])}`"
        return learning.chance("propensity", what, treated, free, times.before(k)) * (free * 1.0) + forced

    @cache
    def staying(k: int, arm: int) -> Rows:
        what = f"the chance of staying after `{label(times.treatments[k])}` in arm `{labels[arm]}`"
        among = courses.present[k] & (courses.treated[k] == arm) & ~courses.exempt[k]
        chance = learning.chance("missingness", what, courses.stays[k], among, times.before(k))
        return chance * (1.0 - courses.exempt[k]) + courses.exempt[k]

    def regress(regime: Regime, k: int, treats: Array, usable: Array, target: Predicted) -> Predicted:
        found = Predicted.known(y)
        for arm in (each for each in (0, 1) if (wanted := courses.present[k] & (treats == each)).any()):
            train = courses.present[k] & (courses.treated[k] == arm) & usable
            what = f"the model of `{outcome.label}` under `{regime.text}` at `{label(times.treatments[k])}`"
            what += f" in arm `{labels[arm]}`" if wanted.sum() < courses.present[k].sum() else ""
            found = learning.predict("outcome", what, target, train, times.before(k), risk).where(wanted, found)
        return found

    def mean(regime: Regime) -> tuple[Rows, Array]:
        stages, follows, weight = [], np.ones(len(study), dtype=bool), Rows(np.ones(len(study)))
        for k, rule in enumerate(regime.rules):
            treats, present, settled = bound.sample.column(rule).values[rows], courses.present[k], courses.settled[k]
            before, agrees = follows & present, follows & present & (courses.treated[k] == treats)
            follows, size, (free, forced) = agrees & courses.stays[k] | follows & settled, None, choices(k)
            unlikely = int(np.count_nonzero(before & ~free & (forced != treats)))
            weights: tuple[Rows | None, Rows | None] = None, None
            if fitter.choice.propensity:
                if not follows.any():
                    raise Undefined(
                        f"no one follows the regime `{regime.text}` as far as `{label(times.treatments[k])}`",
                        "choose a regime that people do follow, or fewer times",
                    )
                chance = propensity(k) * (2.0 * (treats == 1) - 1) + (treats != 1)
                stays = sum(staying(k, arm) * (1.0 * (treats == arm)) for arm in (0, 1) if (treats == arm).any())
                weight = weight * (learning.inverse(chance, agrees) + settled)
                weights = weight, (weight := weight * (learning.inverse(stays, follows & present) + settled))  # type: ignore[arg-type]
                size = effective(weight.value * study.weights)
                unlikely = int(np.count_nonzero(before & (chance.value < _UNLIKELY)))
            fit = partial(regress, regime, k, treats)
            stages += with_dropout(fit, weights, y, courses.stays[k], courses.exempt[k], settled)
            place = outcome.label, study.groups[0].label, regime.text, k + 1, label(times.treatments[k])
            followers.append(Followers(*place, int(present.sum()), int(follows.sum()), size, unlikely))
        over = partial(learning.mean, weights=Rows(np.ones(len(study))))
        return sequential_mean(learning, stages, y, over), study.weights * weight.value * follows

    regimes = regimes_of(bound.analysis, len(times))
    (treated, first), (control, second) = map(mean, regimes)
    influence, dfs = None, [None] * 3
    if fitter.errors:
        ours, theirs = map(learning.deviations, (treated, control))
        deviations = ours - theirs, ours, theirs
        influence = influence_of(deviations, study.design, fitter.deleting)
        dfs = [welch_df(each, study.design, (first, second)) if fitter.deleting else None for each in deviations]  # type: ignore[misc]
    # A resample's risk may be 0 or below, where it has no logit.
    has_logit = risk and not bound.analysis.inference.reps and all(0 < each.value < 1 for each in (treated, control))
    scale = "logit" if has_logit else "identity"
    arms = [Row(arm, name="risk" if risk else "mean", _scale=scale, _df=dfs[2 - arm]) for arm in (1, 0)]
    notes, clipped = [], int(learning.clipped.sum())
    if courses.interrupted:
        notes.append(
            f"The outcome {outcome.label} is not used in {counted(courses.interrupted, 'row')} where it follows a gap "
            "in the record. Those people are taken to have left at the gap."
        )
    return LearnedFit(
        [float(each.value) for each in (treated - control, treated, control)],
        influence,
        corrected=fitter.deleting,
        rows=[Row(_df=dfs[0]), *arms],
        notes=notes,
        warnings=[f"{study.about}: a probability is clipped in {counted(clipped, 'row')}"] if clipped else [],
        details=followers,
    )
