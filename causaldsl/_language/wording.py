"""Joining words into the sentences of the documents."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from causaldsl._language.choices import Candidates
from causaldsl._language.printer import label, show
from causaldsl._language.records import Terms, value_text
from causaldsl._language.syntax import Alias, AtVisit, Brackets, Call, Chain, Compound, Node, Unary
from causaldsl._model.declarations import Option

_BASES = {"factor": "{} (as a factor)", "spline": "a natural spline of {}", "poly": "a polynomial in {}", "I": "{}"}
HORIZONS = {"at": "at", "until": "up to"}
_SIZES = {"df": " with {} degrees of freedom", "degree": " of degree {}"}


def joined(items: Iterable[str], word: str = "and") -> str:
    """`a, b and c`."""
    *first, last = list(items) or [""]
    return f"{', '.join(first)} {word} {last}" if first else last


def named(nodes: Iterable[Node]) -> str:
    """Variables, or a model's terms."""
    return joined(map(_term, nodes))


def _term(node: Node) -> str:
    if isinstance(node, Call) and node.name in _BASES:
        sizes = (_SIZES.get(each.key, "").format(show(each.value)) for each in node.keywords)
        return _BASES[node.name].format(_term(node.items[0])) + "".join(sizes)
    if isinstance(node, Compound):
        return node.type.words(node)
    if isinstance(node, Brackets):
        return f"({named(node.items)})"
    if isinstance(node, Chain) and set(node.operators) == {":"}:
        return f"the interaction of {joined(map(_term, node.items), 'with')}"
    return label(node)


def model_terms(nodes: Iterable[Node]) -> str:
    """As `named`, where `*` crosses terms and does not multiply."""
    crossed = (
        f"{', '.join(map(_term, each.items))} with their interactions"
        if isinstance(each, Chain) and set(each.operators) == {"*"}
        else _term(each)
        for each in nodes
    )
    return joined(crossed)


def is_condition(node: Node) -> bool:
    """Whether its values can only be 0 and 1."""
    while isinstance(node, Alias | AtVisit):
        node = node.value
    if isinstance(node, Chain):
        return node.operators[0] not in tuple("+-*/^:")
    return isinstance(node, Unary) and node.operator == "not"


def definition(node: Alias) -> str:
    return _expression(node.value)


def _expression(node: Node) -> str:
    if isinstance(node, Compound):
        return node.type.words(node)
    if isinstance(node, Call) and node.name == "if":
        condition, then, otherwise = map(_expression, node.items)
        return f"{then} where {condition}, and otherwise {otherwise}"
    if isinstance(node, Call) and node.name == "ordered":
        return f"{show(node.items[0])}, in the order {', '.join(map(show, node.items[1:]))}"
    return show(node)


def defined(node: Node) -> str:
    """A variable's name, with its definition if `let` gives it one."""
    return f"{label(node)} (defined as {definition(node)})" if isinstance(node, Alias) else _term(node)


def sentences(*parts: object) -> str:
    """The parts that are text, so that `condition and "Sentence."` drops out where the condition fails."""
    return " ".join(part for part in parts if isinstance(part, str) and part)


def horizon_words(options: Iterable[tuple[str, Any]]) -> str:
    """An estimand's `at` and `until`, to follow its description."""
    lists = {key: value if isinstance(value, tuple) else (value,) for key, value in options if key in HORIZONS}
    return "".join(f" {HORIZONS[key]} {joined(map(value_text, values))}" for key, values in lists.items())


def options_text(options: Iterable[tuple[str, Any]]) -> str:
    """The options that tell a reader something: `auto` does not."""
    return ", ".join(f"{key} = {value_text(value)}" for key, value in options if value != "auto")


def options_words(options: Iterable[tuple[str, Any]], declared: Mapping[str, Option] | None) -> str:
    """The same for a sentence: `500 trees and a learning rate of 0.15`. One without words keeps its name."""

    def phrase(key: str, value: Any) -> str:
        words = declared[key]._words if declared and key in declared else ""
        text = (model_terms(value.items) or "none") if isinstance(value, Terms) else value_text(value)
        if isinstance(value, Candidates):
            text = " or ".join(map(value_text, value.members))
            return words.format(text) if "{}" in words else f"{key} = {text}"
        return words.format(text) if words and value is not False else options_text([(key, value)])

    return joined(phrase(key, value) for key, value in options if value != "auto")
