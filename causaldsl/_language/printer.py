"""Syntax tree to text that parses back to the same tree."""

from __future__ import annotations

import re

from causaldsl._language import syntax
from causaldsl._language.syntax import Call, Chain, Node

_PLAIN_NAME = re.compile(r"[^\W\d](?:\.?\w)*")
_LEVELS = {"or": 1, "and": 2, "not": 3, "+": 5, "-": 5, "*": 6, "/": 6, ":": 8, "^": 9}
_COMPARISON, _SIGNED, _ATOM = 4, 7, 10


class Titled(str):
    """A name that the documents print as other words. It still equals the name."""

    words: str

    @classmethod
    def of(cls, name: str, words: str) -> Titled:
        titled = cls(name)
        titled.words = words
        return titled


def name_text(name: str) -> str:
    if isinstance(name, Titled):
        return name.words
    return name if _PLAIN_NAME.fullmatch(name) and name not in ("not", "unobserved") else f"`{name}`"


def number_text(value: float) -> str:
    return str(int(value)) if value == int(value) and abs(value) < 1e16 else repr(float(value))


def quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def label(node: Node) -> str:
    """What output calls a variable: its name without backticks, or its expression."""
    if not isinstance(node, syntax.Name | syntax.Alias):
        return show(node)
    return node.name.words if isinstance(node.name, Titled) else node.name


def visit_label(visit: float | str) -> str:
    return visit if isinstance(visit, str) else number_text(visit)


def show_list(nodes: tuple[Node, ...]) -> str:
    return ", ".join(map(show, nodes))


def show(node: Node) -> str:
    """The node as plan text. A variable that `let` defines appears by its name."""
    match node:
        case syntax.Number():
            return number_text(node.value)
        case syntax.Text():
            return quoted(node.value)
        case syntax.AtVisit(value=syntax.Name(name=Titled()) | syntax.Alias(name=Titled())):
            return f"{show(node.value)} at visit {visit_label(node.visit)}"
        case syntax.AtVisit() | syntax.Measure():
            stem = name_text(node.stem) if isinstance(node, syntax.Measure) else show(node.value)
            return f"{stem}[{quoted(node.visit) if isinstance(node.visit, str) else number_text(node.visit)}]"
        case syntax.Derived():
            return node.text
        case syntax.Name() | syntax.Alias():
            return name_text(node.name)
        case syntax.Range():
            return f"{name_text(node.first)}..{name_text(node.last)}"
        case syntax.Keyword():
            return f"{name_text(node.key)} = {show(node.value)}"
        case syntax.Given():
            return f"{show(node.value)} | {show(node.arm)}"
        case syntax.Unary():
            return ("not " if node.operator == "not" else node.operator) + _operand(node.value, _level(node))
        case syntax.Replaced():
            return show(node.items[0])
        case syntax.Brackets():
            return f"({show_list(node.items)})"
        case syntax.RandomEffect():
            effects = " + ".join([str(int(node.intercept)), *map(show, node.slopes)])
            return f"({effects} | {':'.join(map(show, node.grouping))})"
        case Call():
            return f"{name_text(node.name)}({show_list(node.items)})"
        case Chain():
            parts = [_operand(item, _level(node) + 1) for item in node.items]
            signs = (sign if sign in ":^" else f" {sign} " for sign in node.operators)
            return parts[0] + "".join(sign + part for sign, part in zip(signs, parts[1:], strict=True))
    return str(node)


def compared(node: Node, sign: str, value: str) -> str:
    """A condition on the node, as plan text."""
    return f"{_operand(node, _COMPARISON + 1)} {sign} {value}"


def _level(node: Node) -> int:
    if isinstance(node, Chain):
        return _LEVELS.get(node.operators[0], _COMPARISON)
    if isinstance(node, syntax.Unary):
        return _LEVELS["not"] if node.operator == "not" else _SIGNED
    return _SIGNED if isinstance(node, syntax.Number) and node.value < 0 else _ATOM


def _operand(node: Node, needed: int) -> str:
    return show(node) if _level(node) >= needed else f"({show(node)})"
