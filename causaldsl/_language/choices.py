"""The records that the core itself reads: a study's design, and the method of an analysis."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Self

from causaldsl._base.errors import Span
from causaldsl._language.records import Record, Terms, option, value_text
from causaldsl._language.syntax import Node
from causaldsl._model.declarations import Option, Test

MAIN_TABLE = "data"
"""The name of the table that the plan's `data` statement reads."""


@dataclass(frozen=True)
class Title(Record):
    authors: tuple[str, ...] | None = option(Option("text", many=True))
    registry: str | None = option(Option("text"))


SECTIONS = (
    "version", "protocol", "revisions", "roles", "signatures", "background", "objectives", "design", "randomisation",
    "sample_size", "framework", "interim_analyses", "interim_adjustment", "stopping_rules", "final_analysis",
    "outcome_timing", "significance", "multiplicity", "adherence", "deviations", "populations", "screening",
    "eligibility", "recruitment", "withdrawal", "baseline", "outcomes", "methods", "assumptions", "alternatives",
    "sensitivity", "subgroups", "missing_data", "additional_analyses", "harms", "software", "references",
    "data_management", "master_file", "procedures",
)  # fmt: skip
"""The names of `section` that have a place of their own in the written plan."""


@dataclass(frozen=True)
class Passage:
    """The prose of a `section`. A paragraph that starts with a dash and a space is an item of a list."""

    name: str
    paragraphs: tuple[str, ...]


@dataclass(frozen=True)
class Treatment:
    column: Node
    treated: tuple[float | str, ...] = ()
    control: float | str | None = None
    span: Span | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class DesignChoice(Record):
    """Named by its kind, which says whether it is `randomized` and which options give the person and the period."""

    p: tuple[float, ...] | None = option(Option("number", minimum=0, maximum=1, exclusive=True, many=True))
    """One for each treated arm."""
    strata: tuple[Node, ...] | None = option(Option("expression", many=True))
    scheme: str | None = option(Option("word", choices=("simple", "blocks")))
    randomized: bool = field(default=False, kw_only=True, compare=False)
    person_key: str | None = field(default=None, kw_only=True, compare=False)
    period_key: str | None = field(default=None, kw_only=True, compare=False)
    member: str = field(default="participant", kw_only=True, compare=False)
    """What the documents call those who are studied."""
    lists: ClassVar[bool] = True

    @property
    def person(self) -> Node | None:
        """Whose each row is, where the design gives people several."""
        return dict(self.extra).get(self.person_key or "")

    @property
    def period(self) -> Node | None:
        """Each row's period, where the arm may change from one to the next."""
        return dict(self.extra).get(self.period_key or "")

    @property
    def by_cohort(self) -> bool:
        """People change arms at times that no lot decided, so they are described by when they were first treated."""
        return bool(self.person and self.period) and not self.randomized

    @property
    def own_chances(self) -> tuple[Node, ...]:
        """In place of `p`, for each treated arm what gives each row's own probability."""
        return dict(self.extra).get("p", ())

    @property
    def in_blocks(self) -> bool:
        return self.scheme == "blocks"


@dataclass(frozen=True)
class RowPlaces:
    """In a table with several rows for a person or a cluster: whose each row is, and when."""

    person: Node | None = None
    period: Node | None = None
    order: tuple[float | str, ...] = ()
    """The periods' labels, where the plan lists them."""


@dataclass(frozen=True)
class ClusterChoice(Record):
    strata: tuple[Node, ...] | None = option(Option("expression", many=True))
    """A survey's. The clusters are nested in them, so their labels may repeat from one stratum to the next."""

    @property
    def variable(self) -> Node:
        return self.members[0]


@dataclass(frozen=True)
class WeightsChoice(Record):
    kind: str | None = option(Option("word", choices=("sampling", "frequency")))

    @property
    def variable(self) -> Node:
        return self.members[0]

    @property
    def counts(self) -> bool:
        return self.kind == "frequency"


@dataclass(frozen=True)
class MissingRules(Record):
    outcome: str = option(Option("word", "error", choices=("error", "drop", "weight", "sequential", "impute")))
    covariate: str = option(Option("word", "error", choices=("error", "drop", "indicator", "impute")))
    treatment: str = option(Option("word", "error", choices=("error", "drop")))

    @property
    def keeps_missing_outcomes(self) -> bool:
        """Whether the procedure is given outcomes with gaps."""
        return self.outcome in ("weight", "sequential")

    @property
    def filled(self) -> tuple[str, ...]:
        """The roles whose gaps are filled before any procedure sees them."""
        return tuple(role for role in ("outcome", "covariate") if getattr(self, role) == "impute")


@dataclass(frozen=True)
class LearnerChoice(Record):
    """Its members are an ensemble's learners, or the column that it reads."""

    terms: Terms | None = option()
    pooled: bool | None = option()
    by_periods: bool = field(default=False, kw_only=True, compare=False)
    """It is a classifier that is fitted to discrete hazards."""


@dataclass(frozen=True)
class Candidates(Record):
    """The values, as its members, among which one option of a learner is to be chosen."""

    def __str__(self) -> str:
        return f"({', '.join(map(value_text, self.members))}{',' * (len(self.members) == 1)})"


@dataclass(frozen=True)
class SecondMoment(Record):
    """Named `residual` or `direct`."""

    @property
    def learner(self) -> LearnerChoice:
        return self.members[0]


@dataclass(frozen=True)
class EstimatorChoice(Record):
    outcome: LearnerChoice | None = option()
    propensity: LearnerChoice | None = option()
    missingness: LearnerChoice | None = option()
    censoring: LearnerChoice | None = option()
    second_moment: SecondMoment | None = option()
    folds: int = option(Option("integer", minimum=1, maximum=1000))
    repeats: int = option(Option("integer", 1, minimum=1, maximum=1000))
    clip: float | None = option(Option("number", 0.01, minimum=0, maximum=0.49))
    trim: float | None = option(Option("number", minimum=0, maximum=0.5, exclusive=True))
    transform: str | None = option(Option("word", choices=("auto", "none", "ranks")))

    @property
    def models(self) -> dict[str, LearnerChoice]:
        """The learner of each nuisance that is fitted, by its role. The second moment's is not among them."""
        roles = {
            "outcome": self.outcome,
            "propensity": self.propensity,
            "missingness": self.missingness,
            "censoring": self.censoring,
        }
        return {role: learner for role, learner in roles.items() if learner}

    @property
    def learners(self) -> list[LearnerChoice]:
        """Those of all the nuisances, without the members of ensembles."""
        return [*self.models.values(), *(self.second_moment.members if self.second_moment else ())]


@dataclass(frozen=True)
class InferenceChoice(Record):
    reps: int | None = option(Option("integer", 1000, minimum=20, maximum=10**6))
    """None unless it is the bootstrap."""


@dataclass(frozen=True)
class TestChoice(Record):
    """Its members are the variables that it reads."""

    __test__ = False

    test: Test = field(kw_only=True, compare=False, repr=False)
    lists: ClassVar[bool] = True

    @property
    def reruns(self) -> int:
        """How many times, at most, it repeats the analysis for each treated arm."""
        return dict(self.options).get(self.test._reruns, 0)


@dataclass(frozen=True)
class Multiplicity(Record):
    """A multiplicity family. It is named by its method, and its `members` are the analyses that it draws on.

    A subclass also has the hooks `Decides` and `FamilyWords`.
    """

    def renamed(self, names: Mapping[str, str]) -> Self:
        """With each analysis under another name."""
        raise NotImplementedError
