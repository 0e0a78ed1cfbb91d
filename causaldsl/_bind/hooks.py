"""What a clause may do to an analysis's rows, in the order in which it is asked, and around its run."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Protocol

from numpy.random import Generator

from causaldsl._base.results import AnalysisResult, EventCount
from causaldsl._bind.bound import Bound
from causaldsl._bind.ledger import Ledger, Needs
from causaldsl._bind.runtime import Runtime
from causaldsl._bind.sample import Sample
from causaldsl._data.table import Table
from causaldsl._inference.joint import Joint
from causaldsl._language.clause import offering
from causaldsl._language.plan import Analysis, Settings
from causaldsl._language.syntax import Node
from causaldsl._model.fit import Fit
from causaldsl._model.groups import Group, Summary
from causaldsl._model.study import Study
from causaldsl._numerics.arrays import Array
from causaldsl._plugins.registry import Registry


class Reshapes(Protocol):
    def reshape(self, table: Table, settings: Settings) -> Table:
        """The table as the analysis sees it, before any name is matched."""


class Joins(Protocol):
    def join(self, tables: Mapping[str, Table], settings: Settings, analyses: Sequence[Analysis]) -> Table:
        """The one table that these analyses see, from all that they read. Earlier clauses have reshaped each."""


class Selects(Protocol):
    def select(self, ledger: Ledger) -> None:
        """Leave out rows whatever the analysis, before the arms are read."""


class AmendsOutcomes(Protocol):
    @property
    def precedence(self) -> int:
        """Settings take their turns in this order."""

    def amend(self, outcome: Node, ledger: Ledger, settings: Settings) -> Node:
        """An outcome as it is to be analysed."""

    def counts(self, ledger: Ledger, arms: Mapping[str, Array]) -> Iterable[EventCount]:
        """Its events in each arm of the population. `arms` has each arm's rows, by its label."""


class Blinds(Protocol):
    def blinded(self, ledger: Ledger, arm: Array, settings: Settings, generator: Generator) -> Array:
        """The arms of a blind run, where the shuffled `arm` would not do, or would not hide all of the treatment."""


class Keeps(Protocol):
    """A procedure may have this too, and is asked first."""

    def keep(self, ledger: Ledger, needs: Needs) -> None:
        """Leave out rows, or refuse them, in view of the variables that one analysis needs."""


class Compares(Protocol):
    def leave_incomparable(self, ledger: Ledger, arm: Array, analysis: Analysis) -> None:
        """Once all else is left out: leave out the rows that have nothing to be compared with."""


class FormsCohorts(Protocol):
    def cohorts(self, bound: Bound) -> Mapping[str, Array]:
        """Where people have several rows: the columns of the baseline table, each with one row for each person."""


class FormsGroups(Protocol):
    def groups(self, sample: Sample) -> tuple[Group, ...]: ...


class Summarises(Protocol):
    def summaries(self, analysis: Analysis, sample: Sample, groups: tuple[Group, ...]) -> tuple[Summary, ...]:
        """Weighted means of the analysis's estimates, to be reported after them."""


class ChecksRows(Protocol):
    """A clause or a setting may have this, and so may a procedure, a test or a type of outcome."""

    def check_rows(self, bound: Bound) -> None:
        """Refuse data that it cannot take, before anything is fitted."""


class Prepares(Protocol):
    def before(self, bound: Bound, runtime: Runtime) -> Bound:
        """The analysis as it is to run, where that rests on a fit."""


class FitsItself(Protocol):
    """A procedure that fits the plan's learners has this in place of `fit`."""

    def arranged(self, bound: Bound, registry: Registry) -> Bound:
        """The analysis with its rows in the order that it needs."""

    def fit_rows(self, study: Study, bound: Bound, runtime: Runtime, rows: Array) -> Fit:
        """As `fit`. The study is of these `rows` of the sample, with any gaps in its outcomes."""


Run = Callable[[Bound, Runtime, bool], Joint]
"""An analysis to its estimates. The flag says whether their covariance is wanted too."""


class Repeats(Protocol):
    @property
    def depth(self) -> int:
        """Repeaters nest in one order, the deepest nearest to the procedure: tipping, resampling, imputation."""

    def around(self, run: Run, bound: Bound, runtime: Runtime, errors: bool) -> Joint:
        """What `run` gives, by way of changed copies of the analysis."""


def repeaters_of(bound: Bound) -> list[Repeats]:
    """The deepest first."""
    clauses = (*bound.settings.clauses, *(each for each in bound.analysis.clauses if not each.in_plan))
    return sorted(offering(clauses, Repeats), key=lambda each: -each.depth)


def repeated(run: Run, bound: Bound, runtime: Runtime, errors: bool = True) -> Joint:
    """The estimates, through each of the analysis's repeaters."""
    for each in repeaters_of(bound):
        run = partial(each.around, run)
    return run(bound, runtime, errors)


class Follows(Protocol):
    """A type of outcome, a function or a procedure may have this too."""

    def after(self, result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
        """The result with what this adds to it."""


class Finds(Protocol):
    """What gives every result one of its `findings`."""

    def initial(self, bound: Bound, runtime: Runtime) -> object:
        """The value before anything is fitted. It stands where the analysis fails, or nothing changes it."""


class ReadsFits(Protocol):
    """The same may have this too."""

    def found(self, result: AnalysisResult, joint: Joint, bound: Bound, runtime: Runtime) -> AnalysisResult:
        """The result with what the fits behind its estimates show."""
