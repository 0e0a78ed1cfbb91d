"""Labels, units and titles in place of the names in a run's results."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from causaldsl._base.results import AnalysisResult, ColumnLabel, Estimate, FamilyMember, RunRecord, SensitivityRow
from causaldsl._language.plan import Analysis, CompiledPlan
from causaldsl._language.printer import label, visit_label
from causaldsl._language.records import Real
from causaldsl._language.syntax import (
    Alias,
    AtVisit,
    Derived,
    Measure,
    Name,
    Node,
    Replaced,
    Variant,
    folded,
    walk,
)
from causaldsl._language.wording import HORIZONS, named
from causaldsl._render.findings import findings_of

if TYPE_CHECKING:
    from causaldsl._bind.bound import Bound

_HORIZON = re.compile(rf" \(({'|'.join(HORIZONS)}) = ([^()]+)\)$")
_QUOTED = re.compile(r"`([^`]+)`")
_LEVEL_OF = re.compile(r"(^|, )([^,]+?)(?<![<>!= ])=(?!=)")
"""A variable and the sign before its level. The `=` of a comparison, as in `age >= 65=true`, is not that sign."""


@dataclass(frozen=True)
class Titles:
    """What readers call each variable and analysis."""

    labels: Mapping[str, ColumnLabel] = field(default_factory=dict)
    analyses: Mapping[str, str] = field(default_factory=dict)

    @staticmethod
    def in_plan(plan: CompiledPlan, labels: Mapping[str, ColumnLabel]) -> Titles:
        """Analyses that share a title keep their names beside it."""
        uses = Counter(each.title or each.name for each in plan.analyses)
        titled = ((each.name, each.title) for each in plan.analyses if each.title)
        return Titles(labels, {name: f"{title} ({name})" if uses[title] > 1 else title for name, title in titled})

    def analysis(self, name: str) -> str:
        return self.analyses.get(name, name)

    def level(self, name: str, value: str) -> str:
        return self._own(name).levels.get(value, value)

    def time_unit(self, analysis: Analysis) -> str | None:
        """That of the first variable with one in each of its censored outcomes, if they all have the same."""
        units = {next(filter(None, map(self.unit, _names(each))), None) for each in analysis.compounds}
        return units.pop() if len(units) == 1 else None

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
        before, *parts = _LEVEL_OF.split(text)
        triples = zip(parts[::3], parts[1::3], parts[2::3], strict=True)
        return before + "".join(f"{gap}{self.of(name, True)}: {self.level(name, x)}" for gap, name, x in triples)

    def run(self, record: RunRecord, plan: CompiledPlan) -> RunRecord:
        """The record with labels and titles in all its rows."""
        analyses = {each.name: (each, label(plan.settings.under(each).treatment.column)) for each in plan.analyses}
        results = {each.name: each for each in record.analyses}

        def member(each: FamilyMember) -> FamilyMember:
            titled = self._rewording(results[each.analysis], *analyses[each.analysis])
            return replace(titled(each), analysis=self.analysis(each.analysis))

        baseline = record.baseline
        if baseline:
            name, arms = baseline.analysis, baseline.arms
            baseline = self._rewording(results[name], *analyses[name])(baseline)
            arms = {self.level(analyses[name][1], arm): count for arm, count in arms.items()}
            baseline = replace(baseline, analysis=self.analysis(name), arms=arms)
        return replace(
            record,
            analyses=tuple(self._result(each, *analyses[each.name]) for each in record.analyses),
            multiplicity=tuple(replace(e, members=tuple(map(member, e.members))) for e in record.multiplicity),
            baseline=baseline,
        )

    def _rewording(self, result: AnalysisResult, analysis: Analysis, treatment: str) -> Callable[[Any], Any]:
        """What puts labels in any of an analysis's records."""
        unit = self.time_unit(analysis)

        def horizon(found: re.Match[str]) -> str:
            return f", {HORIZONS[found[1]]} {Amount.of(float(found[2]), unit) if unit else found[2]}"

        def outcome(text: str) -> str:
            text = _HORIZON.sub(horizon, self.within(text, True))
            for each in findings_of(result):
                text = each.outcome_words(text)
            return text

        ways: dict[str, Callable[[str], str]] = {
            "outcome": outcome,
            "component": self.within,
            "term": self.within,
            "group": self.group,
            "contrast": self.within,
            "arm": partial(self.level, treatment),
        }

        def titled(value: Any) -> Any:
            if isinstance(value, tuple):
                return type(value)(map(titled, value))
            if not is_dataclass(value):
                return value
            own = {each.name: getattr(value, each.name) for each in fields(value) if each.compare}
            changed = {key: ways[key](x) if key in ways and isinstance(x, str) else titled(x) for key, x in own.items()}
            return replace(value, **changed)  # type: ignore[type-var]

        return titled

    def _result(self, result: AnalysisResult, analysis: Analysis, treatment: str) -> AnalysisResult:
        titled = self._rewording(result, analysis, treatment)

        def by_arm(counts: Mapping[str, Any]) -> dict[str, Any]:
            return {self.level(treatment, arm): each for arm, each in counts.items()}

        def finding(row: SensitivityRow) -> SensitivityRow:
            """Its sentences name a covariate too."""
            own = Titles({row.term: self._own(row.term)}) if row.term else Titles()
            return replace(row, label=own.within(row.label), detail=row.detail and own.within(row.detail))

        result = titled(replace(result, sensitivity=tuple(map(finding, result.sensitivity))))
        if rows := result.rows:
            counts = ("analysed", "excluded_by_arm", "clusters_by_arm")
            rows = replace(rows, **{key: by_arm(getattr(rows, key)) for key in counts})
        return replace(
            result,
            name=self.analysis(result.name),
            rows=rows,
            notes=tuple(
                _QUOTED.sub(lambda found: self._own(found[1]).label or found[0], each) for each in result.notes
            ),
            estimates=tuple(replace(row, name=row.name and self.within(row.name)) for row in result.estimates),
            findings={name: titled(value) for name, value in result.findings.items()},
            intraclass={titled(Estimate(name)).outcome: value for name, value in result.intraclass.items()},
        )


def _names(node: Node) -> Iterator[str]:
    return (each.name for each in walk(node) if isinstance(each, Name | Alias))


class Amount(Real):
    """A number that prints with its unit."""

    unit: str

    @classmethod
    def of(cls, value: float, unit: str) -> Amount:
        amount = cls(value)
        amount.unit = unit
        return amount

    def __str__(self) -> str:
        return f"{float(self):,.15g} {self.unit}"


def unlabelled(bound: Sequence[Bound]) -> list[str]:
    """The names of outcomes, groups and covariates that a report would show, for want of a label."""

    def shown(node: Node) -> Iterator[str]:
        if isinstance(node, Measure):
            yield from [node.stem] if not node.stem.startswith("(") else ()
        elif isinstance(node, Variant | Replaced) or (isinstance(node, Alias) and isinstance(node.value, Replaced)):
            yield from shown(node.children[0])
        elif isinstance(node, Name | Alias):
            yield from () if isinstance(node, Derived) else [node.name]
        else:
            yield from (name for child in node.children for name in shown(child))

    lists = [(each, each.analysis.outcomes) for each in bound]
    lists += ((each, each.analysis.grouping.variables) for each in bound if each.analysis.grouping)
    lists += ((each, term) for each in bound for term in each.terms[each.analysis.covariates])
    found = ((Titles(each.labels), name) for each, nodes in lists for node in nodes for name in shown(node))
    return list(dict.fromkeys(name for titles, name in found if not titles._own(name).label))
