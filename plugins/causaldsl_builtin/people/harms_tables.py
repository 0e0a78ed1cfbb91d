"""The tables of harms, and their shell."""

from __future__ import annotations

from collections.abc import Sequence

from causaldsl._render.arms import arm_names
from causaldsl._render.blocks import RowKind, TextTable, from_rows
from causaldsl._render.numbers import level_text
from causaldsl_builtin.people.harms_records import ArmHarm, Harm

_CELLS = "Each arm shows the people with at least one event, n (%), and in square brackets the events."


def _headings(arms: Sequence[str], treated: Sequence[str]) -> list[str]:
    return ["Event", *arms, *(["Difference"] if len(treated) == 1 else (f"Difference, {each}" for each in treated))]


def _differences(alpha: float) -> str:
    return f"Differences from control are in percentage points, with {level_text(alpha)} confidence intervals."


def _named(harm: Harm) -> tuple[RowKind, str]:
    return "under" if len(harm.path) > 1 else "", "– " * max(len(harm.path) - 2, 0) + harm.title


def _in_reading_order(harm: Harm) -> tuple[ArmHarm, ...]:
    return *harm.arms[1:], harm.arms[0]


def _arm_headings(harm: Harm) -> list[str]:
    if len(harm.arms) == 1:
        return [f"All (n = {harm.arms[0].n:,})"]
    names = arm_names([each.arm for each in harm.arms])
    return [f"{names[each.arm]} (n = {each.n:,})" for each in _in_reading_order(harm)]


def counts_table(harms: Sequence[Harm], alpha: float) -> TextTable:
    def count(own: ArmHarm) -> str:
        return f"{own.people:,} ({own.risk:.1%}) [{own.events:,}]" if own.people else "0"

    def difference(own: ArmHarm) -> str:
        return "{:z.1f} ({:z.1f} to {:z.1f})".format(*(100 * (x or 0) for x in (own.difference, own.lower, own.upper)))

    rows = [
        (kind, [name, *map(count, _in_reading_order(each)), *map(difference, each.arms[1:])])
        for each in harms
        for kind, name in [_named(each)]
    ]
    notes = [_CELLS, _differences(alpha)][: len(harms[0].arms)]
    if any(abs(own.risk - own.people / own.n) > 1e-9 for each in harms for own in each.arms):
        notes.append("The percentages are weighted, and the counts are not.")
    return from_rows(_headings(_arm_headings(harms[0]), [each.arm for each in harms[0].arms[1:]]), rows, "Harms", notes)


def severity_table(harms: Sequence[Harm]) -> TextTable:
    grades = list(harms[0].arms[0].worst)
    rows = [
        (kind, [name, *(" / ".join(f"{n:,}" for n in own.worst.values()) for own in _in_reading_order(each))])
        for each in harms
        for kind, name in [_named(each)]
    ]
    note = f"Each person counts once in a row, under their worst known severity: {' / '.join(grades)}."
    return from_rows(["Event", *_arm_headings(harms[0])], rows, "People by the worst severity of their harms", [note])


def shell(name: str, terms: Sequence[str], treated: Sequence[str], control: str, alpha: float) -> TextTable:
    cells = ["xx (xx.x%) [xx]"] * (len(treated) + 1) + ["x.x (x.x to x.x)"] * len(treated)
    rows: list[tuple[RowKind, list[str]]] = [("", ["Any event", *cells])]
    rows += (("under" if depth else "", [f"Each {term}", *cells]) for depth, term in enumerate(terms))
    headings = _headings([f"{each} (n = xx)" for each in (*treated, control)], treated)
    return from_rows(
        headings, rows, f"Shell: harms, in the analysis {name}", [_CELLS, _differences(alpha)][: len(treated) + 1]
    )
