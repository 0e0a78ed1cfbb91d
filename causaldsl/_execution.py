"""A compiled plan and a table to the record of a run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from causaldsl._base.errors import Collector, DataError, Problem
from causaldsl._base.occasions import Occasion
from causaldsl._base.results import AnalysisResult, DataRecord, FamilyResult, PlanRecord, RunRecord
from causaldsl._bind.binder import Checked, Tables, bind
from causaldsl._bind.bound import Bound
from causaldsl._bind.hooks import ChecksRows
from causaldsl._bind.runtime import Runtime
from causaldsl._bind.width import check_width
from causaldsl._data.table import Table
from causaldsl._language.analyses import clause_kinds
from causaldsl._language.canonical import digest
from causaldsl._language.choices import MAIN_TABLE, TestChoice
from causaldsl._language.clause import offering
from causaldsl._language.plan import CompiledPlan
from causaldsl._language.syntax import Name
from causaldsl._parallel.workers import Workers
from causaldsl._plugins.registry import Registry
from causaldsl._running.analysis import run_analysis
from causaldsl._running.characteristics import baseline_table, described_labels
from causaldsl._running.hooks import Decides, Monitors
from causaldsl._running.observations import check_test
from causaldsl._running.pieces import check_data
from causaldsl._software import software

_ONLY = Occasion()


def prepare(
    plan: CompiledPlan, tables: Tables, registry: Registry, blind: bool = False, checked: Checked | None = None
) -> tuple[list[Bound], list[Problem]]:
    """Bind the plan, and refuse all that can be known to be wrong before anything is fitted."""
    bound, warnings = bind(plan, tables, blind, checked)
    collector = Collector()
    for each in bound:
        with collector.step():
            check_width(each)
            _check_comparisons(each)
            check_data(each)
            analysis, clauses = each.analysis, (*each.settings.clauses, *each.analysis.without_settings().clauses)
            kinds = (compound.type for compound in analysis.compounds[:1])
            parts = (analysis.procedure.declared, *kinds, *(test.test for test in analysis.tests), *clauses)
            for part in offering(parts, ChecksRows):
                part.check_rows(each)
    for family in offering(plan.multiplicity, Decides):
        with collector.step():
            family.check_members({each.analysis.name: each for each in bound})
    collector.finish()
    return bound, warnings


def _check_comparisons(bound: Bound) -> None:
    analysis = bound.analysis
    outcomes = len(analysis.outcomes) // analysis.estimand.variables
    sizes = {"outcomes": outcomes, "groups": len(bound.groups), "arms": len(bound.arms)}
    sizes["groups"] += analysis.estimand.forms_groups
    for test in analysis.tests:
        across = dict(test.options).get("across", "")
        if test.test.compares and sizes.get(across, max(sizes.values())) < 2:
            what = across if across in sizes else "estimates"
            message = f"`{test.name}` needs two or more {what} to compare"
            raise DataError(message, test.span, "list more outcomes, or add `by`")
        check_test(test, bound)


def execute(
    plan: CompiledPlan,
    tables: Mapping[str, Table],
    registry: Registry,
    workers: Workers,
    blind: bool = False,
    occasion: Occasion = _ONLY,
) -> RunRecord:
    bound, warnings = prepare(plan, tables, registry, blind)
    for clause in offering(plan.clauses, Monitors)[:1]:
        clause.check_occasion(bound, occasion)
    baseline = baseline_table(plan, bound)
    analyses, families = analyse_all(plan, bound, registry, workers, occasion=occasion)
    title = plan.settings.title
    read = {name: DataRecord(each.name, each.sha256(), each.rows) for name, each in tables.items()}
    return RunRecord(
        PlanRecord(title.name if title else None, digest(plan), plan.settings.alpha),
        next(iter(read.values())),
        software(plan, registry),
        analyses,
        families,
        (
            *("; ".join(filter(None, (each.message, each.help))) for each in warnings),
            *dict.fromkeys(warning for each in families for warning in each.warnings),
        ),
        blind,
        labels={**described_labels(bound), **{name: label for each in bound for name, label in each.labels.items()}},
        baseline=baseline,
        tables={name: each for name, each in read.items() if name != MAIN_TABLE},
    )


def analyse_all(
    plan: CompiledPlan,
    bound: Sequence[Bound],
    registry: Registry,
    workers: Workers,
    diagnostics: bool = True,
    occasion: Occasion = _ONLY,
) -> tuple[tuple[AnalysisResult, ...], tuple[FamilyResult, ...]]:
    """Every analysis and multiplicity family. An analysis that fails carries its error, and the others stand."""
    families, results = offering(plan.multiplicity, Decides), {}
    by_name = {each.analysis.name: each for each in bound}
    for name, each in by_name.items():
        if not each.analysis.tests and any(family.tests_whole(name) for family in families):
            tests = clause_kinds(registry)["test"]((TestChoice("no_effect", test=registry.test("no_effect")),))
            each = replace(each, analysis=each.analysis.having(tests))
        results[name] = run_analysis(each, Runtime(registry, workers, diagnostics))
        if not any(Name(name) in family.members for family in plan.multiplicity):
            for clause in offering(each.analysis.clauses, Monitors):
                results[name] = clause.monitor(results[name], each, occasion)
    decided = [family.decide(results, by_name, occasion) for family in families]
    results |= {each.name: each for _, monitored in decided for each in monitored}
    return tuple(results.values()), tuple(family for family, _ in decided)
