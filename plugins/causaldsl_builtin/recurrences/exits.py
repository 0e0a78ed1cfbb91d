"""Whether people leave the risk set because of their events, for a while or for good."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from causaldsl._numerics.arrays import Array
from causaldsl_builtin.survival.follow_up import FollowUp, Histories

if TYPE_CHECKING:
    from causaldsl._language.choices import EstimatorChoice

_MATERIAL = 0.02
"""The share of the time at risk, or of the people, below which the bias is slight."""
_Z = 3.0


def exit_warnings(
    follow: FollowUp, histories: Histories, estimator: EstimatorChoice | None, adjusts: bool
) -> Iterator[str]:
    """`estimator` is that of a mean count, and None for Andersen and Gill's model."""
    if not len(histories.time):
        return
    owner, start, stop = histories.spell_of, histories.start.clip(0), histories.stop
    at_event, chance = _ends_at_event(histories)
    resumes, at_risk = np.append(np.diff(owner) == 0, False), (stop - start).sum()
    censored = ~resumes & (follow.cause[owner] == 0)
    if _excess(at_event[censored], chance[censored]) > _MATERIAL * len(histories):
        yield (
            f"the follow-up of {np.count_nonzero(at_event & censored):,} people is censored at one of their own "
            "events, far more than by chance, so the estimate is biased; give each person's time after their last "
            "event too, or mark an event that ends the series as `terminal`"
        )
    if estimator is None:
        return
    gaps = np.where(resumes, np.roll(start, -1) - stop, 0)
    if _excess(at_event[resumes], chance[resumes]) and (lost := gaps[at_event].sum()) > _MATERIAL * at_risk:
        yield (
            f"gaps follow events, and take {lost / (at_risk + gaps.sum()):.0%} of the follow-up; the mean count fills "
            "them with further events, so it is higher than the number that people have; for that number, start each "
            "interval where the one before it stops"
        )
    elif adjusts and estimator.outcome is None and np.nansum(follow.time) > (1 + _MATERIAL) * at_risk:
        yield (
            "the weights take gaps and late starts to befall anyone, so the mean count is biased if they depend on "
            "the covariates; `using aipw` allows for that"
        )


def _ends_at_event(histories: Histories) -> tuple[Array, Array]:
    """For each spell, whether it ends in an event, and the share of the others then at risk who have one."""
    times, codes = np.unique(np.append(histories.stop, histories.time), return_inverse=True)
    ends, events = np.split(codes, [len(histories.stop)])
    had = np.unique(histories.event_of * len(times) + events)
    at_event = np.isin(histories.spell_of * len(times) + ends, had)
    at_risk = np.searchsorted(np.sort(histories.start), times) - np.searchsorted(np.sort(histories.stop), times)
    others = np.bincount(had % len(times), minlength=len(times))[ends] - at_event
    return at_event, others / np.maximum(at_risk[ends] - 1, 1)


def _excess(seen: Array, chance: Array) -> float:
    """The count less its expectation, or 0 where chance could explain that."""
    excess = float(seen.sum() - chance.sum())
    return excess if excess > _Z * np.sqrt(chance.sum() + 1) else 0.0
