"""Each table's rows: a study, a plan for it, and the true values of the plan's estimates."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from benchmarks.coverage import censored, correlated, event_regimes, observational, protocols, studies, visits
from benchmarks.coverage.regime import Regime


def _blocks(label: str, sizes: list[int], block: list[int], analysis: str, effect: float = 0.5) -> Regime:
    arms = "treatment A (treated = (1, 2), control = 0)\n" if max(block) > 1 else ""
    plan = f"{arms}design randomized(p = {block.count(1)}/{len(block)}, strata = site)\n{analysis}"
    return Regime(label, partial(studies.in_blocks, sizes=sizes, block=block, effect=effect), plan, effect)


def _clusters(label: str, count: int, spread: float, analysis: str, design: str = "") -> Regime:
    plan = f"design randomized{design}\ncluster school\n{analysis}"
    return Regime(label, partial(studies.in_clusters, count=count, spread=spread), plan, 1)


def _visits(label: str, analysis: str, truth: float, **study: Any) -> Regime:
    design = "" if study.get("confounded") else _TRIAL
    plan = f"{design}missing(outcome = sequential)\nlet Y = repeated(Y1..Y4)\n{analysis}"
    return Regime(label, partial(visits.with_dropout, **study), plan, truth)


def _timed(label: str, analysis: str, truth: float, design: str = "", **study: Any) -> Regime:
    plan = f"{design}let T = event(time, cause == 1, competing = cause == 2)\n{analysis}"
    return Regime(label, partial(censored.followed, confounded=not design, **study), plan, truth)


_RMST, _DAYS = "rmst_difference(T, until = 2) ~ adjust(X)", censored.RMST_DIFFERENCE
_RISKS = censored.INCIDENCES
_TRIAL = "design randomized\n"
_ATE, _BY_SITE = "ate(Y) ~ adjust(X)", "ate(Y) ~ adjust(X, factor(site))"
_WEIGHTED = "missing(outcome = weight)\n" + _ATE
_ATO, _LATE = "ato(Y) ~ adjust(X)", "late(Y, D) ~ adjust(X)"
_SURVEY, _ENCOURAGED = "weights W\ncluster unit (strata = stratum)\n", observational.encouraged
TABLES = {
    "blocks": [
        _blocks("30 pairs", [2] * 30, [0, 1], _ATE),
        _blocks("30 pairs, adjusted for the pair", [2] * 30, [0, 1], _BY_SITE),
        _blocks("30 pairs, `inference influence`", [2] * 30, [0, 1], "ate(Y) ~ adjust() inference influence"),
        _blocks("25 strata of 5, at 4:1", [5] * 25, [0, 1, 1, 1, 1], _ATE),
        _blocks("20 strata of 6, at 2:1, adjusted for the stratum", [6] * 20, [0, 1, 1], _BY_SITE),
        _blocks("40 blocks at 2:1:1, `no_effect`", [4] * 40, [0, 0, 1, 2], _ATE + " test no_effect", effect=0),
        _blocks("24 sites of 1 to 40, with unfinished blocks", [1, 2, 3, 5, 9, 40] * 4, [0, 0, 1, 1], _ATE),
        _blocks("6 strata of 50, at 1:2", [50] * 6, [0, 0, 1], _ATE),
    ],
    "clusters": [
        _clusters("40 clusters of 20", 40, 0, _ATE),
        _clusters("40 clusters of 20, `inference influence`", 40, 0, _ATE + " inference influence"),
        _clusters("12 unequal clusters", 12, 0.8, _ATE),
        _clusters("12 pairs of clusters", 24, 0.3, _ATE, "(strata = pair)"),
        _clusters(
            "a curve in a variable of 36 clusters", 36, 0.3, _ATE + " along(V, df = 2, points = 3) test homogeneity"
        ),
        Regime(
            "cross-fitted, with the cluster a confounder",
            studies.confounded_by_clinic,
            "cluster clinic\nate(Y) ~ adjust(X, factor(clinic)) using aipw(folds = 5)",
            1,
        ),
    ],
    "factors and groups": [
        Regime("30 unequal sites for 150 people", studies.in_small_sites, _TRIAL + "ate(Y) ~ adjust(factor(site))", 0),
        Regime(
            "the same with a 0/1 outcome",
            partial(studies.in_small_sites, binary=True),
            _TRIAL + "risk_difference(Y) ~ adjust(factor(site))",
            0,
        ),
        Regime(
            "`by` a variable that is no covariate, `gformula`",
            studies.with_groups,
            f"{_TRIAL}{_ATE} by V using gformula",
            [0, 1, 2],
        ),
        Regime(
            "the same by `aipw`, with 30% of the treated lost",
            partial(studies.with_groups, lost=0.3),
            f"design randomized(p = 0.5)\nmissing(outcome = drop)\n{_ATE} by V",
            [0, 1, 2],
        ),
    ],
    "weights and thin data": [
        Regime("sampling weights, n about 800", studies.sampled_unequally, "weights W\n" + _ATE, 1),
        Regime(
            "30% of 800 outcomes missing", partial(studies.with_missing_outcomes, n=800, log_odds=0.96), _WEIGHTED, 1
        ),
        Regime(
            "6% of 150 outcomes missing, 4 covariates",
            partial(studies.with_missing_outcomes, n=150, log_odds=3, width=4),
            _WEIGHTED,
            1,
        ),
        Regime("`att` with 1% treated, by `ipw`", studies.rarely_treated, "att(Y) ~ adjust(X) using ipw", 1),
        Regime("`variance_ratio` of skewed costs", studies.skewed_costs, _TRIAL + "variance_ratio(Y) ~ adjust(X)", 1),
        Regime("risks of 3% and 6%, n = 150", studies.with_rare_events, _TRIAL + "risk_difference(Y) ~ adjust()", 0.03),
        Regime(
            "logistic `regression`, with sites that lack events",
            studies.with_barren_sites,
            _TRIAL + "regression(Y, family = logistic) ~ model(A + factor(site))",
            None,
        ),
    ],
    "repeated visits": [
        _visits("`mmrm`", "ate(Y[4]) ~ adjust(X) using mmrm", 0.5),
        _visits("`aipw`", "ate(Y[4]) ~ adjust(X)", 0.5),
        _visits("`tmle`", "ate(Y[4]) ~ adjust(X) using tmle", 0.5),
        _visits("`scaled_mean`", "scaled_mean(Y[4]) ~ adjust(X)", 0.5 / visits.SD),
        _visits("`risk_difference`", "risk_difference(Y[4] > 0) ~ adjust(X)", visits.RISK_DIFFERENCE),
        _visits("`aipw`, confounded, n = 400", "ate(Y[4]) ~ adjust(X)", 0.5, n=400, confounded=True),
        _visits(
            "`mmrm`, n = 40, `no_effect` at all visits",
            "ate(Y) ~ adjust(X) using mmrm test no_effect",
            0,
            n=40,
            effect=0,
        ),
        _visits("`aipw`, n = 60", "ate(Y[4]) ~ adjust(X)", 0.5, n=60),
        _visits(
            "`jump_to_reference`, frequentist, no effect, n = 80",
            "ate(Y[4]) ~ adjust(X) using mmrm(dropout = jump_to_reference, variance = frequentist)",
            0,
            n=80,
            effect=0,
        ),
    ],
    "one model wrong": [
        Regime(
            label,
            studies.confounded_and_lognormal,
            f"scaled_median(Y) ~ adjust(X) using aipw({options})",
            np.expm1(0.4) / (2 * np.sinh(ndtri(0.75) * np.sqrt(0.7))),
        )
        for label, options in (
            ("both models right", ""),
            ("the outcome model lacks a confounder", "outcome = glm(terms = X2)"),
            ("the propensity lacks a confounder", "propensity = glm(terms = X2)"),
        )
    ],
    "overlap, instruments and surveys": [
        *(
            Regime(f"`ato` with poor overlap, {label}", observational.poor_overlap, plan, observational.OVERLAP_EFFECT)
            for label, plan in (
                ("n = 500", _ATO),
                ("`inference influence`", _ATO + " inference influence"),
                ("`ipw`", _ATO + " using ipw"),
                ("`tmle`, the outcome model lacks a confounder", _ATO + " using tmle(outcome = glm(terms = X2))"),
                ("a cross-fitted `ridge` propensity", _ATO + " using aipw(propensity = ridge)"),
            )
        ),
        Regime(
            "`trim = 0.1` with poor overlap",
            observational.poor_overlap,
            _ATE + " using aipw(trim = 0.1)",
            observational.TRIMMED_EFFECT,
        ),
        Regime(
            "`late`, 60% compliers, no takers among controls", partial(_ENCOURAGED, compliers=0.6, always=0), _LATE, 1
        ),
        Regime("`late`, 40% compliers, 20% who always take it", _ENCOURAGED, _LATE, 1),
        Regime("the same, Anderson-Rubin set", _ENCOURAGED, _LATE, 1, "anderson_rubin"),
        Regime("5% compliers, Anderson-Rubin set", partial(_ENCOURAGED, compliers=0.05), _LATE, 1, "anderson_rubin"),
        Regime("a survey of 15 strata of 2 units", observational.survey, _SURVEY + _ATE, 1),
        Regime("the same, `inference influence`", observational.survey, f"{_SURVEY}{_ATE} inference influence", 1),
        Regime(
            "the same, in a domain that many units lack", observational.survey, f"population old\n{_SURVEY}{_ATE}", 1
        ),
        Regime("a survey of 6 strata of 6 units", partial(observational.survey, strata=6, units=6), _SURVEY + _ATE, 1),
    ],
    "recurrent events": event_regimes.RECURRENT,
    "medians and late entry": event_regimes.FIRST_EVENTS,
    "time to event": [
        _timed("`rmst_difference`", _RMST, _DAYS),
        _timed(
            "`incidence_difference`, with a competing event",
            "incidence_difference(T, at = 2) ~ adjust(X)",
            _RISKS[0] - _RISKS[1],
            competing=True,
        ),
        _timed(
            "`incidence_ratio`, the same",
            "incidence_ratio(T, at = 2) ~ adjust(X)",
            _RISKS[0] / _RISKS[1],
            competing=True,
        ),
        _timed(
            "`survival_difference` by `tmle`",
            "survival_difference(T, at = 2) ~ adjust(X) using tmle",
            censored.SURVIVAL_DIFFERENCE,
        ),
        _timed("`rmst_difference` by `ipw`", _RMST + " using ipw", _DAYS),
        _timed("the same by `gformula`", _RMST + " using gformula", _DAYS),
        _timed("the same by `aipw`, with the hazard wrong", _RMST + " using aipw(outcome = kaplan_meier)", _DAYS),
        _timed(
            "the same, with both weights wrong",
            _RMST + " using aipw(propensity = mean, censoring = kaplan_meier)",
            _DAYS,
        ),
        _timed(
            "the same, with cross-fitted discrete hazards", _RMST + " using aipw(outcome = glm, censoring = glm)", _DAYS
        ),
        _timed(
            "`win_ratio` of a censored time",
            "win_ratio(ranked(event(time, cause == 1), until = 2)) ~ adjust(X)",
            censored.WIN_RATIO,
        ),
        _timed("a trial of 30 clusters, `rmst_difference`", _RMST, _DAYS, _TRIAL + "cluster site\n", clusters=30),
        _timed(
            "a trial, `hazard_ratio` and `logrank`", "hazard_ratio(T) ~ adjust(X) test logrank", 1, _TRIAL, effect=0
        ),
    ],
    **{name: [Regime(*each) for each in judged] for name, judged in correlated.JUDGED.items()},
    **{name: [Regime(*each) for each in judged] for name, judged in protocols.JUDGED.items()},
    "a hidden confounder": [
        Regime(label, study.draw, study.plan(estimand), study.truth(estimand), "bounds_interval")
        for label, study, estimand in (
            ("`ate`", observational.Hidden(), "ate"),
            ("`att`", observational.Hidden(), "att"),
            ("`risk_ratio`", observational.Hidden(), "risk_ratio"),
            ("`ate`, where the confounder does the worst that its strength allows", observational.Hidden(True), "ate"),
        )
    ],
}
