"""Who took part: their flow, their characteristics at baseline, and their clusters."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from causaldsl._base.descriptions import ArmSummary, Baseline, Characteristic
from causaldsl._base.errors import counted
from causaldsl._base.results import AnalysisResult, RunRecord
from causaldsl._language.plan import CompiledPlan
from causaldsl._render import flow, sections, variants
from causaldsl._render.arms import arm_names
from causaldsl._render.blocks import Block, Paragraph, Picture, RowKind, TextTable, from_rows, labels, numerals, table
from causaldsl._render.canvas import Heading
from causaldsl._render.numbers import Precision, precisions
from causaldsl._render.titles import Titles

_MOST_LEVELS = 25
_YES_OR_NO = (["0", "1"], ["false", "true"])
_Row = tuple[RowKind, list[str]]


def participants(record: RunRecord, plan: CompiledPlan, titles: Titles) -> Iterator[Block]:
    main = next(each for each in record.analyses if each.name == plan.main_analysis.name)
    design = plan.settings.under(plan.main_analysis).design
    people = main.rows and (main.rows._of_people or main.rows)
    if people and len(people.analysed) <= flow.MOST_ARMS:
        randomized = plan.settings.under(plan.main_analysis).randomized
        unseen = {each.arm: each.missing for each in main.observed if len(main.observed) == len(people.analysed)}
        draw = partial(flow.flow, Heading("", sections.blind_alert(record)), people, randomized, unseen)
        yield Picture("flow", f"Flow of {design.member}s into the analysis {main.name}", draw)
    if counted_ones := [each for each in record.analyses if each.rows]:
        yield _numbers(counted_ones, design.member)
    yield from variants.events_tables(main)
    if record.baseline:
        yield baseline_block(record.baseline, titles, design.by_cohort)
        if omitted := record.baseline.omitted:
            yield Paragraph(f"The table leaves out {counted(omitted, 'further covariate')}.")
    if clustered := [each for each in record.analyses if each.rows and each.rows.clusters]:
        yield from _clusters(clustered)


def _numbers(results: Sequence[AnalysisResult], member: str) -> TextTable:
    """Analyses that count the same rows share their lines."""
    names: dict[tuple[tuple[str, ...], ...], list[str]] = {}
    for result in results:
        assert result.rows
        analysed, left = result.rows.analysed, result.rows.excluded_by_arm
        lines = [(name, analysed[arm], left.get(arm, {})) for arm, name in arm_names(list(analysed)).items()]
        if rest := flow.without_arm(result.rows):
            lines.append(("None of these", 0, rest))
        cells = tuple(
            (arm, f"{count:,}", f"{sum(why.values()):,}", "; ".join(f"{key}: {n:,}" for key, n in why.items()))
            for arm, count, why in lines
        )
        names.setdefault(cells, []).append(result.name)
    rows = [("" if j else ", ".join(own), *line) for lines, own in names.items() for j, line in enumerate(lines)]
    headings = ("Analyses", "Arm", "Analysed", "Excluded", "Reasons")
    columns = [
        (numerals if heading in headings[2:4] else labels)(heading, cells)
        for heading, cells in zip(headings, zip(*rows, strict=True), strict=True)
    ]
    is_long = any(each.rows and each.rows.people for each in results)
    return table(columns, "Numbers analysed and excluded, by arm" + f". A {member} counts once for each row" * is_long)


def baseline_block(baseline: Baseline, titles: Titles, by_cohort: bool = False) -> TextTable:
    arms = arm_names(list(baseline.arms))
    headings = [f"{name} (n = {baseline.arms[arm]:,})" for arm, name in arms.items()]
    headings.append(f"All (n = {sum(baseline.arms.values()):,})")
    rows = [row for each in baseline.variables for row in _characteristic(each, list(arms), titles)]
    population = f"the population of the analysis {baseline.analysis}"
    who = (
        f"Each unit in {population}, in its first period" if by_cohort else f"Everyone in {population} who is in an arm"
    )
    notes = [f"{who}, without weights. Percentages are of those with a value."]
    return from_rows(["Characteristic", *headings], rows, "Characteristics at baseline", notes)


def _characteristic(variable: Characteristic, arms: list[str], titles: Titles) -> Iterator[_Row]:
    by_arm = {each.arm: each for each in variable.arms}
    ordered, name = [by_arm[arm] for arm in (*arms, None)], titles.within(variable.name, unit=True)
    everyone, blanks = ordered[-1], [""] * len(ordered)

    def share(summary: ArmSummary, levels: Sequence[str]) -> str:
        count = sum((summary.counts or {})[level] for level in levels)
        return f"{count:,} ({count / summary.n:.1%})" if summary.n else "0"

    levels = list(everyone.counts or ())
    if everyone.counts is None:
        show = precisions([(max(abs(everyone.mean or 0), everyone.sd or 0), (everyone.sd or 0) / 10)])[0]
        yield "", [name, *blanks]
        yield "under", ["Mean (SD)", *(show(e.mean) + ("" if e.sd is None else f" ({show(e.sd)})") for e in ordered)]
        medians = (f"{show(e.median)} ({show(e.lower_quartile)} to {show(e.upper_quartile)})" for e in ordered)
        yield "under", ["Median (quartiles)", *(text if e.n else "" for text, e in zip(medians, ordered, strict=True))]
    elif (worded := [titles.level(variable.name, each) for each in levels]) in _YES_OR_NO:
        yield "", [f"{name}{', coded 1' if levels[1] == '1' else ''}, n (%)", *(share(e, levels[1:]) for e in ordered)]
    else:
        yield "", [f"{name}, n (%)", *blanks]
        shown = list(zip(levels, worded, strict=True)) if len(levels) <= _MOST_LEVELS else []
        yield from (("under", [words, *(share(each, [level]) for each in ordered)]) for level, words in shown)
        if not shown:
            present = (f"{sum(map(bool, (each.counts or {}).values())):,}" for each in ordered)
            yield "under", ["Number of levels, too many to list", *present]
    if everyone.missing:
        yield "under", ["Missing", *(f"{each.missing:,}" for each in ordered)]


def _clusters(results: Sequence[AnalysisResult]) -> Iterator[TextTable]:
    def by_arm(result: AnalysisResult) -> str:
        counts = result.rows.clusters_by_arm if result.rows else {}
        return "; ".join(f"{name}: {counts[arm]:,}" for arm, name in arm_names(list(counts)).items()) if counts else ""

    rows = [(each, name, value) for each in results for name, value in (each.intraclass or {"": None}).items()]
    columns = [
        labels("Analysis", (each.name for each, _, _ in rows)),
        labels("Outcome", (name for _, name, _ in rows)),
        numerals("Clusters", (f"{each.rows.clusters:,}" for each, _, _ in rows if each.rows)),
        labels("By arm", (by_arm(each) for each, _, _ in rows)),
        numerals("Mean size", (f"{each.n / (each.rows.clusters or 1):,.1f}" for each, _, _ in rows if each.rows)),
        numerals("ICC", (Precision(3)(value) for _, _, value in rows)),
    ]
    note = "ICC: the intraclass correlation, by the analysis of variance within arms, without covariates or weights."
    found = table(columns, "Clusters")
    yield replace(found, footnotes=(note,)) if found.columns[-1].heading == "ICC" else found
