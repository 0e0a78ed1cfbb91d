"""The plugin host: what is installed, who offers it, and what failed to load."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from importlib import metadata
from typing import Any

import pluggy

from causaldsl._errors import PlanError, Span, choose, listing
from causaldsl._plugins import hooks
from causaldsl._plugins.declarations import Estimator, Learner, Test

KINDS: Mapping[str, type] = {"learner": Learner, "estimator": Estimator, "estimand": str, "test": Test}
CALLER = "the calling program"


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
            offers += _offers_of(entry.load(), package, version)
        except (Exception, SystemExit) as error:
            failures.append((package, f"{type(error).__name__}: {error}"))
    return Registry(tuple(offers), tuple(failures))


def _offers_of(plugin: object, package: str, version: str) -> list[Offer]:
    manager = pluggy.PluginManager("causaldsl")
    manager.add_hookspecs(hooks)
    manager.register(plugin)
    manager.check_pending()
    offers = []
    for kind, expected in KINDS.items():
        for answer in getattr(manager.hook, f"causaldsl_{kind}s")():
            if not isinstance(answer, Mapping):
                raise TypeError(f"causaldsl_{kind}s must return a dict, not {type(answer).__name__}")
            for name, value in answer.items():
                if not isinstance(name, str) or not isinstance(value, expected):
                    raise TypeError(f"the {kind} {name!r} must be a {expected.__name__}, not {type(value).__name__}")
                offers.append(Offer(kind, name, value, package, version))
    return offers
