"""The formulas of built-in estimands. The canonical form holds every other estimand's statement."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import replace

from causaldsl._base.errors import Collector, Source
from causaldsl._language.canonical import definition_text
from causaldsl._language.parser import parse
from causaldsl._language.plan import CompiledPlan
from causaldsl._language.syntax import Call, Definition, walk
from causaldsl._plugins.registry import PRODUCT, Offer, Registry
from causaldsl._registration.lock import Entry
from causaldsl._registration.substance import definition_substance


def built_in_statements(plan: CompiledPlan, registry: Registry) -> dict[str, str]:
    """The statement of each built-in estimand that the plan uses, directly or inside another."""
    offered = {each.name: each.value for each in registry.offers if (each.kind, each.package) == ("estimand", PRODUCT)}
    own = {each.head.name: each for analysis in plan.analyses for each in analysis.estimand.definitions}
    names = [*(each.estimand.name for each in plan.analyses), *(name for each in own.values() for name in _calls(each))]
    pending, found = [name for name in names if name not in own], {}
    for name in pending:
        if name in offered and name not in found and (definition := _parsed(offered[name])):
            found[name] = " ".join(line.strip() for line in definition_text(definition).split("\n"))
            pending += _calls(definition)
    return dict(sorted(found.items()))


def with_frozen_formulas(registry: Registry, entries: Sequence[Entry]) -> tuple[Registry, list[str]]:
    """The registry with each formula as the lock first fixed it, and a warning for each one that has changed."""
    frozen = {name: text for entry in reversed(entries) if entry.basis for name, text in entry.basis.estimands.items()}
    offers, warnings = list(registry.offers), []
    for name, text in frozen.items():
        today = [each for each in offers if (each.kind, each.name, each.package) == ("estimand", name, PRODUCT)]
        if [_formula(each.value) for each in today] != [_formula(text)]:
            offers = [*(each for each in offers if each not in today), Offer("estimand", name, text, PRODUCT, "")]
            warnings.append(
                f"the estimand `{name}` has changed since the plan was frozen, and the frozen one is used "
                f"({_formula(text)})"
            )
    return replace(registry, offers=tuple(offers)), warnings


def _calls(definition: Definition) -> list[str]:
    return [part.name for part in walk(definition.body) if isinstance(part, Call)]


def _parsed(text: str) -> Definition | None:
    return next((each for each in parse(Source("", text), Collector()) if isinstance(each, Definition)), None)


@functools.lru_cache(maxsize=256)
def _formula(text: str) -> str:
    definition = _parsed(text)
    return " ".join((definition_text(definition_substance(definition)) if definition else text).split())
