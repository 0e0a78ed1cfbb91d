"""Reading a model's random effects, which are written as in R's lme4: `(1 + week | id)`, `(1 | site:period)`."""

from __future__ import annotations

from collections.abc import Iterator

from causaldsl._base.errors import PlanError
from causaldsl._language.printer import show
from causaldsl._language.scope import Scope, summands
from causaldsl._language.syntax import Chain, Given, Node, Number, RandomEffect, is_call, names_in
from causaldsl._language.terms import expand


def random_effects(written: Given, scope: Scope) -> Iterator[RandomEffect]:
    """`(1 | a / b)` is two of them, `(1 | a)` and `(1 | a:b)`."""
    parts = list(summands(written.value))
    if Number(0) in parts and Number(1) in parts:
        raise PlanError("`0` removes the intercept that `1` adds", written.span, "keep one of them")
    slopes = expand(scope.terms(each for each in parts if each not in (Number(0), Number(1))))
    for product in (each for each in slopes if len(each) > 1):
        cure = f"for the product of numbers, write `I({' * '.join(map(show, product))})`"
        raise PlanError("a random slope is of one variable", product[0].span, cure)
    if Number(0) in parts and not slopes:
        raise PlanError("this has no effect that could vary", written.span, f"write `(1 | {show(written.arm)})`")
    grouping: tuple[Node, ...] = ()
    for level in _joined_by("/", written.arm):
        grouping += tuple(_variable(each, scope) for each in _joined_by(":", level))
        items = (*(variable for (variable,) in slopes), *dict.fromkeys(grouping))
        yield RandomEffect(items, RandomEffect.MARKER, Number(0) not in parts, len(slopes), span=written.span)


def _joined_by(sign: str, node: Node) -> tuple[Node, ...]:
    return node.items if isinstance(node, Chain) and set(node.operators) == {sign} else (node,)


def _variable(node: Node, scope: Scope) -> Node:
    node = node.children[0] if is_call(node, "factor") and len(node.children) == 1 else node
    if isinstance(node, Chain) or not names_in(variable := scope.value(node)):
        cure = "name a column, or write `a:b` for the combinations of two, or `a / b` for b nested in a"
        raise PlanError(f"`{show(node)}` cannot group a random effect", node.span, cure)
    return variable
