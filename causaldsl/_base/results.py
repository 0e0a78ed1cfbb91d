"""The records of a run. What is undefined is None."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import TYPE_CHECKING, Any

from causaldsl._base.descriptions import Baseline, GroupObserved, Observed
from causaldsl._base.occasions import OccasionRecord

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import NDArray

    from causaldsl._base.corrections import Correction

    Array = NDArray[Any]

FORMAT = 1
_NOT_IN_JSON = {"json": False}


@dataclass(frozen=True)
class Estimate:
    """One row. `estimate` and `se` are on the natural scale, whatever the scale of the interval."""

    outcome: str | None = None
    group: str | None = None
    arm: str | None = None
    """The arm of a potential outcome, or the treated arm where there are several."""
    estimate: float | None = None
    se: float | None = None
    lower: float | None = None
    upper: float | None = None
    simultaneous_lower: float | None = None
    simultaneous_upper: float | None = None
    p_value: float | None = None
    adjusted_p_value: float | None = None
    """Adjusted for all the analysis's rows, as the simultaneous interval is."""
    n: int | None = None
    """The rows in the group."""
    at: float | None = None
    """The point on a curve."""
    name: str | None = None
    """A summary's name, or a regression coefficient's term."""
    undefined: str | None = None
    """Why there is no estimate."""
    denominator_df: float | None = None
    """Of this row's t reference. None for the normal, and for a score interval."""
    missing_information: float | None = None
    monte_carlo_error: float | None = None
    """Where estimates from several completed tables are pooled: the share of the variance that is owed to the gaps,
    and the standard error that the estimate has from their finite number."""
    _is_effect: bool = field(default=True, compare=False, repr=False, metadata=_NOT_IN_JSON)
    _is_share: bool = field(default=False, compare=False, repr=False, metadata=_NOT_IN_JSON)
    """A table shows it as a percentage."""
    _risks: Any = field(default=None, compare=False, repr=False, metadata=_NOT_IN_JSON)
    """Where it has a score interval, the counts that give one at any level."""


@dataclass(frozen=True)
class TestResult:
    """One test. `statistic` is a Wald chi-square where there is a `df`, and otherwise a signed z or t."""

    __test__ = False

    statistic: float | None = None
    df: int | None = None
    p_value: float | None = None
    name: str = ""
    denominator_df: float | None = None
    """Where the reference is F or t."""
    outcome: str | None = None
    group: str | None = None
    arm: str | None = None
    contrast: str | None = None
    estimate: float | None = None
    """The contrast's value: a difference, or for estimands on the log scale a ratio."""
    unadjusted_p_value: float | None = None
    """Where `p_value` is corrected for multiplicity."""
    detail: str | None = None
    sides: int = 2
    """1 where `p_value` is one-sided. It is then judged at half of `alpha`."""
    lower: float | None = None
    upper: float | None = None
    """The interval of `estimate`."""
    simultaneous_lower: float | None = None
    simultaneous_upper: float | None = None
    """The same, allowing for the whole family of contrasts."""
    _direction: float = field(default=0.0, compare=False, repr=False, metadata=_NOT_IN_JSON)
    """For the chi-square of one score, that score."""


@dataclass(frozen=True)
class SensitivityRow:
    """One finding of a sensitivity analysis about one estimate: a `value`, a range from `lower` to `upper`, or both."""

    kind: str
    """As the plan names it."""
    name: str
    outcome: str | None = None
    group: str | None = None
    arm: str | None = None
    value: float | None = None
    lower: float | None = None
    upper: float | None = None
    p_value: float | None = None
    at: float | None = None
    """Where a finding is given at several values of an assumption, which."""
    term: str | None = None
    """The covariate that it is about."""
    undefined: str | None = None
    detail: str | None = None
    """What it means, in sentences."""
    label: str = field(default="", metadata=_NOT_IN_JSON)
    """Its name in a table."""
    is_share: bool = field(default=False, metadata=_NOT_IN_JSON)
    """A table shows it as a percentage."""
    _plotted: Any = field(default=None, compare=False, repr=False, metadata=_NOT_IN_JSON)
    """Whatever else its plot needs."""


@dataclass(frozen=True)
class Accounting:
    """What became of every row."""

    read: int
    excluded: Mapping[str, int]
    """By reason, each row under the first that applied."""
    analysed: Mapping[str, int]
    """By arm, control first."""
    clusters: int | None = None
    missing_outcomes: Mapping[str, int] = field(default_factory=dict)
    """Analysed rows that lack each outcome, under `missing(outcome = weight)`."""
    table: str | None = field(default=None, kw_only=True)
    """The further table whose rows these are. None for the main one."""
    excluded_by_arm: Mapping[str, Mapping[str, int]] = field(default_factory=dict)
    """By arm, then by reason. The rest of `excluded` have no arm."""
    clusters_by_arm: Mapping[str, int] = field(default_factory=dict)
    """The clusters with analysed rows in each arm."""
    people: int | None = field(default=None, kw_only=True)
    """How many people the analysed rows belong to, where each has several. Every other count is then of rows."""
    _member: str = field(default="participant", kw_only=True, compare=False, repr=False, metadata=_NOT_IN_JSON)
    """What the design calls each of those."""
    _of_people: Accounting | None = field(default=None, kw_only=True, repr=False, metadata=_NOT_IN_JSON)
    """The same account of those people, by arm or by sequence."""


@dataclass(frozen=True)
class EventCount:
    """One intercurrent event in one arm of the population, before any row is left out for a missing value."""

    name: str
    strategy: str
    arm: str
    n: int
    events: int
    unknown: int
    """Rows in which the event's condition is missing. They count as not having had it."""

    @property
    def changed_outcomes(self) -> bool:
        return self.events > 0 and self.strategy != "treatment_policy"


@dataclass(frozen=True, eq=False)
class AnalysisResult:
    """One analysis. Where `error` is set it failed, and has no estimates."""

    name: str
    estimand: str
    estimator: str
    inference: str
    n: int = 0
    warnings: tuple[str, ...] = ()
    error: str | None = None
    estimates: tuple[Estimate, ...] = ()
    summaries: tuple[Estimate, ...] = ()
    tests: tuple[TestResult, ...] = ()
    df: float | None = None
    """Of the t reference. None for the normal."""
    null: float | None = None
    scale: str = "identity"
    role: str | None = None
    notes: tuple[str, ...] = ()
    """How to read the result."""
    rows: Accounting | None = None
    observed: tuple[Observed, ...] = ()
    findings: Mapping[str, Any] = field(default_factory=dict, metadata={"spread": True})
    """What features add. Each is also an attribute of the result, and a key of its JSON."""
    learners: tuple[Mapping[str, Any], ...] = ()
    """What learners report, averaged over folds: for an ensemble, `nuisance`, `member`, `weight` and `risk`."""
    registration: str | None = None
    """`pre-specified`, `amended` or `unregistered`. None where there is no lock."""
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The table's columns for each name that is not itself a header: a family, or another spelling."""
    alpha: float = 0.05
    """The level of its tests, and one less the coverage of its intervals."""
    intercurrent: tuple[EventCount, ...] = ()
    sensitivity: tuple[SensitivityRow, ...] = ()
    group_observed: tuple[GroupObserved, ...] = ()
    absolute: tuple[Estimate, ...] = ()
    """Beside a ratio: the difference of the two things that it divides."""
    intraclass: Mapping[str, float | None] = field(default_factory=dict)
    """With clusters, each outcome's intraclass correlation."""
    arm_estimates: tuple[Estimate, ...] = field(default=(), kw_only=True)
    """Each arm's own estimate of what the effects compare, which is their `name`."""
    title: str | None = field(default=None, kw_only=True)
    """What readers call it."""
    covariance: Array | None = field(default=None, repr=False, metadata=_NOT_IN_JSON)
    """Of the estimates, on the natural scale."""
    influence: Array | None = field(default=None, repr=False, metadata=_NOT_IN_JSON)
    """A row for each analysed row (or cluster) and a column for each estimate. None under the bootstrap."""
    nuisances: Mapping[str, Array] = field(default_factory=dict, repr=False, metadata=_NOT_IN_JSON)
    """Predictions for the analysed rows, by names such as `propensity[treated]` and `outcome[Y, control]`."""
    folds: Array | None = field(default=None, repr=False, metadata=_NOT_IN_JSON)
    """Each analysed row's fold, in the first repeat."""
    positions: Array | None = field(default=None, repr=False, metadata=_NOT_IN_JSON)
    """The analysed rows' positions in the table."""
    _corrections: tuple[Correction, ...] = field(default=(), repr=False, metadata=_NOT_IN_JSON)
    _shown: Callable[[], str] | None = field(default=None, repr=False, metadata=_NOT_IN_JSON)
    """Its HTML for a notebook, once it is part of a run."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self.__dict__["findings"][name]
        except KeyError:
            raise AttributeError(f"an analysis's result has no attribute {name!r}") from None

    def _with(self, **findings: Any) -> AnalysisResult:
        return replace(self, findings={**self.findings, **findings})

    def to_frame(self) -> pd.DataFrame:
        """One row an estimate, with the JSON's keys as columns, and `registration` where there is a lock."""
        import pandas as pd

        frame = pd.DataFrame(plain(self.estimates), columns=list(plain(Estimate())))
        return frame.assign(registration=self.registration) if self.registration else frame

    def _repr_html_(self) -> str | None:
        return self._shown() if self._shown else None


@dataclass(frozen=True)
class FamilyMember:
    analysis: str
    test: str
    p_value: float | None
    adjusted_p_value: float
    rejected: bool
    outcome: str | None = None
    group: str | None = None
    arm: str | None = None
    """The labels of a member that is one row."""
    sides: int = 2
    """1 where `p_value` is one-sided. It is doubled before it is adjusted."""
    share: float | None = None
    """In a graph, its first share of `alpha`."""


@dataclass(frozen=True)
class FamilyResult:
    """One `multiplicity` statement."""

    method: str
    members: tuple[FamilyMember, ...]
    alpha: float = 0.05
    title: str = field(default="", metadata=_NOT_IN_JSON)
    rate: str = field(default="family-wise error rate", metadata=_NOT_IN_JSON)
    warnings: tuple[str, ...] = field(default=(), metadata=_NOT_IN_JSON)
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Removed:
    """A registered analysis that an amendment took out of the plan."""

    analysis: str
    estimand: str
    role: str | None
    amendment: int
    """Its number, from 1."""


@dataclass(frozen=True)
class Registration:
    """How the plan that ran stands to its lock."""

    lock: str
    digest: str
    """Of the latest registered version."""
    frozen: str
    """When the lock says that it was first written."""
    amendments: tuple[Mapping[str, Any], ...] = ()
    """Each with `time`, `reason`, `outcomes_seen`, `digest` and `changes`."""
    changes: tuple[str, ...] = ()
    """Differences from the lock that no amendment records."""
    omitted: tuple[str, ...] = ()
    """Registered analyses that did not run."""
    software_changes: tuple[str, ...] = ()
    removed: tuple[Removed, ...] = ()
    head: str = ""
    """The hash of the lock's last entry."""
    release: str = ""
    """The version of causaldsl that first froze the plan."""


@dataclass(frozen=True)
class PlanRecord:
    title: str | None
    digest: str
    alpha: float


@dataclass(frozen=True)
class DataRecord:
    name: str
    sha256: str
    rows: int


@dataclass(frozen=True)
class ColumnLabel:
    label: str | None = None
    unit: str | None = None
    levels: Mapping[str, str] = field(default_factory=dict)
    """What readers call some of its values."""


@dataclass(frozen=True, eq=False)
class RunRecord:
    plan: PlanRecord
    data: DataRecord
    software: Mapping[str, str]
    analyses: tuple[AnalysisResult, ...]
    multiplicity: tuple[FamilyResult, ...] = ()
    warnings: tuple[str, ...] = ()
    """About the plan or the data as a whole."""
    blind: bool = False
    """The treatment was shuffled, so the estimates mean nothing."""
    registration: Registration | None = None
    tables: Mapping[str, DataRecord] = field(default_factory=dict, kw_only=True)
    """The further tables that were read. Where no analysis reads the main one, `data` repeats the first."""
    labels: Mapping[str, ColumnLabel] = field(default_factory=dict)
    """Of the variables that the plan reads, by their names in the results: the plan's, or else the file's."""
    baseline: Baseline | None = None
    look: OccasionRecord | None = None
    """Where the plan has looks, which of them this run is."""


def plain(value: Any) -> Any:
    """A record as strict JSON values."""
    if is_dataclass(value):
        found: dict[str, Any] = {}
        for each in (each for each in fields(value) if each.metadata.get("json", True)):
            own = plain(getattr(value, each.name))
            found |= own if each.metadata.get("spread") else {each.name: own}
        return found
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, tuple | list):
        return [plain(each) for each in value]
    if hasattr(value, "tolist") and not isinstance(value, str):
        value = value.tolist()
    return None if isinstance(value, float) and not math.isfinite(value) else value
