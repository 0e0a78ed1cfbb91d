"""Writing an estimand out as arithmetic on primitives."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from causaldsl._base.errors import Collector, PlanError, Problem, Source, advice, choose, counted, listing
from causaldsl._language import limits
from causaldsl._language.misspelling import choose_estimand
from causaldsl._language.options import as_plan_error, keywords_of, read_options, read_value
from causaldsl._language.parser import parse
from causaldsl._language.plan import Estimand, PrimitiveCall, Slot
from causaldsl._language.printer import number_text, show
from causaldsl._language.procedure import ProcedureChoice
from causaldsl._language.scope import Scope, check_call, constant
from causaldsl._language.syntax import (
    Alias,
    Brackets,
    Call,
    Chain,
    Definition,
    Given,
    Keyword,
    Name,
    Node,
    Number,
    Unary,
    is_call,
    names_in,
    walk,
)
from causaldsl._model.declarations import Option
from causaldsl._plugins import first_release
from causaldsl._plugins.registry import PRODUCT, Offer, Registry

SMOOTH = ("log", "exp", "sqrt", "expit", "logit", "abs", "min", "max")
_ARMS = ("treated", "control", "pooled")
_OTHER_NAMES = {
    "mean_difference": "ate",
    "difference": "ate",
    "relative_risk": "risk_ratio",
    "restricted_mean": "rmst_difference",
    "smd": "scaled_mean",
    "median_difference": "quantile_effect",
}
_AMONG = Option("word", choices=("treated", "control", "overlap"))
_NAMED_KINDS = ("estimand", "primitive", "procedure")
_PROPERTIES = {
    "null": Option("number"),
    "scale": Option("word", "identity", choices=("identity", "log", "logit")),
    "range": Option("number", many=True),
    "outcome": Option("word", "any", choices=("any", "risk", "nonnegative")),
    **dict.fromkeys(("description", "note", "reference"), Option("text")),
}


@dataclass(frozen=True)
class _Frame:
    """What the names in one definition's body stand for."""

    names: Mapping[str, Node]
    arm: str | None = None
    sets_scale: bool = False
    own: bool = True
    """The body is the plan's, and so may use the plan's other definitions."""
    used: dict[str, Definition] = field(default_factory=dict)
    built_in: bool = False
    """The body is the product's, and so means the product's names, whoever else has taken them."""


class Estimands:
    """The estimands that a plan can name: the primitives, its own, and those of plugins."""

    def __init__(
        self, definitions: Iterable[Definition], registry: Registry, scope: Scope, collector: Collector
    ) -> None:
        self._registry, self._budget, self._scope = registry, scope.budget, scope
        self._own: dict[str, Definition] = {}
        self._offered: dict[tuple[str, str], Definition] = {}
        for definition in definitions:
            name = definition.head.name
            with collector.step():
                if name in self._own or _is_taken(name):
                    raise PlanError(f"`{name}` is already defined", definition.head.name_span, "choose another name")
                self._own[name] = definition
        for definition in self._own.values():
            with collector.step():
                variables, _, declared = _signature(definition)
                needed = (Keyword(Number(0.5), key) for key, each in declared.items() if each.required)
                self.compile(replace(definition.head, items=(*variables, *needed)))
                scope.warnings += _unused(definition)

    def hides(self, name: str) -> bool:
        """Whether the plan, or a third party's estimand or primitive, has taken the name from a procedure."""
        return name in self._own or any(
            each.package != PRODUCT and each.kind != "procedure"
            for each in self._registry.candidates(_NAMED_KINDS, name)
        )

    def compile(self, call: Call) -> tuple[Estimand, tuple[Node, ...]]:
        """The estimand that an analysis asks for, and its outcomes as written."""
        outcomes, arm = _split(call)
        if listed := self._listed(call):
            return self._with_variants(call, listed), outcomes
        call = replace(call, items=(*call.positional, *map(self._without_lets, call.keywords)))
        frame = _Frame({})
        meaning = self._meaning(call, frame)
        variables, default, declared = _signature(meaning)
        slots = tuple(Slot(position, each.name) for position, each in enumerate(variables))
        if arm is not None and arm.name == "pooled" and default == "arm":
            raise PlanError("`pooled` names a scale, not an arm", arm.span, "choose from `treated`, `control`")
        chosen = self._arm(call, arm, default, replace(frame, arm="each"))
        formula = self._apply(call, meaning, slots, chosen, frame)
        estimand = Estimand(
            call.name,
            formula,
            len(slots),
            None if chosen == "each" else chosen,
            tuple(sorted(read_options(call, declared, Scope(), None).items())),
            definitions=tuple(frame.used[name] for name in sorted(frame.used)),
        )
        if not estimand.primitives:
            raise PlanError(
                f"`{call.name}` uses no primitive", call.span, "build it from `mean(Y | treated)` and the like"
            )
        if isinstance(meaning, Offer) and meaning.value._is_probability:
            estimand = replace(estimand, range=(0.0, 1.0))
        return (_with_properties(estimand, meaning) if isinstance(meaning, Definition) else estimand), outcomes

    def _listed(self, call: Call) -> Keyword | None:
        """The option that takes one number and is given several, with its values written out."""
        variables, _, declared = _signature(self._meaning(call, _Frame({})))
        single = [key for key, each in declared.items() if each.kind == "number" and not each.many]
        for keyword in (each for each in call.keywords if each.key in single and len(variables) == 1):
            if len(values := self._scope.values([keyword.value])) > 1:
                return replace(keyword, value=Brackets(values))
        return None

    def _with_variants(self, call: Call, listed: Keyword) -> Estimand:
        others = tuple(each for each in call.items if not (isinstance(each, Keyword) and each.key == listed.key))
        if len(others) < len(call.items) - 1 or self._listed(replace(call, items=others)):
            raise PlanError("only one option can list several values", call.span, "write a second analysis")
        found = [
            self.compile(replace(call, items=(*others, replace(listed, value=each))))[0]
            for each in listed.value.children
        ]
        values = tuple(dict(each.options)[listed.key] for each in found)
        if len(set(values)) < len(values):
            raise PlanError(f"`{listed.key}` lists a value twice", listed.span, "remove one")
        options = tuple({**dict(found[0].options), listed.key: values}.items())
        words = (f"{listed.key} = {number_text(each)}" for each in values)
        return replace(found[0], options=options, variants=tuple(zip(words, found, strict=True)))

    def _without_lets(self, node: Node) -> Node:
        """An option's value with its `let` names written out. A definition's own body never sees them."""
        if node == Keyword(Name("overlap"), "among"):
            return node
        if isinstance(node, Name) and node.name not in _ARMS:
            node = self._scope.value(node)
        return self._without_lets(node.value) if isinstance(node, Alias) else node.map(self._without_lets)

    def _meaning(self, call: Call, frame: _Frame) -> Definition | Offer:
        if frame.own and call.name in self._own:
            return frame.used.setdefault(call.name, self._own[call.name])
        offer = self._offer(call, frame.built_in)
        if offer.kind == "primitive":
            return offer
        if (key := (offer.package, call.name)) not in self._offered:
            statements = _parsed(offer.package, offer.value)
            if (
                len(statements) != 1
                or not isinstance(statements[0], Definition)
                or statements[0].head.name != call.name
            ):
                message = f"the plugin `{offer.package}` does not define `{call.name}` properly"
                raise PlanError(message, call.name_span, "it must give one statement, an `estimand` of that name")
            self._offered[key] = statements[0]
        return self._offered[key] if offer.package == PRODUCT else frame.used.setdefault(call.name, self._offered[key])

    def _offer(self, call: Call, built_in: bool) -> Offer:
        registry = self._registry
        if built_in:
            registry = Registry(tuple(each for each in registry.offers if each.package == PRODUCT))
        found = registry.candidates(("estimand", "primitive"), call.name)
        if len(found) == 1:
            return found[0]
        if found:
            message = (
                f"the estimand `{call.name}` is offered more than once, by {listing(each.package for each in found)}"
            )
            raise PlanError(message, call.name_span, "remove or rename one of them")
        if call.name in _OTHER_NAMES:
            cure = advice(f"write `{_OTHER_NAMES[call.name]}`", repair=(call.name, _OTHER_NAMES[call.name]))
            raise PlanError(f"no estimand named `{call.name}`", call.name_span, cure)
        procedures = [each for each in registry.offers if each.kind == "procedure"]
        others = [
            *registry.names("primitive"),
            *(each.name for each in procedures if ProcedureChoice.of(each).chosen_by == "estimand"),
        ]
        known = dict.fromkeys([*registry.names("estimand"), *self._own, *others], "estimand")
        raise registry.unknown("estimand", call.name, call.name_span, choose_estimand(call.name, known))

    def _arm(self, call: Call, written: Name | None, default: str | None, frame: _Frame) -> str | None:
        if written is None:
            if default == "arm" and frame.arm != "each":
                raise PlanError(
                    f"`{call.name}` needs an arm", call.span, f"write `{call.name}(Y | treated)` or `| control`"
                )
            return "each" if default == "arm" else default
        if default is None:
            raise PlanError(
                f"`{call.name}` compares the arms, so it takes none", written.span, f"remove `| {written.name}`"
            )
        if written.name == "arm" and frame.arm and frame.names:
            return frame.arm
        if written.name not in _ARMS:
            raise PlanError(f"no arm named `{written.name}`", written.span, choose(written.name, _ARMS))
        return written.name

    def _apply(
        self, call: Call, definition: Definition | Offer, values: tuple[Node, ...], arm: str | None, frame: _Frame
    ) -> Node:
        """The formula of `call`, whose outcomes are `values`."""
        call = replace(call, items=tuple(each.map(lambda node: _bound(node, frame)) for each in call.keywords))
        variables, default, declared = _signature(definition)
        if len(values) != len(variables):
            raise PlanError(
                f"`{call.name}` takes {counted(len(variables), 'variable')}", call.span, f"it has {len(values)} here"
            )
        if isinstance(definition, Offer):
            return _primitive(call, definition, values[0], arm, frame.sets_scale)
        defaults = {key: each.default for key, each in declared.items()}
        given = keywords_of(call, declared)
        for key in (key for key, each in declared.items() if each.required and key not in given):
            raise PlanError(
                f"`{call.name}` needs the option `{key}`", call.span, f"add `{key}` with its value, after `=`"
            )
        numbers = {key: read_value(each.value, Option("number"), key, Scope()) for key, each in given.items()}
        names = {key: Number(value) for key, value in {**defaults, **numbers}.items()}
        inner = _Frame(
            {**names, **{variable.name: value for variable, value in zip(variables, values, strict=True)}},
            arm,
            frame.sets_scale,
            self._own.get(call.name) is definition,
            frame.used,
            self._offered.get((PRODUCT, call.name)) is definition,
        )
        with self._budget.inside(call.name, call.span):
            return self._body(definition.body, inner, scaled=default in _ARMS)

    def _body(self, node: Node, frame: _Frame, scaled: bool) -> Node:
        with self._budget.node(node.span, limits.NODES // limits.FORMULA):
            if isinstance(node, Call) and not first_release.is_reserved("function", node.name):
                definition = self._meaning(node, frame)
                outcomes, written = _split(node)
                default = _signature(definition)[1]
                arm = self._arm(node, written, default, frame if written else replace(frame, arm=None))
                values = tuple(self._outcome(each, frame) for each in outcomes)
                is_scale = frame.sets_scale or (scaled and written is not None and written.name == "arm")
                return self._apply(node, definition, values, arm, replace(frame, sets_scale=is_scale))
            if isinstance(node, Name) and isinstance(frame.names.get(node.name), Number):
                return frame.names[node.name]
            if is_call(node, *SMOOTH) and isinstance(node, Call):
                check_call(node)
            elif not _is_arithmetic(node):
                cure = f"outside a primitive such as `mean(Y | treated)`, use only arithmetic and {listing(SMOOTH)}"
                raise PlanError(f"`{show(node)}` cannot stand here in an estimand", node.span, cure)
            return node.map(lambda child: self._body(child, frame, scaled))

    def _outcome(self, node: Node, frame: _Frame) -> Node:
        value = _bound(Scope().value(node), frame)
        for name in names_in(value):
            raise PlanError(
                f"`{name.name}` is not one of this estimand's variables", name.span, choose(name.name, frame.names)
            )
        for _ in walk(value):
            with self._budget.node(node.span):
                pass
        return value


def _unused(definition: Definition) -> Iterator[Problem]:
    used = {each.name for each in names_in(definition.body)}
    given = {each.name: each for each in _signature(definition)[0]} | {k.key: k for k in definition.head.keywords}
    for name in (each for each in given if each not in used):
        message = f"the formula of `{definition.head.name}` does not use `{name}`, so its value has no effect"
        yield Problem(message, given[name].span, "use it in the formula, or remove it")


def _is_taken(name: str) -> bool:
    reserved = any(first_release.is_reserved(kind, name) for kind in (*_NAMED_KINDS, "function"))
    return reserved or first_release.is_offered("estimand", name)


def _is_arithmetic(node: Node) -> bool:
    if isinstance(node, Chain):
        return node.operators[0] in tuple("+-*/^")
    return isinstance(node, Number) or (isinstance(node, Unary) and node.operator != "not")


def _bound(node: Node, frame: _Frame) -> Node:
    return frame.names.get(node.name, node) if isinstance(node, Name) else node.map(lambda child: _bound(child, frame))


def _split(call: Call) -> tuple[tuple[Node, ...], Name | None]:
    """The outcomes before `|`, and the arm after it."""
    if not call.positional:
        raise PlanError(f"`{call.name}` needs an outcome", call.span, f"write `{call.name}(Y)`")
    *first, last = call.positional
    for item in first:
        if isinstance(item, Given):
            raise PlanError(
                "the arm comes once, after the last outcome", item.span, f"write `{call.name}(Y1, Y2 | control)`"
            )
    if not isinstance(last, Given):
        return call.positional, None
    if not isinstance(last.arm, Name):
        raise PlanError(f"`{show(last.arm)}` is not an arm", last.arm.span, "write `treated` or `control` after `|`")
    return (*first, last.value), last.arm


@functools.lru_cache(maxsize=256)
def _parsed(package: str, text: str) -> tuple[object, ...]:
    collector = Collector()
    statements = parse(Source(f"the plugin {package}", text), collector)
    collector.finish()
    return tuple(statements)


def _signature(definition: Definition | Offer) -> tuple[tuple[Name, ...], str | None, dict[str, Option]]:
    """Its variables, its default arm (`arm` where it needs one, and None where it takes none), and its options."""
    if isinstance(definition, Offer):
        return (
            (Name("Y"),),
            None if definition.value.compares_arms else "arm",
            {"among": _AMONG, **definition.value.options},
        )
    variables, arm = _split(definition.head)
    defaults = {
        each.key: value
        for each in definition.head.keywords
        if (value := constant(each.value)) is not None or each.value == Name("required")
    }
    names = tuple(each for each in variables if isinstance(each, Name))
    distinct = len({*(each.name for each in names), *defaults}) == len(definition.head.items)
    if not distinct or (arm and arm.name not in (*_ARMS, "arm")):
        cure = "write distinct variables, then any options with a number each: `name(Y | control, q = 0.5)`"
        raise PlanError("this is not the head of an estimand", definition.head.span, cure)
    return (
        names,
        arm.name if arm else None,
        {key: Option("number", value, required=value is None) for key, value in defaults.items()},
    )


def _primitive(call: Call, offer: Offer, value: Node, arm: str | None, sets_scale: bool) -> Node:
    options = read_options(call, _signature(offer)[2], Scope())
    among = options.pop("among", None)
    node = PrimitiveCall(value, call.name, offer, arm or "", tuple(sorted(options.items())), among, sets_scale)
    with as_plan_error(call.span):
        if node.primitive.check:
            node.primitive.check(**node.keywords)
    if arm != "pooled":
        return node
    both = tuple(replace(node, arm=each) for each in ("treated", "control"))
    return Chain((Chain(both, ("+",)), Number(2)), ("/",))


def _with_properties(estimand: Estimand, definition: Definition) -> Estimand:
    properties = read_options(definition.properties, _PROPERTIES, Scope())
    null, scale, bounds = properties.get("null"), properties["scale"], properties.get("range")
    if bounds is not None and (len(bounds) != 2 or bounds[0] >= bounds[1]):
        raise PlanError("`range` needs a lower and an upper bound", definition.span, "write `range = (0, 1)`")
    if null is not None and scale != "identity" and (null <= 0 or (scale == "logit" and null >= 1)):
        raise PlanError(f"the null value has no {scale}", definition.span, "a ratio's null value is 1")
    outcome = properties.pop("outcome")
    return replace(estimand, risk=outcome == "risk", nonnegative=outcome == "nonnegative", **properties)
