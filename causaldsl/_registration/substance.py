"""A plan less its wording and the layout of its file. An edit to those is a difference, but changes no label."""

from __future__ import annotations

from dataclasses import replace

from causaldsl._language.plan import Analysis, Choice, Settings, Treatment
from causaldsl._language.syntax import Definition

_LAYOUT = ("sheet", "header", "separator", "encoding")
"""The options of `data` that find the cells. The others can change what a cell's value is."""
_WORDING = ("note", "description", "reference")


def analysis_substance(analysis: Analysis) -> Analysis:
    definitions = tuple(map(definition_substance, analysis.estimand.definitions))
    return replace(analysis, note=None, estimand=replace(analysis.estimand, definitions=definitions))


def definition_substance(definition: Definition) -> Definition:
    properties = tuple(each for each in definition.properties.keywords if each.key not in _WORDING)
    return replace(definition, properties=replace(definition.properties, items=properties))


def settings_substance(old: Settings, new: Settings) -> tuple[Settings, Settings]:
    """Both versions, with the arms that only the later one spells out filled into the earlier."""
    earlier, later = _bare(old), _bare(new)
    arms = earlier.treatment
    # Once one side is named, the other can only be the values that are left.
    if arms.treated and arms.control is None:
        arms = replace(arms, control=later.treatment.control)
    elif arms.control is not None and not arms.treated and len(later.treatment.treated) == 1:
        arms = replace(arms, treated=later.treatment.treated)
    return replace(earlier, treatment=_unless_usual(arms)), replace(later, treatment=_unless_usual(later.treatment))


def _bare(settings: Settings) -> Settings:
    return replace(
        settings,
        data_options=tuple(each for each in settings.data_options if each[0] not in _LAYOUT),
        intercurrent=tuple(map(_without_wording, settings.intercurrent)),
    )


def _without_wording(choice: Choice) -> Choice:
    return replace(choice, options=tuple(each for each in choice.options if each[0] not in _WORDING))


def _unless_usual(arms: Treatment) -> Treatment:
    """1 against 0 is what a plan means when it names no arm."""
    usual = arms.treated in ((), (1,), ("1",)) and arms.control in (None, 0, "0")
    return Treatment(arms.column) if usual else arms
