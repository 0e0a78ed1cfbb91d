"""A family's members, and the null hypothesis of each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from causaldsl._base.errors import Span
from causaldsl._language.plan import Analysis
from causaldsl._language.printer import name_text, number_text, quoted
from causaldsl_builtin.looks.rule import rule_of

ROW_KEYS = ("outcome", "group", "arm")


@dataclass(frozen=True)
class Member:
    """A whole analysis, one of its rows, or until there are data `each` of them."""

    analysis: str
    row: tuple[tuple[str, str], ...] = ()
    """Labels, in the order of `ROW_KEYS`."""
    each: bool = False
    span: Span | None = field(default=None, compare=False, repr=False)

    def __str__(self) -> str:
        name, labels = name_text(self.analysis), ", ".join(f"{key} = {quoted(text)}" for key, text in self.row)
        return f"each({name})" if self.each else f"{name}[{labels}]" if labels else name

    @property
    def is_whole(self) -> bool:
        return not (self.row or self.each)

    @property
    def title(self) -> str:
        if self.each:
            return f"each row of {self.analysis}"
        return f"{self.analysis} ({', '.join(text for _, text in self.row)})" if self.row else self.analysis

    def covers(self, labels: Mapping[str, Any]) -> bool:
        """Whether an estimate or a test with these labels belongs to it."""
        return all(labels[key] == text for key, text in self.row)


def one_sided(analysis: Analysis) -> tuple[float, str] | None:
    """Where its one test is of superiority or non-inferiority: the boundary of the null, and the better side."""
    if len(analysis.tests) != 1 or not analysis.tests[0].test._margins:
        return None
    better, boundary = dict(analysis.tests[0].options).get("better"), (*analysis.margins, analysis.estimand.null)[0]
    return (boundary, str(better)) if better and boundary is not None else None


def tests_no_effect(analysis: Analysis) -> bool:
    """Whether each row is judged by its estimate's own two-sided p-value."""
    return analysis.procedure.gives_effects and all(each.name == "no_effect" for each in analysis.tests)


def null_holds(analysis: Analysis, truths: Sequence[tuple[float, float]]) -> bool | None:
    """From the true values of a member's rows, each with its slack. None where they cannot tell."""
    rule, null = rule_of(analysis), analysis.estimand.null
    side = one_sided(analysis) or (rule and rule.better and (null or 0.0, rule.better))
    if side:
        return any((value - side[0]) * (1 if side[1] == "higher" else -1) <= slack for value, slack in truths)
    if margins := analysis.margins:
        return any(not margins[0] + slack < value < margins[-1] - slack for value, slack in truths)
    at_null = [abs(value - null) <= slack for value, slack in truths if null is not None]
    if tests_no_effect(analysis):
        return all(at_null)
    return any(at_null) if at_null and analysis.tests[0].test.reads == "rows" else None


def share_text(share: float) -> str:
    """`0.25` or `1/3`. It reads back as the same number."""
    fraction, decimal = Fraction(share).limit_denominator(1000), number_text(share)
    return str(fraction) if len(decimal) > 8 and float(fraction) == share else decimal
