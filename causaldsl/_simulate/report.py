"""The report of a simulation."""

from __future__ import annotations

from functools import partial

from causaldsl._documents.document import Document
from causaldsl._render.blocks import Block, Paragraph, Picture, Section
from causaldsl._simulate import tables, truth
from causaldsl._simulate.figures import plots
from causaldsl._simulate.records import SimulationRecord


def report(record: SimulationRecord, plan_text: str) -> Document:
    parts = tables.sections(record)
    pictures = tuple(
        Picture(plot.key, f"Rejection rates of {plot.key}, ± 2 Monte Carlo errors", partial(plot.figure, titled=False))
        for plot in plots(record)
    )
    method = "The whole plan was run on each draw, and no draw was discarded."
    if any(row.truth is not None for row in record.estimates):
        method += f" True values come from forcing the treatment in {truth.BATCHES * truth.BATCH:,} people."
    provenance = (
        Paragraph(method),
        Paragraph(record.plan.digest, "Digest of the plan", style="code"),
        Paragraph(str(record.seed), "Seed"),
        Paragraph(", ".join(f"{name} {version}" for name, version in record.software.items()), "Software"),
    )
    blocks: list[Block] = [
        *tables.opening(record),
        *tables.warning_blocks(record),
        *filter(None, [parts.pop("Sample size", None)]),
        *([Section("Power curves", pictures)] if pictures else []),
        *parts.values(),
        Section("Provenance", provenance),
        Section("The plan", (Paragraph(plan_text.strip(), style="listing", is_plan=True),)),
    ]
    title = record.plan.title or f"Simulation of {record.scenario}"
    return Document("Simulation report", title, (), blocks)
