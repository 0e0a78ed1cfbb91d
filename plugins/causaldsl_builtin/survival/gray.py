"""Gray's (1988) test that two arms have the same cumulative incidence."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from causaldsl.kit import Array, Observations, TestResult, wald_test
from causaldsl_builtin.survival.follow_up import FollowUp
from causaldsl_builtin.survival.risksets import RiskSets


def _over(a: Array, b: Array) -> Array:
    """a / b, and 0 where b is not positive."""
    return np.divide(a, b, out=np.zeros(np.broadcast_shapes(a.shape, b.shape)), where=b > 1e-12)


def gray_score(follow: FollowUp, treated: Array) -> tuple[float, float]:
    """The treated arm's observed less expected events, and the variance of that under no difference.

    With Y at risk, S the event-free curve and F the incidence, an arm's share of the expected events goes by
    Y (1 - F(t-)) / S(t-). The variance sums, over arms, causes and times, the square of the score's derivative in
    that step of the incidence times the step's variance. Arrays are arms by times.
    """
    sets, arms = RiskSets(follow.time, follow.cause > 0), np.column_stack([~treated, treated]) * 1.0
    at_risk = sets.at_risk(arms).T
    own, other = (sets.failing(arms * (follow.cause == cause)[:, None]).T for cause in (1, 2))
    after = np.cumprod(1 - _over(own + other, at_risk), axis=1)
    before = np.column_stack([np.ones(2), after])[:, :-1]
    steps, size, events = before * _over(own, at_risk), _over(at_risk, before), own.sum(axis=0)
    exposed, total = size * (1 - np.cumsum(steps, axis=1) + steps), size.sum(axis=0)
    score = own[1].sum() - events @ _over(exposed[1], exposed.sum(axis=0))
    pooled = events / total
    spared = 1 - np.cumsum(pooled)
    direct = np.array([[-1], [1]]) * size[0] * size[1] / total
    drift = direct * _over(pooled, spared + pooled)
    later = drift.sum(axis=1, keepdims=True) - np.cumsum(drift, axis=1)
    ratio = _over(spared, after)
    of_own = _over(before * pooled, at_risk) * (1 - _over(np.maximum(events - 1, 0), total * before - 1))
    of_other = _over(before**2 * other, at_risk**2) * (1 - _over(np.maximum(other - 1, 0), at_risk - 1))
    variance = np.sum((direct + (1 - ratio) * later) ** 2 * of_own + (ratio * later) ** 2 * of_other)
    return float(score), float(variance)


def gray_tests(rows: Observations) -> Iterator[TestResult]:
    """Each treated arm against control, in each group. Scores and variances are summed over the strata."""
    study, labels = rows.study, rows.study.design.arm_labels
    follow = FollowUp.of(study.outcomes[0])
    stratum = np.zeros(len(study), np.intp) if rows.stratum is None else rows.stratum
    detail = None if rows.stratum is None else f"in {stratum.max() + 1:,} strata"
    for group in study.groups:
        for arm in range(1, len(labels)):
            inside = np.flatnonzero(np.isin(study.arm, (0, arm)) & (True if group.rows is None else group.rows > 0))
            inside = inside[np.argsort(stratum[inside], kind="stable")]
            strata = np.split(inside, np.flatnonzero(np.diff(stratum[inside])) + 1)
            found = [gray_score(follow[own], study.arm[own] == arm) for own in strata if (follow.cause[own] == 1).any()]
            score, variance = np.sum([(0.0, 0.0), *found], axis=0)
            test = TestResult(detail="undefined: no event happens while both arms are at risk")
            if variance > 1e-12:
                test = replace(wald_test(np.array([score]), np.array([[variance]]), None), detail=detail)
            yield replace(test, group=group.label, arm=labels[arm] if len(labels) > 2 else None, _direction=score)
