"""Compiling scenarios: every line is checked, its ranges written out, and its arguments matched to their names."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from causaldsl._base.errors import Collector, PlanError, Span, choose, counted, suggest
from causaldsl._language import limits
from causaldsl._language.options import keywords_of
from causaldsl._language.printer import label, name_text, show, show_list
from causaldsl._language.scope import Scope, constant, expand_range
from causaldsl._language.syntax import (
    Brackets,
    Call,
    Draw,
    Keyword,
    Name,
    Node,
    Number,
    Range,
    ScenarioBlock,
    Text,
    is_call,
    names_in,
    walk,
)

MISSING = Name("missing")
DISTRIBUTIONS: dict[str, dict[str, float | None]] = {
    "normal": {"mean": 0, "sd": 1},
    "mvnormal": {"mean": 0, "sd": 1, "correlation": 0, "structure": None, "covariance": None},
    "lognormal": {"meanlog": 0, "sdlog": 1},
    "t": {"df": None, "location": 0, "scale": 1},
    "uniform": {"min": 0, "max": 1},
    "exponential": {"rate": 1},
    "weibull": {"shape": None, "scale": 1},
    "piecewise": {"rates": None, "breaks": None},
    "poisson": {"mean": None},
    "poisson_process": {"rate": None, "shape": 1, "step": 0},
    "bernoulli": {"p": None},
    "categorical": {"weights": None, "labels": None},
    "clusters": {"count": None, "size": None},
    "periods": {"count": None, "within": None},
    "blocks": {"p": 0.5, "strata": None, "size": None, "labels": None},
}
"""Each distribution's arguments in order, with their defaults."""
_OPTIONAL = ("structure", "covariance", "labels", "count", "size", "strata", "within")
_LISTS = ("weights", "labels", "strata", "covariance", "blocks.p", "rates", "breaks")
"""The arguments whose lists do not have one item for each variable drawn."""
_STRUCTURES = ("exchangeable", "ar1")
_DOMAINS: dict[tuple[str, ...], tuple[str, Callable[[Any], Any]]] = {
    ("sd", "sdlog", "scale", "weights", "rates", "step", "poisson_process.rate"): ("at least 0", lambda x: x < 0),
    ("poisson.mean",): ("from 0 to 1e9", lambda x: (x < 0) | (x > 1e9)),
    ("df", "rate", "shape", "breaks"): ("above 0", lambda x: x <= 0),
    ("p",): ("from 0 to 1", lambda x: (x < 0) | (x > 1)),
    ("correlation",): ("from -1 to 1", lambda x: abs(x) > 1),
    ("count", "size"): ("a whole number from 1 to 1,000,000", lambda x: (x < 1) | (x > 1e6) | (x % 1 > 0)),
}
_HABITS = {"rnorm": "normal", "N": "normal", "gaussian": "normal", "runif": "uniform", "rbinom": "bernoulli"}
_RESERVED = ("missing", "true", "false")


@dataclass(frozen=True)
class Step:
    """One line of a scenario. An assignment has no `distribution`, and the one argument `value`."""

    targets: tuple[str, ...]
    distribution: str | None
    arguments: Mapping[str, tuple[Node, ...]]
    """Resolved expressions. The rows of a covariance matrix follow one another."""
    per: Name | None
    span: Span = field(compare=False)

    @property
    def repeats_people(self) -> bool:
        """Whether it gives each person a row in every period."""
        return self.distribution == "periods" and "within" not in self.arguments

    @property
    def reads(self) -> set[str]:
        nodes = (node for each in self.arguments.values() for node in each)
        return {each.name for each in names_in(*nodes)}


@dataclass(frozen=True)
class Scenario:
    name: str
    parameters: Mapping[str, float]
    steps: tuple[Step, ...]
    observed: tuple[str, ...]
    """The columns of a drawn table."""


def compile_scenario(block: ScenarioBlock, read_by_clauses: Iterable[str]) -> ScenarioBlock:
    """The block as it was written, once it is known to resolve, and to have no idle parameter."""
    read = set(read_by_clauses).union(*(step.reads for step in resolve_scenario(block).steps))
    for keyword in (each for each in block.head.keywords if each.key not in read):
        raise PlanError(f"the parameter `{keyword.key}` has no effect", keyword.span, "use it below, or remove it")
    return block


def scenario_text(block: ScenarioBlock) -> str:
    lines = [f"scenario {show(block.head)}"]
    for draw in block.draws:
        per = f" per {name_text(draw.per.name)}" if draw.per else ""
        targets = ("unobserved " if draw.unobserved else "") + show_list(draw.targets)
        lines.append(f"    {targets} {'~' if draw.random else '='} {show(draw.value)}{per}")
    return "\n".join(lines)


def domain(distribution: str | None, key: str) -> tuple[str, Callable[[Any], Any]] | None:
    """An argument's allowed values in words, and the test of numbers or arrays for those outside them."""
    return next((rule for keys, rule in _DOMAINS.items() if _among(distribution, key, keys)), None)


def is_fixed(distribution: str | None, key: str) -> bool:
    """Whether the argument is the same for everyone."""
    return _among(distribution, key, ("correlation", "covariance", "count", "size", "blocks.p"))


def _among(distribution: str | None, key: str, keys: tuple[str, ...]) -> bool:
    return key in keys or f"{distribution}.{key}" in keys


def resolve_scenario(block: ScenarioBlock) -> Scenario:
    if not block.draws:
        cure = "indent its lines below it, such as `A ~ bernoulli(0.5)`"
        raise PlanError(f"the scenario `{block.head.name}` draws nothing", block.head.span, cure)
    _check_width(block)
    parameters, collector, scope = _parameters(block.head), Collector(), Scope()
    drawn: dict[str, None] = {}
    hidden: set[str] = set()
    steps = []
    for draw in block.draws:
        with collector.step():
            targets = _targets(draw, parameters)
            with collector.step():
                steps.append(_step(draw, targets, scope))
                _check_names(steps[-1], parameters, drawn)
                if steps[-1].repeats_people and any(each.repeats_people for each in steps[:-1]):
                    raise PlanError("the people already have a row in each period", draw.span, "keep one such line")
            drawn.update(dict.fromkeys(targets))
            hidden.update(targets if draw.unobserved else ())
    collector.finish()
    return Scenario(block.head.name, parameters, tuple(steps), tuple(name for name in drawn if name not in hidden))


def _check_width(block: ScenarioBlock) -> None:
    count = 0
    for item in (item for draw in block.draws for item in draw.targets):
        with suppress(PlanError):  # A faulty range is reported with its line.
            count += len(expand_range(item)) if isinstance(item, Range) else 1
        if count > limits.VARIABLES:
            message = f"the scenario `{block.head.name}` has more than {limits.VARIABLES:,} variables"
            raise PlanError(message, item.span, "draw fewer")


def _parameters(head: Call) -> dict[str, float]:
    parameters: dict[str, float] = {}
    for item in head.items:
        value = constant(Scope().value(item.value)) if isinstance(item, Keyword) else None
        if value is None or not isinstance(item, Keyword):
            raise PlanError("a scenario's parameter needs a number as its default", item.span, "write `effect = 0.3`")
        if item.key in parameters or item.key in _RESERVED:
            raise PlanError(f"the name `{item.key}` is already taken", item.span, "choose another")
        parameters[item.key] = value
    return parameters


def _targets(draw: Draw, parameters: Mapping[str, float]) -> tuple[str, ...]:
    names: dict[str, None] = {}
    for node in (each for item in draw.targets for each in (expand_range(item) if isinstance(item, Range) else [item])):
        if (name := label(node)) in names or name in parameters or name in _RESERVED:
            taken = "is listed twice" if name in names else "is a parameter" if name in parameters else "is a value"
            raise PlanError(f"`{name}` {taken}", node.span, "give the variable another name")
        names[name] = None
    return tuple(names)


def _step(draw: Draw, targets: tuple[str, ...], scope: Scope) -> Step:
    distribution = _distribution(draw.value).name if draw.random else None
    given = _arguments(_distribution(draw.value)) if draw.random else {"value": draw.value}
    arguments = {}
    for key, node in given.items():
        for part in walk(node):
            if isinstance(part, Call) and part.name in DISTRIBUTIONS:
                cure = f"draw it on a line of its own, with `~`: `E ~ {show(part)}`"
                raise PlanError(f"`{part.name}` is a distribution, not a value", part.name_span, cure)
        arguments[key] = (_structure(node),) if key == "structure" else scope.values([node])
        _check_argument(distribution, key, arguments[key], len(targets), node.span)
    step = Step(targets, distribution, arguments, draw.per, draw.span)
    _check_shape(step, given)
    return step


def _distribution(node: Node) -> Call:
    if isinstance(node, Name) and node.name in DISTRIBUTIONS:
        return Call((), node.name, span=node.span)
    if not isinstance(node, Call):
        cure = "write `Y ~ normal(X + A, 1)` for a draw, or `Y = X + A` for a calculation"
        raise PlanError("`~` must be followed by one distribution", node.span, cure)
    if node.name not in DISTRIBUTIONS:
        cure = f"write `{_HABITS[node.name]}`" if node.name in _HABITS else choose(node.name, DISTRIBUTIONS)
        raise PlanError(f"no distribution named `{node.name}`", node.name_span, cure)
    return node


def _arguments(call: Call) -> dict[str, Node]:
    declared = DISTRIBUTIONS[call.name]
    positional = call.positional
    if call.name == "categorical" and positional:
        positional = (Brackets(positional, span=call.span),)
    most = 1 if call.name in ("clusters", "periods", "blocks") else min(len(declared), 3)
    shape = f"`{call.name}({', '.join(list(declared)[:most])})`"
    if len(positional) > most:
        raise PlanError(f"`{call.name}` has too many arguments", positional[most].span, f"write {shape}")
    given = dict(zip(declared, positional, strict=False))
    for key, keyword in keywords_of(call, declared, None).items():
        if given.setdefault(key, keyword.value) is not keyword.value:
            raise PlanError(f"`{key}` is given twice", keyword.span, "remove one")
    for key in ("sd", "correlation", "structure") if "covariance" in given else ():
        if key in given:
            raise PlanError(f"`{key}` has no effect beside `covariance`", given[key].span, "remove one")
    for key, default in declared.items():
        if key not in given and default is not None:
            given[key] = Number(default, span=call.span)
        elif key not in given and key not in _OPTIONAL:
            raise PlanError(f"`{call.name}` needs `{key}`", call.span, f"write {shape}")
    return given


def _structure(node: Node) -> Text:
    if (word := label(node)) not in _STRUCTURES:
        raise PlanError(f"no correlation structure named `{word}`", node.span, choose(word, _STRUCTURES))
    return Text(word)


def _check_argument(distribution: str | None, key: str, nodes: tuple[Node, ...], count: int, span: Span | None) -> None:
    wanted = {1} if is_fixed(distribution, key) else {1, count}
    if not nodes or (len(nodes) not in wanted and not _among(distribution, key, _LISTS)):
        cure = "give one value, or one for each variable" if len(wanted) > 1 else "give one value"
        raise PlanError(f"`{key}` has {counted(len(nodes), 'value')} for {counted(count, 'variable')}", span, cure)
    if len(nodes) > limits.VARIABLES and key != "covariance":
        raise PlanError(f"`{key}` has more than {limits.VARIABLES:,} values", span, "give fewer")
    rule = domain(distribution, key)
    for node in nodes:
        if rule and (value := constant(node)) is not None and rule[1](value):
            raise PlanError(f"`{key}` is {value:g}", node.span, f"it must be {rule[0]}")
        if isinstance(node, Text) != (key == "labels") and key not in ("value", "structure"):
            cure = "write each label in quotes" if key == "labels" else "write a number, or a name without quotes"
            raise PlanError(f"`{show(node)}` cannot stand in `{key}`", node.span, cure)


def _check_shape(step: Step, given: Mapping[str, Node]) -> None:
    """What must hold between a distribution's arguments."""
    arguments, count = step.arguments, len(step.targets)
    if step.distribution == "mvnormal" and count < 2:
        raise PlanError("`mvnormal` draws several variables", step.span, "list them, as in `X1..X4`, or use `normal`")
    if "covariance" in arguments:
        rows = given["covariance"].children
        if len(rows) != count or len(arguments["covariance"]) != count**2 or len({len(r.children) for r in rows}) > 1:
            cure = "write its rows in brackets: `covariance = ((1, 0.5), (0.5, 2))`"
            raise PlanError(f"`covariance` is not a {count} by {count} matrix", given["covariance"].span, cure)
    if step.distribution == "clusters" and (len(arguments) != 1 or count > 1 or step.per):
        cure = "write `site ~ clusters(40)` or `site ~ clusters(size = 25)`"
        raise PlanError("`clusters` makes one variable, from either a count or a size", step.span, cure)
    if step.distribution == "periods" and (
        "count" not in arguments or count != 2 - ("within" in arguments) or step.per
    ):
        cure = "write `id, period ~ periods(2)` to see each person in every period, or `period ~ periods(5, within = "
        raise PlanError("these are not the arguments of `periods`", step.span, f"{cure}ward)` to see each in one")
    if "rates" in arguments and len(arguments["rates"]) != len(arguments["breaks"]) + 1:
        cure = "write `piecewise(rates = (0.1, 0.05), breaks = 6)`"
        raise PlanError("`piecewise` needs one more rate than it has breaks", step.span, cure)
    if step.distribution in ("categorical", "blocks"):
        levels = len(arguments["weights"]) if "weights" in arguments else len(arguments["p"]) + 1
        if levels < 2:
            raise PlanError("`categorical` needs a weight for each level", step.span, "write `categorical(1, 2, 1)`")
        names = [each.value.strip() for each in arguments.get("labels", ()) if isinstance(each, Text)]
        if names and not len(names) == len(set(names)) == levels:
            raise PlanError(f"there must be {levels} different labels", given["labels"].span, "give one for each level")


def _check_names(step: Step, parameters: Mapping[str, float], drawn: Mapping[str, None]) -> None:
    known = [*drawn, *parameters]
    if step.per and step.per.name not in drawn:
        cure = suggest(step.per.name, drawn) or f"draw it above: `{name_text(step.per.name)} ~ clusters(40)`"
        raise PlanError(f"no variable named `{step.per.name}` has been drawn", step.per.span, cure)
    for key, nodes in step.arguments.items():
        parts = [part for node in nodes for part in walk(node)]
        branches = {id(each) for part in parts if is_call(part, "if") for each in part.children[1:]}
        for name in (part for part in parts if isinstance(part, Name)):
            if name == MISSING:
                if id(name) not in branches:
                    cure = "write `Y = if(R == 1, Y, missing)`"
                    raise PlanError("`missing` can stand only as a branch of `if`", name.span, cure)
            elif name.name not in drawn and name.name not in parameters:
                cure = suggest(name.name, known) or "a line can use the scenario's parameters and the lines above it"
                raise PlanError(f"no variable named `{name.name}` has been drawn", name.span, cure)
            elif name.name in drawn and is_fixed(step.distribution, key):
                raise PlanError(f"`{key}` cannot differ between people", name.span, "use a number or a parameter")
