"""Log-rank tests and hazard ratios for an analysis: each treated arm against control, in each group."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from causaldsl._base.errors import counted, listing
from causaldsl._base.results import AnalysisResult, TestResult
from causaldsl._bind.bound import Bound
from causaldsl._bind.matrices import model_matrix
from causaldsl._bind.runtime import Runtime
from causaldsl._formula.analysis import reported
from causaldsl._formula.observations import Observations
from causaldsl._inference.joint import Joint, PointEstimate, values_of
from causaldsl._language.printer import label
from causaldsl._language.syntax import Node
from causaldsl._model.groups import Group
from causaldsl._model.quantity import Quantity
from causaldsl._numerics.arrays import Array
from causaldsl_builtin.survival.fitting import follow_up_of
from causaldsl_builtin.survival.logrank import LogRank

_FEW_EVENTS = 5
_EVENTS_PER_TERM = 10
_MANY_TIED = 0.15
_TIED = (
    "so many events are tied that Breslow's method draws the ratio towards 1; `conditional(T, family = cox)` uses "
    "Efron's, and `survival_difference` needs neither"
)
_OVERFITTED = "the covariates are too many for the events; adjust for fewer"


@dataclass(frozen=True, eq=False)
class _Comparison:
    group: Group
    arm: str | None
    rows: Array
    scores: LogRank | None
    """None where an arm has no one."""
    fewest: int
    """The events in the arm that has fewer."""
    scarcest: str
    crowding: str | None


def _comparisons(bound: Bound, node: Node, x: Array, stratum: Array | None) -> Iterator[_Comparison]:
    sample, follow = bound.sample, follow_up_of(bound.sample, node)
    for group in bound.groups:
        for arm, name in list(enumerate(sample.arm_labels))[1:]:
            rows = np.flatnonzero(np.isin(sample.arm, (0, arm)) & (True if group.rows is None else group.rows > 0))
            treated, event = sample.arm[rows] == arm, follow.cause[rows] == 1
            counts = {sample.arm_labels[0]: int(event[~treated].sum()), name: int(event[treated].sum())}
            scores, crowding = None, None
            if 0 < treated.sum() < len(rows):
                scores = LogRank(follow.time[rows], event, treated, x[rows], None if stratum is None else stratum[rows])
            if scores and event.sum() < _EVENTS_PER_TERM * scores.columns:
                crowding = (
                    f"{counted(int(event.sum()), 'event')} are under {_EVENTS_PER_TERM} for each term, so the "
                    "adjustment may overstate the precision; adjust for fewer"
                )
            scarcest = min(counts, key=counts.__getitem__)
            shown = name if len(sample.arm_labels) > 2 else None
            yield _Comparison(group, shown, rows, scores, counts[scarcest], f"arm `{scarcest}`", crowding)


def logrank_tests(rows: Observations) -> Iterator[TestResult]:
    x, words = rows.covariates, []
    if x.shape[1]:
        words.append("adjusted")
    if rows.stratum is not None:
        words.append(f"in {rows.stratum.max() + 1:,} strata")
    for each in _comparisons(rows._bound, rows._node, x, rows.stratum):
        result = TestResult(group=each.group.label, arm=each.arm, detail=", ".join(words) or None)
        score = each.scores.test() if each.scores else None
        if score is None or score.variance <= 1e-12:
            reason = _OVERFITTED if score and score.variance < 0 else "no event happens while both arms are at risk"
            yield replace(result, detail=f"undefined: {reason}")
            continue
        if each.crowding:
            rows.warn(f"in the log-rank test of `{rows.outcome}`: {each.crowding}")
        statistic = float(score.value**2 / score.variance)
        yield replace(result, statistic=statistic, df=1, p_value=float(special.chdtrc(1, statistic)))


def joint_ratios(bound: Bound) -> Joint:
    """Each variance is its own formula's. Correlations are those of the rows' terms."""
    sample, rows, terms = bound.sample, [], []
    x = model_matrix(sample, bound.terms[bound.analysis.covariates]).values
    for node in bound.analysis.outcomes:
        for each in _comparisons(bound, node, x, sample.stratum):
            row = PointEstimate(label(node), each.group, each.arm, None, scale="log", null=1.0)
            score, own = each.scores.estimate() if each.scores else None, np.full(len(sample), np.nan)
            if not each.fewest:
                row = replace(row, undefined=f"there are no events in {each.scarcest}")
            elif score is None:
                row = replace(row, undefined="the ratio has no finite estimate, as the arms' events do not overlap")
            elif score.variance <= 0:
                row = replace(row, undefined=_OVERFITTED)
            else:
                few = f"{each.scarcest} has fewer than {_FEW_EVENTS} events, so the interval is approximate"
                tied = _TIED if each.scores and each.scores.tied > _MANY_TIED else None
                cautions = filter(None, (few if each.fewest < _FEW_EVENTS else None, each.crowding, tied))
                row = replace(row, quantity=Quantity(np.exp(score.value)), cautions=tuple(cautions))
                own[:] = 0
                own[each.rows] = score.terms - score.terms.mean()
                own *= np.exp(score.value) * np.sqrt(score.variance / (own @ own))
            rows.append(row)
            terms.append(own)
    influence = np.array(terms).T
    return Joint(rows, values_of(rows), influence.T @ influence, None)


def hazard_ratios(bound: Bound, blank: AnalysisResult, runtime: Runtime) -> AnalysisResult:
    notes = list(blank.notes)
    if strata := bound.settings.strata:
        notes.append(f"The ratio compares the arms within the strata of {listing(map(label, strata))}.")
    if any((follow_up_of(bound.sample, each).cause == 2).any() for each in bound.analysis.outcomes):
        notes.append("Competing events count as censored, so the ratio is of cause-specific hazards, and not of risks.")
    return reported(joint_ratios(bound), bound, replace(blank, notes=tuple(notes)), runtime.registry)
