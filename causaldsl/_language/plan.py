"""A compiled plan: frozen, with every default explicit, and no data.

Expressions here are resolved: a `let` list or a range is written out, a `let` variable is an Alias, and each Name is
a column or, in a list, a family of columns.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from causaldsl._errors import Problem, Span
from causaldsl._language.printer import name_text, number_text, quoted, show, show_list
from causaldsl._language.syntax import Definition, Keyword, Node, ScenarioBlock, Wrapper, walk


class Word(str):
    """An option's value that is written without quotes."""


class Real(float):
    """A plugin's option that is written with a decimal point. Libraries may read 1.0 and 1 differently."""


def plain_value(value: Any) -> Any:
    """An option's value as a plugin receives it."""
    if isinstance(value, tuple):
        return tuple(map(plain_value, value))
    return str(value) if isinstance(value, Word) else float(value) if isinstance(value, Real) else value


@dataclass(frozen=True)
class Terms:
    items: tuple[Node, ...]


@dataclass(frozen=True)
class Choice:
    """A named thing with its options: a learner, an estimator, a test, a design. `choice["key"]` is None if absent."""

    name: str
    options: tuple[tuple[str, Any], ...] = ()
    """Sorted by key."""
    members: tuple[Any, ...] = ()
    """The positional arguments: Choices or expressions."""
    span: Span | None = field(default=None, compare=False, repr=False)

    def __getitem__(self, key: str) -> Any:
        return next((value for name, value in self.options if name == key), None)

    def parts(self) -> Iterator[Any]:
        """This choice and all that it holds, at any depth."""
        yield self
        pending = [*self.members, *(value for _, value in self.options)]
        for value in pending:
            if isinstance(value, Choice):
                yield from value.parts()
            elif isinstance(value, tuple):
                pending += value
            else:
                yield value

    @property
    def arguments(self) -> str:
        """The bracket that follows the name in plan text, or nothing."""
        parts = [
            *map(value_text, self.members),
            *(f"{name_text(key)} = {value_text(value)}" for key, value in self.options),
        ]
        return f"({', '.join(parts)})" if parts else ""

    def __str__(self) -> str:
        return name_text(self.name) + self.arguments


def value_text(value: Any) -> str:
    """An option's value as plan text."""
    match value:
        case None:
            return "none"
        case bool():
            return str(value).lower()
        case Word() | Real() | Choice():
            return str(value)
        case str():
            return quoted(value)
        case Terms():
            return f"({show_list(value.items)})"
        case (only,):
            return value_text(only)
        case tuple():
            return f"({', '.join(map(value_text, value))})"
        case Node():
            return show(value)
    return number_text(value)


@dataclass(frozen=True)
class Slot(Node):
    """An estimand's outcome, by its position among the estimand's variables."""

    position: int
    name: str = field(default="Y", compare=False)

    def __str__(self) -> str:
        return name_text(self.name)


@dataclass(frozen=True)
class Primitive(Wrapper):
    """The `mean`, `variance`, `quantile` or `pair_mean` of the potential values of `value`."""

    kind: str
    arm: str = ""
    """`treated`, `control`, `each` (a row for every arm), or empty for a pair mean."""
    q: float | None = None
    h: Node | None = None
    among: str | None = None
    """The arm whose members are averaged over. None is everyone."""
    sets_scale: bool = False
    """Part of the spread by which a scaled estimand divides."""

    def __str__(self) -> str:
        arm = f" | {'arm' if self.arm == 'each' else self.arm}" if self.arm else ""
        options = {"q": self.q, "h": self.h, "among": self.among and Word(self.among)}
        rest = "".join(f", {key} = {value_text(value)}" for key, value in options.items() if value is not None)
        return f"{self.kind}({show(self.value)}{arm}{rest})"


@dataclass(frozen=True)
class Estimand:
    """A smooth function of primitives. `regression`, which is not one, has no formula."""

    name: str
    formula: Node | None
    variables: int = 1
    """With one, each outcome gets a row. With several, the outcomes are those variables and share one row."""
    arm: str | None = None
    options: tuple[tuple[str, Any], ...] = ()
    null: float | None = None
    scale: str = "identity"
    range: tuple[float, float] | None = None
    risk: bool = False
    """The outcomes must lie between 0 and 1."""
    description: str = ""
    note: str = ""
    """How to read a result. It is printed under the table."""
    reference: str = ""
    definitions: tuple[Definition, ...] = ()
    """The statements, other than the product's own, that it rests on."""

    @cached_property
    def primitives(self) -> tuple[Primitive, ...]:
        found = () if self.formula is None else walk(self.formula)
        return tuple(dict.fromkeys(part for part in found if isinstance(part, Primitive)))

    @property
    def kinds(self) -> frozenset[str]:
        return frozenset(primitive.kind for primitive in self.primitives)


@dataclass(frozen=True)
class Analysis:
    name: str
    estimand: Estimand
    outcomes: tuple[Node, ...]
    covariates: tuple[Node, ...]
    """The terms of `adjust`, or of a regression's `model`."""
    estimator: Choice | None
    """Its options hold the learners `outcome`, `propensity`, `missingness` and `second_moment`, where each is used."""
    inference: Choice
    by: tuple[Node, ...] = ()
    within: tuple[Keyword, ...] = ()
    along: Choice | None = None
    tests: tuple[Choice, ...] = ()
    summaries: tuple[Choice, ...] = ()
    role: str | None = None
    note: str | None = None
    span: Span | None = field(default=None, compare=False, repr=False)

    @property
    def is_regression(self) -> bool:
        return self.estimand.formula is None

    def choices(self) -> list[Choice]:
        return [each for each in (self.estimator, self.along, *self.tests, *self.summaries) if each is not None]


@dataclass(frozen=True)
class Treatment:
    column: Node
    treated: tuple[float | str, ...] = ()
    control: float | str | None = None
    span: Span | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class Settings:
    """The statements that hold for every analysis."""

    title: Choice | None
    """Named by the title, with the options `authors` and `registry`."""
    data_file: str | None = field(compare=False)
    data_options: tuple[tuple[str, Any], ...]
    treatment: Treatment
    design: Choice
    """`observational`, or `randomized` with `p` (one for each treated arm), `strata` and `scheme`."""
    population: Node | None
    missing: Choice
    cluster: Node | None
    weights: Node | None
    alpha: float
    seed: int
    intercurrent: tuple[Choice, ...]
    """Each named by its event, with the options `strategy` and `note`."""
    by_position: bool = False
    """Folds, seeds and resamples follow the table's order of rows and of labels, as a lock of format 1 requires."""

    @property
    def randomized(self) -> bool:
        return self.design.name == "randomized"

    @property
    def strata(self) -> tuple[Node, ...]:
        return self.design["strata"] or ()

    def expressions(self) -> list[Node]:
        """What every analysis reads from the data."""
        optional = (self.population, self.cluster, self.weights)
        return [self.treatment.column, *self.strata, *(node for node in optional if node is not None)]


@dataclass(frozen=True)
class CompiledPlan:
    settings: Settings
    analyses: tuple[Analysis, ...]
    multiplicity: tuple[Choice, ...] = ()
    """Each named by its method, with the analyses' names as members."""
    scenarios: tuple[ScenarioBlock, ...] = ()
    warnings: tuple[Problem, ...] = field(default=(), compare=False)

    def expressions(self) -> list[Node]:
        """All that the plan reads from the data."""
        return [*self.settings.expressions(), *(node for each in self.analyses for node in expressions_of(each))]


def expressions_of(analysis: Analysis) -> list[Node]:
    """Every expression and term that the analysis reads from the data."""
    found = [*analysis.outcomes, *analysis.covariates, *analysis.by, *(each.value for each in analysis.within)]
    for part in (part for choice in analysis.choices() for part in choice.parts()):
        found += part.items if isinstance(part, Terms) else [part] if isinstance(part, Node) else []
    return found
