"""A simulation from start to end: its settings checked, its truths found, its draws run and gathered."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

from causaldsl._base.errors import CausalDSLError, PlanError, choose, listing, within_memory
from causaldsl._base.results import PlanRecord
from causaldsl._language.canonical import analyses_digest, digest
from causaldsl._language.clause import offering
from causaldsl._language.plan import CompiledPlan
from causaldsl._language.printer import name_text
from causaldsl._language.scenarios import Scenario, resolve_scenario
from causaldsl._parallel.workers import Workers
from causaldsl._plugins.registry import CALLER, Registry
from causaldsl._simulate import truth
from causaldsl._simulate.checkpoint import Journal
from causaldsl._simulate.draws import SimulatedStudy, check_fit, run_draws, sized
from causaldsl._simulate.hooks import Replays
from causaldsl._simulate.power import curves, has_no_effect, is_rough, sample_size, with_events
from causaldsl._simulate.records import EstimateRow, SimulationRecord, TestRow
from causaldsl._simulate.simulation import Simulation
from causaldsl._simulate.tally import ANY_TRUE_NULL, Truths, summarise
from causaldsl._software import software, used_offers

_MOST_N = _MOST_REPS = 10_000_000
_MOST_STUDIES = 10_000
_MOST_DRAWS = 20_000_000
_MOST_CELLS = 1_000_000_000


@within_memory("use a smaller n, or fewer variables, draws or jobs")
def simulate(
    plan: CompiledPlan,
    registry: Registry,
    *,
    n: int | Sequence[int],
    reps: int = 1000,
    scenario: str | None = None,
    set: Mapping[str, float | Sequence[float]] | None = None,
    power: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    until: ExitStack | None = None,
) -> Simulation:
    """Run the plan on `reps` draws of the scenario at each size, for every combination of the values in `set`.

    Given `until`, the draws stay in their checkpoint until that stack closes without an error.
    """
    chosen = _scenario(plan, scenario)
    sizes = tuple(sorted({_whole(each, "n", 4, _MOST_N) for each in _listed(n, "n")}))
    reps, grid = _whole(reps, "reps", 1, _MOST_REPS), _grid(chosen, set or {})
    _check_power(power, sizes)
    _check_size(chosen, grid, sizes, reps)
    clauses = (each for each in registry.offers if each.kind == "clause")
    registry = replace(registry, offers=(*used_offers(plan.analyses, registry), *clauses))
    studies = _studies(plan, registry, chosen, grid, sizes)
    if resized := bool(power and offering(plan.clauses, Replays)):
        studies = [sized(each, registry) for each in studies]
    about: dict[str, Any] = {"scenario": chosen.name, "parameters": grid, "n": sizes, "reps": reps}
    about["software"] = software(plan, registry)
    # No key can tell one of the caller's own learners from another of the same name.
    identifiable = all(offer.package != CALLER for offer in registry.offers)
    key = {**about, "digest": digest(plan), **({"sized": True} if resized else {})}
    with ExitStack() as running:
        workers = running.enter_context(Workers(jobs, scheduler, progress=True, needs=about["software"]))
        journal = (until or running).enter_context(Journal(key, checkpoint, identifiable))
        truths = _truths(studies, workers, journal)
        estimates, tests, warnings, events, looks = (
            tuple(row for part in parts for row in part)
            for parts in zip(*_run(studies, registry, reps, truths, workers, journal), strict=True)
        )
    found = [
        (curve, sample_size(curve, power, reps, has_no_effect(curve, estimates, plan, reps)))
        for curve in curves(estimates, tests)
        if power and curve[0].name != ANY_TRUE_NULL
    ]
    rough = {size.family or size.analysis: None for curve, size in found if is_rough(curve, size)}
    title = plan.settings.title
    record = SimulationRecord(
        **about,
        plan=PlanRecord(title.name if title else None, digest(plan), plan.settings.alpha),
        analyses_digest=analyses_digest(plan),
        seed=plan.settings.seed,
        estimates=estimates,
        tests=tests,
        sample_sizes=tuple(with_events(size, studies) for _, size in found),
        draw_warnings=warnings,
        events=events,
        looks=looks,
        warnings=(
            *_doubts(plan, chosen, truths, estimates),
            *_losses([*estimates, *tests], reps),
            *(f"{name}: its n is rough, since a rate next to it is 0% or 100%; add a size near it" for name in rough),
            *filter(None, [journal.trouble]),
        ),
    )
    return Simulation(record, journal.complete)


def _scenario(plan: CompiledPlan, name: str | None) -> Scenario:
    blocks = {each.head.name: each for each in plan.scenarios}
    if not blocks:
        cure = "add `scenario NAME`, with lines such as `A ~ bernoulli(0.5)` and `Y ~ normal(A, 1)` indented below it"
        raise PlanError("the plan has no scenario to draw data from", help=cure)
    if name is None and len(blocks) > 1:
        cure = "choose one with --scenario (in Python, `scenario=`)"
        raise CausalDSLError(f"the plan has several scenarios: {listing(blocks)}", help=cure)
    if name is not None and name not in blocks:
        raise CausalDSLError(f"no scenario named `{name}`", help=choose(str(name), blocks))
    return resolve_scenario(plan.scenarios[0] if name is None else blocks[name])


def _listed(values: Any, name: str) -> list:
    found = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    if not found:
        raise CausalDSLError(f"`{name}` has no value", help="give a number, or several")
    return found


def _whole(value: Any, name: str, least: int, most: int) -> int:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        raise CausalDSLError(f"`{name}` cannot be {value!r}", help=f"give a whole number from {least} to {most:,}")
    return int(value)


def _grid(scenario: Scenario, given: Mapping[str, Any]) -> dict[str, tuple[float, ...]]:
    grid: dict[str, tuple[float, ...]] = {name: (value,) for name, value in scenario.parameters.items()}
    for name, values in given.items():
        if name not in grid:
            cure = (
                choose(str(name), grid)
                if grid
                else f"declare it: `scenario {name_text(scenario.name)}({name_text(str(name))} = 0)`"
            )
            raise CausalDSLError(f"the scenario `{scenario.name}` has no parameter `{name}`", help=cure)
        values = _listed(values, name)
        for each in values:
            if not isinstance(each, Real) or not math.isfinite(each):
                raise CausalDSLError(f"`{name}` cannot be {each!r}", help="give a number, or several")
        grid[name] = tuple(dict.fromkeys(map(float, values)))
    return grid


def _check_power(power: Any, sizes: Sequence[int]) -> None:
    if power is None:
        return
    if not isinstance(power, Real) or not 0 < float(power) < 1:
        raise CausalDSLError(f"the power cannot be {power!r}", help="give a share between 0 and 1, such as 0.8")
    if len(sizes) < 2:
        raise CausalDSLError("a power is interpolated between sizes", help="give two or more values of n")


def _check_size(scenario: Scenario, grid: Mapping[str, Sequence[float]], sizes: Sequence[int], reps: int) -> None:
    studies = math.prod(map(len, (sizes, *grid.values())))
    variables = len({name for step in scenario.steps for name in step.targets})
    for count, noun, most in (
        (studies, "combinations", _MOST_STUDIES),
        (studies * reps, "draws", _MOST_DRAWS),
        (sizes[-1] * variables, "cells in one drawn table", _MOST_CELLS),
    ):
        if count > most:
            raise CausalDSLError(f"these values make {count:,} {noun}", help=f"the limit is {most:,}")


def _studies(
    plan: CompiledPlan,
    registry: Registry,
    scenario: Scenario,
    grid: Mapping[str, Sequence[float]],
    sizes: Sequence[int],
) -> list[SimulatedStudy]:
    studies = []
    for values in itertools.product(*grid.values()):
        variant = replace(scenario, parameters=dict(zip(grid, values, strict=True)))
        check_fit(SimulatedStudy(plan, variant, sizes[-1]), registry)
        fixed = truth.with_fixed_points(plan, variant, sizes[-1])
        studies += [SimulatedStudy(fixed, variant, size) for size in sizes]
    return studies


def _truth_task(studies: Sequence[SimulatedStudy], item: tuple[int, int]) -> Any:
    study = studies[item[0]]
    return truth.batch_values(study.plan, study.scenario, study.n, item[1])


def _truths(studies: Sequence[SimulatedStudy], workers: Workers, journal: Journal) -> list[Truths]:
    """Those of each study. Studies that differ only in size share them."""
    plan, scenario = studies[0].plan, studies[0].scenario
    if not truth.apart(plan):
        return [{}] * len(studies)
    by_size = truth.depends_on_n(plan, scenario)
    first: dict[tuple, int] = {}
    sources = [first.setdefault((id(each.scenario), by_size and each.n), j) for j, each in enumerate(studies)]
    items = list(itertools.product(first.values(), range(truth.BATCHES)))
    batches = iter(list(journal.map(workers, _truth_task, studies, items, "true values")))
    found = {j: truth.truths(studies[j].plan, itertools.islice(batches, truth.BATCHES)) for j in first.values()}
    return [found[j] for j in sources]


def _draws_task(shared: tuple[Sequence[SimulatedStudy], Registry], item: tuple[int, range]) -> Any:
    studies, registry = shared
    return run_draws(studies[item[0]], registry, item[1])


def _run(
    studies: Sequence[SimulatedStudy],
    registry: Registry,
    reps: int,
    truths: Sequence[Truths],
    workers: Workers,
    journal: Journal,
) -> Iterator[tuple[list, list, list, list, list]]:
    step = min(max(reps // 50, 1), 10)
    chunks = [range(start, min(start + step, reps)) for start in range(0, reps, step)]
    items = list(itertools.product(range(len(studies)), chunks))
    results = journal.map(workers, _draws_task, (studies, registry), items, "draws")
    for study, own in zip(studies, truths, strict=True):
        yield summarise(study, reps, itertools.chain.from_iterable(itertools.islice(results, len(chunks))), own)
    next(results, None)


def _doubts(
    plan: CompiledPlan, scenario: Scenario, truths: Sequence[Truths], estimates: Sequence[EstimateRow]
) -> list[str]:
    doubts = [
        f"{each.name}: the curve is read at the same points in every draw, from the population's 5th to 95th percentile"
        for each in plan.analyses
        if truth.moving_groups(each)
    ]
    for each in plan.analyses:
        for clause in (own for own in each.clauses if own.word == "sensitivity"):
            if clause not in (asked := truth.question(each).clauses):
                other = "other " * any(own.word == clause.word for own in asked)
                doubts.append(f"{each.name}: its {other}`sensitivity` analyses are not simulated")
    untrue = {each.name: each.procedure.noun for each in plan.analyses if not each.procedure.has_truth}
    for name in (str(row.analysis) for row in estimates if row.truth is None):
        if name in untrue:
            doubts.append(f"{name}: no true value is found for {untrue[name]}, so there is no bias or coverage")
            continue
        reasons = (each.reason for own in truths for each in own[name].values() if each.reason)
        doubts.append(f"{name}: some rows have no true value: {next(reasons, 'the population has no such group')}")
    if len(plan.by_table()) > 1:
        doubts.append("a scenario draws one table, so every analysis reads that one, whatever its `from` says")
    for part in () if plan.settings.single_arm else truth.apart(plan):
        line, name = truth.treatment_line(part, scenario)
        if (
            name
            and not scenario.steps[line].distribution
            and all(name not in s.reads for s in scenario.steps[line + 1 :])
        ):
            doubts.append(f"no later line of the scenario uses the treatment `{name}`, so its true effect is none")
    return list(dict.fromkeys(doubts))


def _losses(rows: Sequence[EstimateRow | TestRow], reps: int) -> Iterator[str]:
    """A warning for each analysis that failed in some draws, at the size where it did so most."""
    for name in dict.fromkeys(row.analysis for row in rows if row.failed and row.analysis):
        worst = max((row for row in rows if row.analysis == name), key=lambda row: row.failed)
        yield f"{name} failed in {worst.failed:,} of {reps:,} draws at n = {worst.n:,}"
