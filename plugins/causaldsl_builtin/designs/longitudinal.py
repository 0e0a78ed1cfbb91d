"""`design longitudinal(treatment = (A1, A2), history = (L1, L2))`: a treatment that is decided anew at each time."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from causaldsl._base.errors import PlanError, Problem, counted
from causaldsl._language.choices import DesignChoice, Treatment
from causaldsl._language.context import Context
from causaldsl._language.options import keywords_of
from causaldsl._language.plan import Analysis, Settings
from causaldsl._language.printer import label, show
from causaldsl._language.repeats import variables_in
from causaldsl._language.scope import Scope
from causaldsl._language.syntax import Alias, Brackets, Call, Name, Node, Range, names_in
from causaldsl._language.wording import joined, named
from causaldsl_builtin.designs.kind import DesignKind
from causaldsl_builtin.designs.observational import Observational

if TYPE_CHECKING:
    from numpy.random import Generator

    from causaldsl._bind.ledger import Ledger
    from causaldsl._documents.prose import Prose
    from causaldsl._numerics.arrays import Array

FORM = "design longitudinal(treatment = (A1, A2), history = (L1, L2))"
_MOST_TIMES = 100
_NUMBERED = re.compile(r"(.*?)\[?([0-9]+)\]?")


@dataclass(frozen=True)
class Times:
    treatments: tuple[Node, ...]
    history: tuple[tuple[Node, ...], ...]
    """What is measured before each treatment, and after the one before it."""

    @staticmethod
    def of(design: DesignChoice) -> Times:
        options = dict(design.extra)
        return Times(options["treatment"], options.get("history", ((),) * len(options["treatment"])))

    def __len__(self) -> int:
        return len(self.treatments)

    def before(self, k: int) -> tuple[Node, ...]:
        """All that is known when treatment k, from 0, is decided."""
        return self.through(k)[:-1]

    def through(self, k: int) -> tuple[Node, ...]:
        return tuple(each for j in range(k + 1) for each in (*self.history[j], self.treatments[j]))

    @property
    def everything(self) -> tuple[Node, ...]:
        return self.through(len(self) - 1)


class Longitudinal(DesignKind):
    """An analysis other than `regime_effect` is of the first treatment, whatever follows it."""

    name = "longitudinal"

    @classmethod
    def of(cls, call: Call, context: Context) -> Self:
        given = {key: each.value for key, each in keywords_of(call, ("treatment", "history")).items()}
        treatments = context.scope.values([given["treatment"]]) if "treatment" in given else ()
        if not 2 <= len(treatments) <= _MOST_TIMES:
            message = f"`treatment` must list the treatment at each of 2 to {_MOST_TIMES} times"
            raise PlanError(message, call.span, f"write `{FORM}`; for one time, `design observational`")
        if not isinstance(first := treatments[0], Name | Alias):
            cure = f"write `let first = {show(first)}`, and list `first`"
            raise PlanError("the first treatment defines the arms, so it needs a name", first.span, cure)
        options: dict[str, object] = {"treatment": treatments}
        if "history" in given:
            options["history"] = history = _entries(given["history"], context.scope)
            if len(history) != len(treatments):
                raise PlanError(
                    f"`history` has {counted(len(history), 'item')} for {len(treatments)} treatments",
                    given["history"].span,
                    "give one for each, with a list in brackets and `()` for none, as in `((L1, K1), L2, ())`",
                )
        design = cls.choice(call, options)
        _check_order(Times.of(design))
        _check_numbers(Times.of(design))
        return cls(design, span=call.span)

    @property
    def times(self) -> Times:
        return Times.of(self.value)

    def added_to(self, settings: Settings) -> Settings:
        """Unless the plan names one, the treatment is the first."""
        if settings.treatment.span is None:
            settings = settings.with_value("treatment", Treatment(self.times.treatments[0]))
        return settings.having(self)

    def after_baseline(self) -> Iterator[tuple[str, Node]]:
        times = self.times
        for node in times.everything[len(times.through(0)) :]:
            yield f"what came after the first treatment, `{label(times.treatments[0])}`", node

    def check(self, analysis: Analysis, settings: Settings) -> Iterator[Problem]:
        times, first = self.times, self.times.treatments[0]
        if settings.treatment.column != first:
            raise PlanError(
                f"the design's first treatment is `{label(first)}`, not `{label(settings.treatment.column)}`",
                settings.treatment.span or self.span,
                f"write `treatment {show(first)}`; or for another treatment, `design observational` under the analysis",
            )
        known = {name for each in times.through(0) for name in variables_in(each)}
        later = {name for each in times.everything for name in variables_in(each)} - known
        selection = [each for each in variables_in(settings.population) if each in later] if settings.population else []
        if selection:
            message = f"`population` selects rows by `{label(selection[0])}`, which comes after time zero"
            yield Problem(message, selection[0].span, "decide eligibility by what was known at the first treatment")
        adjusted = {name for each in analysis.covariates for name in variables_in(each)}
        lacking = [each for each in times.history[0] if not set(variables_in(each)) <= adjusted]
        if lacking and not analysis.procedure.declared._models_missing:
            message = f"`{analysis.name}` is of the first treatment alone, and does not adjust for its history"
            yield Problem(message, analysis.span, f"add `{', '.join(map(show, lacking))}` to its covariates")

    def blinded(self, ledger: Ledger, arm: Array, settings: Settings, generator: Generator) -> Array:
        """Each later treatment is shuffled too, among those who have it."""
        import numpy as np

        for node in self.times.treatments[1:]:
            values = (column := ledger.column(node)).values.copy()
            rows = ledger.kept & ~np.isnan(values)
            values[rows] = generator.permutation(values[rows])
            ledger.variables[node] = replace(column, values=values, binary=None)
        return arm

    def words(self, prose: Prose) -> str:
        times = self.times
        steps = (
            label(treatment) + (f" after {named(history)}" if history else "")
            for treatment, history in zip(times.treatments, times.history, strict=True)
        )
        return (
            f"The study is observational, and treatment is decided at {len(times)} times: {'; '.join(steps)}. "
            "Time zero is the first of them."
        )

    def identification(self, prose: Prose) -> Iterator[str]:
        if not prose.analysis.procedure.declared._models_missing:
            yield from Observational(self.value).identification(prose)
            return
        given = joined(filter(None, (named(prose.analysis.covariates), "the earlier treatments", "the history so far")))
        yield (
            f"Sequential exchangeability. At each time, given {given}, treatment is independent of the potential "
            "outcomes. The data cannot test this."
        )
        yield "Positivity: whatever their history, those who have followed a regime so far have a chance to go on."


def _entries(node: Node, scope: Scope) -> tuple[tuple[Node, ...], ...]:
    """A range gives an entry for each of its names, unless it has brackets of its own inside the list."""
    if not isinstance(node, Brackets):
        return tuple((each,) for each in scope.values([node]))
    entries: list[tuple[Node, ...]] = []
    for item in node.items:
        values = scope.values([item])
        entries += [(each,) for each in values] if isinstance(item, Range) else [values]
    return tuple(entries)


def _check_order(times: Times) -> None:
    everything = times.everything
    for place, node in enumerate(everything):
        if not names_in(node):
            raise PlanError(f"`{show(node)}` names no column", node.span, "write the column without quotes")
        if node in everything[:place]:
            cure = "list each variable once, where it is first known: every later model has it too"
            raise PlanError(f"`{label(node)}` is listed twice in the design", node.span, cure)
    for k, treatment in enumerate(times.treatments):
        for node in times.history[k]:
            later = (
                *times.treatments[k:],
                *(x for each in times.history[k + 1 :] for x in each if isinstance(x, Name)),
            )
            if culprit := next((e for e in later if set(variables_in(e)) <= set(variables_in(node))), None):
                raise PlanError(
                    f"`{label(node)}` is built on `{label(culprit)}`, so it is not known before `{label(treatment)}`",
                    node.span,
                    "move it to a later item of `history`, or remove it",
                )


def _check_numbers(times: Times) -> None:
    """Where the names are numbered by time, a variable may not stand before a treatment with a lower number."""
    matches = [_NUMBERED.fullmatch(label(each)) for each in times.treatments]
    if len(numbers := [int(each[2]) for each in matches if each]) < len(times) or numbers != sorted(set(numbers)):
        return
    series: dict[str, list[tuple[int, int, Node]]] = {}
    for k, node in ((k, node) for k, entry in enumerate(times.history) for node in entry):
        if match := _NUMBERED.fullmatch(label(node)):
            series.setdefault(match[1], []).append((k, int(match[2]), node))
    for own in (each for each in series.values() if len({k for k, _, _ in each}) > 1):
        for k, _, node in (each for each in own if each[1] in numbers[each[0] + 1 :]):
            treatment = label(times.treatments[k])
            raise PlanError(
                f"`{label(node)}` is listed before `{treatment}`, but its number says that it was measured after it",
                node.span,
                f"put it before the treatment that it precedes; if it does precede `{treatment}`, give it another name "
                "with `let`",
            )
