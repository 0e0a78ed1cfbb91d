"""The difference that goes with a ratio, and the estimands that are differences of two risks."""

from __future__ import annotations

from dataclasses import replace

from causaldsl._language.plan import Analysis, Estimand, PrimitiveCall, Settings, Slot
from causaldsl._language.records import Terms
from causaldsl._language.risks import risk_measure
from causaldsl._language.scope import constant
from causaldsl._language.syntax import Chain, Marked, Node, Number, walk


def absolute_estimand(ratio: Estimand) -> Estimand | None:
    """a - b for a ratio a / b of the two arms, or of wins and losses; for an odds ratio, the risk difference."""
    if ratio.scale != "log" or ratio.formula is None:
        return None
    if risk_measure(ratio) == "odds ratio":
        sides: tuple[Node, ...] = tuple(sorted(ratio.primitives, key=lambda each: each.arm != "treated"))
    elif isinstance(ratio.formula, Chain) and ratio.formula.operators[-1] == "/":
        *first, divisor = ratio.formula.items
        if any(constant(each) is not None for each in first):
            return None  # In `100 * a / b` the two sides are in different units.
        dividend = Chain(tuple(first), ratio.formula.operators[:-1]) if len(first) > 1 else first[0]
        sides = (dividend, divisor)
    else:
        return None
    if [arms_in(each) for each in sides] not in ([{"treated"}, {"control"}], [{""}, {""}]):
        return None
    difference = Estimand("difference", Chain(sides, ("-",)), ratio.variables, null=0.0, risk=ratio.risk)
    variants = ((words, absolute_estimand(each)) for words, each in ratio.variants)
    difference = replace(difference, variants=tuple((words, each or difference) for words, each in variants))
    of_probabilities = all(is_probability(each, ratio.risk) for each in sides)
    return replace(difference, range=(-1.0, 1.0)) if of_probabilities else difference


def takes_crude_difference(analysis: Analysis, settings: Settings) -> bool:
    """Whether it is a model's ratio, in a design where the arms' raw risks can be compared."""
    is_ratio = analysis.estimand.formula is None and analysis.estimand.scale == "log"
    is_plain = settings.randomized and not (settings.cluster or settings.weights or analysis.random_effects)
    # The coefficient of a term that the plan names is no contrast of the arms.
    is_plain = is_plain and not any(isinstance(value, Terms) for _, value in analysis.estimand.options)
    has_offset = any(isinstance(each, Marked) and each.name == "offset" for each in analysis.covariates)
    has_risk = all(each.type.has_risk for each in analysis.compounds)
    return is_ratio and is_plain and has_risk and analysis.procedure.gives_effects and not has_offset


def is_risk_difference(estimand: Estimand, binary: bool) -> bool:
    """Whether its inverse is a number needed to treat. `binary` says that the outcome is 0 or 1."""
    formula = estimand.formula
    if not isinstance(formula, Chain) or formula.operators != ("-",):
        return False
    first, second = formula.items
    if not isinstance(first, PrimitiveCall) or first.arm != "treated" or second != replace(first, arm="control"):
        return False
    return first.primitive._is_probability or (binary and first.primitive._is_mean and not first.value.children)


def is_probability(side: Node, of_risks: bool) -> bool:
    """Whether it must lie between 0 and 1. `of_risks` says that the outcome does, which odds made of it need not."""
    if isinstance(side, Chain) and side.operators == ("-",) and side.items[0] == Number(1):
        return is_probability(side.items[1], of_risks)
    if not isinstance(side, PrimitiveCall):
        return False
    return side.primitive._is_probability or (of_risks and side.primitive._is_mean and isinstance(side.value, Slot))


def arms_in(node: Node) -> set[str]:
    return {part.arm for part in walk(node) if isinstance(part, PrimitiveCall)}
