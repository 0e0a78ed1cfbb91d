"""An estimand's formula in the notation of potential outcomes."""

from __future__ import annotations

import functools
from collections import defaultdict
from dataclasses import dataclass

from causaldsl._language.plan import Analysis, PrimitiveCall, Slot
from causaldsl._language.printer import label, number_text, show, show_list
from causaldsl._language.records import Record, value_text
from causaldsl._language.syntax import Node, walk
from causaldsl._language.wording import joined, sentences

_ARMS = {"treated": "1", "control": "0", "each": "a"}


_POPULATIONS = {None: "", "treated": " | A = 1", "control": " | A = 0", "overlap": " | overlap"}


def in_symbols(analysis: Analysis) -> tuple[str, str]:
    """The estimand in potential outcomes, and the key to its notation."""
    estimand, calls = analysis.estimand, analysis.estimand.primitives
    assert estimand.formula is not None
    slots = {each.position: each.name for call in calls for each in walk(call) if isinstance(each, Slot)}
    letter = slots.get(0, "Y")
    several = [f"{name} is {label(analysis.outcomes[position])}" for position, name in sorted(slots.items())]
    key = sentences(
        f"{letter}(1) is the outcome that a participant would have under treatment, and {letter}(0) under control.",
        estimand.variables > 1 and f"{joined(several)}.",
        any(each.arm == "each" for each in calls) and "The estimand is given for each arm a.",
        *dict.fromkeys(each.primitive.legend for each in calls),
        bool(estimand.populations & {"treated", "control"}) and "A is the treatment received.",
        "overlap" in estimand.populations
        and "In the overlap population each participant counts by π(1 − π), where π is the propensity score.",
        estimand.null is not None and f"With no effect, its value is {number_text(estimand.null)}.",
        estimand.variants and "This is for the first of the values listed, and the others are alike.",
        estimand.note,
    )
    return show(_symbols(estimand.formula)), key


@dataclass(frozen=True)
class _Symbol(Node):
    text: str

    def __str__(self) -> str:
        return self.text


def _symbols(node: Node) -> Node:
    if not isinstance(node, PrimitiveCall):
        return node.map(_symbols)
    primitive, potential = node.primitive, functools.partial(_potential, node.value)
    if primitive._operand:
        operand = primitive._operand(potential, **node.keywords)
    else:
        arms = (node.arm,) if node.arm else ("treated", "control")
        operand = show_list(tuple(potential(f"({_ARMS[arm]})") for arm in arms))
    written = {key: value_text(value) for key, value in node.options}
    operator = (
        primitive.symbol.format_map(defaultdict(str, written)) or node.name + Record("", (), node.options).arguments
    )
    return _Symbol(f"{operator}[{operand}{_POPULATIONS[node.among]}]")


def _potential(node: Node, mark: str) -> Node:
    return _Symbol(node.name + mark) if isinstance(node, Slot) else node.map(lambda child: _potential(child, mark))
