"""What a procedure declares: one way in which an analysis becomes estimates with a covariance."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Literal

if TYPE_CHECKING:
    from causaldsl._base.errors import Problem
    from causaldsl._base.results import AnalysisResult
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.runtime import Runtime
    from causaldsl._documents.prose import Prose
    from causaldsl._inference.joint import Joint, PointEstimate
    from causaldsl._language.analyses import Context
    from causaldsl._language.choices import InferenceChoice
    from causaldsl._language.plan import Analysis, Estimand, Settings
    from causaldsl._language.records import Record
    from causaldsl._language.syntax import Call, Node
    from causaldsl._language.terms import Members
    from causaldsl._model.declarations import Test
    from causaldsl._plugins.registry import Registry


@dataclass(frozen=True)
class Wording:
    """A procedure's part of the written plan. Each field but the first is whole sentences."""

    measure: str
    """The summary measure: a noun phrase without its article."""
    estimand: str
    estimation: str
    inference: str
    formula_lead: str
    formula: str
    formula_key: str
    models: str = ""
    """The assumption that the fitted models bring."""
    checks: str = ""
    """The diagnostics that a run reports."""
    failure: str = ""
    """What is done where a model's fit goes wrong."""


@dataclass(frozen=True)
class Procedure:
    """A subclass has no fields. A plan chooses it by its name in the registry, at the place that `chosen_by` gives."""

    chosen_by: ClassVar[Literal["estimand", "using", "default"]] = "estimand"
    noun: ClassVar[str]
    """For messages: "a regression"."""
    model_word: ClassVar[str] = "adjust"
    markers: ClassVar[tuple[str, ...]] = ()
    """The items of its model that have no coefficient. They are `Marked` among the covariates, and are no terms."""
    refuses: ClassVar[tuple[str, ...]] = ()
    """The clauses that would have no effect on it."""
    tests: ClassVar[Mapping[str, Test]] = {}
    """The tests that it makes itself. They hide installed ones of the same names."""
    default_test: ClassVar[str | None] = None
    tests_elsewhere: ClassVar[str] = "remove it"
    """The cure where one of its tests follows another procedure."""
    gives_effects: ClassVar[bool] = True
    """Its rows are treatment effects, and not a model's coefficients: they can be plotted together, tested by any
    installed test, and shown in a blind run."""
    has_truth: ClassVar[bool] = False
    """A simulation can find its true values: from the estimand's formula, or else from `limits`."""
    models_treatment: ClassVar[bool] = False
    """The treatment is among its model's terms."""
    keeps_missing_outcomes: ClassVar[bool] = False
    allows_survey: ClassVar[bool] = False
    """Its variance and degrees of freedom follow `Sample.survey`."""
    models_visits: ClassVar[bool] = False
    """It keeps missing outcomes only through a model of all the visits."""
    fixed_estimator: ClassVar[str] = ""
    fixed_inference: ClassVar[str] = ""
    """What the results call its method, where no `using` or `inference` clause does."""

    def estimand(self, call: Call, context: Context) -> tuple[Estimand, tuple[Node, ...]]:
        """The estimand, and its outcomes as written."""
        raise NotImplementedError

    def outcome_types(self, estimand: Estimand) -> set[str]:
        """The names of those that it can take. The empty name is a plain value."""
        return {""}

    def estimator(self, written: Node | None, context: Context) -> Record | None:
        return None

    def inference(self, written: Node | None, context: Context) -> InferenceChoice | None:
        return None

    def check(self, analysis: Analysis, settings: Settings, members: Members | None) -> list[Problem]:
        """Refuse what it cannot do, and return what is doubtful. It runs again, with `members`, once there are data."""
        return []

    def check_rows(self, bound: Bound) -> None:
        """Refuse data that it cannot take, before anything is fitted."""

    def run(self, bound: Bound, blank: AnalysisResult, runtime: Runtime) -> AnalysisResult:
        """`blank` with the estimates, and all the tests but those that read rows."""
        raise NotImplementedError

    def joint(self, bound: Bound, runtime: Runtime, errors: bool) -> Joint | None:
        """The estimates alone, for a test that repeats the analysis. Without `errors` the covariance is not read.

        None where there is no quicker way than `run`.
        """
        return None

    def limits(self, bound: Bound) -> list[PointEstimate]:
        """Where it has a truth and no formula: its estimates in a very large study, under the plan's own design."""
        raise NotImplementedError

    def description(self, analysis: Analysis) -> str:
        """What is estimated, for headings."""
        return analysis.estimand.description or analysis.estimand.name

    def method(self, analysis: Analysis, result: AnalysisResult) -> str:
        """One line on how, for the head of a table."""
        raise NotImplementedError

    def fits(self, analysis: Analysis, settings: Settings, registry: Registry, bound: Bound | None) -> Iterator[str]:
        """The models to be fitted, for `explain`."""
        raise NotImplementedError

    def wording(self, prose: Prose) -> Wording:
        raise NotImplementedError
