"""Joining words into the sentences of the documents."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from causaldsl._language.printer import label, show
from causaldsl._language.records import value_text
from causaldsl._language.syntax import Alias, Node

UNDECLARED = "NOT DECLARED."


def joined(items: Iterable[str], word: str = "and") -> str:
    """`a, b and c`."""
    *first, last = list(items) or [""]
    return f"{', '.join(first)} {word} {last}" if first else last


def named(nodes: Iterable[Node]) -> str:
    return joined(map(label, nodes))


def defined(node: Node) -> str:
    """A variable's name, with its definition if `let` gives it one."""
    return f"{node.name} (defined as {show(node.value)})" if isinstance(node, Alias) else label(node)


def sentences(*parts: object) -> str:
    """The parts that are text, so that `condition and "Sentence."` drops out where the condition fails."""
    return " ".join(part for part in parts if isinstance(part, str) and part)


def options_text(options: Iterable[tuple[str, Any]]) -> str:
    """The options that tell a reader something: `auto` does not."""
    return ", ".join(f"{key} = {value_text(value)}" for key, value in options if value != "auto")
