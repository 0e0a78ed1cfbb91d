"""The regimes of recurrent events, late entry, medians and competing events."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

from benchmarks.coverage import recurrences as drawn
from benchmarks.coverage.regime import Regime

_RATIO = math.exp(drawn.LOG_RATIO)
_HEAVY = {"dropout": 0.7, "step": 0.25}


def _design(study: dict[str, Any]) -> str:
    return "" if study.get("confounded") else "design randomized\n"


def _recurrent(label: str, analysis: str, **study: Any) -> Regime:
    if analysis.startswith("conditional"):
        study, truth = {**study, "frail_die": False}, _RATIO
    else:
        treated, control = (drawn.mean_count(arm, study.get("step", 0), study.get("frail_die", True)) for arm in (1, 0))
        truth = treated / control if "ratio" in analysis else treated - control
    head = f"{_design(study)}person id\nlet R = recurrent(start, stop, event == 1, terminal = died == 1)\n"
    return Regime(label, partial(drawn.intervals, **study), head + analysis, truth)


def _first(label: str, analysis: str, truth: float, **study: Any) -> Regime:
    head = f"{_design(study)}let T = event(time, cause == 1{', entry = entry' if study.get('late') else ''})\n"
    return Regime(label, partial(drawn.first_events, **study), head + analysis, truth)


def _competing(label: str, analysis: str, truth: float | None, **study: Any) -> Regime:
    head = "design randomized\nlet T = event(time, cause == 1, competing = cause == 2)\n"
    return Regime(label, partial(drawn.competing, **study), head + analysis, truth)


_COUNTS, _DIFFERENCE = "count_ratio(R, at = 2) ~ adjust({})", "count_difference(R, at = 2) ~ adjust({})"
_RATES = "conditional(R, family = cox) ~ model(A + X) test proportional_hazards"
RECURRENT = [
    _recurrent("`count_ratio`, unadjusted", _COUNTS.format("")),
    _recurrent("the same, with heavy censoring and ties", _COUNTS.format(""), **_HEAVY),
    _recurrent("the same, with gaps", _COUNTS.format(""), gaps=True),
    _recurrent("`count_difference`, confounded", _DIFFERENCE.format("X"), confounded=True),
    _recurrent("the same, with heavy censoring and ties", _DIFFERENCE.format("X"), confounded=True, **_HEAVY),
    _recurrent("the same, with gaps", _DIFFERENCE.format("X"), confounded=True, gaps=True),
    _recurrent("`count_ratio` by `tmle`, confounded", _COUNTS.format("X") + " using tmle", confounded=True),
    _recurrent("by `ipw`", _COUNTS.format("X") + " using ipw", confounded=True),
    _recurrent("by `gformula`", _COUNTS.format("X") + " using gformula", confounded=True, frail_die=False),
    _recurrent("with discrete rates", _COUNTS.format("X") + " using aipw(outcome = glm)", confounded=True),
    _recurrent("Andersen–Gill, and the test of proportional hazards", _RATES, confounded=True),
    _recurrent("the same, with heavy censoring and ties", _RATES, confounded=True, **_HEAVY),
]

_MEDIANS, _MEDIAN = "median_time_difference(T) ~ adjust({})", drawn.median(1) - drawn.median(0)
_RMST, _DAYS = "rmst_difference(T, until = 2) ~ adjust({})", drawn.rmst(1) - drawn.rmst(0)
_COX, _FINE_GRAY = (f"conditional(T, family = {each}) ~ model(A + X)" for each in ("cox", "fine_gray"))
_CHECKED = " test proportional_hazards"
FIRST_EVENTS = [
    _first("`survival_time` of one arm", "survival_time(T | control) ~ adjust()", drawn.median(0)),
    _first("`median_time_difference`", _MEDIANS.format(""), _MEDIAN),
    _first("the same, confounded", _MEDIANS.format("X"), _MEDIAN, confounded=True),
    _first(
        "the same in a trial, with heavy censoring and ties",
        _MEDIANS.format(""),
        drawn.median(1, 0.125) - drawn.median(0, 0.125),
        dropout=0.5,
        step=0.125,
    ),
    _first("late entry: `rmst_difference`", _RMST.format(""), _DAYS, late=True),
    _first(
        "the same by `gformula`, confounded", _RMST.format("X") + " using gformula", _DAYS, late=True, confounded=True
    ),
    _first(
        "late entry: `survival_difference`, with heavy censoring and ties",
        "survival_difference(T, at = 2) ~ adjust()",
        drawn.survival(1) - drawn.survival(0),
        late=True,
        **_HEAVY,
    ),
    _first(
        "late entry: Cox, and the test of proportional hazards", _COX + _CHECKED, _RATIO, late=True, confounded=True
    ),
    _competing("Fine–Gray, and the test of proportional hazards", _FINE_GRAY + _CHECKED, _RATIO),
    _competing("the same, with heavy censoring and ties", _FINE_GRAY + _CHECKED, _RATIO, dropout=0.7, step=0.125),
    _competing("`test gray`", "incidence_difference(T, at = 1) ~ adjust() test gray", 0.0, effect=0.0),
]
