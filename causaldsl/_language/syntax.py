"""The syntax tree. Nodes compare by meaning: their place in the text does not count."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar

from causaldsl._base.errors import Span


@dataclass(frozen=True)
class Node:
    span: Span | None = field(default=None, compare=False, repr=False, kw_only=True)

    @property
    def children(self) -> tuple[Node, ...]:
        return ()

    def map(self, change: Callable[[Node], Node]) -> Node:
        """This node with `change` applied to each child."""
        return self


@dataclass(frozen=True)
class Number(Node):
    value: float


@dataclass(frozen=True)
class Text(Node):
    value: str


@dataclass(frozen=True)
class Name(Node):
    name: str


@dataclass(frozen=True)
class Range(Node):
    first: str
    last: str


@dataclass(frozen=True)
class Wrapper(Node):
    """A node with one child."""

    value: Node

    @property
    def children(self) -> tuple[Node, ...]:
        return (self.value,)

    def map(self, change: Callable[[Node], Node]) -> Node:
        return replace(self, value=change(self.value))


@dataclass(frozen=True)
class Unary(Wrapper):
    operator: str


@dataclass(frozen=True)
class Keyword(Wrapper):
    """`key = value` among arguments, or `key: value` in `within`."""

    key: str


@dataclass(frozen=True)
class Given(Wrapper):
    """`value | arm`, or in a model `effects | grouping`."""

    arm: Node


@dataclass(frozen=True)
class Alias(Wrapper):
    """A variable that `let` defines: its name and its expression."""

    name: str


@dataclass(frozen=True)
class AtVisit(Wrapper):
    """`value[visit]`."""

    visit: float | str


@dataclass(frozen=True)
class Measure(Alias):
    """A variable at one visit, once it is bound to a table. Its name is `stem[visit]`."""

    stem: str
    visit: float | str
    position: int
    series: tuple[Measure, ...] = field(default=(), compare=False, repr=False)
    """The variable at every visit."""


@dataclass(frozen=True)
class VisitColumn(Name):
    """A long table's column at one visit."""

    column: str
    position: int


@dataclass(frozen=True)
class Derived(Name):
    """A column that is made from a further table. To an analysis it is like any other, under the name of its text."""

    table: str
    reads: tuple[Node, ...]
    """Expressions over that table's rows. They are not its children, which would be read from the analysis's own."""
    text: str
    """As the plan writes it."""


@dataclass(frozen=True)
class Branch(Node):
    """A node with any number of children."""

    items: tuple[Node, ...]

    @property
    def children(self) -> tuple[Node, ...]:
        return self.items

    def map(self, change: Callable[[Node], Node]) -> Node:
        return replace(self, items=tuple(map(change, self.items)))


@dataclass(frozen=True)
class Brackets(Branch):
    """A list in brackets."""


@dataclass(frozen=True)
class Chain(Branch):
    """Items joined by operators of one precedence, so that a long sum is not a deep tree."""

    operators: tuple[str, ...]


@dataclass(frozen=True)
class Replaced(Branch):
    """A variable on which a strategy acts, in the rows where a condition holds."""

    @property
    def variable(self) -> Node:
        return self.items[0]

    @property
    def condition(self) -> Node:
        return self.items[1]


@dataclass(frozen=True)
class SetAside(Replaced):
    """Those rows have no value."""


@dataclass(frozen=True)
class Fixed(Replaced):
    """Those rows have the value of a third item."""

    @property
    def value(self) -> Node:
        return self.items[2]


@dataclass(frozen=True)
class Call(Branch):
    name: str

    @property
    def positional(self) -> tuple[Node, ...]:
        return tuple(item for item in self.items if not isinstance(item, Keyword))

    @property
    def keywords(self) -> tuple[Keyword, ...]:
        return tuple(item for item in self.items if isinstance(item, Keyword))

    @property
    def name_span(self) -> Span | None:
        return self.span and replace(self.span, end=min(self.span.end, self.span.start + len(self.name)))


@dataclass(frozen=True)
class RowOf(Call):
    """`analysis[key = label]`."""


@dataclass(frozen=True)
class FamilyEntry(Node):
    """`member: share -> targets`."""

    member: Node
    share: Node | None
    targets: tuple[FamilyEntry, ...]


@dataclass(frozen=True)
class Marked(Call):
    """An item of a model that has no coefficient, such as `offset(x)`. Only its procedure knows what it does."""


@dataclass(frozen=True)
class RandomEffect(Marked):
    """`(1 + week | site:id)`. Its items are the variables of its slopes, and then those of its grouping."""

    intercept: bool
    slope_count: int
    MARKER: ClassVar[str] = "|"

    @property
    def slopes(self) -> tuple[Node, ...]:
        return self.items[: self.slope_count]

    @property
    def grouping(self) -> tuple[Node, ...]:
        return self.items[self.slope_count :]


@dataclass(frozen=True)
class OutcomeType:
    """A subclass has no fields. A plan calls it by its name in the registry, and the call becomes a `Compound`.

    It also has the hooks `ReadsOutcome`, `CheckedOutcome`, `MakesColumn`, `HasPotential` and `HasTrueValues`.
    """

    noun: ClassVar[str]
    """For messages: "a time to event"."""
    form: ClassVar[str]
    """How one is written."""
    advice: ClassVar[str]
    """The cure where an analysis cannot take it."""
    hazard_learner: ClassVar[str]
    """The default model of its hazards, and of its censoring."""
    models_hazards: ClassVar[bool] = False
    """Its outcome model is one of hazards. Otherwise censoring is left to the weights."""
    is_ranking: ClassVar[bool] = False
    """An arm's result is then the share of pairs that it wins."""
    has_risk: ClassVar[bool] = True
    """Each person has it or not, so an arm can be described by the share who do."""
    baseline_options: ClassVar[tuple[str, ...]] = ()
    """Those of its keywords that are settled before the outcome, so that a covariate may read the same columns."""

    def features(self, node: Compound) -> frozenset[str]:
        """What it adds to an outline's `features`."""
        return frozenset()

    def gathers_rows(self, node: Compound) -> bool:
        """Whether it is read from several rows of a person, which its analysis then sees as one."""
        return False

    def time(self, node: Compound) -> Node | None:
        """The variable whose label and unit are those of its time scale, if it has one."""
        return None

    def is_censored(self, node: Compound) -> bool:
        """Whether estimators need a model of its censoring."""
        return True

    def words(self, node: Compound) -> str:
        """Its definition, for the documents."""
        raise NotImplementedError


@dataclass(frozen=True)
class Compound(Call):
    """A resolved outcome of several parts, such as `event(time, died)`."""

    type: OutcomeType = field(compare=False, repr=False)


@dataclass(frozen=True)
class Applied(Call):
    """A call of a feature's function, which has the hooks `MakesColumn`, `Follows` and `Assumes`."""

    function: object = field(compare=False, repr=False)


@dataclass(frozen=True)
class Variant(Alias):
    """An outcome at one of the values that an estimand's option lists."""

    position: int


def walk(node: Node) -> Iterator[Node]:
    """The node and all below it, from left to right."""
    pending = [node]
    while pending:
        node = pending.pop()
        yield node
        pending += reversed(node.children)


def names_in(*nodes: Node) -> list[Name]:
    """The distinct columns that resolved expressions read."""
    return list(dict.fromkeys(part for node in nodes for part in walk(node) if isinstance(part, Name)))


def derived_in(*nodes: Node) -> list[Derived]:
    return [each for each in names_in(*nodes) if isinstance(each, Derived)]


def with_derivations(*nodes: Node) -> list[Node]:
    """The expressions, and those by which their columns are derived from further tables."""
    return [*nodes, *(node for each in derived_in(*nodes) for node in each.reads)]


def functions_in(*nodes: Node) -> list[object]:
    return list(dict.fromkeys(part.function for node in nodes for part in walk(node) if isinstance(part, Applied)))


def folded(name: str) -> str:
    """A name as it is matched with a header, where no header has its exact spelling."""
    return "".join(name.casefold().split())


def alternatives(condition: Node, joins: tuple[str, ...] = ("or",)) -> list[Node]:
    """The conditions that these words join, through any `let`."""
    inner = condition
    while isinstance(inner, Alias):
        inner = inner.value
    if isinstance(inner, Chain) and inner.operators[0] in joins:
        return [each for item in inner.items for each in alternatives(item, joins)]
    return [condition]


def is_call(node: Node, *names: str) -> bool:
    return isinstance(node, Call) and node.name in names


@dataclass(frozen=True)
class Phrase:
    """A setting or a clause: its word, then what follows. Bracketed arguments come as a Call named by the word."""

    word: str
    items: tuple[Node, ...]
    span: Span


@dataclass(frozen=True)
class Let:
    name: Name
    items: tuple[Node, ...]
    span: Span


@dataclass(frozen=True)
class Definition:
    """`estimand head = body with(properties)`."""

    head: Call
    body: Node
    properties: Call
    span: Span = field(compare=False)


@dataclass(frozen=True)
class Request:
    """An analysis as written."""

    name: Name | None
    estimand: Call
    model: Call | None
    """Only `like` may have none."""
    clauses: tuple[Phrase, ...]
    span: Span
    like: Call | None = None
    """The `like(other)` that this was written out from."""
    beneath: tuple[Phrase, ...] = ()
    """The other's settings that its own build on."""


@dataclass(frozen=True)
class Draw:
    """`[unobserved] targets ~ value [per unit]` where `random`, and otherwise the same with `=`."""

    targets: tuple[Node, ...]
    random: bool
    value: Node
    unobserved: bool
    per: Name | None
    span: Span = field(compare=False)


@dataclass(frozen=True)
class ScenarioBlock:
    head: Call
    draws: tuple[Draw, ...]
    span: Span = field(compare=False)


Statement = Phrase | Let | Definition | Request | ScenarioBlock


def compound_of(node: Node) -> Compound | None:
    """The compound outcome that the node is, under whatever names."""
    while isinstance(node, Alias):
        node = node.value
    return node if isinstance(node, Compound) else None
