"""What an effect compares: the quantity that each arm has, such as the risk behind a risk ratio."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

from causaldsl._language.absolute import arms_in, is_probability
from causaldsl._language.plan import Estimand, PrimitiveCall
from causaldsl._language.syntax import Call, Chain, Node, is_call, walk


@dataclass(frozen=True)
class Compared:
    formula: Node
    """Its primitives are those of `each` arm."""
    is_ratio: bool

    def is_probability(self, binary: bool) -> bool:
        """`binary` says that the outcome is 0 or 1."""
        return is_probability(self.formula, binary)

    def scale(self, binary: bool) -> str:
        """That of its interval, which then stays within the quantity's range."""
        is_positive = self.is_ratio or (isinstance(self.formula, PrimitiveCall) and self.formula.primitive._is_positive)
        return "logit" if self.is_probability(binary) else "log" if is_positive else "identity"

    def name(self, binary: bool) -> str:
        node = self.formula
        inner = node.items[0] if isinstance(node, Call | Chain) else node
        if not isinstance(inner, PrimitiveCall):
            return "value"
        is_mean, description = inner.primitive._is_mean, inner.primitive.description
        if inner is node and dict(inner.options).get("q") == 0.5 and description.startswith("quantile"):
            description = description.replace("quantile", "median")
        if inner is node:
            return "risk" if is_mean and binary else description.removesuffix(" of the potential outcome") or inner.name
        if is_mean and isinstance(node, Chain) and node.operators == ("/",):
            return "rate"
        if is_mean and is_call(node, "exp") and is_call(inner.value, "log"):
            return "geometric mean"
        return "standard deviation" if is_call(node, "sqrt") and "second_moment" in inner.primitive.needs else "value"


def compared(estimand: Estimand) -> Compared | None:
    """The part of the formula that is divided by, or less, the same part under the other arm, if there is just one."""
    formula = estimand.formula
    found = set() if formula is None else {each for node in walk(formula) for each in _contrasted(node)}
    if formula is None or len(found) != 1:
        return None
    side = found.pop()
    if isinstance(side, Call) and side.name in ("log", "logit"):
        side = side.items[0]
    elif is_call(formula, "exp"):
        side = Call((side,), "exp")
    return Compared(side, estimand.scale == "log")


def _contrasted(node: Node) -> Iterator[Node]:
    if not isinstance(node, Chain) or node.operators[-1] not in ("-", "/"):
        return
    *first, last = node.items
    # `a / b / c` is one chain, and so is `100 * a / b`.
    for one in (Chain(tuple(first), node.operators[:-1]), first[-1]):
        arms = arms_in(one), arms_in(last)
        if arms in (({"treated"}, {"control"}), ({"control"}, {"treated"})) and _of_each(one) == _of_each(last):
            yield _of_each(one)


def _of_each(node: Node) -> Node:
    return replace(node, arm="each") if isinstance(node, PrimitiveCall) else node.map(_of_each)
