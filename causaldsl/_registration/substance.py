"""A plan less its wording and the layout of its file. An edit to those is a difference, but changes no label."""

from __future__ import annotations

from dataclasses import replace

from causaldsl._language.clause import Clause
from causaldsl._language.plan import Analysis, Settings
from causaldsl._language.syntax import Definition

_WORDING = ("note", "description", "reference")


def analysis_substance(analysis: Analysis) -> Analysis:
    definitions = tuple(map(definition_substance, analysis.estimand.definitions))
    estimand = replace(analysis.estimand, definitions=definitions)
    return replace(analysis, clauses=_substance(analysis.clauses), estimand=estimand)


def definition_substance(definition: Definition) -> Definition:
    properties = tuple(each for each in definition.properties.keywords if each.key not in _WORDING)
    return replace(definition, properties=replace(definition.properties, items=properties))


def settings_substance(old: Settings, new: Settings) -> tuple[Settings, Settings]:
    """Both versions, with what only the later one spells out filled into the earlier."""
    return replace(old, clauses=_substance(old.clauses, new.clauses)), replace(new, clauses=_substance(new.clauses))


def _substance(clauses: tuple[Clause, ...], later: tuple[Clause, ...] = ()) -> tuple[Clause, ...]:
    by_key = {each.key: each for each in later}
    return tuple(filter(None, (each.substance(by_key.get(each.key)) for each in clauses)))
