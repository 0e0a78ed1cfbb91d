"""Putting a table's real columns, and their labels and units, in place of a plan's names."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

from causaldsl._base.results import AnalysisResult, ColumnLabel, SensitivityRow
from causaldsl._language.choices import Treatment
from causaldsl._language.clause import Clause
from causaldsl._language.plan import Analysis, CompiledPlan, Settings
from causaldsl._language.printer import Titled, visit_label
from causaldsl._language.records import Record, Terms
from causaldsl._language.syntax import Alias, AtVisit, Brackets, Call, Chain, Derived, Name, Node, Text, folded
from causaldsl._language.wording import HORIZONS, named
from causaldsl._render.findings import findings_of

_Described = TypeVar("_Described", Analysis, Settings)
_HORIZON = re.compile(rf" \(({'|'.join(HORIZONS)}) = ([^()]+)\)$")
_LEVEL_OF = re.compile(r"(^|, )([^,]+?)(?<![<>!= ])=(?!=)")
"""A variable and the sign before its level. The `=` of a comparison, as in `age >= 65=true`, is not that sign."""
_SIGNS = {"==": "=", "!=": "≠", "<=": "≤", ">=": "≥", "in": "one of"}


@dataclass(frozen=True)
class Titles:
    """What readers call each variable."""

    labels: Mapping[str, ColumnLabel] = field(default_factory=dict)

    @cached_property
    def _by_name(self) -> dict[str, ColumnLabel]:
        """Variables that share a label keep their names beside it."""
        uses = Counter(each.label for each in self.labels.values())
        return {
            name: replace(each, label=f"{each.label} ({name})") if each.label and uses[each.label] > 1 else each
            for name, each in self.labels.items()
        }

    @cached_property
    def _by_fold(self) -> dict[str, ColumnLabel]:
        return {folded(name): each for name, each in self._by_name.items()}

    @cached_property
    def _names(self) -> re.Pattern[str]:
        names = "|".join(map(re.escape, sorted(self.labels, key=len, reverse=True))) or "(?!)"
        return re.compile(rf'(?<![\w.="\[])(?:{names})(?![\w(]|\.\w)')

    def _own(self, name: str) -> ColumnLabel:
        return self._by_name.get(name) or self._by_fold.get(folded(name)) or ColumnLabel()

    def unit(self, name: str) -> str | None:
        return self._own(name).unit

    def of(self, name: str, unit: bool = False) -> str:
        own = self._own(name)
        return (own.label or name) + (f" ({own.unit})" if unit and own.unit else "")

    def shown(self, node: Node) -> str:
        """A variable of a plan `for_readers`, with its unit."""
        if isinstance(node, AtVisit):
            return f"{self.shown(node.value)}, visit {visit_label(node.visit)}"
        return self.of(node.name, unit=True) if isinstance(node, Name | Alias) else named([node])

    def within(self, text: str, unit: bool = False) -> str:
        """A result's name for an outcome or a term."""
        return self._names.sub(lambda found: self.of(found[0], unit), text)

    def group(self, text: str) -> str:
        """`sex=F, site=2` as a reader would have it. A subgroup's own name stays."""
        return _LEVEL_OF.sub(lambda found: f"{found[1]}{self.of(found[2], True)}: ", text)

    def result(self, result: AnalysisResult) -> AnalysisResult:
        """The result with labels in all its rows."""

        def outcome(text: str) -> str:
            text = _HORIZON.sub(lambda found: f", {HORIZONS[found[1]]} {found[2]}", self.within(text, True))
            for each in findings_of(result):
                text = each.outcome_words(text)
            return text

        ways: dict[str, Callable[[str], str]] = {
            "outcome": outcome,
            "component": self.within,
            "term": self.within,
            "group": self.group,
            "contrast": self.within,
        }

        def titled(value: Any) -> Any:
            if isinstance(value, tuple):
                return type(value)(map(titled, value))
            if not is_dataclass(value):
                return value
            own = {each.name: getattr(value, each.name) for each in fields(value) if each.compare}
            changed = {key: ways[key](x) if key in ways and isinstance(x, str) else titled(x) for key, x in own.items()}
            return replace(value, **changed)  # type: ignore[type-var]

        def finding(row: SensitivityRow) -> SensitivityRow:
            """Its sentences name a covariate too."""
            own = Titles({row.term: self._own(row.term)}) if row.term else Titles()
            return replace(row, label=own.within(row.label), detail=row.detail and own.within(row.detail))

        result = titled(replace(result, sensitivity=tuple(map(finding, result.sensitivity))))
        return replace(
            result,
            estimates=tuple(replace(row, name=row.name and self.within(row.name)) for row in result.estimates),
            findings={name: titled(value) for name, value in result.findings.items()},
            intraclass={ways["outcome"](name): value for name, value in result.intraclass.items()},
        )


def for_readers(plan: CompiledPlan, columns: Mapping[str, Mapping[str, Sequence[str]]], titles: Titles) -> CompiledPlan:
    """The plan to put in words. It is not fit to run, or to print as plan text.

    `columns` has what the names stand for in each analysis, and under the empty name in the plan's settings.
    """
    analyses = tuple(with_real_columns(each, columns.get(each.name, {}), titles) for each in plan.analyses)
    return replace(plan, settings=with_real_columns(plan.settings, columns.get("", {}), titles), analyses=analyses)


def with_real_columns(
    described: _Described, columns: Mapping[str, Sequence[str]], titles: Titles | None = None
) -> _Described:
    """In a list, a family is written out. Inside a term it becomes a list in brackets: `A * (X1, X2)`.

    With `titles`, names print as their labels, and comparisons with the usual signs.
    """

    def shown(name: str) -> str:
        return Titled.of(name, titles.of(name)) if titles else name

    def members(value: Any) -> list[Any]:
        if isinstance(value, Name) and not isinstance(value, Derived):
            return [Name(shown(each)) for each in columns.get(value.name, [value.name])]
        return [renamed(value)]

    def renamed(value: Any) -> Any:
        match value:
            case Derived():
                return value
            case Name():
                first, *others = members(value)
                return Brackets((first, *others)) if others else first
            case Alias():
                return replace(value.map(renamed), name=shown(value.name))  # type: ignore[call-arg]
            case Call(name="date", items=(Text(value=day),)) if titles:
                return Name(Titled.of(day, day))
            case Chain() if titles:
                signs = tuple(_SIGNS.get(each, each) for each in value.operators)
                return replace(value.map(renamed), operators=signs)  # type: ignore[call-arg]
            case Node():
                return value.map(renamed)
            case tuple():
                return tuple(each for item in value for each in members(item))
            case Analysis() | Settings() | Clause() | Record() | Terms() | Treatment():
                held = (each.name for each in fields(value) if each.compare)
                return replace(value, **{name: renamed(getattr(value, name)) for name in held})
        return value

    return renamed(described)
