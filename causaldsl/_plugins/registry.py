"""The plugin host: what is installed, who offers it, and what failed to load."""

from __future__ import annotations

import contextlib
import functools
import re
import sys
from collections.abc import Container, Mapping
from dataclasses import dataclass, replace
from importlib import metadata
from typing import Any

import pluggy

from causaldsl._base.errors import Advice, CausalDSLError, PlanError, Span, advice, choose, listing
from causaldsl._model.declarations import Estimator, Learner, Option, Primitive, Procedure, Test
from causaldsl._model.outline import FEATURES
from causaldsl._plugins import first_release, hooks

KINDS: Mapping[str, type] = {
    "learner": Learner,
    "estimator": Estimator,
    "estimand": str,
    "primitive": Primitive,
    "test": Test,
    "procedure": Procedure,
}
_PRIVATE_KINDS = ("clause", "outcome", "function", "finding", "rule")
PRODUCT = "causaldsl"
CALLER = "the calling program"
_FUNCTIONS = ("regressor", "classifier", "distribution", "pairs", "mean", "linear", "run", "estimate", "truth", "check",
    "fit", "varies", "words",)  # fmt: skip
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

    @functools.cached_property
    def _by_name(self) -> dict[str, list[Offer]]:
        found: dict[str, list[Offer]] = {}
        for offer in self.offers:
            found.setdefault(offer.name, []).append(offer)
        return found

    def names(self, kind: str) -> list[str]:
        return sorted({offer.name for offer in self.offers if offer.kind == kind})

    def candidates(self, kinds: Container[str], name: str) -> list[Offer]:
        """The offers that a name may mean. A built-in that is newer than the first release gives way to others."""
        found = [offer for offer in self._by_name.get(name, ()) if offer.kind in kinds]
        if len(found) < 2:
            return found
        own = [offer for offer in found if offer.package == PRODUCT]
        if any(first_release.is_reserved(offer.kind, name) for offer in own):
            return own
        if any(first_release.is_offered(offer.kind, name) for offer in own):
            return found
        return [offer for offer in found if offer.package != PRODUCT] or found

    def offer(self, kind: str, name: str, span: Span | None = None) -> Offer:
        """The one offer of that name."""
        found = self.candidates((kind,), name)
        if len(found) == 1:
            return found[0]
        if found:
            packages = listing(offer.package for offer in found)
            raise PlanError(
                f"the {kind} `{name}` is offered more than once, by {packages}", span, "remove or rename one of them"
            )
        raise self.unknown(kind, name, span, choose(name, dict.fromkeys(self.names(kind), kind)))

    def unknown(self, kind: str, name: str, span: Span | None, cure: Advice) -> PlanError:
        """The error for a name that nothing offers."""
        failed = "".join(
            f" (it may belong to the plugin `{package}`, which failed to load: {reason})"
            for package, reason in self.failures
        )
        return PlanError(f"no {kind} named `{name}`", span, advice(cure + failed, cure.choices, cure.repair))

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
    for kind in _PRIVATE_KINDS if package == PRODUCT else ():
        for answer in getattr(manager.hook, f"_causaldsl_{kind}s")():
            offers += (Offer(kind, name, value, package, version) for name, value in answer.items())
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
    words: list[tuple[str, Any, tuple[str, ...]]] = [
        ("the kind of an option", each.kind, _words(Option, "kind")) for each in options.values()
    ]
    if isinstance(value, Learner):
        words.append(("`inputs`", value.inputs, _words(Learner, "inputs")))
        plain = value.inputs == "covariates" and not (value.parametric or value.distribution or value.pairs)
        if (value.frame or value.validation) and not plain:
            return f"{what} can have `frame` or `validation` only as a flexible model of a mean of the covariates"
        if not (isinstance(value.validation, int | float) and 0 <= value.validation <= 0.5):
            return f"`validation` of {what} must be a share of the rows, from 0 to 0.5"
    if isinstance(value, Test):
        words.append(("`reads`", value.reads, _words(Test, "reads")))
        words += (("`allows`", each, _words(Test, "allows")) for each in value.allows)
        if value.sides not in (None, 1, 2):
            return f"`sides` of {what} must be 1 or 2"
    if isinstance(value, Procedure):
        words += ((f"`{key}`", getattr(value, key), _words(Procedure, key)) for key in ("form", "scale", "outcome"))
        words += (("`allows`", each, _words(Procedure, "allows")) for each in value.allows)
        words += (("`refuses`", each, FEATURES) for each in value.refuses)
        if any(each.kind in ("terms", "expression") and not each._of_model for each in options.values()):
            return f"an option of {what} cannot read the table; it gets only the study's outcomes and covariates"
        if value.scale != "identity" and value.null == 0:
            return f"`null` of {what} cannot be 0 on the {value.scale} scale; for a ratio, give `null=1`"
    if isinstance(value, Primitive):
        words += (("`needs`", each, _words(Primitive, "needs")) for each in value.needs)
        if "among" in options:
            return f"{what} cannot declare the option `among`, which every primitive has"
    if isinstance(value, Estimator) and value.nuisances not in _NUISANCES:
        return f"`nuisances` of {what} cannot be {value.nuisances!r}; choose from {listing(_NUISANCES[:3])}"
    for field, word, allowed in words:
        if word not in allowed:
            return f"{field} of {what} cannot be `{word}`; {choose(str(word), allowed)}"
    return None


@functools.cache
def _words(declaration: type, field: str) -> tuple[str, ...]:
    """The words that a field's annotation allows."""
    return tuple(re.findall(r"'(\w+)'", declaration.__annotations__[field]))
