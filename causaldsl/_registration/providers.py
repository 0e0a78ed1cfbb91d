"""Who provides each learner, estimator and test, and the defaults that plan text cannot hold."""

from __future__ import annotations

import ast
import functools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from causaldsl._errors import listing
from causaldsl._language.learners import options_of
from causaldsl._language.methods import learners_in
from causaldsl._language.plan import Analysis, Choice, CompiledPlan
from causaldsl._plugins.declarations import Learner, parameters_of
from causaldsl._plugins.registry import Offer, Registry
from causaldsl._registration.basis import Part
from causaldsl._registration.lock import Entry
from causaldsl._software import code_digest, functions_of


def parts_in_use(plan: CompiledPlan, registry: Registry) -> dict[str, Part]:
    used = {each for analysis in plan.analyses for each in _used(analysis) if each[1] in registry.names(each[0])}
    offers = (registry.offer(kind, name) for kind, name in sorted(used))
    return {_key(each): Part(each.package, code_digest(each), _unwritten_defaults(each.value)) for each in offers}


def provider_changes(analysis: Analysis, then: Entry, now: Mapping[str, Part]) -> Iterator[str]:
    """The parts of a registered analysis that another package provides. Format 1 lists only the packages in use."""
    for key in (key for key in map(" ".join, _used(analysis)) if key in now):
        provider = now[key].provider
        if then.basis is None:
            if _folded(provider) not in map(_folded, then.software):
                yield f"{key} is provided by {provider}, which the lock does not name"
        elif (part := then.basis.parts.get(key)) and _folded(part.provider) != _folded(provider):
            yield f"{key} is provided by {provider}, and was registered from {part.provider}"


def code_changes(entries: Sequence[Entry], now: Mapping[str, Part], versions: Mapping[str, str]) -> list[str]:
    """The providers whose source has changed under the same version number."""
    changed: dict[str, list[str]] = {}
    for key, part in now.items():
        entry, first = _first_record(entries, key, part.provider)
        if entry is None or first is None or first.code == part.code:
            continue
        if entry.software.get(first.provider) == versions.get(part.provider):
            changed.setdefault(part.provider, []).append(key)
    return [
        f"the code of {provider} has changed though its version has not (it provides {listing(keys)})"
        for provider, keys in changed.items()
    ]


def with_frozen_factories(registry: Registry, entries: Sequence[Entry]) -> tuple[Registry, list[str]]:
    """The registry whose learners have the defaults in the lock, and a warning for each one that has changed."""
    offers, warnings = [], []
    for offer in registry.offers:
        _, part = _first_record(entries, _key(offer), offer.package)
        frozen = part.defaults if part else {}
        for role, factory in functions_of(offer.value).items():
            if role not in frozen:
                continue
            today, restored = parameters_of(factory), {}
            for option, literal in frozen[role].items():
                if option in today and repr(today[option].default) != literal:
                    restored[option] = ast.literal_eval(literal)
                    warnings.append(
                        "a default has changed since the plan was frozen, and the frozen one is used "
                        f"({_key(offer)}: {option} changed from {literal} to {today[option].default!r})"
                    )
            if restored:
                offer = replace(offer, value=replace(offer.value, **{role: functools.partial(factory, **restored)}))
        offers.append(offer)
    return replace(registry, offers=tuple(offers)), list(dict.fromkeys(warnings))


def _key(offer: Offer) -> str:
    return f"{offer.kind} {offer.name}"


def _used(analysis: Analysis) -> list[tuple[str, str]]:
    used = [("test", each.name) for each in analysis.tests]
    if estimator := analysis.estimator:
        learners = (part for each in learners_in(estimator) for part in each.parts() if isinstance(part, Choice))
        used += [("estimator", estimator.name), *(("learner", each.name) for each in learners)]
    return list(dict.fromkeys(used))


def _first_record(entries: Sequence[Entry], key: str, provider: str) -> tuple[Entry, Part] | tuple[None, None]:
    """The earliest, so that an amendment to something else hides no change."""
    for entry in entries:
        part = entry.basis.parts.get(key) if entry.basis else None
        if part and _folded(part.provider) == _folded(provider):
            return entry, part
    return None, None


def _folded(package: str) -> str:
    """Packaging tools take `My_Package` and `my-package` for one name."""
    return re.sub(r"[-_.]+", "-", package).lower()


def _unwritten_defaults(declaration: object) -> dict[str, dict[str, str]]:
    """Tuples, lists, None, and values on which the factories disagree. Spelling them out would change digests."""
    if not isinstance(declaration, Learner):
        return {}
    unwritten = {name for name, option in options_of(declaration).items() if option.default is None}
    found = {
        role: {
            name: repr(each.default)
            for name, each in parameters_of(factory).items()
            if name in unwritten and _is_literal(each.default)
        }
        for role, factory in functions_of(declaration).items()
    }
    return {role: defaults for role, defaults in found.items() if defaults}


def _is_literal(value: Any) -> bool:
    """A set is not one here, because the order in which it is printed varies."""
    try:
        return not isinstance(value, set) and bool(ast.literal_eval(repr(value)) == value)
    except (ValueError, SyntaxError):
        return False
