"""The algebra of model terms, as in R: `a * b`, `a:b`, `(a + b)^2`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from causaldsl._base.errors import PlanError
from causaldsl._language import limits
from causaldsl._language.printer import label, show
from causaldsl._language.scope import BASES
from causaldsl._language.syntax import Brackets, Call, Chain, Marked, Node, is_call

Term = tuple[Node, ...]
"""A product of distinct variables."""
Members = Callable[[Node], Sequence[Node]]
"""The variables that one stands for: itself, or the columns of a family."""


def term_label(term: Term) -> str:
    return ":".join(map(label, term))


def expand(items: Iterable[Node], members: Members | None = None) -> tuple[Term, ...]:
    """Resolved terms as distinct products, lower orders first. Without data, no name is taken for a family."""
    return tuple(sorted(_expand(Brackets(tuple(items)), members), key=len))


def _distinct(terms: Iterable[Term], node: Node) -> list[Term]:
    found: dict[frozenset[Node], Term] = {}
    for tried, term in enumerate(terms):
        found.setdefault(frozenset(term), term)
        if len(found) > limits.TERMS or tried > 20 * limits.TERMS:
            span = node.span or node.children[0].span
            raise PlanError(f"this expands to more than {limits.TERMS:,} terms", span, "use fewer products")
    return list(found.values())


def _cross(left: list[Term], right: list[Term], node: Node) -> list[Term]:
    return _distinct((tuple(dict.fromkeys(a + b)) for a in left for b in right), node)


def _expand(node: Node, members: Members | None) -> list[Term]:
    if isinstance(node, Marked):
        return []
    if isinstance(node, Brackets):
        return _distinct((term for item in node.items for term in _expand(item, members)), node)
    if isinstance(node, Call) and node.name in BASES and members:
        return [(replace(node, items=(each, *node.items[1:])),) for each in members(node.items[0])]
    if not isinstance(node, Chain):
        return [(each,) for each in (members(node) if members else [node])]
    terms = _expand(node.items[0], members)
    if node.operators[0] == "^":
        return _power(terms, node)
    if set(node.operators) == {"+"}:
        return _expand(Brackets(node.items, span=node.span), members)
    for sign, item in zip(node.operators, node.items[1:], strict=True):
        other = _expand(item, members)
        if sign == "-":
            removed = set(map(frozenset, other))
            if members and not removed <= set(map(frozenset, terms)):
                raise PlanError(
                    f"`{show(item)}` is not among the terms before it", item.span, "for a difference, write `I(a - b)`"
                )
            terms = [term for term in terms if frozenset(term) not in removed]
        else:
            products = [] if sign == "+" else _cross(terms, other, node)
            terms = products if sign == ":" else _distinct(terms + other + products, node)
    return terms


def _power(terms: list[Term], node: Chain) -> list[Term]:
    power = node.items[1]
    if show(power) == "1":
        return terms
    if len(terms) == 1:
        for basis in (each for each in terms[0] if is_call(each, *BASES)):
            raise PlanError(f"`{show(basis)}` has no power", node.span, "remove the `^`")
        return [tuple(Call((Chain((each, power), ("^",), span=node.span),), "I", span=node.span) for each in terms[0])]
    crossed = terms
    for _ in range(int(show(power)) - 1):
        crossed = _cross(crossed, terms, node)
    return crossed
