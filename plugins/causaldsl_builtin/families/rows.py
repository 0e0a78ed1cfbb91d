"""Matching a family's members with the rows that its analyses have on a table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from causaldsl._base.errors import DataError, choose, counted, listing
from causaldsl._bind.bound import Bound
from causaldsl._language.printer import label
from causaldsl_builtin.families.members import ROW_KEYS, Member


def rows_of(bound: Bound) -> list[Member]:
    """Each row of the analysis with all its labels. It is known before any fit, so a failure loses no member."""
    analysis = bound.analysis
    outcomes = list(map(label, analysis.outcomes))
    return [
        Member(analysis.name, tuple((k, x) for k, x in zip(ROW_KEYS, (outcome, group.label, arm), strict=True) if x))
        for outcome in ([", ".join(outcomes)] if analysis.estimand.variables > 1 else outcomes)
        for group in bound.groups
        for _, arm in bound.arms
    ]


def written_out(members: Sequence[Member], bound: Mapping[str, Bound]) -> list[Member]:
    """The members, of which each is now a whole analysis or one row with all its labels."""
    found: dict[Member, None] = {}
    rows = {name: rows_of(bound[name]) for name in dict.fromkeys(each.analysis for each in members)}
    for member in members:
        own = rows[member.analysis]
        if not member.each:
            own = [_row(member, own, bound[member.analysis])] if member.row else [member]
        for each in own:
            if each in found:
                raise DataError(f"`{each}` is in this family twice", member.span, "remove one")
            found[replace(each, span=member.span)] = None
    return list(found)


def _row(member: Member, rows: list[Member], bound: Bound) -> Member:
    arms, treatment = bound.sample.arm_labels, bound.settings.treatment
    spelled = (x if isinstance(x, str) or x is None else f"{x:g}" for x in (treatment.control, *treatment.treated))
    as_in_data = dict(zip(spelled, arms, strict=False))
    for key, text in member.row:
        # With two arms, a row does not name the treated one.
        labels = [dict(each.row).get(key, arms[-1] if key == "arm" else "") for each in rows]
        text = as_in_data.get(text, text) if key == "arm" else text
        if text not in labels:
            message = f"`{member.analysis}` has no row for the {key} `{text}`"
            raise DataError(message, member.span, choose(text, dict.fromkeys(labels)))
        rows = [each for each, own in zip(rows, labels, strict=True) if own == text]
    if len(rows) > 1:
        message = f"`{member}` fits {counted(len(rows), 'row')}, and a member is one"
        raise DataError(message, member.span, f"write one of {listing(rows, 4)}")
    return rows[0]
