"""Writing an estimand out as arithmetic on primitives."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from causaldsl._errors import Collector, PlanError, Source, choose, counted, listing
from causaldsl._language import limits
from causaldsl._language.options import keywords_of, read_options, read_value
from causaldsl._language.parser import parse
from causaldsl._language.plan import Estimand, Primitive, Slot
from causaldsl._language.printer import show
from causaldsl._language.scope import FUNCTIONS, Scope, check_call, constant
from causaldsl._language.syntax import (
    Alias,
    Call,
    Chain,
    Definition,
    Given,
    Name,
    Node,
    Number,
    Unary,
    is_call,
    names_in,
    walk,
)
from causaldsl._plugins.declarations import Option
from causaldsl._plugins.registry import Registry

SMOOTH = ("log", "exp", "sqrt", "expit", "logit", "abs", "min", "max")
_ARMS = ("treated", "control", "pooled")
_OTHER_NAMES = {
    "mean_difference": "ate",
    "difference": "ate",
    "relative_risk": "risk_ratio",
    "smd": "scaled_mean",
    "median_difference": "quantile_effect",
}
_AMONG = Option("word", choices=("treated", "control"))
_PRIMITIVES: dict[str, dict[str, Option]] = {
    "mean": {"among": _AMONG},
    "variance": {"among": _AMONG},
    "quantile": {"among": _AMONG, "q": Option("number", minimum=0, maximum=1, exclusive=True, required=True)},
    "pair_mean": {"among": _AMONG, "h": Option("expression", required=True)},
}
_PROPERTIES = {
    "null": Option("number"),
    "scale": Option("word", "identity", choices=("identity", "log", "logit")),
    "range": Option("number", many=True),
    "outcome": Option("word", "any", choices=("any", "risk")),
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


class Estimands:
    """The estimands that a plan can name: the primitives, its own, and those of plugins."""

    def __init__(
        self, definitions: Iterable[Definition], registry: Registry, scope: Scope, collector: Collector
    ) -> None:
        self._registry, self._budget, self._scope = registry, scope.budget, scope
        self._own: dict[str, Definition] = {}
        self._offered: dict[str, tuple[Definition, bool]] = {}
        built_in = {
            offer.name for offer in registry.offers if offer.kind == "estimand" and offer.package == "causaldsl"
        }
        for definition in definitions:
            name = definition.head.name
            with collector.step():
                if name in {*self._own, *built_in, *_PRIMITIVES, *FUNCTIONS, "regression"}:
                    raise PlanError(f"`{name}` is already defined", definition.head.name_span, "choose another name")
                self._own[name] = definition
        for definition in self._own.values():
            with collector.step():
                self.compile(replace(definition.head, items=_signature(definition)[0]))

    def compile(self, call: Call) -> tuple[Estimand, tuple[Node, ...]]:
        """The estimand that an analysis asks for, and its outcomes as written."""
        outcomes, arm = _split(call)
        call = replace(call, items=(*call.positional, *(each.map(self._without_lets) for each in call.keywords)))
        frame = _Frame({})
        definition = None if call.name in _PRIMITIVES else self._definition(call, frame)
        variables, default, options = _signature(definition) if definition else ((Name("Y"),), "arm", {})
        slots = tuple(Slot(position, each.name) for position, each in enumerate(variables))
        if call.name == "pair_mean":
            default = None
        if arm is not None and arm.name == "pooled" and default == "arm":
            raise PlanError("`pooled` names a scale, not an arm", arm.span, "choose from `treated`, `control`")
        chosen = self._arm(call, arm, default, replace(frame, arm="each"))
        formula = self._apply(call, definition, slots, chosen, frame)
        declared = (
            {key: Option("number", value) for key, value in options.items()} if definition else _PRIMITIVES[call.name]
        )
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
        return (_with_properties(estimand, definition) if definition else estimand), outcomes

    def _without_lets(self, node: Node) -> Node:
        """An option's value with its `let` names written out. A definition's own body never sees them."""
        if isinstance(node, Name) and node.name not in _ARMS:
            node = self._scope.value(node)
        return self._without_lets(node.value) if isinstance(node, Alias) else node.map(self._without_lets)

    def _definition(self, call: Call, frame: _Frame) -> Definition:
        if frame.own and call.name in self._own:
            return frame.used.setdefault(call.name, self._own[call.name])
        if call.name in _OTHER_NAMES and call.name not in self._registry.names("estimand"):
            raise PlanError(f"no estimand named `{call.name}`", call.name_span, f"write `{_OTHER_NAMES[call.name]}`")
        if call.name not in self._offered:
            offer = self._registry.offer(
                "estimand", call.name, call.name_span, also=[*self._own, *_PRIMITIVES, "regression"]
            )
            collector = Collector()
            statements = parse(Source(f"the plugin {offer.package}", offer.value), collector)
            collector.finish()
            if (
                len(statements) != 1
                or not isinstance(statements[0], Definition)
                or statements[0].head.name != call.name
            ):
                message = f"the plugin `{offer.package}` does not define `{call.name}` properly"
                raise PlanError(message, call.name_span, "it must give one statement, an `estimand` of that name")
            self._offered[call.name] = statements[0], offer.package == "causaldsl"
        definition, built_in = self._offered[call.name]
        return definition if built_in else frame.used.setdefault(call.name, definition)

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
        self, call: Call, definition: Definition | None, values: tuple[Node, ...], arm: str | None, frame: _Frame
    ) -> Node:
        """The formula of `call`, whose outcomes are `values`."""
        call = replace(call, items=tuple(each.map(lambda node: _bound(node, frame)) for each in call.keywords))
        variables, default, defaults = _signature(definition) if definition else ((Name("Y"),), "arm", {})
        if len(values) != len(variables):
            raise PlanError(
                f"`{call.name}` takes {counted(len(variables), 'variable')}", call.span, f"it has {len(values)} here"
            )
        if definition is None:
            return _primitive(call, values[0], arm, frame.sets_scale)
        given = keywords_of(call, defaults)
        numbers = {key: read_value(each.value, Option("number"), key, Scope()) for key, each in given.items()}
        names = {key: Number(value) for key, value in {**defaults, **numbers}.items()}
        inner = _Frame(
            {**names, **{variable.name: value for variable, value in zip(variables, values, strict=True)}},
            arm,
            frame.sets_scale,
            self._own.get(call.name) is definition,
            frame.used,
        )
        with self._budget.inside(call.name, call.span):
            return self._body(definition.body, inner, scaled=default in _ARMS)

    def _body(self, node: Node, frame: _Frame, scaled: bool) -> Node:
        with self._budget.node(node.span, limits.NODES // limits.FORMULA):
            if isinstance(node, Call) and node.name not in FUNCTIONS:
                definition = None if node.name in _PRIMITIVES else self._definition(node, frame)
                outcomes, written = _split(node)
                default = _signature(definition)[1] if definition else None if node.name == "pair_mean" else "arm"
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
    return ((*first, last.value), last.arm) if isinstance(last, Given) else (call.positional, None)


def _signature(definition: Definition) -> tuple[tuple[Name, ...], str | None, dict[str, float]]:
    """A definition's variables, its default arm (`arm` where it has none), and its options' defaults."""
    variables, arm = _split(definition.head)
    defaults = {each.key: value for each in definition.head.keywords if (value := constant(each.value)) is not None}
    names = tuple(each for each in variables if isinstance(each, Name))
    distinct = len({*(each.name for each in names), *defaults}) == len(definition.head.items)
    if not distinct or (arm and arm.name not in (*_ARMS, "arm")):
        cure = "write distinct variables, then any options with a number each: `name(Y | control, q = 0.5)`"
        raise PlanError("this is not the head of an estimand", definition.head.span, cure)
    return names, arm.name if arm else None, defaults


def _primitive(call: Call, value: Node, arm: str | None, sets_scale: bool) -> Node:
    options: dict[str, Any] = read_options(call, _PRIMITIVES[call.name], Scope())
    for name in walk(options["h"]) if "h" in options else ():
        if isinstance(name, Slot) or (isinstance(name, Name) and name.name not in ("y1", "y0")):
            raise PlanError(
                f"`h` cannot use `{name.name}`",
                name.span or call.span,
                "`y1` is the treated outcome and `y0` the control",
            )
    if arm != "pooled":
        return Primitive(value, call.name, arm or "", sets_scale=sets_scale, **options)
    both = tuple(Primitive(value, call.name, each, sets_scale=sets_scale, **options) for each in ("treated", "control"))
    return Chain((Chain(both, ("+",)), Number(2)), ("/",))


def _with_properties(estimand: Estimand, definition: Definition) -> Estimand:
    properties = read_options(definition.properties, _PROPERTIES, Scope())
    null, scale, bounds = properties.get("null"), properties["scale"], properties.get("range")
    if bounds is not None and (len(bounds) != 2 or bounds[0] >= bounds[1]):
        raise PlanError("`range` needs a lower and an upper bound", definition.span, "write `range = (0, 1)`")
    if null is not None and scale != "identity" and (null <= 0 or (scale == "logit" and null >= 1)):
        raise PlanError(f"the null value has no {scale}", definition.span, "a ratio's null value is 1")
    risk = properties.pop("outcome") == "risk"
    return replace(estimand, risk=risk, **properties)
