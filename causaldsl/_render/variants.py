"""What sets one analysis apart: its own settings, its differences from the one that it is like, and its events."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from causaldsl._base.results import AnalysisResult, EventCount, RunRecord
from causaldsl._language.clause import Clause
from causaldsl._language.differences import list_changes
from causaldsl._language.plan import Analysis, CompiledPlan
from causaldsl._language.printer import show
from causaldsl._render import tables
from causaldsl._render.blocks import Block, Paragraph, Section, TextTable, labels, numerals, split, table
from causaldsl._render.numbers import level_text, p_text


def _clauses(analysis: Analysis, plan: CompiledPlan) -> dict[str, Clause]:
    """All that hold for the analysis and that `like` takes over, by key."""
    clauses = (*plan.settings.under(analysis).clauses, *analysis.without_settings().clauses)
    return {each.key: each for each in clauses if each.inherited}


def _counterpart(analysis: Analysis, plan: CompiledPlan) -> Analysis:
    """The analysis that it is like, or else itself under the study's settings."""
    usual = replace(analysis, clauses=(*plan.stand_ins(), *analysis.without_settings().clauses))
    return (*plan.lineage(analysis), usual)[1]


def _differing(other: Analysis, analysis: Analysis, plan: CompiledPlan) -> list[tuple[Clause | None, Clause | None]]:
    theirs, ours = _clauses(other, plan), _clauses(analysis, plan)
    pairs = ((theirs.get(key), ours.get(key)) for key in {**ours, **theirs})
    return [(a, b) for a, b in pairs if _text(a) != _text(b)]


def _text(clause: Clause | None) -> str:
    return clause.text() if clause else "none"


def departures(analysis: Analysis, plan: CompiledPlan) -> list[Block]:
    """What differs, in the words of `diff`, above an analysis's results."""
    other = _counterpart(analysis, plan)
    noun = "model term" if analysis.procedure.models_treatment else "covariate"
    items = list(list_changes(noun, map(show, other.covariates), map(show, analysis.covariates)))
    for a, b in _differing(other, analysis, plan):
        items += list(next(filter(None, (a, b))).changes(a, b)) or [_text(b)]
    if analysis.like:
        return [Paragraph(f"{analysis.like}, with {'these changes' if items else 'no change'}", "Like", tuple(items))]
    return [Paragraph("those of the study, with these changes", "Settings", tuple(items))] if items else []


def side_by_side(record: RunRecord, plan: CompiledPlan, alerts: Sequence[Block]) -> list[Section]:
    """Each analysis that others are like, with their estimates beside its own."""
    results = {each.name: each for each in record.analyses}
    sections = []
    for members in split(plan.analyses, lambda each: plan.lineage(each)[-1].name):
        first = plan.lineage(members[0])[-1]
        ordered = [results[each.name] for each in sorted(members, key=lambda each: each is not first)]
        if len(members) > 1 and (found := _estimates(ordered, first)):
            sections.append(Section(f"Side by side: {first.name} and its variants", (*alerts, found)))
    return sections


def _estimates(results: Sequence[AnalysisResult], analysis: Analysis) -> TextTable | None:
    """The rows that at least two of the analyses have, each with its counterparts."""
    pairs = [(result, row) for result in results for row in result.estimates if row.at is None]
    same = split(pairs, lambda pair: (pair[1].outcome, pair[1].name, pair[1].group, pair[1].arm))
    if not (pairs := [pair for each in same if len(each) > 1 for pair in each]):
        return None
    rows, owners = [row for _, row in pairs], [result for result, _ in pairs]
    cells, mixed = tables.estimate_cells(rows, owners[0].scale), len({each.alpha for each in owners}) > 1
    columns = [
        *tables.row_labels(rows, analysis, "Term"),
        labels("Analysis", (each.name for each in owners)),
        numerals("n", (f"{result.n if row.n is None else row.n:,}" for result, row in pairs)),
        numerals("Estimate", cells["estimate"]),
        numerals("CI" if mixed else f"{level_text(owners[0].alpha)} CI", cells["interval"]),
        numerals("Level", (level_text(each.alpha) if mixed else "" for each in owners)),
        numerals("p", (p_text(row.p_value, result.alpha) for result, row in pairs)),
        labels("Registration", (each.registration for each in owners)),
    ]
    absent = [each.name for each in results if each not in owners]
    return table(columns, footnotes=[f"No row to compare: {', '.join(absent)}."] if absent else [])


def _share(count: EventCount) -> str:
    return f"{count.events:,} of {count.n:,} ({count.events / count.n:.1%})"


def event_lines(counts: Sequence[EventCount]) -> Iterator[str]:
    for arms in split(counts, lambda each: each.name):
        shares = ", ".join(f"{_share(each)} in arm {each.arm}" for each in arms)
        unknown = f"; not known in {total:,}" if (total := sum(each.unknown for each in arms)) else ""
        yield f"{arms[0].name} ({arms[0].strategy.replace('_', ' ')}): {shares}{unknown}"


def events(result: AnalysisResult) -> list[Block]:
    lines = tuple(event_lines(result.intercurrent))
    return [Paragraph("", "Intercurrent events", lines)] if lines else []


def events_tables(result: AnalysisResult) -> list[TextTable]:
    counts = result.intercurrent
    columns = [
        labels("Event", (each.name for each in counts)),
        labels("Strategy", (each.strategy.replace("_", " ") for each in counts)),
        labels("Arm", (each.arm for each in counts)),
        numerals("Had the event", map(_share, counts)),
        numerals("Not known", (f"{each.unknown:,}" if each.unknown else "" for each in counts)),
    ]
    return [table(columns, "Intercurrent events in the analysis's population")] if counts else []


def after_events(observed: TextTable, result: AnalysisResult) -> TextTable:
    """The table of outcomes, whose caption says where strategies have changed some."""
    if not any(each.changed_outcomes for each in result.intercurrent):
        return observed
    return replace(observed, caption=observed.caption.replace("as observed", "after the intercurrent events"))
