"""The plugin host: what is installed, who offers it, and what failed to load."""

from __future__ import annotations

import contextlib
import functools
import sys
import typing
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from importlib import metadata
from typing import Any

import pluggy

from causaldsl._errors import CausalDSLError, PlanError, Span, choose, listing
from causaldsl._plugins import hooks
from causaldsl._plugins.declarations import Estimator, Learner, Option, Test

KINDS: Mapping[str, type] = {"learner": Learner, "estimator": Estimator, "estimand": str, "test": Test}
CALLER = "the calling program"
_FUNCTIONS = ("regressor", "classifier", "distribution", "pairs", "mean", "linear", "run")
_NUISANCES = (("outcome", "propensity"), ("outcome",), ("propensity",), ("propensity", "outcome"))


@dataclass(frozen=True)
class Offer:
    """One named thing and the package that offers it."""

    kind: str
    name: str
    value: Any
    package: str
    version: str


@dataclass(frozen=True)
class Registry:
    """Everything on offer. `failures` holds (package, reason) for each plugin that did not load."""

    offers: tuple[Offer, ...] = ()
    failures: tuple[tuple[str, str], ...] = ()

    def names(self, kind: str) -> list[str]:
        return sorted({offer.name for offer in self.offers if offer.kind == kind})

    def offer(self, kind: str, name: str, span: Span | None = None, also: Iterable[str] = ()) -> Offer:
        """The one offer of that name. `also` are further names to suggest."""
        found = [offer for offer in self.offers if offer.name == name and offer.kind == kind]
        if len(found) == 1:
            return found[0]
        if found:
            packages = listing(offer.package for offer in found)
            raise PlanError(
                f"the {kind} `{name}` is offered more than once, by {packages}", span, "remove or rename one of them"
            )
        cure = choose(name, [*self.names(kind), *also])
        for package, reason in self.failures:
            cure += f" (it may belong to the plugin `{package}`, which failed to load: {reason})"
        raise PlanError(f"no {kind} named `{name}`", span, cure)

    def learner(self, name: str) -> Learner:
        return self.offer("learner", name).value

    def estimator(self, name: str) -> Estimator:
        return self.offer("estimator", name).value

    def test(self, name: str) -> Test:
        return self.offer("test", name).value

    def adding(self, kind: str, values: Mapping[str, Any]) -> Registry:
        """This registry with the calling program's own offers."""
        for name, value in values.items():
            if flaw := _flaw(kind, name, value):
                raise CausalDSLError(flaw)
        return replace(
            self, offers=self.offers + tuple(Offer(kind, name, value, CALLER, "") for name, value in values.items())
        )


@functools.cache
def installed() -> Registry:
    """Load each entry point apart, in a fixed order, so that one failure stops no other."""
    offers: list[Offer] = []
    failures = []
    for entry in sorted(metadata.entry_points(group="causaldsl"), key=lambda entry: (entry.name, entry.value)):
        details = entry.dist.metadata if entry.dist else None
        package, version = (details["Name"], details["Version"]) if details else (entry.name, "")
        try:
            with contextlib.redirect_stdout(sys.stderr):  # Standard output is kept for results.
                offers += _offers_of(entry.load(), package, version)
        except (Exception, SystemExit) as error:
            failures.append((package, f"{type(error).__name__}: {error}"))
    return Registry(tuple(offers), tuple(failures))


def _offers_of(plugin: object, package: str, version: str) -> list[Offer]:
    manager = pluggy.PluginManager("causaldsl")
    manager.add_hookspecs(hooks)
    manager.register(plugin)
    manager.check_pending()
    if not manager.get_hookcallers(plugin):
        raise TypeError("it has no hook; mark each with `@causaldsl.hookimpl`")
    offers = []
    for kind in KINDS:
        for answer in getattr(manager.hook, f"causaldsl_{kind}s")():
            if not isinstance(answer, Mapping):
                raise TypeError(f"causaldsl_{kind}s must return a dict, not {type(answer).__name__}")
            for name, value in answer.items():
                if flaw := _flaw(kind, name, value):
                    raise TypeError(flaw)
                offers.append(Offer(kind, name, value, package, version))
    return offers


def _flaw(kind: str, name: object, value: Any) -> str | None:
    """What is wrong with a declaration. Unchecked, a misspelt word in one would change the analysis in silence."""
    if not isinstance(name, str):
        return f"the name of each {kind} must be a str, and {name!r} is not"
    what = f"the {kind} `{name}`"
    if not isinstance(value, KINDS[kind]):
        return f"{what} must be a {KINDS[kind].__name__}, not {type(value).__name__}"
    for field in _FUNCTIONS:
        if not (getattr(value, field, None) is None or callable(getattr(value, field))):
            return f"`{field}` of {what} must be a class or function, not {type(getattr(value, field)).__name__}"
    options = getattr(value, "options", None) or {}
    if not isinstance(options, Mapping) or not all(isinstance(each, Option) for each in options.values()):
        return f"`options` of {what} must be a dict with a `causaldsl.Option` for each name"
    words = [("the kind of an option", each.kind, _words(Option, "kind")) for each in options.values()]
    if isinstance(value, Learner):
        words.append(("`inputs`", value.inputs, _words(Learner, "inputs")))
    if isinstance(value, Estimator) and value.nuisances not in _NUISANCES:
        return f"`nuisances` of {what} cannot be {value.nuisances!r}; choose from {listing(_NUISANCES[:3])}"
    for field, word, allowed in words:
        if word not in allowed:
            return f"{field} of {what} cannot be `{word}`; {choose(str(word), allowed)}"
    return None


@functools.cache
def _words(declaration: type, field: str) -> tuple[str, ...]:
    return typing.get_args(typing.get_type_hints(declaration)[field])
