"""Which analyses compare plain risks, and so can have score inference."""

from __future__ import annotations

import functools
import math
from dataclasses import replace
from typing import Literal

from causaldsl._language.outlines import features_of
from causaldsl._language.plan import Analysis, Estimand, PrimitiveCall, Settings, Slot
from causaldsl._language.records import expressions_in
from causaldsl._language.repeats import is_sequential
from causaldsl._language.scope import ARITHMETIC
from causaldsl._language.syntax import Call, Chain, Node, Number, Unary

RiskMeasure = Literal["risk", "difference", "ratio", "odds ratio"]
_PROBES = ((0.13, 0.41), (0.77, 0.29))
_FUNCTIONS = {"log": math.log, "exp": math.exp, "logit": lambda p: math.log(p / (1 - p))}


@functools.lru_cache(maxsize=256)
def risk_measure(estimand: Estimand) -> RiskMeasure | None:
    """What the estimand is for a 0/1 outcome. It is known by its values, whatever its name or spelling."""
    primitives = estimand.primitives
    plain = all(each.primitive._is_mean and isinstance(each.value, Slot) and not each.among for each in primitives)
    return _measure(estimand) if plain else None


@functools.lru_cache(maxsize=256)
def scored_measure(estimand: Estimand) -> RiskMeasure | None:
    """As `risk_measure`, but also where the risk is that of an event by one horizon."""
    calls = estimand.primitives
    plain = all(each.primitive._known and isinstance(each.value, Slot) and not each.among for each in calls)
    is_one_risk = plain and len({(each.name, each.options) for each in calls}) == 1
    return _measure(estimand) if is_one_risk else risk_measure(estimand)


def compares_logs(estimand: Estimand) -> bool:
    """Whether it is a ratio of geometric means: the exponential of the difference in mean logarithms."""
    logs = Call((Slot(0),), "log")
    plain = all(each.primitive._is_mean and each.value == logs and not each.among for each in estimand.primitives)
    if not (plain and estimand.scale == "log" and estimand.formula and not estimand.variants):
        return False
    return _measure(replace(estimand, formula=Call((estimand.formula,), "log"), scale="identity")) == "difference"


def is_difference_among(estimand: Estimand, among: str) -> bool:
    """Whether it is the difference in means among the members of an arm."""
    calls = estimand.primitives
    plain = all(each.primitive._is_mean and isinstance(each.value, Slot) and each.among == among for each in calls)
    return plain and _measure(estimand) == "difference"


def _measure(estimand: Estimand) -> RiskMeasure | None:
    primitives = estimand.primitives
    if estimand.formula is None or estimand.variables > 1 or estimand.variants:
        return None
    if isinstance(estimand.formula, PrimitiveCall):
        return "risk" if estimand.scale == "identity" else None
    if {each.arm for each in primitives} != {"treated", "control"}:
        return None
    try:
        values = [_value(estimand.formula, {"treated": p1, "control": p0}) for p1, p0 in _PROBES]
    except (ArithmeticError, LookupError, ValueError):
        return None
    candidates: dict[RiskMeasure, tuple[str, list[float]]] = {
        "difference": ("identity", [p1 - p0 for p1, p0 in _PROBES]),
        "ratio": ("log", [p1 / p0 for p1, p0 in _PROBES]),
        "odds ratio": ("log", [p1 * (1 - p0) / (p0 * (1 - p1)) for p1, p0 in _PROBES]),
    }
    for measure, (scale, wanted) in candidates.items():
        if estimand.scale == scale and all(map(math.isclose, values, wanted)):
            return measure
    return None


def _value(node: Node, risks: dict[str, float]) -> float:
    if isinstance(node, PrimitiveCall):
        return risks[node.arm]
    if isinstance(node, Number):
        return node.value
    first, *rest = (_value(child, risks) for child in node.children)
    if isinstance(node, Call):
        return _FUNCTIONS[node.name](first)
    if isinstance(node, Unary):
        return -first if node.operator == "-" else first
    for sign, value in zip(node.operators if isinstance(node, Chain) else (), rest, strict=True):
        first = ARITHMETIC[sign](first, value)
    return first


def score_obstacle(analysis: Analysis, settings: Settings) -> str | None:
    """Why the analysis cannot have score inference, if it cannot."""
    modelled = expressions_in(analysis.estimator) or (analysis.grouping and analysis.grouping.needs_model)
    first = analysis.estimand.variants[0][1] if analysis.estimand.variants else analysis.estimand
    is_risk = scored_measure(first) if analysis.compounds else risk_measure(analysis.estimand)
    obstacles = (
        (is_risk is None, "it is for a risk, or a difference, ratio or odds ratio of two"),
        (analysis.covariates or modelled, "it cannot adjust for covariates"),
        (is_sequential(analysis, settings), "it cannot use earlier visits to account for dropout"),
        (settings.design.own_chances, "it cannot allow for an allocation ratio that varies"),
        ("outcome" in settings.missing.filled, "it needs the counts, which differ between imputations"),
        ("entry" in features_of(analysis, settings), "it cannot allow for late entry"),
        (settings.cluster, "it cannot allow for clusters"),
        (settings.weights, "it cannot allow for sampling weights"),
    )
    return next((reason for applies, reason in obstacles if applies), None)
