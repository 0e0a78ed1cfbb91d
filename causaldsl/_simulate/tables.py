"""A simulation as tables: tidy ones for frames and spreadsheets, and rounded ones to read."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from typing import Any

from causaldsl._base.errors import counted
from causaldsl._base.results import plain
from causaldsl._language.printer import number_text
from causaldsl._render.blocks import Block, Paragraph, Section, TextColumn, labels, numerals, split, table
from causaldsl._render.numbers import Precision, level_text, precisions
from causaldsl._render.tabular import csv_text
from causaldsl._simulate.power import NO_EFFECT, identity, size_text
from causaldsl._simulate.records import (
    DrawWarning,
    EstimateRow,
    EventsRow,
    SampleSize,
    SimulationRecord,
    StoppingRow,
    TestRow,
)
from causaldsl._simulate.tally import ANY_TRUE_NULL, kind_of

TABLES = {
    "estimates": EstimateRow,
    "tests": TestRow,
    "events": EventsRow,
    "looks": StoppingRow,
    "sample_sizes": SampleSize,
    "draw_warnings": DrawWarning,
}
_KEYS = {"kind", "scenario", "reps", *(each.name for record in TABLES.values() for each in fields(record))}
_LABELS = ("family", "analysis", "name", "outcome", "group", "arm", "contrast")


def flat(record: SimulationRecord, name: str) -> tuple[list[str], list[dict[str, Any]]]:
    """A table's columns and rows. A parameter that shares its name with a column is called `parameters.NAME`."""
    headings = {key: f"parameters.{key}" if key in _KEYS else key for key in record.parameters}
    columns = [c for f in fields(TABLES[name]) for c in (headings.values() if f.name == "parameters" else [f.name])]
    rows = plain(getattr(record, name))
    for row in rows:
        row |= {headings[key]: value for key, value in row.pop("parameters").items()}
    return columns, rows


def render_csv(record: SimulationRecord) -> str:
    columns, rows = dict.fromkeys(("kind", "scenario", "reps")), []
    for name in (each for each in TABLES if getattr(record, each)):
        own, found = flat(record, name)
        columns |= dict.fromkeys(own)
        rows += [{"kind": name[:-1], "scenario": record.scenario, "reps": record.reps, **row} for row in found]
    return csv_text(list(columns), rows)


def swept(record: SimulationRecord) -> list[str]:
    return [name for name, values in record.parameters.items() if len(values) > 1]


def opening(record: SimulationRecord) -> list[Block]:
    values = "; ".join(f"{name} = {', '.join(map(number_text, each))}" for name, each in record.parameters.items())
    return [
        Paragraph(f"{record.scenario} ({values})" if values else record.scenario, "Scenario"),
        Paragraph(f"{counted(record.reps, 'draw')} at each size. Monte Carlo standard errors are in brackets."),
    ]


def warning_blocks(record: SimulationRecord) -> list[Block]:
    return [Paragraph(each, "Warning", style="warning") for each in record.warnings]


def simulation_blocks(record: SimulationRecord) -> list[Block]:
    return [*opening(record), *sections(record).values()]


def sections(record: SimulationRecord) -> dict[str, Section]:
    """By heading, those that have anything to show."""
    parts = {
        "Estimates": _estimates,
        "Tests": _tests,
        "Looks": _looks,
        "Events": _events,
        "Sample size": _sample_sizes,
        "Failed and undefined draws": _losses,
        "Commonest warnings": _warnings,
    }
    return {heading: Section(heading, blocks) for heading, part in parts.items() if (blocks := tuple(part(record)))}


def _ordered(rows: Sequence[Any]) -> list[Any]:
    """Each result's rows together, so that it can be followed down the sizes and parameters."""
    return [row for part in split(rows, lambda row: str({**identity(row), "parameters": None})) for row in part]


def _labels(record: SimulationRecord, rows: Sequence[Any], name: str = "Name", n: bool = True) -> list[TextColumn]:
    """What tells the rows apart. The labels are left out where the row above has all the same."""
    keys = [tuple(getattr(row, key, None) for key in _LABELS) for row in rows]
    # A graph's whole statement is too long for a cell.
    keys = [(key[0] and textwrap.shorten(key[0], 40, placeholder=" …)"), *key[1:]) for key in keys]
    repeated = [bool(j) and key == keys[j - 1] for j, key in enumerate(keys)]
    return [
        *(
            labels(
                name if key == "name" else key.title(), ("" if r else k[j] for k, r in zip(keys, repeated, strict=True))
            )
            for j, key in enumerate(_LABELS)
        ),
        *(numerals(each, (number_text(row.parameters[each]) for row in rows), "naming") for each in swept(record)),
        numerals("n", (f"{row.n:,}" if n else "" for row in rows), "naming"),
    ]


def _measure(heading: str, rows: Sequence[Any], key: str, shown: Sequence[Precision] | None = None) -> TextColumn:
    """A value with its Monte Carlo error. Without precisions, it is a rate."""
    pairs = [(getattr(row, key), getattr(row, f"{key}_mcse")) for row in rows]
    if shown is None:
        cells = [("", "") if value is None else (f"{value:.1%}", f"{100 * error:.1f}") for value, error in pairs]
    else:
        cells = [(show(value), show(error)) for show, (value, error) in zip(shown, pairs, strict=True)]
    width = max(len(error) for _, error in cells) + 2
    return numerals(heading, (value and f"{value} {error and f'({error})':>{width}}" for value, error in cells))


def _estimates(record: SimulationRecord) -> Iterator[Block]:
    if not (rows := _ordered([row for row in record.estimates if row.mean is not None or row.truth is not None])):
        return
    shown = precisions((row.mean or row.truth, row.sd and row.sd / 2) for row in rows)
    untrue = any(row.truth is None for row in rows)
    measures = {"Truth": "truth", "Mean": "mean", "Bias": "bias", "SD": "sd", "Mean SE": "mean_se", "RMSE": "rmse"}
    yield table(
        [
            *_labels(record, rows),
            *(_measure(heading, rows, key, shown) for heading, key in measures.items() if untrue or key != "mean"),
        ],
        "Accuracy",
    )
    rates = {"Coverage": "coverage", "Rejects": "rejection_rate"}
    mixed = len({row.level for row in rows}) > 1
    notes = [f"Rejects: the estimate's own p-value is at most {'the level' if mixed else number_text(rows[0].level)}."]
    judged = [row for row in rows if row.simultaneous_coverage is not None]
    if any(len(each) > 1 for each in split(judged, lambda row: (row.analysis, row.n, str(row.parameters)))):
        rates |= {"Simultaneous": "simultaneous_coverage", "Family-wise error": "familywise_error"}
        notes.append("Simultaneous: all the analysis's simultaneous intervals hold their truths at once.")
        if any(row.familywise_error is not None for row in rows):
            notes.append("Family-wise error: an adjusted p-value rejects any row that truly has no effect.")
    columns = [_measure(heading, rows, key) for heading, key in rates.items()]
    if any(cell for column in columns for cell in column.cells):
        caption = "Intervals and p-values" if mixed else f"{level_text(rows[0].level)} intervals and p-values"
        level = numerals("Level", (number_text(row.level) if mixed else "" for row in rows))
        yield table([*_labels(record, rows), level, *columns], caption, notes if any(columns[1].cells) else notes[1:])


def _tests(record: SimulationRecord) -> Iterator[Block]:
    for caption, in_family in (("Rejection rates", False), ("Rejection rates after adjustment for multiplicity", True)):
        if rows := _ordered([row for row in record.tests if bool(row.family) == in_family]):
            level = numerals("Level", (number_text(row.level) for row in rows))
            notes = [f"The family-wise error is the rate of `{ANY_TRUE_NULL}`."] * any(
                r.name == ANY_TRUE_NULL for r in rows
            )
            rates = _measure("Rejects", rows, "rejection_rate")
            yield table([*_labels(record, rows, "Test"), level, rates], caption, notes)


def _looks(record: SimulationRecord) -> Iterator[Block]:
    if rows := _ordered(record.looks):
        shown, ends = [Precision(1)] * len(rows), ("efficacy", "futility", "not_rejected")
        columns = [
            *_labels(record, rows),
            labels("Look", (str(row.look or "overall") for row in rows)),
            _measure("Participants", rows, "mean_n", shown),
            _measure("Events", rows, "mean_events", shown),
            *(
                _measure(key.replace("_", " ").capitalize(), rows, key)
                for key in ends
                if any(vars(r)[key] for r in rows)
            ),
        ]
        note = "Overall: the expected size. A study stops at a futility boundary; the estimates are those at its stop."
        yield table(columns, "The chance of stopping at each look", [note])


def _events(record: SimulationRecord) -> Iterator[Block]:
    """Analyses that count the same events are shown once."""
    distinct = split(record.events, lambda row: str(replace(row, analysis=None)))
    if rows := _ordered([same[0] for same in distinct]):
        shown, named = [Precision(1)] * len(rows), [replace(row, arm=row.arm or "all") for row in rows]
        spread = numerals("SD", (Precision(1)(row.sd) for row in rows))
        yield table(
            [*_labels(record, named), _measure("Mean", rows, "mean", shown), spread], "The number of events in a draw"
        )


def _sample_sizes(record: SimulationRecord) -> Iterator[Block]:
    if rows := _ordered(record.sample_sizes):
        sizes = (size_text(vars(row), record.n) for row in rows)
        notes = [NO_EFFECT] if any(row.no_effect for row in rows) else []
        if any(row.name is None for row in rows):
            notes.append("A row without a test is an estimate's own p-value.")
        if any(row.out_of_range and not row.no_effect for row in rows):
            notes.append("Where the answer lies outside the sizes simulated, add sizes to find it.")
        notes += ["With looks, n is the largest size, and they keep their fractions of it."] * bool(record.looks)
        caption = f"The n that gives {100 * rows[0].power:g}% power"
        yield table([*_labels(record, rows, "Test", n=False), numerals("n", sizes)], caption, notes)


def _losses(record: SimulationRecord) -> Iterator[Block]:
    if rows := _ordered([row for row in record.results if row.failed or row.undefined]):
        counts = (numerals(key.title(), (f"{getattr(row, key):,}" for row in rows)) for key in ("failed", "undefined"))
        yield table(
            [*_labels(record, rows), *counts, labels("Commonest reason", (row.reason for row in rows))],
            f"Draws without a result, of {record.reps:,}",
            ["They count as not rejecting. The other measures are over the draws that gave them."],
        )


def _warnings(record: SimulationRecord) -> Iterator[Block]:
    items = []
    for same in split(record.draw_warnings, lambda row: (row.analysis, kind_of(row.message))):
        worst = max(same, key=lambda row: row.draws)
        where = "".join(f", {name} = {number_text(worst.parameters[name])}" for name in swept(record))
        most = "up to " if any(row.draws < worst.draws for row in same) else ""
        count = f"in {most}{worst.draws:,} of {record.reps:,} draws, at n = {worst.n:,}{where}"
        lead = f"{worst.analysis}: " if worst.analysis else ""
        items.append(f"{lead}{worst.message} ({count})")
    if items:
        yield Paragraph("", items=tuple(items), style="warning")
