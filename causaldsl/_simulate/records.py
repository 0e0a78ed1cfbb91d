"""The records of a simulation. A field that ends in `_mcse` is the Monte Carlo standard error of the one before."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from causaldsl._base.results import PlanRecord


@dataclass(frozen=True, kw_only=True)
class SimulatedRow:
    """What every row has: the study's size, the scenario's parameters, and which result this is."""

    n: int
    parameters: Mapping[str, float]
    analysis: str | None
    name: str | None = None
    outcome: str | None = None
    group: str | None = None
    arm: str | None = None


@dataclass(frozen=True, kw_only=True)
class EstimateRow(SimulatedRow):
    """One estimate over the draws, on its natural scale. Only a summary has a `name`."""

    at: float | None = None
    truth: float | None = None
    truth_mcse: float | None = None
    mean: float | None = None
    mean_mcse: float | None = None
    bias: float | None = None
    bias_mcse: float | None = None
    sd: float | None = None
    sd_mcse: float | None = None
    mean_se: float | None = None
    mean_se_mcse: float | None = None
    rmse: float | None = None
    rmse_mcse: float | None = None
    coverage: float | None = None
    coverage_mcse: float | None = None
    simultaneous_coverage: float | None = None
    """How often all the analysis's simultaneous intervals hold their truths at once."""
    simultaneous_coverage_mcse: float | None = None
    rejection_rate: float | None = None
    rejection_rate_mcse: float | None = None
    familywise_error: float | None = None
    """How often an adjusted p-value rejects any of the analysis's rows whose truth is the null."""
    familywise_error_mcse: float | None = None
    draws: int = 0
    """Those that gave an estimate and an interval."""
    failed: int = 0
    """Those in which the analysis failed."""
    undefined: int = 0
    """The rest."""
    reason: str | None = None
    """The commonest, among the failed and the undefined."""
    level: float = 0.05
    """The analysis's `alpha`."""


@dataclass(frozen=True, kw_only=True)
class TestRow(SimulatedRow):
    """One test over the draws. A failed draw and an undefined test reject nothing."""

    __test__ = False

    contrast: str | None = None
    family: str | None = None
    """The `multiplicity` statement, where the test is judged as its member."""
    level: float
    rejection_rate: float | None
    rejection_rate_mcse: float | None
    draws: int
    failed: int
    undefined: int
    reason: str | None


@dataclass(frozen=True, kw_only=True)
class EventsRow(SimulatedRow):
    """The number of events of a censored outcome over all of follow-up: in an arm, or where `arm` is None in all."""

    mean: float
    mean_mcse: float | None
    sd: float | None


@dataclass(frozen=True, kw_only=True)
class StoppingRow(SimulatedRow):
    """The share of all draws with each decision at a look, and the mean size of those that reach it.

    Where `look` is None it is each draw's last, so the sizes are the expected ones.
    """

    look: int | None
    mean_n: float
    mean_n_mcse: float | None
    mean_events: float | None
    mean_events_mcse: float | None
    efficacy: float
    efficacy_mcse: float
    futility: float
    futility_mcse: float
    not_rejected: float
    not_rejected_mcse: float


@dataclass(frozen=True, kw_only=True)
class SampleSize:
    """The size at which a test, or an estimate's own p-value, reaches the wanted power."""

    parameters: Mapping[str, float]
    analysis: str | None
    name: str | None
    outcome: str | None
    group: str | None
    arm: str | None
    contrast: str | None
    family: str | None
    power: float
    n: int | None
    n_mcse: float | None
    out_of_range: str | None
    """`below` the smallest size simulated, or `above` the largest. There is then no `n`."""
    no_effect: bool = False
    """Its null hypothesis holds, or it rejects only as often as that would explain. No size then gives power."""
    events: int | None = None
    """Where the analysis's looks count events: the number at the last look, in a study of that size."""


@dataclass(frozen=True, kw_only=True)
class DrawWarning:
    """Warnings that differ only in their numbers count as one, and `message` is the first of them."""

    n: int
    parameters: Mapping[str, float]
    analysis: str | None
    message: str
    draws: int


@dataclass(frozen=True, eq=False, kw_only=True)
class SimulationRecord:
    plan: PlanRecord
    software: Mapping[str, str]
    scenario: str
    parameters: Mapping[str, tuple[float, ...]]
    n: tuple[int, ...]
    reps: int
    seed: int
    estimates: tuple[EstimateRow, ...]
    tests: tuple[TestRow, ...]
    sample_sizes: tuple[SampleSize, ...]
    draw_warnings: tuple[DrawWarning, ...]
    warnings: tuple[str, ...]
    """About the simulation as a whole."""
    events: tuple[EventsRow, ...] = ()
    looks: tuple[StoppingRow, ...] = ()
    analyses_digest: str = ""
    """Of the plan less its wording, so that mending its prose does not make this another plan's simulation."""

    @property
    def results(self) -> tuple[EstimateRow | TestRow, ...]:
        return (*self.estimates, *self.tests)
