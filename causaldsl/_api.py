"""The Python interface. Numerical libraries are imported only when a plan runs."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from causaldsl._base.errors import CausalDSLError, choose, printable, within_memory
from causaldsl._base.results import FORMAT, AnalysisResult, RunRecord, plain
from causaldsl._language import canonical
from causaldsl._language.compiler import compile_plan
from causaldsl._language.plan import Analysis, CompiledPlan
from causaldsl._language.text import read_plan
from causaldsl._plugins.estimator_objects import as_learner
from causaldsl._plugins.registry import Registry, installed
from causaldsl._sources import files_of, given_sources, read_tables

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from causaldsl._base.occasions import Occasion, OccasionRecord
    from causaldsl._data.table import Table
    from causaldsl._registration.lock import Entry
    from causaldsl._registration.standing import Standing
    from causaldsl._simulate.simulation import Simulation


@dataclass(frozen=True, eq=False)
class Plan:
    """A compiled plan: immutable, with every default settled, and no data. `str(plan)` is its canonical form."""

    text: str
    _path: Path | None = field(repr=False)
    _compiled: CompiledPlan = field(repr=False)
    _registry: Registry = field(repr=False)
    _held: Standing | None = field(default=None, repr=False)
    """Set where the plan was taken from a lock, which `_path` then names."""
    _full_path: Path | None = field(default=None, repr=False)
    """`_path` made absolute when the plan was read."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Plan) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __str__(self) -> str:
        return self._held.entries[-1].canonical if self._held else canonical.canonical_text(self._compiled)

    @property
    def analyses(self) -> tuple[Analysis, ...]:
        """Each has a `name`, and an `estimand` with a `name`, `null` and `scale`."""
        return self._compiled.analyses

    @property
    def digest(self) -> str:
        """The SHA-256 of the canonical form."""
        return self._held.record.digest if self._held else canonical.digest(self._compiled)

    def run(
        self,
        data: Any = None,
        *,
        tables: Mapping[str, Any] | None = None,
        jobs: int | None = None,
        scheduler: str | None = None,
        blind: bool = False,
        locked: bool = False,
        after: Results | Mapping[str, Any] | str | os.PathLike[str] | None = None,
        final: bool = False,
    ) -> Results:
        """Run on a data frame, a polars or Arrow table, or a file; by default on the plan's own `data` file.

        `tables` gives further tables by name, in the same forms. For an interim look, `after` is the result of the one
        before, or its JSON, and `final` makes this one the last.
        A failed analysis, poor overlap and a departure from the lock also raise a Python warning.
        """
        return _with_warnings(self._run(data, jobs, scheduler, blind, locked, tables, after, final))

    @within_memory()
    def _run(
        self,
        data: Any,
        jobs: int | None,
        scheduler: str | None,
        blind: bool,
        locked: bool,
        tables: Mapping[str, Any] | None = None,
        after: Any = None,
        final: bool = False,
    ) -> Results:
        ready = self._ready(data, tables, locked)
        return ready.run(jobs, scheduler, blind, *ready.following(after, final, blind))

    @within_memory()
    def _ready(self, data: Any, tables: Mapping[str, Any] | None, locked: bool) -> _Ready:
        from causaldsl._registration.columns import columns_in
        from causaldsl._registration.labelling import checked_on

        locked = locked or self._held is not None
        lock = self._standing(locked)
        plan = replace(self, _compiled=lock.plan, _registry=lock.registry) if lock else self
        read = plan._read(data, tables)
        columns = columns_in(plan._compiled, read)
        sources = (data, *(tables or {}).values(), *plan._files.values())
        files = tuple(os.path.abspath(each) for each in sources if isinstance(each, str | os.PathLike))
        return _Ready(plan, read, columns, lock and checked_on(lock, columns, locked), files)

    def _standing(self, locked: bool) -> Standing | None:
        from causaldsl._registration.standing import standing

        if (path := self._place) is None:
            if locked:
                raise CausalDSLError("only a plan in a file can have a lock", help="save the plan, and freeze it")
            return None
        return self._held or standing(self._compiled, path, self._registry, locked)

    def simulate(
        self,
        n: int | Sequence[int],
        reps: int = 1000,
        *,
        scenario: str | None = None,
        set: Mapping[str, float | Sequence[float]] | None = None,
        power: float | None = None,
        jobs: int | None = None,
        scheduler: str | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> Simulation:
        """Run the plan on `reps` draws of its scenario at each size `n`, for bias, coverage and rejection rates."""
        from causaldsl._simulate.study import simulate

        return simulate(
            self._compiled,
            self._registry,
            n=n,
            reps=reps,
            scenario=scenario,
            set=set,
            power=power,
            jobs=jobs,
            scheduler=scheduler,
            checkpoint=checkpoint,
        )

    @property
    def _files(self) -> dict[str, Path]:
        return files_of(self._compiled, self._place)

    @property
    def _place(self) -> Path | None:
        """Its path as it was given, or in full once the working directory has changed."""
        if self._path and self._full_path and self._path.absolute() != self._full_path:
            return self._full_path
        return self._path

    def _read(self, data: Any, tables: Mapping[str, Any] | None = None) -> dict[str, Table]:
        return read_tables(self._compiled, {**self._files, **given_sources(self._compiled, data, tables)})


@dataclass(frozen=True, eq=False)
class _Ready:
    """A plan as its lock has it, with its tables read."""

    plan: Plan
    tables: Mapping[str, Table]
    columns: Any
    lock: Standing | None
    files: tuple[str, ...]

    def following(self, after: Any, final: bool, blind: bool) -> tuple[Occasion, OccasionRecord | None]:
        from causaldsl._registration.following import next_occasion
        from causaldsl._registration.reproduction import read_published

        if isinstance(after, str | os.PathLike):
            after = read_published(Path(after)).document
        earlier = after.to_dict() if isinstance(after, Results) else after
        return next_occasion(self.plan._compiled, self.lock, earlier, final, blind)

    @within_memory()
    def run(
        self, jobs: int | None, scheduler: str | None, blind: bool, occasion: Occasion, look: OccasionRecord | None
    ) -> Results:
        from causaldsl._execution import execute
        from causaldsl._parallel.workers import Workers
        from causaldsl._registration.blinding import withheld
        from causaldsl._registration.columns import with_columns
        from causaldsl._registration.following import sealed
        from causaldsl._registration.labelling import labelled
        from causaldsl._software import software

        plan, registry = self.plan._compiled, self.plan._registry
        with Workers(jobs, scheduler, progress=True, needs=software(plan, registry)) as workers:
            record = execute(plan, self.tables, registry, workers, blind, occasion)
        record = with_columns(record, plan, self.columns)
        record = withheld(record, plan) if blind else record
        record = labelled(record, self.lock) if self.lock else record
        return Results(sealed(record, look) if look else record, self.plan, self.files)


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """The results of a run. Index it by an analysis's name or position."""

    _record: RunRecord
    _plan: Plan
    _inputs: tuple[str, ...] = ()
    """The files that were read, which no report may replace."""

    @cached_property
    def analyses(self) -> tuple[AnalysisResult, ...]:
        record, plan = self._record, self._plan._compiled
        return tuple(replace(each, _shown=partial(_html, record, plan, each.name)) for each in record.analyses)

    @property
    def warnings(self) -> tuple[str, ...]:
        """All of them: the run's own, then each analysis's with its name."""
        own = (f"{each.name}: {warning}" for each in self.analyses for warning in each.warnings)
        return (*self._record.warnings, *own)

    def __getitem__(self, key: str | int) -> AnalysisResult:
        if not isinstance(key, str):
            return self.analyses[key]
        named = {each.name: each for each in self.analyses}
        if key not in named:
            raise _NoSuchAnalysis(f"no analysis named `{key}`", help=choose(key, named))
        return named[key]

    def __contains__(self, key: object) -> bool:
        """Whether it is an analysis's name, or its result."""
        return any(key is each or (isinstance(key, str) and key == each.name) for each in self.analyses)

    def __iter__(self) -> Iterator[AnalysisResult]:
        return iter(self.analyses)

    def __len__(self) -> int:
        return len(self.analyses)

    def to_dict(self) -> dict[str, Any]:
        """The JSON result."""
        return {"format": FORMAT, **plain(self._record)}

    def to_frame(self, table: str = "estimates") -> pd.DataFrame:
        """A table with the JSON's keys as its columns.

        It is `estimates`, `arm_estimates`, `absolute`, `summaries`, `tests`, `sensitivity`, `observed`, `rows`,
        `baseline`, `multiplicity`, `follow_up`, `looks`, `harms`, or any other list in an analysis's JSON.
        """
        import pandas as pd

        from causaldsl._render.frames import rows_of_table

        return pd.DataFrame(rows_of_table(self._record, table))

    def report(self, path: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Write the report: for Word if the name ends in `.docx`, and otherwise HTML. `force` replaces a file."""
        from causaldsl._base.files import check_outputs, write_file
        from causaldsl._documents.paging import format_of, written
        from causaldsl._documents.report import report

        target, plan = Path(path), self._plan
        check_outputs([target], force, self._inputs)
        write_file(target, written(report(self._record, plan._compiled, plan._registry, plan.text), format_of(target)))
        return target

    def plot(self) -> dict[str, Figure]:
        """The report's figures, by name."""
        from causaldsl._render.figures import figures

        return figures(self._record, self._plan._compiled)

    def __repr__(self) -> str:
        from causaldsl._render.terminal import render_text, screen

        return render_text(self._record, self._plan._compiled, screen()) + "".join(
            f"\nwarning: {each}" for each in map(printable, self.warnings)
        )

    def _repr_html_(self) -> str:
        return _html(self._record, self._plan._compiled)


def _html(record: RunRecord, plan: CompiledPlan, only: str | None = None) -> str:
    from causaldsl._render.notebook import render_html

    return render_html(record, plan, only)


class _NoSuchAnalysis(CausalDSLError, KeyError):
    pass


def compile(plan: str | os.PathLike[str], *, learners: Mapping[str, Any] | None = None) -> Plan:
    """Compile plan text (a str), or a plan file or lock (a Path). `learners` adds scikit-learn estimators by name."""
    registry = installed().adding("learner", {name: as_learner(name, each) for name, each in (learners or {}).items()})
    if isinstance(plan, os.PathLike) and Path(plan).suffix == ".lock":
        from causaldsl._registration.lock import read_lock

        return plan_in_lock(Path(plan), read_lock(Path(plan)), registry)
    text, path = source_of(plan)
    compiled = compile_plan(text, str(path or "plan"), registry)
    return Plan(text, path, compiled, registry, _full_path=path.absolute() if path else None)


def plan_in_lock(path: Path, entries: Sequence[Entry], registry: Registry, by_position: bool = False) -> Plan:
    """The last of these entries' plans, with its frozen defaults. It always runs as locked."""
    from causaldsl._registration.standing import standing_of

    text, state = standing_of(entries, path.name, registry)
    state.insist(cure="install the packages that the lock names under `software`")
    if by_position:
        state = replace(state, plan=replace(state.plan, settings=replace(state.plan.settings, by_position=True)))
    return Plan(text, path, state.plan, state.registry, state, path.absolute())


def source_of(plan: str | os.PathLike[str]) -> tuple[str, Path | None]:
    if isinstance(plan, os.PathLike):
        if Path(plan).suffix == ".lock":
            cure = f"name the plan: {Path(plan).with_suffix('.cdsl')}"
            raise CausalDSLError(f"{os.fspath(plan)} is a lock, not a plan", help=cure)
        return read_plan(Path(plan)), Path(plan)
    if not isinstance(plan, str):
        raise CausalDSLError(
            f"a plan is text or a path, not {type(plan).__name__}", help="the data go second: `run(text, data=frame)`"
        )
    if plan.endswith((".cdsl", ".lock")) and "\n" not in plan and "~" not in plan[1:]:
        raise CausalDSLError(
            "a str is the text of a plan, not the name of its file", help=f"pass `pathlib.Path({plan!r})`"
        )
    return plan, None


def run(
    plan: str | os.PathLike[str],
    data: Any = None,
    *,
    tables: Mapping[str, Any] | None = None,
    learners: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    blind: bool = False,
    locked: bool = False,
    after: Results | Mapping[str, Any] | str | os.PathLike[str] | None = None,
    final: bool = False,
) -> Results:
    """Compile a plan and run it. An analysis that fails has its `error` set, and the others stand."""
    compiled = compile(plan, learners=learners)
    return _with_warnings(compiled._run(data, jobs, scheduler, blind, locked, tables, after, final))


def _with_warnings(results: Results) -> Results:
    """The warnings point at the line that called `run`."""
    from causaldsl._render.findings import findings_of

    for each in results:
        if each.error:
            warnings.warn(f"the analysis `{each.name}` failed: {each.error}", stacklevel=3)
        elif each.warnings and any(alert for finding in findings_of(each) for alert in finding.alerts()):
            warnings.warn(f"{each.name}: {each.warnings[0]}", stacklevel=3)
        if each.registration == "unregistered":
            warnings.warn(f"the analysis `{each.name}` is not the one that was registered", stacklevel=3)
    return results


def simulate(
    plan: str | os.PathLike[str],
    n: int | Sequence[int],
    reps: int = 1000,
    *,
    learners: Mapping[str, Any] | None = None,
    **options: Any,
) -> Simulation:
    """Compile a plan and simulate it. The options are those of `Plan.simulate`."""
    return compile(plan, learners=learners).simulate(n, reps, **options)
