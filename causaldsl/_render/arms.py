"""Each arm's own result, to stand beside an effect, and the number needed to treat."""

from __future__ import annotations

import math
from collections.abc import Sequence

from causaldsl._descriptions import GroupObserved, Observed
from causaldsl._language.plan import Analysis
from causaldsl._render.blocks import TextColumn, numerals, split
from causaldsl._render.numbers import precisions
from causaldsl._results import AnalysisResult, Estimate

_Key = tuple[str | None, str | None, str]


def arm_cells(rows: Sequence[Estimate], result: AnalysisResult, analysis: Analysis) -> list[tuple[str, str]]:
    """The treated and the control arm of each row, as observed. A row about one arm has only that arm's."""
    if result.rows is None or not analysis.procedure.gives_effects:
        return [("", "")] * len(rows)
    texts, (control, first, *_) = _texts(result), result.rows.analysed
    cells = []
    for row in rows:
        own = row.arm or first
        arms = (own, control) if compares_arms(analysis) else (None, own) if own == control else (own, None)
        treated, untreated = (texts.get((row.outcome, row.group, arm or ""), "") if arm else "" for arm in arms)
        cells.append(("", "") if row.name or row.at is not None else (treated, untreated))
    return cells


def arm_columns(rows: Sequence[Estimate], result: AnalysisResult, analysis: Analysis) -> list[TextColumn]:
    cells = arm_cells(rows, result, analysis)
    if not compares_arms(analysis):
        return [numerals("Observed", (treated or control for treated, control in cells))]
    return [numerals(heading, (each[side] for each in cells)) for side, heading in enumerate(arm_headings([result]))]


def arm_headings(results: Sequence[AnalysisResult]) -> tuple[str, str]:
    """The treated and the control arm's labels, where all the results have the same."""
    labels = [list(each.rows.analysed) for each in results if each.rows]
    treated, control = {arm for arms in labels for arm in arms[1:]}, {arms[0] for arms in labels}
    pair = _heading(treated), _heading(control)
    return pair if all(pair) else ("Treated", "Control")


def arm_names(labels: Sequence[str]) -> dict[str, str]:
    """By label, treated arms first. A bare code, such as 1, says which arm it is."""
    roles = {**dict.fromkeys(labels[1:], "Treated"), labels[0]: "Control"}
    return {arm: arm if _heading({arm}) else f"{role}, arm {arm}" for arm, role in roles.items()}


def _heading(labels: set[str]) -> str:
    """The one label, if it speaks for itself."""
    only = min(labels) if len(labels) == 1 else ""
    return only if any(map(str.isalpha, only)) and only.casefold() not in ("yes", "no", "true", "false") else ""


def arms_footnote(results: Sequence[AnalysisResult]) -> str:
    found = [each for result in results for each in result.observed]
    forms = dict.fromkeys("mean (SD)" if each.events is None else "events/n (%)" for each in found)
    changed = any(each.changed_outcomes for result in results for each in result.intercurrent)
    state = "after any strategy for intercurrent events" if changed else "as observed"
    timed = " Events are those seen before censoring and any horizon." if any(e.follow_up for e in results) else ""
    return f"The arms show {' or '.join(forms)}, {state}: without adjustment or weights.{timed}"


def compares_arms(analysis: Analysis) -> bool:
    return {each.arm for each in analysis.estimand.primitives} not in ({"each"}, {"treated"}, {"control"})


def _texts(result: AnalysisResult) -> dict[_Key, str]:
    texts: dict[_Key, str] = {}
    everything: list[Observed] = [*result.observed, *result.group_observed]
    for rows in split(everything, lambda row: row.outcome):
        show = precisions(
            [(max(max(abs(row.mean or 0), row.sd or 0) for row in rows), max(row.sd or 0 for row in rows) / 10)]
        )[0]
        for row in rows:
            if row.events is not None:
                text = f"{row.events:,}/{row.n:,}" + (f" ({row.events / row.n:.1%})" if row.n else "")
            else:
                text = show(row.mean) + ("" if row.sd is None else f" ({show(row.sd)})")
            texts[row.outcome, row.group if isinstance(row, GroupObserved) else None, row.arm] = text
    return texts


def number_needed(row: Estimate, noun: str = "event") -> str:
    """1 / a difference in risks, and the inverses of its limits, each rounded up.

    Where the difference's interval holds 0, the inverted one runs through infinity, from one direction to the other.
    """
    if row.estimate is None:
        return ""

    def count(risk: float) -> str:
        return f"{math.ceil(round(1 / abs(risk), 9)):,}" if abs(risk) > 1e-9 else "∞"

    def directed(risk: float) -> str:
        return f"{count(risk)} for one {'more' if risk > 0 else 'fewer'} {noun}" if abs(risk) > 1e-9 else "∞"

    if row.lower is None or row.upper is None:
        return directed(row.estimate)
    near, far = (row.upper, row.lower) if row.estimate > 0 else (row.lower, row.upper)
    if near * far < 0:
        return f"{directed(row.estimate)} ({count(near) if row.estimate else directed(near)} to ∞ to {directed(far)})"
    return f"{directed(row.estimate)} ({count(near)} to {count(far)})"
