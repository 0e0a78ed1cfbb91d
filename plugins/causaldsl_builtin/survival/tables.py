"""The tables of censored outcomes: events and follow-up, and what decides a composite's pairs."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from causaldsl._base.results import ColumnLabel
from causaldsl._render.blocks import TextTable, labels, numerals, table
from causaldsl._render.numbers import column_text, level_text, p_text
from causaldsl_builtin.survival.records import ArmFollowUp, ComponentWins, Proportionality


def if_several(names: Sequence[str]) -> Sequence[str]:
    return names if len(set(names)) > 1 else [""] * len(names)


def in_unit(heading: str, times: Iterable[ColumnLabel]) -> str:
    """The heading with the unit that the times share, if they do."""
    units = {each.unit for each in times}
    return f"{heading} ({unit})" if len(units) == 1 and (unit := units.pop()) else heading


def person_time_text(total: float) -> str:
    return f"{total:,.0f}" if total >= 100 else f"{total:.3g}"


def events_table(rows: Sequence[ArmFollowUp], alpha: float) -> TextTable:
    texts = column_text(each for row in rows for each in (row.median_time, row.median_lower, row.median_upper))
    limits = [
        f"{lower} to {upper or 'not reached'}" if row.has_limits and lower else ""
        for row, lower, upper in zip(rows, texts[1::3], texts[2::3], strict=True)
    ]
    units = {row.time.unit for row in rows}
    either = " to either event" if any(row.competing is not None for row in rows) else ""
    columns = [
        labels("Outcome", if_several([row.outcome for row in rows])),
        labels("Arm", (row.arm for row in rows)),
        numerals("n", (f"{row.n:,}" for row in rows)),
        numerals("Events", (f"{row.events:,}" for row in rows)),
        numerals("Competing", ("" if row.competing is None else f"{row.competing:,}" for row in rows)),
        numerals("Censored", (f"{row.censored:,}" for row in rows)),
        labels("Unit", (row.time.unit if len(units) > 1 else "" for row in rows)),
        numerals("Person-time", (person_time_text(row.person_time) for row in rows)),
        numerals("Median follow-up", column_text(row.median_follow_up for row in rows)),
        numerals(f"Median time{either}", (text or "not reached" for text in texts[::3])),
        numerals(f"{level_text(alpha)} CI", limits),
    ]
    return table(columns, in_unit("Events over all of follow-up", (row.time for row in rows)) + ", without adjustment")


def proportionality_table(rows: Sequence[Proportionality]) -> TextTable:
    columns = [
        labels("Outcome", if_several([row.outcome for row in rows])),
        labels("Group", (row.group for row in rows)),
        numerals("Chi-square", (f"{row.statistic:.2f}" for row in rows)),
        numerals("df", (str(row.df) for row in rows)),
        numerals("p", (p_text(row.p_value, 0.05) for row in rows)),
        numerals("p for the whole model", (p_text(row.model_p_value, 0.05) for row in rows)),
    ]
    kind = "Robust test" if any(row.robust for row in rows) else "Test"
    return table(columns, f"{kind} of proportional hazards for the treatment")


def components_table(rows: Sequence[ComponentWins]) -> TextTable:
    columns = [
        labels("Outcome", if_several([row.outcome for row in rows])),
        labels("Arm", if_several([row.arm for row in rows])),
        labels("Component", (row.component for row in rows)),
        numerals("Wins", (f"{row.wins:z.1%}" for row in rows)),
        numerals("Losses", (f"{row.losses:z.1%}" for row in rows)),
        numerals("Share of wins", ("" if row.share_of_wins is None else f"{row.share_of_wins:z.1%}" for row in rows)),
    ]
    return table(columns, "The pairs that each component decides")
