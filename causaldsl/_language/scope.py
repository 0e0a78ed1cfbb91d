"""Resolving expressions: `let` names are replaced, ranges written out, and functions checked."""

from __future__ import annotations

import datetime
import math
import operator
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Protocol, cast

from causaldsl._base.errors import Collector, PlanError, Problem, Span, choose, counted
from causaldsl._language import limits
from causaldsl._language.printer import show
from causaldsl._language.syntax import (
    Alias,
    AtVisit,
    Brackets,
    Call,
    Chain,
    Compound,
    Given,
    Keyword,
    Let,
    Name,
    Node,
    Number,
    OutcomeType,
    Range,
    Text,
    Unary,
    is_call,
    walk,
)

FUNCTIONS = {
    **dict.fromkeys(("log", "exp", "sqrt", "abs", "sign", "expit", "logit", "is_missing", "I", "date"), (1, 1)),
    "min": (2, math.inf),
    "max": (2, math.inf),
    "repeated": (1, math.inf),
    "round": (1, 2),
    "if": (3, 3),
    "ordered": (3, math.inf),
}
"""The fewest and the most arguments of each function."""
BASES = {"factor": (None, 0, 0), "spline": ("df", 4, 50), "poly": ("degree", 2, 10)}
"""The functions that only terms may use, with the name, default and maximum of their option."""
_HABITS = {"ifelse": "if", "is.na": "is_missing", "as.factor": "factor", "C": "factor", "ns": "spline", "bs": "spline",
           "s": "spline", "ln": "log", "plogis": "expit", "qlogis": "logit", "pmin": "min", "pmax": "max",
           "log10": "log(x) / log(10)", "log2": "log(x) / log(2)", "c": "(a, b)", "as.Date": "date",
           "Surv": "event"}  # fmt: skip
ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": math.pow}
_TRUTH = {"true": 1.0, "false": 0.0}
_NUMBERED = re.compile(r"(.*?)([0-9]{1,9})")


def constant(node: Node) -> float | None:
    """The value of arithmetic on numbers alone, such as `-1` or `2 / 3`."""
    if isinstance(node, Number):
        return node.value
    if isinstance(node, Alias):
        return constant(node.value)
    if isinstance(node, Unary) and node.operator != "not":
        value = constant(node.value)
        return value if value is None or node.operator == "+" else 0.0 - value
    if not (isinstance(node, Chain) and node.operators[0] in ARITHMETIC):
        return None
    values = [value for item in node.items if (value := constant(item)) is not None]
    if len(values) < len(node.items):
        return None
    total = values[0]
    try:
        for sign, value in zip(node.operators, values[1:], strict=True):
            total = ARITHMETIC[sign](total, value)
    except (ArithmeticError, ValueError):
        return None
    return total if math.isfinite(total) else None


def expand_range(node: Range) -> tuple[Name, ...]:
    """`q01..q03` as q01, q02, q03."""
    first, last = _NUMBERED.fullmatch(node.first), _NUMBERED.fullmatch(node.last)
    if not first or not last or first[1] != last[1]:
        raise PlanError(
            f"`{node.first}..{node.last}` is not a range of numbered names",
            node.span,
            "a range reads `Y1..Y4`; a column with two dots in its name goes in backticks",
        )
    start, stop = int(first[2]), int(last[2])
    if stop < start:
        raise PlanError("this range runs backwards", node.span, f"write `{show(Range(node.last, node.first))}`")
    if stop - start >= limits.RANGE:
        raise PlanError(f"this range has more than {limits.RANGE:,} names", node.span, "check its ends")
    names = tuple(Name(f"{first[1]}{number:0{len(first[2])}}", span=node.span) for number in range(start, stop + 1))
    if names[-1].name != node.last:
        raise PlanError("the ends of this range differ in their leading zeros", node.span, "pad both alike: `q01..q12`")
    return names


def check_call(call: Call, also: Iterable[str] = ()) -> None:
    """Refuse an unknown function, or a known one with the wrong arguments."""
    if call.name in BASES:
        raise PlanError(
            f"`{call.name}` makes model terms, not a value", call.name_span, "use it directly inside `adjust`"
        )
    if call.name not in FUNCTIONS:
        cure = f"write `{_HABITS[call.name]}`" if call.name in _HABITS else choose(call.name, [*FUNCTIONS, *also])
        raise PlanError(f"no function named `{call.name}`", call.name_span, cure)
    for keyword in call.keywords:
        cure = "write `round(x, 2)`" if call.name == "round" else "to compare two values, write `==`"
        raise PlanError(f"`{call.name}` takes no options", keyword.span, cure)
    fewest, most = FUNCTIONS[call.name]
    if not fewest <= len(call.items) <= most:
        wanted = counted(fewest, "argument") + ("" if most == fewest else " or more" if most > 2 else " or 2")
        raise PlanError(
            f"`{call.name}` takes {wanted}, not {len(call.items)}", call.span, "check the commas and brackets"
        )
    if call.name == "round" and any(constant(each) not in range(-15, 16) for each in call.items[1:]):
        raise PlanError("the digits of `round` must be a whole number from -15 to 15", call.span, "write `round(x, 2)`")
    if call.name == "date" and not _is_iso_date(call.items[0]):
        raise PlanError(
            "`date` takes a year, month and day in quotes", call.span, 'write it as in `date("2024-03-01")`'
        )


def _is_iso_date(node: Node) -> bool:
    if not (isinstance(node, Text) and re.match(r"\d{4}-\d\d-\d\d", node.value)):
        return False
    try:
        return bool(datetime.datetime.fromisoformat(node.value))
    except ValueError:
        return False


class Budget:
    """Counts the work of replacing names by their definitions, and stops a loop or an explosion at once."""

    def __init__(self) -> None:
        self._open: list[str] = []
        self._depth = self._nodes = self._total = 0
        self.exhausted = False
        """The plan is refused already, so that further work on it is cut short."""

    @contextmanager
    def node(self, span: Span | None, count: int = 1) -> Iterator[None]:
        self._nodes = self._nodes + count if self._depth else count
        self._total += count
        if self._depth > limits.DEPTH:
            self.exhausted = True
            raise PlanError(f"written out, this is nested more than {limits.DEPTH} deep", span, "simplify it")
        if self._nodes > limits.NODES // (20 if self.exhausted else 1) or self._total > 10 * limits.NODES:
            self.exhausted = True
            cure = "simplify the definitions that it uses"
            raise PlanError("written out, this has too many parts", None if self._open else span, cure)
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1

    @contextmanager
    def inside(self, name: str, span: Span | None) -> Iterator[None]:
        if name in self._open:
            self.exhausted = True
            loop = " -> ".join([*self._open[self._open.index(name) :], name])
            raise PlanError(f"`{name}` is defined in terms of itself ({loop})", span, "give the new one another name")
        self._open.append(name)
        try:
            yield
        except PlanError as error:
            if len(self._open) > 1 or error.problems[0].span:
                raise
            raise PlanError([replace(error.problems[0], span=span)]) from None
        finally:
            self._open.pop()


class ReadsOutcome(Protocol):
    """Every type of outcome has this."""

    def read(self, call: Call, scope: Scope) -> tuple[Node, ...]:
        """The resolved arguments, with every default."""


class ReadsCall(Protocol):
    """Every function that a feature adds has this."""

    def read(self, call: Call, scope: Scope) -> Node:
        """The call, resolved."""


class Scope:
    """The plan's `let` names, and the three ways to read an expression."""

    def __init__(
        self,
        lets: Iterable[Let] = (),
        collector: Collector | None = None,
        types: Mapping[str, OutcomeType] | None = None,
        functions: Mapping[str, ReadsCall] | None = None,
    ) -> None:
        self.types, self._functions = types or {}, functions or {}
        self.warnings: list[Problem] = []
        self.budget = Budget()
        self._lets: dict[str, Let] = {}
        for let in lets:
            with (collector or Collector()).step():
                if (earlier := self._lets.setdefault(let.name.name, let)) is not let:
                    message = f"`{let.name.name}` is already defined on line {earlier.span.line}"
                    raise PlanError(message, let.name.span, "remove one, or rename it")

    @property
    def names(self) -> list[Name]:
        return [let.name for let in self._lets.values()]

    def check(self, name: Name) -> None:
        """Refuse a `let` that can be read neither as values nor as terms, even if nothing uses it."""
        warnings = list(self.warnings)
        try:
            self.values([name])
        except PlanError:
            if not self._is_list(name):
                raise
            self.terms([name])
        self.warnings = warnings

    def value(self, node: Node) -> Node:
        """One value for each row."""
        with self.budget.node(node.span):
            if isinstance(node, Name) and node.name in self._lets and not self._is_list(node):
                with self.budget.inside(node.name, node.span):
                    return Alias(self.value(self._lets[node.name].items[0]), node.name, span=node.span)
            if isinstance(node, Name) and node.name in _TRUTH:
                return Number(_TRUTH[node.name], span=node.span)
            if self._is_list(node):
                raise PlanError(f"`{show(node)}` is a list, where one value is needed", node.span, "name one variable")
            if isinstance(node, AtVisit) and self._is_list(node.value):
                message = f"`{show(node.value)}` is a list, which has no visits"
                raise PlanError(message, node.span, "define it with `repeated`, as in `let y = repeated(Y1..Y4)`")
            if isinstance(node, Given):
                raise PlanError(
                    "`|` cannot stand here",
                    node.span,
                    "between conditions write `or`; a random effect is a term of its own in `conditional`'s model",
                )
            if isinstance(node, Keyword):
                raise PlanError(f"there is no option `{node.key}` here", node.span, "to compare two values, write `==`")
            if isinstance(node, Chain) and node.operators[0] == ":":
                raise PlanError("`:` joins model terms, not values", node.span, "to multiply, write `*`")
            if isinstance(node, Chain) and node.operators[0] == "in":
                choices = Brackets(self.values(node.items[1].children), span=node.items[1].span)
                return replace(node, items=(self.value(node.items[0]), choices))
            if isinstance(node, Call) and (kind := self.types.get(node.name)):
                return Compound(cast(ReadsOutcome, kind).read(node, self), node.name, kind, span=node.span)
            if isinstance(node, Call) and (function := self._functions.get(node.name)):
                return function.read(node, self)
            if isinstance(node, Call):
                if node.name in ("min", "max", "repeated"):
                    node = replace(node, items=tuple(self._spread(node.items)))
                check_call(node, [*self.types, *self._functions])
            return node.map(self.value)

    def values(self, nodes: Iterable[Node]) -> tuple[Node, ...]:
        """A list of values, with the lists inside it written out."""
        with self.budget.node(None):
            return tuple(self.value(node) for node in self._spread(nodes))

    def terms(self, nodes: Iterable[Node]) -> tuple[Node, ...]:
        """Model terms, with the lists and sums at the top written out."""
        collector = Collector()
        found: list[Node] = []
        with self.budget.node(None):
            for node in nodes:
                with collector.step():
                    found += summands(self._term(node))
                if len(collector.problems) >= (1 if self.budget.exhausted else limits.PROBLEMS):
                    break
        collector.finish()
        return tuple(found)

    def _is_list(self, node: Node) -> bool:
        seen = set()
        while isinstance(node, Name) and node.name in self._lets and node.name not in seen:
            seen.add(node.name)
            items = self._lets[node.name].items
            if len(items) > 1 or any(_only_a_term(part) for part in walk(items[0])):
                return True
            node = items[0]
        return isinstance(node, Brackets | Range)

    def _spread(self, nodes: Iterable[Node]) -> list[Node]:
        found: list[Node] = []
        for node in nodes:
            with self.budget.node(node.span):
                if isinstance(node, Range):
                    found += self._range(node)
                elif isinstance(node, Name) and self._is_list(node):
                    with self.budget.inside(node.name, node.span):
                        found += self._spread(self._lets[node.name].items)
                else:
                    found += self._spread(node.items) if isinstance(node, Brackets) else [node]
        return found

    def _range(self, node: Range) -> tuple[Name, ...]:
        names = expand_range(node)
        with self.budget.node(node.span, len(names)):
            return names

    def _term(self, node: Node) -> Node:
        with self.budget.node(node.span):
            if isinstance(node, Name) and self._is_list(node):
                with self.budget.inside(node.name, node.span):
                    return _grouped(self.terms(self._lets[node.name].items), node.span)
            if isinstance(node, Range | Brackets):
                return _grouped(self.terms(self._range(node) if isinstance(node, Range) else node.items), node.span)
            if isinstance(node, Chain) and node.operators[0] == "^":
                power = self._whole(node.items[1], "a power of terms", 10)
                return replace(node, items=(self._term(node.items[0]), power))
            if isinstance(node, Chain) and set(node.operators) <= set("+-*:"):
                return node.map(self._term)
            if isinstance(node, Call) and node.name in BASES:
                return self._basis(node)
            if isinstance(node, Text):
                raise PlanError("text in quotes is not a column", node.span, f"write `{node.value}` in backticks")
            if constant(node) is not None:
                cure = "every model has an intercept; write `adjust()` for no adjustment, or `I(2 * x)` for arithmetic"
                raise PlanError("a number is not a term", node.span, cure)
            if isinstance(node, Chain | Unary):
                raise PlanError("this is arithmetic, not a term", node.span, f"write `I({show(node)})`")
            if isinstance(node, Call) and node.name not in (*FUNCTIONS, *self.types, *self._functions):
                check_call(node, BASES)
            return self._variable(node)

    def _variable(self, node: Node) -> Node:
        value = self.value(node)
        inner = value.value if isinstance(value, Alias) else None
        if isinstance(inner, Chain) and _reads_as_terms(inner):
            message = f"`{show(value)}` is one covariate, the number {show(inner)}"
            cure = f"for model terms, use commas or write them in `adjust`; for the number, write `I({show(inner)})`"
            self.warnings.append(Problem(message, inner.span, cure))
        return value

    def _basis(self, call: Call) -> Node:
        key, default, most = BASES[call.name]
        rest = [each.value if isinstance(each, Keyword) and each.key == key else each for each in call.items[1:]]
        if not call.positional or len(rest) > (key is not None) or any(isinstance(each, Keyword) for each in rest):
            shape = f"{call.name}(x, {key} = {default})" if key else "factor(x)"
            raise PlanError(f"these are not the arguments of `{call.name}`", call.span, f"write `{shape}`")
        size = (Keyword(self._whole(rest[0] if rest else Number(default), f"`{key}`", most), key),) if key else ()
        return _grouped(tuple(replace(call, items=(each, *size)) for each in self.values(call.items[:1])), call.span)

    def _whole(self, node: Node, what: str, most: int) -> Number:
        value = constant(self.value(node))
        if value is None or value != int(value) or not 1 <= value <= most:
            raise PlanError(
                f"{what} must be a whole number from 1 to {most}",
                node.span,
                "arithmetic goes inside `I`, as in `I(x^0.5)`",
            )
        return Number(value, span=node.span)


def _reads_as_terms(node: Node) -> bool:
    """Whether arithmetic would mean something else as a model formula."""
    if isinstance(node, Chain) and node.operators[0] == "^":
        return isinstance(node.items[0], Chain) and _reads_as_terms(node.items[0])
    if isinstance(node, Chain):
        return set(node.operators) <= set("+*") and all(_reads_as_terms(each) or _is_power(each) for each in node.items)
    return isinstance(node, Name | Alias | Call)


def _is_power(node: Node) -> bool:
    return isinstance(node, Chain) and node.operators[0] == "^"


def _only_a_term(node: Node) -> bool:
    return is_call(node, *BASES) or (isinstance(node, Chain) and node.operators[0] == ":")


def _grouped(items: tuple[Node, ...], span: Span | None) -> Node:
    return items[0] if len(items) == 1 else Brackets(items, span=span)


def summands(node: Node) -> Iterator[Node]:
    if isinstance(node, Brackets) or (isinstance(node, Chain) and set(node.operators) == {"+"}):
        for item in node.items:
            yield from summands(item)
    else:
        yield node
