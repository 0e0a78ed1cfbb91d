"""What a clause or a setting declares. Every stage asks each clause for its own part, and knows none by name."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

from causaldsl._base.errors import Problem, Span
from causaldsl._language.differences import value_changes
from causaldsl._language.records import value_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from causaldsl._base.results import AnalysisResult, ColumnLabel, EventCount
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.groups import Group, Summary
    from causaldsl._bind.ledger import Ledger, Needs
    from causaldsl._bind.sample import Sample
    from causaldsl._data.table import Table
    from causaldsl._documents.prose import Prose
    from causaldsl._formula.averaging import Averager
    from causaldsl._formula.estimation import Runtime
    from causaldsl._formula.formulas import PointEstimate
    from causaldsl._language.analyses import Context
    from causaldsl._language.plan import Analysis, CompiledPlan, Settings
    from causaldsl._language.syntax import Node, Phrase
    from causaldsl._language.terms import Term
    from causaldsl._numerics.arrays import Array
    from causaldsl._render.canvas import Heading

Value = TypeVar("Value")


@dataclass(frozen=True)
class Drawn:
    """A plot that a clause offers."""

    name: str
    caption: str
    draw: Callable[[Heading], Figure]


@dataclass(frozen=True)
class Clause(Generic[Value]):
    """A word of the language with its value.

    The value holds all that the clause means, as records, expressions, tuples and plain values. Its text, its columns
    and its differences from another version are derived from that. A subclass overrides only what it needs.
    """

    value: Value
    span: Span | None = field(default=None, compare=False, repr=False, kw_only=True)

    word: ClassVar[str]
    order: ClassVar[int]
    """Its place in the canonical form, and in compiling."""
    in_plan: ClassVar[bool] = False
    in_analysis: ClassVar[bool] = True
    """Where it may stand."""
    in_estimand: ClassVar[bool] = False
    """It is part of the question asked, and not of the method that answers it."""
    for_documents: ClassVar[bool] = False
    """Only the documents read it, so its columns are not among those that an analysis needs."""
    reads_estimand: ClassVar[bool] = False
    """It cannot be compiled where the estimand is at fault."""
    lists: ClassVar[bool] = False
    """Its value is a list in which a name may be a family of columns."""
    accumulates: ClassVar[bool] = False
    """Written twice, it is one clause with the items of both."""
    twice: ClassVar[str] = "keep one"
    """Otherwise, the cure where it is written twice."""
    repeats_columns: ClassVar[bool] = False
    """Under it, a column may stand for one outcome at several visits."""
    inherited: ClassVar[bool] = True
    """`like` takes it over."""
    stacks: ClassVar[bool] = False
    """Under an analysis it is read against the setting that would otherwise hold, even the one that `like` brings."""
    topic: ClassVar[str | None] = "more"
    """Where its words go: `design`, `visits`, `treatment`, `population`, `variables`, `groups`, `missing`, `events`,
    `tests`, `sensitivity` or `more`."""

    # Compiling.

    @classmethod
    def read(cls, phrase: Phrase, context: Context) -> Self | None:
        raise NotImplementedError

    @classmethod
    def default(cls, context: Context) -> Self | None:
        """What stands where the plan says nothing."""
        return None

    @classmethod
    def key_of(cls, phrase: Phrase) -> str:
        """The `key` that the phrase will have. A plan or an analysis has one clause of each key."""
        return cls.word

    @property
    def key(self) -> str:
        return self.word

    def holding(self, value: Value) -> Self:
        return replace(self, value=value)

    def doubts(self, plan: CompiledPlan) -> Iterable[Problem]:
        """Warnings that need the whole plan."""
        return ()

    def added_to(self, settings: Settings) -> Settings:
        return settings.having(self)

    def over(self, default: Self) -> Self:
        """What holds where this stands under an analysis, and `default` in the plan."""
        return self

    def check(self, analysis: Analysis, settings: Settings) -> Iterable[Problem]:
        """Refuse an analysis that this setting does not fit, and return what is doubtful."""
        return ()

    def after_baseline(self) -> Iterable[tuple[str, Node]]:
        """What it reads that comes after treatment, each with a noun for it. No covariate may hold it."""
        return ()

    # The canonical form, and locks.

    def text(self) -> str:
        items = self.value if isinstance(self.value, tuple) else (self.value,)
        return f"{self.word} {', '.join(map(value_text, items))}"

    @classmethod
    def changes(cls, old: Self | None, new: Self | None) -> Iterable[str]:
        """How two versions differ, in a statistician's words."""
        return value_changes(cls.word, old and old.value, new and new.value)

    def substance(self, later: Self | None) -> Self | None:
        """This without its wording, which no registration rests on. `later` is the version that it is compared with."""
        return self

    def reaches(self, analysis: Analysis, settings: Settings) -> bool:
        """Whether the analysis, which has these settings, rests on this one. If not, a change leaves its label."""
        return True

    def authored(self) -> Any:
        """What no change of a default can alter. See `_registration/frozen.py`."""
        return self.value

    # The rows.

    def reshape(self, table: Table, settings: Settings) -> Table:
        """The table as the analysis sees it, before any name is matched."""
        return table

    def select(self, ledger: Ledger) -> None:
        """Leave out rows whatever the analysis, before the arms are read."""

    def amend(self, outcome: Node, ledger: Ledger, settings: Settings) -> Node:
        """An outcome as it is to be analysed. Settings take their turns in the order of `precedence`."""
        return outcome

    @property
    def precedence(self) -> int:
        return 0

    def counts(self, ledger: Ledger, arms: Mapping[str, Array]) -> Iterable[EventCount]:
        """Its events in each arm of the population. `arms` has each arm's rows, by its label."""
        return ()

    def keep(self, ledger: Ledger, needs: Needs) -> None:
        """Leave out rows, or refuse them, in view of the variables that one analysis needs."""

    def terms(self) -> tuple[Term, ...]:
        """The terms with which a model can tell apart the groups that this forms."""
        return ()

    def summaries(self, analysis: Analysis, sample: Sample, groups: tuple[Group, ...]) -> tuple[Summary, ...]:
        """Weighted means of the analysis's estimates, to be reported after them."""
        return ()

    # Around a run.

    def before(self, bound: Bound, runtime: Runtime) -> Bound:
        """The analysis as it is to run, where that rests on a fit."""
        return bound

    def after(self, result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
        """The result with what this adds to it."""
        return result

    def plots(self, result: AnalysisResult, alpha: float) -> Iterator[Drawn]:
        """Pictures of what it added."""
        return iter(())

    # True values.

    def asked(self) -> Self | None:
        """This as part of the question whose truth a simulation finds."""
        return self if self.in_estimand else None

    def prevented(self) -> Node | None:
        """A condition that the question supposes never to hold."""
        return None

    def prevented_at(self) -> Node | None:
        """When that condition would have come to hold, if it has a time."""
        return None

    # Words.

    def words(self, prose: Prose) -> str:
        """Sentences for the written plan and the report."""
        return f"The plan also says: {self.text()}."

    def labels(self) -> Mapping[str, ColumnLabel]:
        """What the documents call variables, by their names."""
        return {}

    @property
    def declared_only(self) -> bool:
        """The documents state it, and nothing carries it out."""
        return False

    def assumptions(self, prose: Prose) -> Iterator[str]:
        return iter(())


class Setting(Clause[Value]):
    """A clause that stands alone, and holds for every analysis. With `in_analysis`, one may also have its own."""

    in_plan, in_analysis = True, False
    topic: ClassVar[str | None] = None


class Grouping(Clause[Value]):
    """A clause that gives an estimate for each of several groups. An analysis has at most one."""

    in_estimand = True
    topic = "groups"
    by_level: ClassVar[bool] = False
    """The groups are the levels that the data show: they hold each row once, and stand in the order of labels."""
    needs_model: ClassVar[bool] = False
    """Even with no covariates, a group has no crude comparison of its own."""

    @property
    def variables(self) -> tuple[Node, ...]:
        raise NotImplementedError

    @property
    def scales_within(self) -> bool:
        """Whether a scaled estimand divides by the group's own spread, and not by everyone's."""
        return True

    def groups(self, sample: Sample) -> tuple[Group, ...]:
        raise NotImplementedError

    def further_rows(self, bound: Bound, rows: Sequence[PointEstimate], averager: Averager) -> list[PointEstimate]:
        """Named rows that follow from the groups' estimates."""
        return []

    def true_groups(self, bound: Bound) -> tuple[Group, ...]:
        """The groups in a simulation's large population."""
        return bound.groups

    @property
    def follows_data(self) -> bool:
        """Whether what each group means would change from one simulated table to the next."""
        return False

    def fixed_at(self, groups: Sequence[Group]) -> Self:
        """Where it follows the data: this with its groups held to those of the population."""
        return self
