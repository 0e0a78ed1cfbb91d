"""The written plan's section on sample size, from the JSON of a simulation."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from causaldsl._base.errors import CausalDSLError, counted
from causaldsl._documents.hypotheses import test_title
from causaldsl._documents.naming import Titles
from causaldsl._language.canonical import analyses_digest, digest
from causaldsl._language.plan import CompiledPlan
from causaldsl._language.printer import number_text
from causaldsl._language.text import unreadable
from causaldsl._language.wording import joined
from causaldsl._render.blocks import Block, Paragraph, TextColumn, labels, numerals, split, table
from causaldsl._simulate.power import NO_EFFECT, size_text

_Row = dict[str, Any]
_LABELS = ("analysis", "family", "name", "outcome", "group", "arm", "contrast")
_MAKE_ONE = "write one with `causaldsl simulate PLAN --n 100,200 --power 0.8 --out FILE.json`"


def sample_size_blocks(path: Path, versions: Sequence[CompiledPlan]) -> list[Block]:
    """`versions` are the plan as it is written and as its lock runs it. The simulation must be of one of them."""
    try:
        raw = path.read_bytes()
    except (OSError, ValueError) as error:
        raise unreadable(path, error, "simulation", CausalDSLError) from None
    try:
        found = json.loads(raw)
        theirs = {found["plan"]["digest"], found.get("analyses_digest")}
        if found["reps"] and not theirs & {find(each) for each in versions for find in (digest, analyses_digest)}:
            raise CausalDSLError(f"{path} is a simulation of another plan", help="simulate this plan again")
        return list(_blocks(found, versions[0]))
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError, ArithmeticError):
        raise CausalDSLError(f"{path} is not the JSON of a simulation", help=_MAKE_ONE) from None


def _blocks(found: _Row, plan: CompiledPlan) -> Iterator[Block]:
    values = joined(f"{name} is {joined(map(number_text, each), 'or')}" for name, each in found["parameters"].items())
    yield Paragraph(
        f"Power was found by running this whole plan on {counted(found['reps'], 'simulated data set')} at each total "
        f"size of {joined(f'{n:,}' for n in found['n'])}, with seed {found['seed']}. The data come from the scenario "
        f"{found['scenario']}, which an appendix gives{f', where {values}' if values else ''}."
    )
    swept = [name for name, each in found["parameters"].items() if len(each) > 1]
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


def _about(rows: Sequence[_Row], plan: CompiledPlan, swept: Sequence[str]) -> list[TextColumn]:
    analyses, titles = {each.name: each for each in plan.analyses}, Titles(plan.settings.labels)

    def what(row: _Row) -> str:
        analysis, name = analyses.get(row["analysis"]), row["name"]
        is_test = analysis is not None and name in ("no_effect", *(each.name for each in analysis.tests))
        test = test_title(name, analysis) if analysis and is_test else name and str(name).replace("_", " ")
        own = (row["outcome"] and titles.within(row["outcome"]), row["group"] and titles.group(row["group"]))
        family = row.get("family") and "adjusted for multiplicity"
        return ", ".join(filter(None, (test, *own, row["arm"], row.get("contrast"), family)))

    return [
        labels("Analysis", (str(row["analysis"] or row["family"]) for row in rows)),
        labels("Hypothesis", map(what, rows)),
        *(numerals(name, (number_text(row["parameters"][name]) for row in rows)) for name in swept),
    ]
