"""The written plan's section on sample size, from the JSON of a simulation."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from causaldsl._base.errors import CausalDSLError, counted
from causaldsl._documents.hypotheses import test_title
from causaldsl._language.canonical import analyses_digest, digest
from causaldsl._language.plan import CompiledPlan
from causaldsl._language.printer import number_text
from causaldsl._language.scenarios import scenario_text
from causaldsl._language.text import unreadable
from causaldsl._language.wording import joined
from causaldsl._registration.frozen import registered
from causaldsl._registration.lock import version_name
from causaldsl._registration.standing import Standing
from causaldsl._render.blocks import Block, Paragraph, TextColumn, labels, numerals, split, table
from causaldsl._render.titles import Titles
from causaldsl._simulate.power import NO_EFFECT, size_text

_Row = dict[str, Any]
_LABELS = ("analysis", "family", "name", "outcome", "group", "arm", "contrast")
_MAKE_ONE = "write one with `causaldsl simulate PLAN --n 100,200 --power 0.8 --out FILE.json`"


def sample_size_blocks(path: Path, current: Sequence[CompiledPlan], standing: Standing | None = None) -> list[Block]:
    """`current` is the plan as its lock runs it and as it is written. An earlier version in the lock will do too."""
    try:
        raw = path.read_bytes()
    except (OSError, ValueError) as error:
        raise unreadable(path, error, "simulation", CausalDSLError) from None
    try:
        found = json.loads(raw)
        theirs = {found["plan"]["digest"], found.get("analyses_digest")}
        if not found["reps"] or any(theirs & {digest(each), analyses_digest(each)} for each in current):
            return list(_blocks(found, current[0]))
        for name, own, plan in _earlier_versions(standing):
            if theirs & {own, analyses_digest(plan)}:
                return list(_of_earlier_version(found, plan, name, current[0]))
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError, ArithmeticError):
        raise CausalDSLError(f"{path} is not the JSON of a simulation", help=_MAKE_ONE) from None
    raise CausalDSLError(f"{path} is a simulation of another plan", help="simulate this plan again")


def _earlier_versions(standing: Standing | None) -> Iterator[tuple[str, str, CompiledPlan]]:
    """The name, digest and plan of each in the lock, from the latest."""
    for position, entry in reversed(list(enumerate(standing.entries))) if standing else ():
        assert standing is not None
        plan = registered(entry, standing.record.lock, standing.registry).plan
        yield f"{version_name(position)} ({entry.time})", entry.digest, plan


def _of_earlier_version(found: _Row, plan: CompiledPlan, name: str, current: CompiledPlan) -> Iterator[Block]:
    then = [each for each in plan.scenarios if each.head.name == found["scenario"]]
    is_same = set(map(scenario_text, then)) <= set(map(scenario_text, current.scenarios))
    version = f"The simulation is of an earlier version in the lock, {name}, and does not reflect the changes since."
    yield from _blocks(found, plan, version, "an appendix gives" if is_same else "was then as shown below")
    yield from (Paragraph(scenario_text(each), style="listing") for each in then if not is_same)


def _lead(found: _Row, plan: CompiledPlan, swept: Sequence[str]) -> str:
    """One sentence on the main analysis: the size that it needs, or else the power that it has."""
    main, titles = plan.main_analysis, Titles.in_plan(plan, plan.settings.labels)

    def own(rows: Sequence[_Row]) -> list[_Row]:
        """Those of its first test, or with none of its first estimate."""
        rows = [row for row in rows if row["analysis"] == main.name and not row.get("family")]
        first = next((row for row in rows if main.tests and row["name"] == main.tests[0].name), rows[0] if rows else {})
        return [row for row in rows if all(row.get(key) == first.get(key) for key in (*_LABELS, "at"))]

    def where(row: _Row) -> str:
        values = joined(f"{name} is {number_text(row['parameters'][name])}" for name in swept)
        return f" where {values}" if values else ""

    def size(row: _Row) -> str:
        if row["n"] is None:
            return "no size" if row.get("no_effect") else f"{size_text(row, found['n'])} participants"
        return f"{row['n']:,} participants" + (f" with {row['events']:,} events" if row.get("events") else "")

    sizes = own(found["sample_sizes"])
    rates = own([row for row in (*found["tests"], *found["estimates"]) if row["rejection_rate"] is not None])
    if not (rows := sizes or rates):
        return ""
    name = titles.analysis(main.name)
    subject = (
        "The primary analysis" + f", {name}" * (name != main.role) if main.role == "primary" else f"The analysis {name}"
    )
    subject += f" ({_hypothesis(rows[0], plan, titles)})" + "," * (", " in subject)
    if sizes:
        needed = joined(size(row) + where(row) for row in sizes)
        return f"{subject} reaches {100 * sizes[0]['power']:g}% power at {needed}."
    largest = (row for row in rates if row["n"] == max(found["n"]))
    power = joined(f"{row['rejection_rate']:.0%}{where(row)}" for row in largest)
    return f"{subject} has, with {max(found['n']):,} participants, a power of {power}."


def _blocks(found: _Row, plan: CompiledPlan, version: str = "", scenario: str = "an appendix gives") -> Iterator[Block]:
    values = joined(f"{name} is {joined(map(number_text, each), 'or')}" for name, each in found["parameters"].items())
    swept = [name for name, each in found["parameters"].items() if len(each) > 1]
    if lead := _lead(found, plan, swept):
        yield Paragraph(lead)
    yield Paragraph(
        f"Power was found by running the whole plan on {counted(found['reps'], 'simulated data set')} at each total "
        f"size of {joined(f'{n:,}' for n in found['n'])}, with seed {found['seed']}. The data come from the scenario "
        f"{found['scenario']}, which {scenario}{f', where {values}' if values else ''}. {version}".rstrip()
    )
    if sizes := found["sample_sizes"]:
        cells = (size_text(row, found["n"]) for row in sizes)
        notes = [NO_EFFECT] if any(row.get("no_effect") for row in sizes) else []
        yield table(
            [*_about(sizes, plan, swept), numerals("Total size", cells)],
            f"The total size that gives {100 * sizes[0]['power']:g}% power",
            ["Interpolated between the sizes simulated. Monte Carlo standard errors are in brackets.", *notes],
        )
    rows = [row for row in (*found["estimates"], *found["tests"]) if row["rejection_rate"] is not None]
    curves = split(rows, lambda row: (*map(row.get, _LABELS), row.get("at"), str(row["parameters"])))
    if curves:
        rates = [{row["n"]: f"{row['rejection_rate']:.1%}" for row in curve} for curve in curves]
        columns = (numerals(f"n = {n:,}", (each.get(n, "") for each in rates)) for n in found["n"])
        note = f"The Monte Carlo standard error is at most {50 / found['reps'] ** 0.5:.1f} percentage points."
        note += " Where the scenario has no effect, this is the type I error. A failed analysis does not reject."
        yield table([*_about([each[0] for each in curves], plan, swept), *columns], "Power", [note])
    yield from (Paragraph(str(each), "Warning", style="warning") for each in found["warnings"])


def _hypothesis(row: _Row, plan: CompiledPlan, titles: Titles) -> str:
    analysis, name = next((each for each in plan.analyses if each.name == row["analysis"]), None), row["name"]
    is_test = analysis is not None and name in ("no_effect", *(each.name for each in analysis.tests))
    test = test_title(name, analysis) if analysis and is_test else name and str(name).replace("_", " ")
    own = (row["outcome"] and titles.within(row["outcome"]), row["group"] and titles.group(row["group"]))
    family = row.get("family") and "adjusted for multiplicity"
    return ", ".join(filter(None, (test, *own, row["arm"], row.get("contrast"), family)))


def _about(rows: Sequence[_Row], plan: CompiledPlan, swept: Sequence[str]) -> list[TextColumn]:
    titles = Titles.in_plan(plan, plan.settings.labels)
    return [
        labels("Analysis", (titles.analysis(str(row["analysis"] or row["family"])) for row in rows)),
        labels("Hypothesis", (_hypothesis(row, plan, titles) for row in rows)),
        *(numerals(name, (number_text(row["parameters"][name]) for row in rows)) for name in swept),
    ]
