"""Running the plan on drawn tables. What a draw gave is plain JSON, so that it can be stored and read back exactly."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

from causaldsl._base.errors import DataError
from causaldsl._base.occasions import Occasion
from causaldsl._base.results import AnalysisResult, plain
from causaldsl._bind.binder import Checked
from causaldsl._bind.bound import Bound
from causaldsl._data.table import Table
from causaldsl._execution import analyse_all, prepare
from causaldsl._language.choices import Multiplicity
from causaldsl._language.clause import offering
from causaldsl._language.plan import CompiledPlan
from causaldsl._language.scenarios import Scenario
from causaldsl._parallel.tasks import one_thread
from causaldsl._parallel.workers import Workers
from causaldsl._plugins.registry import Registry
from causaldsl._render.findings import findings_of
from causaldsl._running.hooks import Decides
from causaldsl._simulate.drawing import Drawing, stream
from causaldsl._simulate.hooks import Analysed, Replays

NUMBERS = (
    *("estimate", "se", "lower", "upper", "simultaneous_lower", "simultaneous_upper"),
    *("p_value", "adjusted_p_value"),
)
_TRIES = 20
_PILOTS = 100


@dataclass(frozen=True, eq=False)
class SimulatedStudy:
    """A plan, a scenario with its parameters set, and a size."""

    plan: CompiledPlan
    scenario: Scenario
    n: int

    def drawing(self, number: int) -> Drawing:
        return Drawing(self.scenario, self.n, stream(self.plan.settings.seed, self.scenario.name, self.n, number))


def check_fit(study: SimulatedStudy, registry: Registry) -> None:
    """Refuse a scenario whose tables do not fit the plan. One small table may fail by chance, but not many."""
    for number in reversed(range(_TRIES)):
        table = study.drawing(number).table()
        try:
            prepare(study.plan, table, registry)
            return
        except DataError:
            if not number:
                raise


def run_draws(study: SimulatedStudy, registry: Registry, numbers: range) -> list[dict[str, Any]]:
    checked: Checked = {}
    with one_thread():
        return [_run_draw(study, registry, checked, number) for number in numbers]


def _run_draw(study: SimulatedStudy, registry: Registry, checked: Checked, number: int) -> dict[str, Any]:
    drawing = study.drawing(number)
    # Folds, learners and resamples get fresh random numbers in every draw too.
    plan = replace(study.plan, settings=study.plan.settings.with_value("seed", drawing.seed % 2**31))
    rules, analyse = offering(plan.clauses, Replays), partial(_analysed, registry, checked)
    results, errors, families, warnings = (
        rules[0].replay(plan, drawing, analyse) if rules else analyse(plan, drawing.table(), Occasion())
    )
    return {
        "analyses": {name: {"error": error} for name, error in errors.items()}
        | {r.name: _kept(r) for r in results.values()},
        "families": {text: plain(family.members) for text, family in families.items()},
        "warnings": warnings,
    }


def _analysed(registry: Registry, checked: Checked, plan: CompiledPlan, table: Table, occasion: Occasion) -> Analysed:
    bound, errors, warnings = _bind(plan, table, registry, checked)
    whole = tuple(each for each in plan.multiplicity if _fits(each, {one.analysis.name: one for one in bound}))
    results, families = analyse_all(replace(plan, multiplicity=whole), bound, registry, Workers(), False, occasion)
    return Analysed(
        {each.name: each for each in results}, errors, dict(zip(map(str, whole), families, strict=True)), warnings
    )


def sized(study: SimulatedStudy, registry: Registry) -> SimulatedStudy:
    """The study with each analysis's looks at their planned fractions of what a table of this size holds."""
    plan = study.plan
    watched = replace(plan, analyses=tuple(e for e in plan.analyses if offering(e.clauses, Replays)), multiplicity=())
    tables = [_bind(watched, study.drawing(number).table(), registry)[0] for number in range(_PILOTS)]
    analyses = []
    for analysis in plan.analyses:
        own = [each for bound in tables for each in bound if each.analysis.name == analysis.name]
        for clause in offering(analysis.clauses, Replays) if own else ():
            analysis = analysis.having(clause.sized(own))
        analyses.append(analysis)
    return replace(study, plan=replace(plan, analyses=tuple(analyses)))


def _fits(family: Multiplicity, bound: Mapping[str, Bound]) -> bool:
    """A drawn table may fail one of its analyses, or lack a member's group."""
    if not all(each.name in bound for each in family.members):
        return False
    try:
        cast(Decides, family).check_members(bound)
    except DataError:
        return False
    return True


def _bind(
    plan: CompiledPlan, table: Table, registry: Registry, checked: Checked | None = None
) -> tuple[list[Bound], dict[str, str], list[str]]:
    """The analyses that fit this table, the errors of the others, and the warnings."""
    try:
        bound, warnings = prepare(plan, table, registry, checked=checked)
        return bound, {}, [each.message for each in warnings]
    except DataError as error:
        if len(plan.analyses) == 1 and not plan.multiplicity:
            return [], {plan.analyses[0].name: error.brief}, []
    parts = [_bind(replace(plan, analyses=(each,), multiplicity=()), table, registry) for each in plan.analyses]
    return (
        [each for bound, _, _ in parts for each in bound],
        {name: error for _, errors, _ in parts for name, error in errors.items()},
        [each for _, _, warnings in parts for each in warnings],
    )


def _kept(result: AnalysisResult) -> dict[str, Any]:
    def number(value: float | None) -> float | None:
        return None if value is None or value != value else float(value)

    if result.error:
        return {"error": result.error}
    return {
        "rows": [
            [row.name, row.outcome, row.group, row.arm, row.at, row.undefined]
            + [number(getattr(row, key)) for key in NUMBERS]
            for row in (*result.estimates, *result.summaries)
        ],
        "tests": [
            [t.name, t.outcome, t.group, t.arm, t.contrast, t.detail, number(t.p_value), t.sides] for t in result.tests
        ],
        "warnings": list(result.warnings),
        "events": [list(count) for each in findings_of(result) for count in each.counts()],
        "stages": [list(stage) for each in findings_of(result) for stage in each.stages()],
    }
