"""A regime: for each time, 0, 1 or a condition under which to treat."""

from __future__ import annotations

from dataclasses import dataclass

from causaldsl._language.plan import Analysis
from causaldsl._language.printer import show
from causaldsl._language.records import value_text
from causaldsl._language.syntax import Node, Number
from causaldsl._language.wording import joined

SIDES = {"treated": "always", "control": "never"}
"""The options that hold the two regimes, with their defaults."""
_WORDS = {"always": "treatment at every time", "never": "no treatment at any time"}


@dataclass(frozen=True)
class Regime:
    side: str
    text: str
    """As the plan writes it."""
    rules: tuple[Node, ...]

    @property
    def words(self) -> str:
        if self.text in _WORDS:
            return _WORDS[self.text]
        steps = (
            f"at time {k}" + ("" if rule == Number(1) else f" if {show(rule)}")
            for k, rule in enumerate(self.rules, 1)
            if rule != Number(0)
        )
        return f"treatment only {text}" if (text := joined(steps)) else _WORDS["never"]


def regimes_of(analysis: Analysis, times: int) -> list[Regime]:
    """The treated regime, and then the control."""
    return [
        Regime(
            side, value_text(given), (Number(float(given == "always")),) * times if isinstance(given, str) else given
        )
        for side, given in analysis.estimand.options
    ]
