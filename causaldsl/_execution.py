"""A compiled plan and a table to the record of a run."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from causaldsl._base.errors import Collector, DataError, Problem
from causaldsl._base.results import AnalysisResult, DataRecord, FamilyMember, FamilyResult, PlanRecord, RunRecord
from causaldsl._bind.binder import Tables, bind
from causaldsl._bind.bound import Bound
from causaldsl._bind.hooks import ChecksRows
from causaldsl._bind.runtime import Runtime
from causaldsl._bind.width import check_width
from causaldsl._data.table import Table
from causaldsl._inference.multiplicity import adjust
from causaldsl._language.analyses import clause_kinds
from causaldsl._language.canonical import digest
from causaldsl._language.choices import MAIN_TABLE, Multiplicity, TestChoice
from causaldsl._language.clause import offering
from causaldsl._language.plan import CompiledPlan
from causaldsl._parallel.workers import Workers
from causaldsl._plugins.registry import Registry
from causaldsl._running.analysis import run_analysis
from causaldsl._running.characteristics import baseline_table, described_labels
from causaldsl._running.observations import check_test
from causaldsl._running.pieces import check_data
from causaldsl._software import software


def prepare(
    plan: CompiledPlan, tables: Tables, registry: Registry, blind: bool = False
) -> tuple[list[Bound], list[Problem]]:
    """Bind the plan, and refuse all that can be known to be wrong before anything is fitted."""
    bound, warnings = bind(plan, tables, blind)
    collector = Collector()
    for each in bound:
        with collector.step():
            check_width(each)
            _check_comparisons(each)
            check_data(each)
            for part in offering(
                (each.analysis.procedure.declared, *(t.test for t in each.analysis.tests)), ChecksRows
            ):
                part.check_rows(each)
    collector.finish()
    return bound, warnings


def _check_comparisons(bound: Bound) -> None:
    analysis = bound.analysis
    outcomes = len(analysis.outcomes) // analysis.estimand.variables
    sizes = {"outcomes": outcomes, "groups": len(bound.groups), "arms": len(bound.arms)}
    for test in analysis.tests:
        across = dict(test.options).get("across", "")
        if test.test.compares and sizes.get(across, max(sizes.values())) < 2:
            what = across if across in sizes else "estimates"
            message = f"`{test.name}` needs two or more {what} to compare"
            raise DataError(message, test.span, "list more outcomes, or add `by`")
        check_test(test, bound)


def execute(
    plan: CompiledPlan, tables: Mapping[str, Table], registry: Registry, workers: Workers, blind: bool = False
) -> RunRecord:
    bound, warnings = prepare(plan, tables, registry, blind)
    baseline = baseline_table(plan, bound)
    analyses, families = analyse_all(plan, bound, registry, workers)
    title = plan.settings.title
    read = {name: DataRecord(each.name, each.sha256(), each.rows) for name, each in tables.items()}
    return RunRecord(
        PlanRecord(title.name if title else None, digest(plan), plan.settings.alpha),
        next(iter(read.values())),
        software(plan, registry),
        analyses,
        families,
        (*("; ".join(filter(None, (each.message, each.help))) for each in warnings), *_reduced(analyses, families)),
        blind,
        labels={**described_labels(bound), **{name: label for each in bound for name, label in each.labels.items()}},
        baseline=baseline,
        tables={name: each for name, each in read.items() if name != MAIN_TABLE},
    )


def analyse_all(
    plan: CompiledPlan, bound: Sequence[Bound], registry: Registry, workers: Workers, diagnostics: bool = True
) -> tuple[tuple[AnalysisResult, ...], tuple[FamilyResult, ...]]:
    """Every analysis and multiplicity family. An analysis that fails carries its error, and the others stand."""
    in_family = {member.name for family in plan.multiplicity for member in family.members}
    results = {}
    for each in bound:
        if each.analysis.name in in_family and not each.analysis.tests:
            tests = clause_kinds(registry)["test"]((TestChoice("no_effect", test=registry.test("no_effect")),))
            each = replace(each, analysis=each.analysis.having(tests))
        results[each.analysis.name] = run_analysis(each, Runtime(registry, workers, diagnostics))
    return tuple(results.values()), tuple(_family(each, results) for each in plan.multiplicity)


def _family(family: Multiplicity, results: dict[str, AnalysisResult]) -> FamilyResult:
    """An analysis must reject all its tests, so it enters with its largest p-value. A missing one counts as 1."""
    members = [results[each.name] for each in family.members]
    alpha = members[0].alpha
    raw = [_largest_p_value(each) for each in members]
    names = [each.tests[0].name if each.tests else "none" for each in members]
    # A one-sided test joins a two-sided family at half its level.
    sides = [min((test.sides for test in each.tests), default=2) for each in members]
    entered = [1.0 if p is None else p * 2 / own for p, own in zip(raw, sides, strict=True)]
    adjusted = adjust(np.minimum(entered, 1), family.name)
    rows = zip(members, names, raw, adjusted.tolist(), strict=True)
    return FamilyResult(
        family.name, tuple(FamilyMember(each.name, name, p, q, q <= alpha) for each, name, p, q in rows), alpha
    )


def _reduced(analyses: Sequence[AnalysisResult], families: Sequence[FamilyResult]) -> Iterator[str]:
    members = {each.analysis for family in families for each in family.members}
    for each in (each for each in analyses if each.name in members and len(each.tests) > 1):
        yield (
            f"`{each.name}` enters its family with the largest of its {len(each.tests)} p-values, so it is rejected "
            "only if they all are; if one is to be enough, write `test no_effect`, or an analysis for each"
        )


def _largest_p_value(result: AnalysisResult) -> float | None:
    values = [test.p_value for test in result.tests if test.p_value is not None]
    has_interval = all(row.lower is not None or row.upper is not None for row in result.estimates)
    complete = len(values) == len(result.tests) and (len(values) == 1 or has_interval)
    return max(values) if values and complete else None
