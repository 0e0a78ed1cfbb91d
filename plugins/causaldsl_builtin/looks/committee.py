"""The reports of a look that do not name the arms: the open one pools them, and the coded one calls them A and B."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from causaldsl._base.occasions import Occasion
from causaldsl._base.results import AnalysisResult, RunRecord
from causaldsl._bind.bound import Bound
from causaldsl._documents.document import Document
from causaldsl._documents.participants import baseline_block
from causaldsl._language.canonical import digest
from causaldsl._language.plan import CompiledPlan
from causaldsl._language.printer import label
from causaldsl._language.syntax import compound_of
from causaldsl._language.wording import joined
from causaldsl._numerics.arrays import Array, is_binary
from causaldsl._render import sections
from causaldsl._render.arms import arm_names
from causaldsl._render.blocks import Block, Paragraph, Picture, RowKind, Section, from_rows, labels, numerals, table
from causaldsl._render.canvas import Heading
from causaldsl._render.numbers import precisions
from causaldsl._render.titles import Titles
from causaldsl._running.characteristics import baseline_table, described_labels
from causaldsl_builtin.families.members import one_sided
from causaldsl_builtin.looks.counting import count_of
from causaldsl_builtin.looks.finding import boundaries_table
from causaldsl_builtin.looks.plot import draw_boundaries
from causaldsl_builtin.looks.rule import rule_of

_OPEN = "The arms are pooled. This report holds no estimate of an effect, no test statistic and no decision."
_CODED = (
    "The arms have the same letters at every look. The letters hide their names, but unequal allocation, a shared "
    "control, or a decision set beside the outcomes, can still show which is which."
)
_WITHHELD = (
    "The events and outcomes of {} are withheld. Totals over only some of the arms, set beside each other, would show "
    "how the arms differ."
)
_ALL = "All"


def masked_report(plan: CompiledPlan, bound: Sequence[Bound], occasion: Occasion, record: RunRecord | None) -> Document:
    """Coded where there are results, and otherwise open."""
    titles = Titles({**described_labels(bound), **{key: x for each in bound for key, x in each.labels.items()}})
    codes = _codes(plan, bound) if record else {}
    withheld = [] if record else [each.analysis.name for each in bound if _has_only_some_arms(each, bound)]
    blocks: list[Block] = [
        *(sections.blind_alert(record) if record else ()),
        Paragraph(_CODED if record else _OPEN),
        *([Paragraph(_WITHHELD.format(joined(withheld)))] if withheld else ()),
        Section("Progress", (_progress(bound, withheld),)),
    ]
    for result, each in zip(record.analyses, bound, strict=True) if record else ():
        if rule_of(each.analysis):
            blocks.append(Section(f"Looks: {result.name}", tuple(_path(result, each, codes)), sections.tags(result)))
    if described := tuple(_described(each, codes, titles) for each in bound if each.analysis.name not in withheld):
        blocks.append(Section("Participants and outcomes", described))
    if (baseline := baseline_table(plan, bound)) and baseline.variables:
        whole = baseline_block(baseline, titles)
        by_arm = zip(arm_names(list(baseline.arms)), whole.columns[1:], strict=False)
        coded = [replace(own, heading=f"{codes[arm]} (n = {baseline.arms[arm]:,})") for arm, own in by_arm if codes]
        columns = (whole.columns[0], *sorted(coded, key=lambda each: each.heading), whole.columns[-1])
        blocks.append(Section("Baseline", (replace(whole, columns=columns),)))
    status = sections.registration(record) if record else None
    blocks.append(status or Paragraph(digest(plan), "Digest of the plan", style="code"))
    kind = f"{'Closed report, with coded arms' if record else 'Open report'}: look {occasion.number}"
    title = plan.settings.title
    return Document(kind, title.name if title else "Interim report", [], blocks, bool(record and record.blind))


def _codes(plan: CompiledPlan, bound: Sequence[Bound]) -> dict[str, str]:
    """A letter for each arm's label, in an order that the labels and the seed settle, and not the arms' roles."""
    arms = sorted({arm for each in bound for arm in each.sample.arm_labels})
    dealt = sorted(arms, key=lambda arm: hashlib.sha256(ascii((plan.settings.seed, arms, arm)).encode()).digest())
    return {arm: chr(ord("A") + j % 26) * (1 + j // 26) for j, arm in enumerate(dealt)}


def _has_only_some_arms(own: Bound, bound: Sequence[Bound]) -> bool:
    """Of those that the plan compares. In a trial, a single-arm analysis may be of one of them."""
    if own.settings.single_arm:
        return not all(each.settings.single_arm for each in bound)
    alike = (each.sample for each in bound if each.sample.treatment == own.sample.treatment)
    return any(not set(each.arm_labels) <= set(own.sample.arm_labels) for each in alike)


def _progress(bound: Sequence[Bound], withheld: Sequence[str]) -> Block:
    rules = [
        (each, rule, None if rule.events and each.analysis.name in withheld else count_of(each, rule))
        for each in bound
        if (rule := rule_of(each.analysis))
    ]
    columns = [
        labels("Analysis", (each.analysis.name for each, _, _ in rules)),
        labels("Information", (rule.unit for _, rule, _ in rules)),
        numerals("So far", ("withheld" if count is None else f"{count:,}" for _, _, count in rules)),
        labels("Planned looks", ("; ".join(f"{x:,}" for x in rule.counts) for _, rule, _ in rules)),
        numerals("Fraction", ("" if count is None else f"{count / rule.counts[-1]:.3f}" for _, rule, count in rules)),
    ]
    return table(columns, "The information so far")


def _path(result: AnalysisResult, bound: Bound, codes: Mapping[str, str]) -> Iterator[Block]:
    """z compares the first letter with the second, where the hypothesis is the same either way round."""
    if not result.looks:
        yield Paragraph("It has had no look yet. The uncoded results say why.", style="warning")
        return
    rule, side = rule_of(bound.analysis), one_sided(bound.analysis)
    letters, rows, outline = [codes[each] for each in bound.sample.arm_labels], result.looks, result.looks.outline()
    if (side and side[0] != result.null) or len(letters) < 2:
        note = "z is measured from the margin, and a positive z favours treatment."
    else:
        first, second = sorted(letters)
        rows = [replace(row, z=row.z if letters[1] == first else -row.z) for row in rows]
        outline["mirrored"] = True
        note = f"A positive z means higher values in {first} than in {second}."
        if rule and rule.better:
            note = f"A positive z favours {first}. The boundaries are for z if {first} is treated, and else for −z."
    yield boundaries_table(rows, note)
    path = [(row.fraction, row.z) for row in rows]
    yield Picture(
        result.name, "The boundaries and the path so far", partial(draw_boundaries, Heading(""), path=path, **outline)
    )
    if result.warnings:
        yield Paragraph("The uncoded results have warnings, which may name the arms.", style="warning")


def _described(bound: Bound, codes: Mapping[str, str], titles: Titles) -> Block:
    sample, rows = bound.sample, bound.rows
    arms = {codes[arm]: (arm, sample.arm == j) for j, arm in enumerate(sample.arm_labels) if codes}
    parts = [*(arms[letter] for letter in sorted(arms)), (None, np.ones(len(sample), dtype=bool))]
    lines: list[tuple[RowKind, list[str]]] = [("", ["Analysed", *(f"{own.sum():,}" for _, own in parts)])]
    for reason in (each for each, count in rows.excluded.items() if count):
        counts = ((rows.excluded if arm is None else rows.excluded_by_arm[arm]).get(reason, 0) for arm, _ in parts)
        lines.append(("", [f"Excluded: {reason}", *(f"{each:,}" for each in counts)]))
    for name in dict.fromkeys(each.name for each in bound.events):
        counts = (sum(e.events for e in bound.events if e.name == name and arm in (None, e.arm)) for arm, _ in parts)
        lines.append(("", [f"Intercurrent event: {name}", *(f"{each:,}" for each in counts)]))
    for outcome in bound.analysis.outcomes:
        column, compound, name = sample.column(outcome), compound_of(outcome), titles.within(label(outcome), True)
        if compound and compound.name != "event":
            continue
        values = (
            np.where(np.isnan(column.values), np.nan, column.parts[0] == 1) if compound else sample.numbers(outcome)
        )
        form = "events (%)" if is_binary(values) else "mean (SD)"
        lines.append(("", [f"{name}, {form}", *(_summary(values[own], values) for _, own in parts)]))
        if compound:
            lines.append(("under", ["Total follow-up", *(f"{np.nansum(column.values[own]):,.1f}" for _, own in parts)]))
        if np.isnan(values).any():
            lines.append(("under", ["Missing", *(f"{np.isnan(values[own]).sum():,}" for _, own in parts)]))
    return from_rows([" ", *sorted(arms), _ALL], lines, f"The analysis {bound.analysis.name}, as observed")


def _summary(values: Array, everyone: Array) -> str:
    if len(seen := values[~np.isnan(values)]) < 2:
        return ""
    if is_binary(everyone):
        return f"{seen.sum():,.0f} ({seen.mean():.1%})"
    show = precisions([(float(np.nanmean(everyone)), float(np.nanstd(everyone)) / 10)])[0]
    return f"{show(seen.mean())} ({show(seen.std(ddof=1))})"
