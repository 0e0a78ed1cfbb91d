"""The tables of censored outcomes: events and follow-up, and what decides a composite's pairs."""

from __future__ import annotations

from collections.abc import Sequence

from causaldsl._render.blocks import TextTable, labels, numerals, table
from causaldsl._render.numbers import column_text
from causaldsl_builtin.survival.records import ArmFollowUp, ComponentWins


def _if_several(names: Sequence[str]) -> Sequence[str]:
    return names if len(set(names)) > 1 else [""] * len(names)


def events_table(rows: Sequence[ArmFollowUp]) -> TextTable:
    medians = [text or "not reached" for text in column_text(row.median_time for row in rows)]
    columns = [
        labels("Outcome", _if_several([row.outcome for row in rows])),
        labels("Arm", (row.arm for row in rows)),
        numerals("n", (f"{row.n:,}" for row in rows)),
        numerals("Events", (f"{row.events:,}" for row in rows)),
        numerals("Competing", ("" if row.competing is None else f"{row.competing:,}" for row in rows)),
        numerals("Censored", (f"{row.censored:,}" for row in rows)),
        numerals(
            "Person-time",
            (f"{row.person_time:,.0f}" if row.person_time >= 100 else f"{row.person_time:.3g}" for row in rows),
        ),
        numerals("Median follow-up", column_text(row.median_follow_up for row in rows)),
        numerals("Median time", medians),
    ]
    return table(columns, "Events over all of follow-up, without adjustment")


def components_table(rows: Sequence[ComponentWins]) -> TextTable:
    columns = [
        labels("Outcome", _if_several([row.outcome for row in rows])),
        labels("Arm", _if_several([row.arm for row in rows])),
        labels("Component", (row.component for row in rows)),
        numerals("Wins", (f"{row.wins:z.1%}" for row in rows)),
        numerals("Losses", (f"{row.losses:z.1%}" for row in rows)),
        numerals("Share of wins", ("" if row.share_of_wins is None else f"{row.share_of_wins:z.1%}" for row in rows)),
    ]
    return table(columns, "The pairs that each component decides")
