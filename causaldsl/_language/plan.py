"""A compiled plan: frozen, with every default explicit, and no data.

Expressions here are resolved: a `let` list or a range is written out, a `let` variable is an Alias, and each Name is
a column or, in a list, a family of columns.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, Self

from causaldsl._base.errors import Problem, Span
from causaldsl._base.results import ColumnLabel
from causaldsl._language.choices import (
    MAIN_TABLE,
    DesignChoice,
    EstimatorChoice,
    InferenceChoice,
    MissingRules,
    Multiplicity,
    Passage,
    RowPlaces,
    TestChoice,
    Title,
    Treatment,
)
from causaldsl._language.clause import Clause, Grouping, offering
from causaldsl._language.printer import label, name_text, show
from causaldsl._language.procedure import ProcedureChoice
from causaldsl._language.records import Record, Word, expressions_in, plain_value, value_text
from causaldsl._language.syntax import (
    Compound,
    Definition,
    Node,
    Number,
    RandomEffect,
    ScenarioBlock,
    Variant,
    Wrapper,
    compound_of,
    derived_in,
    walk,
)
from causaldsl._model.declarations import Primitive
from causaldsl._plugins.registry import Offer

MAIN_ROLES = ("primary", "negative_control", "secondary")
"""The analyses that documents lead with, in order."""


def role_words(role: str | None) -> str:
    return (role or "").replace("_", " ")


@dataclass(frozen=True)
class Slot(Node):
    """An estimand's outcome, by its position among the estimand's variables."""

    position: int
    name: str = field(default="Y", compare=False)

    def __str__(self) -> str:
        return name_text(self.name)


@dataclass(frozen=True)
class PrimitiveCall(Wrapper):
    """A primitive, such as the mean, of the potential values of `value`."""

    name: str
    offer: Offer = field(compare=False, repr=False)
    arm: str = ""
    """`treated`, `control`, `each` (a row for every arm), or empty where it compares the arms."""
    options: tuple[tuple[str, Any], ...] = ()
    among: str | None = None
    """The arm whose members are averaged over, or `overlap`. None is everyone."""
    sets_scale: bool = False
    """Part of the spread by which a scaled estimand divides."""

    @property
    def primitive(self) -> Primitive:
        return self.offer.value

    @property
    def keywords(self) -> dict[str, Any]:
        return dict(plain_value(self.options))

    @property
    def uses_ranks_only(self) -> bool:
        return self.primitive._uses_ranks_only is not None and self.primitive._uses_ranks_only(**self.keywords)

    def __str__(self) -> str:
        arm = f" | {'arm' if self.arm == 'each' else self.arm}" if self.arm else ""
        options = [*self.options, ("among", Word(self.among))] if self.among else self.options
        rest = "".join(f", {key} = {value_text(value)}" for key, value in options)
        return f"{name_text(self.name)}({show(self.value)}{arm}{rest})"


@dataclass(frozen=True)
class Estimand:
    """What an analysis estimates. It has a formula where it is a smooth function of primitives."""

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
    nonnegative: bool = False
    outcome_type: str = ""
    """Having no formula, the type of outcome that it takes. The empty name is a plain value."""
    of_ranks: bool = False
    """Having no formula, it still reads only the order of the outcome's values."""
    may_be_constant: tuple[int, ...] = ()
    """The variables, by position, that a design may well fix in an arm. No warning is due where it does."""
    explain_missing: tuple[int, ...] = ()
    """The variables, by position, that come before the others, and may tell who lacks them."""
    nouns: tuple[str, ...] = ()
    """For messages: what each variable is, where some are not outcomes."""
    description: str = ""
    note: str = ""
    """How to read a result. It is printed under the table."""
    reference: str = ""
    definitions: tuple[Definition, ...] = ()
    """The statements, other than the product's own, that it rests on."""
    variants: tuple[tuple[str, Estimand], ...] = ()
    """Where an option lists several values: each one's words and estimand. Every outcome has a row for each."""
    forms_groups: bool = field(default=False, kw_only=True)
    """Its procedure gives a row for each of some groups that the data decide."""

    def rows_of(self, outcomes: tuple[Node, ...]) -> tuple[Node, ...]:
        """The outcomes, each once for every variant."""
        words = [text for text, _ in self.variants]
        return (
            tuple(
                Variant(each, f"{label(each)} ({text})", j, span=each.span)
                for each in outcomes
                for j, text in enumerate(words)
            )
            or outcomes
        )

    def of(self, outcome: Node) -> Estimand:
        """The variant that belongs to one of `rows_of`."""
        return self.variants[outcome.position][1] if isinstance(outcome, Variant) else self

    @cached_property
    def primitives(self) -> tuple[PrimitiveCall, ...]:
        found = () if self.formula is None else walk(self.formula)
        return tuple(dict.fromkeys(part for part in found if isinstance(part, PrimitiveCall)))

    @cached_property
    def needs(self) -> frozenset[str]:
        """All that its primitives need of the outcome model."""
        return frozenset(need for each in self.primitives for need in each.primitive.needs)

    @property
    def uses_ranks_only(self) -> bool:
        return self.of_ranks or (bool(self.primitives) and all(each.uses_ranks_only for each in self.primitives))

    @property
    def populations(self) -> set[str | None]:
        """Whom its primitives average over."""
        return {each.among for each in self.primitives}

    def all_need(self, need: str) -> bool:
        return bool(self.primitives) and all(need in each.primitive.needs for each in self.primitives)

    @property
    def rough(self) -> str | None:
        """The name of a primitive that is not smooth in the data, if it has one."""
        return next((each.name for each in self.primitives if not each.primitive.smooth), None)


class Labels(Protocol):
    def labels(self) -> Mapping[str, ColumnLabel]:
        """What the documents call variables, by their names."""


class AdaptsToAnalysis(Protocol):
    def for_analysis(self, analysis: Analysis) -> Clause:
        """This setting, as it holds for that analysis."""


class PlacesRows(Protocol):
    def places(self) -> RowPlaces: ...


class _HasClauses:
    clauses: tuple[Clause, ...]
    """In the order of the canonical form."""

    @cached_property
    def _values(self) -> dict[str, Any]:
        return {clause.key: clause.value for clause in self.clauses}

    def having(self, clause: Clause) -> Self:
        """This with the clause added, or put in the place of the one with its key."""
        others = (each for each in self.clauses if each.key != clause.key)
        clauses = tuple(sorted((*others, clause), key=lambda each: (each.order, each.key)))
        return replace(self, clauses=clauses)  # type: ignore[type-var]

    def with_value(self, word: str, value: Any) -> Self:
        """This with another value in one of its clauses."""
        return self.having(next(each for each in self.clauses if each.key == word).holding(value))


@dataclass(frozen=True)
class Analysis(_HasClauses):
    name: str
    procedure: ProcedureChoice
    estimand: Estimand
    outcomes: tuple[Node, ...]
    covariates: tuple[Node, ...]
    """The terms of `adjust`, or of a regression's `model`."""
    clauses: tuple[Clause, ...] = ()
    span: Span | None = field(default=None, compare=False, repr=False)
    like: str | None = field(default=None, compare=False)
    """The analysis that it was written as a copy of. The canonical form has it in full."""

    def without_settings(self) -> Analysis:
        return replace(self, clauses=tuple(each for each in self.clauses if not each.in_plan))

    @property
    def estimator(self) -> EstimatorChoice | None:
        """That of a formula."""
        return self.learning if self.procedure.is_formula else None

    @property
    def learning(self) -> EstimatorChoice | None:
        """Its learners and their folds, whether a formula's estimator fits them or another procedure does."""
        return self.using if isinstance(self.using, EstimatorChoice) else None

    @property
    def using(self) -> Record | None:
        """An estimator, or the options of a procedure that `using` names."""
        return self._values.get("using")

    @property
    def options(self) -> dict[str, Any]:
        """Those of its procedure, as that receives them."""
        written = self.using.options if self.using else self.estimand.options
        return {} if self.procedure.is_formula else dict(plain_value(written))

    @property
    def outcome_sets(self) -> list[tuple[Node, ...]]:
        """The variables behind each estimate: one outcome, or all of them where the estimand joins several."""
        return [self.outcomes] if self.estimand.variables > 1 else [(each,) for each in self.outcomes]

    @property
    def description(self) -> str:
        """What is estimated, for headings."""
        return self.estimand.description or self.estimand.name

    @property
    def inference(self) -> InferenceChoice:
        return self._values.get("inference") or InferenceChoice(self.procedure.named[1])

    @property
    def tests(self) -> tuple[TestChoice, ...]:
        return self._values.get("test", ())

    @property
    def margins(self) -> tuple[float, ...]:
        """The boundaries of its tests' null hypotheses, other than no effect."""
        null, scale = self.estimand.null, self.estimand.scale
        return tuple(
            each
            for choice in self.tests
            if (margins := choice.test._margins)
            for each in margins(null, scale, **choice.keywords(choice.test.options))
        )

    @property
    def role(self) -> str | None:
        return self._values.get("role")

    @property
    def title(self) -> str | None:
        return self._values.get("title")

    @property
    def note(self) -> str | None:
        return self._values.get("note")

    @cached_property
    def compounds(self) -> tuple[Compound, ...]:
        """The distinct outcomes that are not plain values. They are all of one type."""
        return tuple(dict.fromkeys(filter(None, map(compound_of, self.outcomes))))

    @cached_property
    def random_effects(self) -> tuple[RandomEffect, ...]:
        return tuple(each for each in self.covariates if isinstance(each, RandomEffect))

    @property
    def models_correlation(self) -> bool:
        """Whether its model says how rows are correlated, so that it reads a person's several rows as they are."""
        return bool(self.random_effects) or self.procedure.declared._correlation in dict(self.estimand.options)

    @property
    def gathers_rows(self) -> bool:
        """Whether an outcome is read from several rows of a person."""
        return any(each.type.gathers_rows(each) for each in self.compounds)

    @property
    def rests_on_weights(self) -> bool:
        """Whether censoring is allowed for by weights alone, so that no outcome model can make up for them."""
        return any(each.type.is_censored(each) and not each.type.models_hazards for each in self.compounds)

    @cached_property
    def grouping(self) -> Grouping | None:
        return next((each for each in self.clauses if isinstance(each, Grouping)), None)

    def expressions(self) -> list[Node]:
        """Every expression and term that the analysis itself reads from the data."""
        return [*self.outcomes, *self.covariates, *expressions_in(self.clauses)]


@dataclass(frozen=True)
class Settings(_HasClauses):
    """The statements that describe the study. A plan's are the defaults of its analyses."""

    clauses: tuple[Clause, ...] = ()
    data_file: str | None = field(default=None, compare=False)
    by_position: bool = False
    """Folds, seeds and resamples follow the table's order of rows and of labels, as a lock of format 1 requires."""
    guesses_assignment: bool = field(default=False, compare=False, kw_only=True)
    """Rows are taken to be randomised within clusters that hold several arms, as a lock older than 0.3.0 supposed."""
    table_files: Mapping[str, str | None] = field(default_factory=dict, compare=False)
    """The file of each further table, by its name."""

    def under(self, analysis: Analysis) -> Settings:
        """The settings of one analysis: these, with those that stand under it."""
        settings = self
        for clause in (each for each in analysis.clauses if each.in_plan):
            default = next((each for each in self.clauses if each.key == clause.key), None)
            settings = settings.having(clause if default is None else clause.over(default))
        for each in offering(settings.clauses, AdaptsToAnalysis):
            settings = settings.having(each.for_analysis(analysis))
        return settings

    @property
    def title(self) -> Title | None:
        return self._values.get("plan")

    @property
    def table(self) -> str:
        """The name of the table that an analysis with these settings reads."""
        return self._values.get("from", MAIN_TABLE)

    @property
    def person(self) -> Node | None:
        """The column that identifies a person in every table."""
        return self._values.get("person")

    def tables_read(self, analysis: Analysis) -> list[str]:
        """By an analysis with these settings: its own table, and then those that are joined to it."""
        derived = derived_in(*analysis.expressions(), *expressions_in(self.clauses))
        return list(dict.fromkeys([self.table, *([MAIN_TABLE] if self.person else []), *(e.table for e in derived)]))

    @property
    def files(self) -> dict[str, str | None]:
        """Each table's file, as the plan writes it."""
        return {MAIN_TABLE: self.data_file, **self.table_files}

    def options_of(self, table: str) -> tuple[tuple[str, Any], ...]:
        key = "data" if table == MAIN_TABLE else f"table {name_text(table)}"
        return plain_value(self._values[key].options) if key in self._values else ()

    @property
    def data_options(self) -> tuple[tuple[str, Any], ...]:
        return self.options_of(MAIN_TABLE)

    @property
    def treatment(self) -> Treatment:
        """In a single-arm study it is a constant."""
        return self._values.get("treatment") or Treatment(Number(0))

    @property
    def design(self) -> DesignChoice:
        return self._values["design"]

    @property
    def population(self) -> Node | None:
        return self._values.get("population")

    @property
    def missing(self) -> MissingRules:
        return self._values["missing"]

    @property
    def cluster(self) -> Node | None:
        """Whose rows may be correlated: those of `cluster`, or else of one person, who then has several."""
        return self._values["cluster"].variable if "cluster" in self._values else self.places.person

    @property
    def people_are_clusters(self) -> bool:
        return self.places.person is not None and self.cluster == self.places.person

    @cached_property
    def places(self) -> RowPlaces:
        own = (each.places() for each in offering(self.clauses, PlacesRows))
        return next(own, RowPlaces(self.design.person, self.design.period))

    @property
    def survey_strata(self) -> tuple[Node, ...]:
        return (self._values["cluster"].strata or ()) if "cluster" in self._values else ()

    @property
    def weights(self) -> Node | None:
        """The sampling weights. Counts are none, since their rows are written out."""
        chosen = self._values.get("weights")
        return None if chosen is None or chosen.counts else chosen.variable

    @property
    def alpha(self) -> float:
        return self._values["alpha"]

    @property
    def seed(self) -> int:
        return self._values["seed"]

    @property
    def labels(self) -> dict[str, ColumnLabel]:
        return {name: each for clause in offering(self.clauses, Labels) for name, each in clause.labels().items()}

    @property
    def randomized(self) -> bool:
        return self.design.randomized

    @property
    def single_arm(self) -> bool:
        return "treatment" not in self._values

    @property
    def strata(self) -> tuple[Node, ...]:
        return self.design.strata or ()

    @property
    def described(self) -> tuple[Node, ...]:
        return self._values["describe"].items if "describe" in self._values else ()

    @property
    def passages(self) -> dict[str, tuple[str, ...]]:
        """The paragraphs of each `section`, by its name."""
        return {each.name: each.paragraphs for each in self._values.values() if isinstance(each, Passage)}

    def expressions(self) -> list[Node]:
        """What every analysis with these settings reads from the data."""
        return expressions_in(tuple(each for each in self.clauses if not each.for_documents))


@dataclass(frozen=True)
class CompiledPlan:
    settings: Settings
    analyses: tuple[Analysis, ...]
    multiplicity: tuple[Multiplicity, ...] = ()
    scenarios: tuple[ScenarioBlock, ...] = ()
    warnings: tuple[Problem, ...] = field(default=(), compare=False)

    @property
    def main_analysis(self) -> Analysis:
        """The one whose participants the documents describe: the first primary one, or else the first."""
        return next((each for each in self.analyses if each.role == "primary"), self.analyses[0])

    @property
    def clauses(self) -> list[Clause]:
        """Those of all its analyses."""
        return [clause for each in self.analyses for clause in each.clauses]

    def reads(self) -> list[Node]:
        """All that its analyses read from the data."""
        settings = dict.fromkeys(map(self.settings.under, self.analyses))
        shared = [node for each in settings for node in each.expressions()]
        return shared + [node for each in self.analyses for node in each.expressions()]

    def by_table(self) -> dict[str, CompiledPlan]:
        """For each table that is read, the main one first: the plan with only the analyses that read it."""
        readers: dict[str, tuple[Analysis, ...]] = dict.fromkeys(self.settings.files, ())
        for analysis in self.analyses:
            for name in self.settings.under(analysis).tables_read(analysis):
                readers[name] += (analysis,)
        return {name: replace(self, analyses=each) for name, each in readers.items() if each}

    def stand_ins(self) -> tuple[Clause, ...]:
        """For each setting of the plan that every analysis replaces, the main one's: it describes the study."""
        own = [{clause.key for clause in each.clauses} for each in self.analyses]
        unused = {each.key for each in self.settings.clauses if not each.stacks}.intersection(*own)
        return tuple(each for each in self.main_analysis.clauses if each.key in unused)

    def lineage(self, analysis: Analysis) -> list[Analysis]:
        """The analysis, the one that it is like, and so on."""
        other = next((each for each in self.analyses if each.name == analysis.like), None)
        return [analysis, *(self.lineage(other) if other else ())]

    def expressions(self) -> list[Node]:
        """All that the plan names, in settings that no analysis keeps too."""
        return [
            *expressions_in(self.settings.clauses),
            *(node for each in self.analyses for node in each.expressions()),
        ]
