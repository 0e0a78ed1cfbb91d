"""Log-rank tests and hazard ratios for an analysis: each treated arm against control, in each group."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from causaldsl.kit import Array, Fit, Observations, Row, Study, TestResult, counted, listing, wald_test
from causaldsl_builtin.survival.follow_up import FollowUp
from causaldsl_builtin.survival.logrank import LogRank, Score

_FEW_EVENTS = 5
_EVENTS_PER_TERM = 10
_MANY_TIED = 0.15
_FEW_UNITS = 15
_DIFFERENT = 0.1
_SMALL_STRATA = 0.05
_INFORMATIVE = 3.5
_TIED = (
    "so many events are tied that Breslow's method draws the ratio towards 1; `conditional(T, family = cox)` uses "
    "Efron's, and `survival_difference` needs neither"
)
_CENSORED_BY_RISK = (
    "censoring, with any by a hypothetical strategy, depends on the covariates that predict the event. The hazard "
    "ratio and the log-rank test use covariates for precision alone, so they may be biased; `survival_difference`, "
    "`rmst_difference` and `conditional(T, family = cox)` allow for it"
)
_OVERFITTED = "the covariates are too many for the events; adjust for fewer"


@dataclass(frozen=True, eq=False)
class _Comparison:
    arm: int
    rows: Array
    scores: LogRank | None
    """None where an arm has no one."""
    fewest: int
    """The events in the arm that has fewer."""
    scarcest: str
    crowding: str | None


def _comparisons(study: Study, members: Array | None, stratum: Array | None) -> Iterator[_Comparison]:
    (outcome,), labels, weights = study.outcomes, study.design.arm_labels, study.design.weights
    cluster = study.design.cluster if study.needs_errors else None
    for arm in range(1, len(labels)):
        rows = np.flatnonzero(np.isin(study.arm, (0, arm)) & (True if members is None else members > 0))
        treated, event = study.arm[rows] == arm, outcome.parts[0][rows] == 1
        counts = {labels[0]: int(event[~treated].sum()), labels[arm]: int(event[treated].sum())}
        scores, crowding = None, None
        if 0 < treated.sum() < len(rows):
            own = (
                None if each is None else each[rows] for each in (stratum, weights, cluster, FollowUp.of(outcome).entry)
            )
            scores = LogRank(outcome.values[rows], event, treated, study.covariates[rows], *own)
        if scores and event.sum() < _EVENTS_PER_TERM * scores.columns:
            crowding = (
                f"{counted(int(event.sum()), 'event')} are under {_EVENTS_PER_TERM} for each term, so the "
                "adjustment may overstate the precision; adjust for fewer"
            )
        scarcest = min(counts, key=counts.__getitem__)
        yield _Comparison(arm, rows, scores, counts[scarcest], f"arm `{scarcest}`", crowding)


def _influence(score: Score, comparison: _Comparison, study: Study, stratum: Array | None) -> Array:
    """Each row's part in the score, centred, as one of the study's influence values. Small strata widen it."""
    rows, design = comparison.rows, study.design
    influence, weights = np.zeros(len(study)), study.weights[rows]
    influence[rows] = (score.terms - weights * score.terms.sum() / weights.sum()) * len(study)
    if comparison.scores and stratum is not None and np.ptp(stratum[rows]):
        shortfall = comparison.scores.shortfall(design.by_row(np.arange(design.units))[rows])
        influence /= np.sqrt(1 - shortfall) if shortfall > _SMALL_STRATA else 1
    return influence


def _is_censored_by_risk(comparison: _Comparison, study: Study) -> bool:
    """Competing events are no censoring, and the ratio of cause-specific hazards does not suppose that they are."""
    if not comparison.scores or not study.needs_errors:
        return False
    return comparison.scores.informative_censoring(study.outcomes[0].parts[0][comparison.rows] == 0) > _INFORMATIVE


def logrank_tests(rows: Observations) -> Iterator[TestResult]:
    """Under clusters or weights, the score's variance is the design's."""
    study, words = rows.study, []
    design, labels = study.design, study.design.arm_labels
    if study.covariates.shape[1]:
        words.append("adjusted")
    if rows.stratum is not None:
        words.append(f"in {rows.stratum.max() + 1:,} strata")
    if not design.is_simple:
        words.append("robust")
    for group in study.groups:
        for each in _comparisons(study, group.rows, rows.stratum):
            arm = labels[each.arm] if len(labels) > 2 else None
            result = TestResult(group=group.label, arm=arm, detail=", ".join(words) or None)
            score = each.scores.test() if each.scores else None
            if score is None or score.variance <= 1e-12:
                reason = _OVERFITTED if score and score.variance < 0 else "no event happens while both arms are at risk"
                yield replace(result, detail=f"undefined: {reason}")
                continue
            if each.crowding:
                rows.warn(f"in the log-rank test of `{rows.outcome}`: {each.crowding}")
            if _is_censored_by_risk(each, study):
                rows.warn(f"in the log-rank test of `{rows.outcome}`: {_CENSORED_BY_RISK}")
            variance, df = np.array([[score.variance]]), None
            if not design.is_simple:
                influence = _influence(score, each, study, rows.stratum)[each.rows, None] * len(each.rows) / len(study)
                found = design.covariance(Fit([score.value], influence), each.rows)
                variance, df = found.matrix, found.df
                fewest = min(
                    design.count_units(np.isin(np.arange(len(study)), each.rows) & (study.arm == a))
                    for a in (0, each.arm)
                )
                if fewest < _FEW_UNITS:
                    units = counted(fewest, design.unit_noun)
                    rows.warn(
                        f"with {units} in an arm, the robust log-rank test of `{rows.outcome}` may reject too often"
                    )
            test = wald_test(np.array([score.value]), variance, df)
            yield replace(
                test, group=result.group, arm=arm, detail=test.detail or result.detail, _direction=score.value
            )


def hazard_ratios(study: Study, covariance: str | None) -> Fit:
    """The model's variance is each ratio's own formula's, with the correlations of the rows' terms."""
    is_model = covariance != "robust" and study.design.is_simple
    rows, values, columns = [], [], []
    for each in _comparisons(study, None, study.design.stratum):
        score = each.scores.estimate() if each.scores else None
        if not each.fewest or score is None or score.variance <= 0:
            reason = (
                "the ratio has no finite estimate, as the arms' events do not overlap" if score is None else _OVERFITTED
            )
            rows.append(Row(each.arm, undefined=reason if each.fewest else f"there are no events in {each.scarcest}"))
            values.append(np.nan)
            columns.append(np.zeros(len(study)))
            continue
        few = f"{each.scarcest} has fewer than {_FEW_EVENTS} events, so the interval is approximate"
        tied = _TIED if each.scores and each.scores.tied > _MANY_TIED else None
        cautions = [each for each in (few if each.fewest < _FEW_EVENTS else None, each.crowding, tied) if each]
        own = _influence(score, each, study, study.design.stratum)
        ratio = float(np.sqrt(study.design.covariance(Fit([0], own[:, None])).matrix[0, 0] / score.variance))
        if is_model and covariance is None and study.needs_errors and not cautions and abs(ratio - 1) > _DIFFERENT:
            cautions.append(
                f"the robust standard error is {ratio:.2f} times the model's, as where hazards are not proportional; "
                "consider `covariance = robust`, and `rmst_difference`"
            )
        cautions += [_CENSORED_BY_RISK] if _is_censored_by_risk(each, study) else []
        rows.append(Row(each.arm, cautions=tuple(cautions)))
        values.append(np.exp(score.value))
        columns.append(own * values[-1] * (np.sqrt(score.variance / (own @ own)) * len(own) if is_model else 1))
    notes, influence = [], np.column_stack(columns)
    if strata := study.outline.strata:
        notes.append(f"The ratio compares the arms within the strata of {listing(strata)}.")
    if (study.outcomes[0].parts[0] == 2).any():
        notes.append("Competing events count as censored, so the ratio is of cause-specific hazards, and not of risks.")
    own_covariance = influence.T @ influence / len(study) ** 2 if is_model else None
    return Fit(values, influence, covariance=own_covariance, rows=rows, notes=notes)
