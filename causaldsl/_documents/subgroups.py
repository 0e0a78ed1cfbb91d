"""The report's section on subgroups: for each effect, all its subgroup analyses in one figure."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from causaldsl._base.results import RunRecord
from causaldsl._language.plan import CompiledPlan
from causaldsl._render import sections
from causaldsl._render.arms import compares_arms, observed_footnote
from causaldsl._render.blocks import Picture, split
from causaldsl._render.canvas import Heading
from causaldsl._render.subgroups import Division, subgroup_forest

_MOST_LINES, _MOST_FIGURES = 40, 8
_HOW = "Each interval is for its row alone. An interaction is tested where the plan asks for that."


def by_effect(record: RunRecord, plan: CompiledPlan) -> list[list[Division]]:
    """The divisions of each effect that has subgroups, after the estimate for everyone if there is one."""
    divisions = [
        Division(result, analysis, rows)
        for result, analysis in zip(record.analyses, plan.analyses, strict=True)
        if analysis.procedure.gives_effects and compares_arms(analysis) and analysis.role != "sensitivity"
        for rows in split((e for e in result.estimates if e.at is None and not e.name), lambda e: (e.outcome, e.arm))
    ]

    def effect(each: Division) -> object:
        settings, row = plan.settings.under(each.analysis), each.rows[0]
        return row.outcome, row.arm, each.analysis.estimand, settings.treatment, settings.population, settings.alpha

    found = []
    for same in split(divisions, effect):
        everyone, parts = ([each for each in same if bool(each.analysis.grouping) == kind] for kind in (False, True))
        if parts and sum(len(each.rows) + 1 for each in parts) <= _MOST_LINES:
            found.append(everyone[:1] + parts)
    return found if len(found) <= _MOST_FIGURES else []


def pictures(effects: list[list[Division]], record: RunRecord) -> Iterator[Picture]:
    for number, divisions in enumerate(effects, 1):
        first = divisions[0]
        alerts = dict.fromkeys(alert for each in divisions for alert in sections.alerts(record, each.result))
        what = f"{first.rows[0].outcome}: {sections.measure(first.analysis)}, in subgroups."
        caption = " ".join(filter(None, (what, observed_footnote([(first.result, first.analysis)]), _HOW)))
        yield Picture(f"subgroups {number}", caption, partial(subgroup_forest, Heading("", list(alerts)), divisions))
