"""Each arm's own result, to stand beside an effect, and the number needed to treat."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from causaldsl._base.descriptions import GroupObserved, Observed
from causaldsl._base.results import AnalysisResult, Estimate
from causaldsl._language.plan import Analysis, Estimand, PrimitiveCall, Slot
from causaldsl._language.syntax import Chain, walk
from causaldsl._language.wording import joined, sentences
from causaldsl._render.blocks import TextColumn, numerals, split
from causaldsl._render.findings import findings_of
from causaldsl._render.numbers import Precision, column_text, precisions

_Key = tuple[str | None, str | None, str]


def arm_cells(rows: Sequence[Estimate], result: AnalysisResult, analysis: Analysis) -> list[tuple[str, str]]:
    """The treated and the control arm of each row, as observed. A row about one arm has only that arm's."""
    if result.rows is None or not analysis.procedure.gives_effects:
        return [("", "")] * len(rows)
    texts = _rate_texts(result) if compares_rates(analysis.estimand) else _texts(result)
    control, first, *_ = (*result.rows.analysed, *result.rows.analysed)
    cells = []
    for row in rows:
        own = row.arm or first
        arms = (own, control) if compares_arms(analysis) else (None, own) if own == control else (own, None)
        treated, untreated = (texts.get((row.outcome, row.group, arm or ""), "") if arm else "" for arm in arms)
        for finding in findings_of(result):
            treated, untreated = finding.arm_cells(row, own) or (treated, untreated)
        cells.append(("", "") if row.name or row.at is not None else (treated, untreated))
    return cells


def _pairs(rows: Sequence[Estimate], result: AnalysisResult) -> Iterator[list[Estimate]]:
    """For each row, the treated and the control arm's own estimates, if it has both. Either may be undefined."""
    known = {(each.outcome, each.group, each.arm): each for each in result.arm_estimates}
    control, first, *_ = (*(result.rows.analysed if result.rows else {}), "", "")
    for row in rows:
        keys = [(row.outcome, row.group, arm) for arm in (row.arm or first, control)]
        yield [known[key] for key in keys] if not row.name and all(key in known for key in keys) else []


def estimated_cells(rows: Sequence[Estimate], result: AnalysisResult) -> list[tuple[str, str]]:
    """The treated and the control arm of each row, as the analysis estimates them, with their intervals."""
    pairs = _pairs(rows, result)
    return [_with_intervals(*pair) if any(each.estimate is not None for each in pair) else ("", "") for pair in pairs]


def with_quantity(label: str, result: AnalysisResult) -> str:
    """The label, with what the arms show unless that is simply the outcome's mean."""
    names = {each.name or "" for each in result.arm_estimates}
    is_mean = all(each.rpartition("adjusted ")[2] in ("mean", "risk") for each in names)
    return label if is_mean else f"{label}: {joined(sorted(names), 'or').removeprefix('adjusted ')}"


def _with_intervals(treated: Estimate, control: Estimate) -> tuple[str, str]:
    factor, sign = (100, "%") if treated._is_share else (1, "")
    largest = max(abs(each.estimate or 0) for each in (treated, control))
    show = Precision(1) if treated._is_share and largest >= 0.01 else None
    show = show or precisions([(factor * largest, factor * max(treated.se or 0, control.se or 0))])[0]

    def text(row: Estimate) -> str:
        if row.estimate is None:
            return "undefined"
        estimate, lower, upper = (show(x and factor * x) for x in (row.estimate, row.lower, row.upper))
        return estimate + sign + (f" ({lower} to {upper})" if lower and upper else "")

    return text(treated), text(control)


def rises_with_treated(result: AnalysisResult, analysis: Analysis) -> bool | None:
    """Whether the effect is above its null where the treated arm has more. None where a formula does not show it."""
    if analysis.estimand.formula is None:
        return True
    rows = [row for row in result.estimates if row.estimate not in (None, result.null)]
    pairs = zip(rows, _pairs(rows, result), strict=True)
    agree = {
        ((own[0].estimate or 0) > (own[1].estimate or 0)) == ((row.estimate or 0) > (result.null or 0))
        for row, own in pairs
        if own and all(each.estimate is not None for each in own)
    }
    return agree.pop() if len(agree) == 1 else None


def arm_columns(cells: Sequence[tuple[str, str]], result: AnalysisResult, analysis: Analysis) -> list[TextColumn]:
    if not compares_arms(analysis):
        return [numerals("Observed", (treated or control for treated, control in cells), "arms")]
    return [
        numerals(with_quantity(heading, result), (each[side] for each in cells), "arms")
        for side, heading in enumerate(arm_headings([result]))
    ]


def arm_headings(results: Sequence[AnalysisResult]) -> tuple[str, str]:
    """The treated and the control arm's labels, where all the results have the same."""
    labels = [list(each.rows.analysed) for each in results if each.rows]
    treated, control = {arm for arms in labels for arm in arms[1:]}, {arms[0] for arms in labels}
    pair = _heading(treated), _heading(control)
    if labels and not treated:
        return "", "Observed"
    return pair if all(pair) else ("Treated", "Control")


def arm_names(labels: Sequence[str]) -> dict[str, str]:
    """By label, treated arms first. A bare code, such as 1, says which arm it is."""
    if len(labels) == 1:
        return {labels[0]: "The one arm"}
    roles = {**dict.fromkeys(labels[1:], "Treated"), labels[0]: "Control"}
    return {arm: arm if _heading({arm}) else f"{role}, arm {arm}" for arm, role in roles.items()}


def _heading(labels: set[str]) -> str:
    """The one label, if it speaks for itself."""
    only = min(labels) if len(labels) == 1 else ""
    return only if any(map(str.isalpha, only)) and only.casefold() not in ("yes", "no", "true", "false") else ""


def arms_footnotes(pairs: Sequence[tuple[AnalysisResult, Analysis]]) -> list[str]:
    """What the arms' columns hold."""
    names = dict.fromkeys(each.name or "" for result, _ in pairs for each in result.arm_estimates)
    estimated = f"Each arm's {joined(names, 'or')} is estimated as the effect is, and has its confidence interval."
    return list(filter(None, (estimated if names else "", observed_footnote(pairs))))


def observed_form(row: Estimate, result: AnalysisResult, analysis: Analysis) -> str:
    """The words for a line that has the row's arms as observed."""
    forms = (_form(each, analysis) for each in result.observed if each.outcome == row.outcome)
    return (
        next(forms, "events/time" if compares_rates(analysis.estimand) else "observed")
        .removesuffix(" (%)")
        .removesuffix(" (rate)")
    )


def observed_footnote(pairs: Sequence[tuple[AnalysisResult, Analysis]]) -> str:
    results = [result for result, _ in pairs]
    forms = dict.fromkeys(_form(each, analysis) for result, analysis in pairs for each in result.observed)
    changed = any(each.changed_outcomes for result in results for each in result.intercurrent)
    state = "after any strategy for intercurrent events" if changed else "as observed"
    return sentences(
        forms and f"The arms' {' or '.join(forms)} are {state}, without adjustment or weights.",
        *dict.fromkeys(each.arms_note(result) for result in results for each in findings_of(result)),
    )


def _form(row: Observed, analysis: Analysis) -> str:
    if row.time or compares_rates(analysis.estimand):
        return "events/time (rate)"
    return "mean (SD)" if row.events is None else "events/n (%)"


def compares_rates(estimand: Estimand) -> bool:
    """Whether, within an arm, it divides the mean of its first variable by that of its second."""
    if estimand.variables != 2 or estimand.formula is None:
        return False
    for node in walk(estimand.formula):
        if isinstance(node, Chain) and node.operators[0] == "/":
            count, time = node.items[:2]
            is_mean = isinstance(count, PrimitiveCall) and count.primitive._is_mean and count.value == Slot(0)
            if is_mean and time == count.map(lambda _: Slot(1)):
                return True
    return False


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
            if row.time and row.mean is not None:
                text = _rate(row.mean * row.n, row.time)
            elif row.events is not None:
                text = f"{row.events:,}/{row.n:,}" + (f" ({row.events / row.n:.1%})" if row.n else "")
            else:
                text = show(row.mean) + ("" if row.sd is None else f" ({show(row.sd)})")
            texts[row.outcome, _group(row), row.arm] = text
    return texts


def _rate_texts(result: AnalysisResult) -> dict[_Key, str]:
    """Total events over total time. Where either is missing for some, the two totals may be of different people."""
    texts: dict[_Key, str] = {}
    everything: list[Observed] = [*result.observed, *result.group_observed]
    pairs = (rows for rows in split(everything, lambda row: (_group(row), row.arm)) if len(rows) == 2)
    for count, time in pairs:
        if count.mean is not None and time.mean and not (count.missing or time.missing):
            key = f"{count.outcome}, {time.outcome}", _group(count), count.arm
            texts[key] = _rate(count.mean * count.n, time.mean * time.n)
    return texts


def _rate(events: float, time: float) -> str:
    return f"{_total(events)}/{_total(time)} ({column_text([events / time])[0]})"


def _total(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _group(row: Observed) -> str | None:
    return row.group if isinstance(row, GroupObserved) else None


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
