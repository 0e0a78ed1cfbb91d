"""Who provides each learner, estimator and test, and the defaults that plan text cannot hold."""

from __future__ import annotations

import ast
import functools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from causaldsl._base.errors import listing
from causaldsl._language.choices import LearnerChoice
from causaldsl._language.learners import options_of
from causaldsl._language.plan import Analysis, CompiledPlan
from causaldsl._language.records import parts
from causaldsl._model.declarations import Learner, parameters_of
from causaldsl._plugins.first_release import is_offered, is_reserved
from causaldsl._plugins.registry import PRODUCT, Offer, Registry
from causaldsl._registration.basis import Part
from causaldsl._registration.lock import Entry
from causaldsl._software import code_digest, functions_of

_DECLARED = "options"
"""Among a part's defaults, the key of those that it declares. The other keys name its factories."""


def parts_in_use(plan: CompiledPlan, registry: Registry) -> dict[str, Part]:
    used = {each for analysis in plan.analyses for each in _used(analysis) if each[1] in registry.names(each[0])}
    offers = (registry.offer(kind, name) for kind, name in sorted(used))
    return {_key(each): Part(each.package, code_digest(each), _unwritten_defaults(each.value)) for each in offers}


def provider_changes(analysis: Analysis, then: Entry, now: Mapping[str, Part]) -> Iterator[str]:
    """The parts of a registered analysis that another package provides. Format 1 lists only the packages in use."""
    for key in (key for key in map(" ".join, _used(analysis)) if key in now):
        provider = now[key].provider
        if then.basis is None:
            kind, name = key.split(" ", 1)
            if _folded(provider) not in map(_folded, then.software):
                yield f"{key} is provided by {provider}, which the lock does not name"
            elif provider == PRODUCT and not (is_offered(kind, name) or is_reserved(kind, name)):
                yield f"{key} is provided by causaldsl, and was registered from a plugin"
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


def with_frozen_parts(registry: Registry, entries: Sequence[Entry]) -> tuple[Registry, list[str]]:
    """The registry whose parts have the defaults in the lock, and a warning for each one that has changed."""
    offers, warnings = [], []
    for offer in registry.offers:
        _, part = _first_record(entries, _key(offer), offer.package)
        for holder, frozen in part.defaults.items() if part else ():
            today = _defaults_of(offer.value, holder)
            drifted = {key: text for key, text in frozen.items() if key in today and repr(today[key]) != text}
            warnings += [
                "a default has changed since the plan was frozen, and the frozen one is used "
                f"({_key(offer)}: {key} changed from {text} to {today[key]!r})"
                for key, text in drifted.items()
            ]
            if drifted:
                values = {key: ast.literal_eval(text) for key, text in drifted.items()}
                offer = replace(offer, value=_with_defaults(offer.value, holder, values))
        offers.append(offer)
    return replace(registry, offers=tuple(offers)), list(dict.fromkeys(warnings))


def _defaults_of(declaration: Any, holder: str) -> dict[str, Any]:
    if holder == _DECLARED:
        return {name: option.default for name, option in (declaration.options or {}).items()}
    factory = functions_of(declaration).get(holder)
    return {name: each.default for name, each in parameters_of(factory).items()} if factory else {}


def _with_defaults(declaration: Any, holder: str, values: Mapping[str, Any]) -> Any:
    if holder == _DECLARED:
        restored = {name: replace(declaration.options[name], default=value) for name, value in values.items()}
        return replace(declaration, options={**declaration.options, **restored})
    return replace(declaration, **{holder: functools.partial(getattr(declaration, holder), **values)})


def _key(offer: Offer) -> str:
    return f"{offer.kind} {offer.name}"


def _used(analysis: Analysis) -> list[tuple[str, str]]:
    used = [("test", each.name) for each in analysis.tests if each.name not in analysis.procedure.tests]
    used += [] if analysis.procedure.is_formula else [("procedure", analysis.procedure.name)]
    used += (("primitive", each.name) for each in analysis.estimand.primitives)
    if estimator := analysis.estimator:
        used.append(("estimator", estimator.name))
    used += (("learner", each.name) for each in parts(analysis.clauses) if isinstance(each, LearnerChoice))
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


def _unwritten_defaults(declaration: Any) -> dict[str, dict[str, str]]:
    """Those that the canonical form lacks or blurs. Spelling them out there would change digests.

    They are declared tuples, and a learner's factories' tuples, lists, None, and values on which they disagree.
    """
    declared = _defaults_of(declaration, _DECLARED)
    found = {_DECLARED: {name: value for name, value in declared.items() if isinstance(value, tuple | list)}}
    if isinstance(declaration, Learner):
        unwritten = {name for name, option in options_of(declaration).items() if option.default is None}
        for role in functions_of(declaration):
            found[role] = {name: value for name, value in _defaults_of(declaration, role).items() if name in unwritten}
    literals = {
        holder: {name: repr(value) for name, value in defaults.items() if _is_literal(value)}
        for holder, defaults in found.items()
    }
    return {holder: defaults for holder, defaults in literals.items() if defaults}


def _is_literal(value: Any) -> bool:
    """A set is not one here, because the order in which it is printed varies."""
    try:
        return not isinstance(value, set) and bool(ast.literal_eval(repr(value)) == value)
    except (ValueError, SyntaxError):
        return False
