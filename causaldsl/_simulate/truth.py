"""True values: each estimand on the potential outcomes of a large population, drawn in independent batches."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import cast

import numpy as np

from causaldsl._base.errors import PlanError
from causaldsl._bind.binder import bind
from causaldsl._bind.bound import Bound
from causaldsl._bind.expressions import Evaluator
from causaldsl._bind.hooks import Joins, Reshapes
from causaldsl._bind.names import Headers
from causaldsl._bind.repeats import over_visits
from causaldsl._bind.runtime import Runtime
from causaldsl._data.table import Column
from causaldsl._formula.averaging import Averager, Tracking
from causaldsl._formula.formulas import evaluate, true_value
from causaldsl._formula.hooks import AddsRows
from causaldsl._inference.contrasts import SCALES
from causaldsl._inference.joint import PointEstimate
from causaldsl._inference.summaries import summarise
from causaldsl._language.choices import MAIN_TABLE
from causaldsl._language.clause import Clause, offering
from causaldsl._language.plan import Analysis, CompiledPlan, PrimitiveCall, Slot
from causaldsl._language.printer import label
from causaldsl._language.repeats import REPEATED
from causaldsl._language.scenarios import Scenario
from causaldsl._language.syntax import Name, Node, alternatives, compound_of, is_call, names_in, walk
from causaldsl._model.fit import Undefined
from causaldsl._model.groups import EVERYONE, Group
from causaldsl._model.quantity import Quantity
from causaldsl._numerics.arrays import Array
from causaldsl._parallel.tasks import one_thread
from causaldsl._parallel.workers import Workers
from causaldsl._plugins.registry import Registry
from causaldsl._running.declared import joined
from causaldsl._running.pieces import pieces_of
from causaldsl._simulate.drawing import Drawing, State, Variables, stream, without_missing
from causaldsl._simulate.hooks import Asks, HasTrueValues, PlacesGroups, Prevents
from causaldsl._simulate.worlds import AddsTruths, Intervenes, World, true_rows

BATCHES, BATCH = 20, 50_000
_NEVER = 1e30

RowKey = tuple[str | None, str | None, str | None, str | None]
"""A row's name, outcome, group and arm."""


@dataclass(frozen=True)
class Truth:
    value: float | None = None
    mcse: float | None = None
    reason: str | None = None
    """Why there is no value."""


def _asked(clauses: Iterable[Clause]) -> tuple[Clause, ...]:
    def asked(clause: Clause) -> Clause | None:
        own = offering([clause], Asks)
        return own[0].asked() if own else clause if clause.in_estimand else None

    return tuple(filter(None, map(asked, clauses)))


def moving_groups(analysis: Analysis) -> PlacesGroups | None:
    """The clause whose groups would change from one simulated table to the next, if there is one."""
    return next((each for each in offering(analysis.clauses, PlacesGroups) if each.follows_data), None)


def question(analysis: Analysis) -> Analysis:
    """What the analysis asks, without how it answers. Analyses with equal questions share their truths."""
    covariates = analysis.covariates if analysis.estimand.formula is None else ()
    return replace(analysis, name="", covariates=covariates, clauses=_asked(analysis.clauses))


def apart(plan: CompiledPlan) -> list[CompiledPlan]:
    """The analyses that have true values, in one plan for each set of settings that makes another question."""
    parts: dict[tuple, CompiledPlan] = {}
    for analysis in (each for each in plan.analyses if each.procedure.has_truth):
        settings = plan.settings.under(analysis)
        # A model of the correlation rests on the clusters, which are no part of any other question.
        whole = settings if analysis.models_correlation else None
        key = _asked(settings.clauses), settings.missing.covariate == "indicator", settings.strata, whole
        part = parts.get(key, CompiledPlan(settings, ()))
        parts[key] = replace(part, analyses=(*part.analyses, analysis.without_settings()))
    return list(parts.values())


def questions(plan: CompiledPlan) -> list[Analysis]:
    return list(dict.fromkeys(question(each) for each in plan.analyses if each.procedure.has_truth))


def asking(plan: CompiledPlan) -> CompiledPlan:
    """The plan's distinct questions, in a design that leaves no one out for a missing value."""
    named = (replace(each, name=f"the truth {number}") for number, each in enumerate(questions(plan), 1))
    return CompiledPlan(replace(plan.settings, clauses=_asked(plan.settings.clauses)), tuple(named))


def depends_on_n(plan: CompiledPlan, scenario: Scenario) -> bool:
    """Whether a cluster's number or size is used. Nothing else in a population depends on the study's size."""
    if any(each.models_correlation for each in plan.analyses):
        return True
    nodes = [node for part in apart(plan) for node in asking(part).expressions()]
    read = {name.name for name in names_in(*nodes)}.union(
        *(step.reads for step in scenario.steps if step.distribution != "blocks")
    )
    sites = (step.targets[0].casefold() for step in scenario.steps if step.distribution == "clusters")
    return not {name.casefold() for name in read}.isdisjoint(sites)


def treatment_line(plan: CompiledPlan, scenario: Scenario) -> tuple[int, str]:
    """The line that settles the treatment, and its name there. A later line may only hide some of its values."""
    node = plan.settings.treatment.column
    if plan.settings.single_arm:
        return -1, ""
    if not isinstance(node, Name):
        cure = "draw the treatment in the scenario, and name that variable after `treatment`"
        raise PlanError(f"the treatment `{label(node)}` is a calculation, so it cannot be forced", node.span, cure)
    # Each column is labelled with its own name, which shows the one that the plan's spelling matches.
    columns = {name: Column(np.zeros(1), {0.0: name}) for name in scenario.observed}
    headers = Headers(Drawing(scenario, 1, 0).table(columns))
    name = headers.column(Name(label(headers.resolve(node)))).label(0.0)
    lines = [
        line
        for line, step in enumerate(scenario.steps)
        if name in step.targets and tuple(map(without_missing, step.arguments.get("value", ()))) != (Name(name),)
    ]
    for step in scenario.steps[lines[0] : lines[-1]]:
        if name in step.reads and step.targets != (name,):
            message = f"this uses `{name}` before line {scenario.steps[lines[-1]].span.line} settles the treatment"
            raise PlanError(message, step.span, "finish the treatment before using it, or give this stage another name")
    return lines[-1], name


def _source(analysis: Analysis) -> str:
    """Whence its true values come."""
    if analysis.estimand.formula is not None:
        return "formula"
    return "worlds" if offering([analysis.procedure.declared], Intervenes) else "trial"


class Batch:
    """One batch of people. Who belongs to the population, a group or an arm is settled before any arm is forced.

    The plan is one of those that `apart` gives.
    """

    def __init__(self, plan: CompiledPlan, scenario: Scenario, n: int, batch: int) -> None:
        seed = stream(plan.settings.seed, scenario.name, "truth", batch)
        follows_people = plan.settings.design.person and "worlds" in map(_source, plan.analyses)
        self._drawing = Drawing(scenario, n, seed, BATCH, bool(follows_people) or plan.analyses[0].models_correlation)
        self._line, self._treatment = treatment_line(plan, scenario)
        self._before = self._drawing.run(stop=self._line + 1)
        natural = self._drawing.run(self._before, self._line + 1)
        asked = asking(plan)
        gappy = _keep_their_gaps(plan, asked)
        self._settings, self._analyses = plan.settings, asked.analyses
        self._held, self._obstacle = self._prevention(natural)
        if any(each.compounds for each in asked.analyses):
            if (postponed := self._postponement(natural)) is None:
                self._obstacle = "the time of an intercurrent event is not a variable of the scenario; draw it as one"
            self._held |= postponed or {}
        bound: dict[str, Bound] = {}
        for settings, source in ((asked.settings, "formula"), (plan.settings, "worlds"), (plan.settings, "trial")):
            if own := tuple(each for each in asked.analyses if _source(each) == source):
                state = self._trial(natural) if source == "trial" else natural
                columns = {
                    name: (state.seen if name.casefold() in gappy else state.complete)[name] for name in state.seen
                }
                found = bind(CompiledPlan(settings, own), self._drawing.table(columns))[0]
                bound |= {each.analysis.name: each for each in found}
        self.bound = [bound[each.name] for each in asked.analyses]
        self._forced, self._outcome, self._support = cache(self._force), cache(self._evaluate), cache(self._distinct)

    def close(self) -> None:
        """The caches refer back to this batch, which would keep it in memory beside the next ones."""
        del self._forced, self._outcome, self._support

    def _prevention(self, natural: State) -> tuple[dict[str, Column], str | None]:
        """The values at which variables are held so that the events supposed away do not occur, or why none serve."""
        held: dict[str, Column] = {}
        headers = Headers(self._drawing.table(natural.complete))
        for condition in filter(None, (each.prevented() for each in offering(self._settings.clauses, Prevents))):
            for part in (each for whole in alternatives(condition) for each in _at_each_visit(whole, headers)):
                names = [headers.headers_of(each)[0] for each in names_in(part)]
                column = natural.complete[names[0]]
                occurs = Evaluator(headers.column, BATCH, str, False).truth(headers.resolve(part))
                free = np.unique(column.values[occurs == 0])
                if len(names) > 1 or len(free) != 1 or names[0] == self._treatment or np.isnan(free[0]):
                    return {}, (
                        f"the scenario does not say what would happen without `{label(part)}`; "
                        "draw the event as a 0/1 variable of its own, and name that in `when`"
                    )
                held[names[0]] = replace(column, values=np.full(BATCH, free[0]))
        return held, None

    def _postponement(self, natural: State) -> dict[str, Column] | None:
        """The times of the events supposed away, put off for ever. Each is the first variable that gives its value."""
        held: dict[str, Column] = {}
        headers = Headers(self._drawing.table(natural.complete))
        evaluate = Evaluator(headers.column, BATCH, str, False)
        for clause in offering(self._settings.clauses, Prevents):
            if (condition := clause.prevented()) and (moment := clause.prevented_at()):
                occurs = evaluate.truth(headers.resolve(condition)) == 1
                times = evaluate.numbers(headers.resolve(moment))[occurs]
                same = [name for name, each in natural.complete.items() if np.array_equal(each.values[occurs], times)]
                if not same:
                    return None
                held |= {same[0]: Column(np.full(BATCH, _NEVER))} if occurs.any() else {}
        return held

    def _trial(self, natural: State) -> State:
        """The same people in a randomised trial, without the events that are supposed away."""
        assigned = self._before.complete[self._treatment]
        if not self._settings.randomized:
            assigned = replace(assigned, values=np.random.default_rng(self._drawing.seed).permutation(assigned.values))
        elif not self._held:
            return natural
        return self._given(assigned)

    def _force(self, arm: int) -> State:
        if self._settings.single_arm:
            return self._drawing.run(held=self._held)
        sample, natural = self.bound[0].sample, self._before.complete[self._treatment]
        level = natural.values[sample.positions[np.argmax(sample.arm == arm)]]
        return self._given(replace(natural, values=np.full(BATCH, level)))

    def _given(self, treatment: Column) -> State:
        forced = {self._treatment: treatment}
        if self._held:
            # An event's line may stand above the treatment's.
            return self._drawing.run(held={**self._held, **forced})
        state = State({**self._before.seen, **forced}, {**self._before.complete, **forced})
        return self._drawing.run(state, self._line + 1)

    def _evaluator(self, headers: Headers) -> Evaluator:
        cohort = self.bound[0].cohort
        return Evaluator(headers.column, BATCH, str, False, observed=cohort.ledger.as_observed() if cohort else None)

    def _evaluate(self, node: Node, arm: int) -> Array:
        """A potential outcome. Its value as seen comes first, since it may be defined by what is missing."""
        state, values = self._forced(arm), np.full(BATCH, np.nan)
        for variables in (state.seen, state.complete):
            if (gaps := np.isnan(values)).any():
                table, settings = self._drawing.table(variables), self.bound[0].settings
                for clause in offering(settings.clauses, Reshapes):
                    table = clause.reshape(table, settings)
                headers = Headers(table)
                found = self._evaluator(headers).numbers(headers.resolve(node))
                values = np.where(gaps, found, values)
        return values

    def _distinct(self, node: Node, arms: tuple[int, ...], options: tuple) -> tuple[Array, Array, Array]:
        """The outcome's values in these arms, each person's position among them in each arm, and who has none."""
        if compound := compound_of(node):
            forced = [self._whole(compound, arm) for arm in arms]
            outcomes = cast(HasTrueValues, compound.type).true_values(compound, forced, self._settings, **dict(options))
        else:
            outcomes = np.array([self._outcome(node, arm) for arm in arms])
        values, position = np.unique(np.nan_to_num(outcomes), return_inverse=True)
        return values, position.reshape(len(arms), BATCH), np.isnan(outcomes).max(axis=0)

    def _whole(self, node: Node, arm: int) -> tuple[Column, Variables]:
        """A compound outcome with missingness switched off, and all the scenario's variables."""
        variables = self._forced(arm).complete
        table, settings = self._drawing.table(variables), self.bound[0].settings
        for clause in offering(settings.clauses, Joins):
            table = clause.join(dict.fromkeys((MAIN_TABLE, settings.table), table), settings, self._analyses)
        headers = Headers(table)
        return replace(self._evaluator(headers), table=table)(headers.resolve(node)), variables

    def rows(self, bound: Bound) -> list[PointEstimate]:
        world, clauses = World(self._drawing, bound, self._held), offering(bound.analysis.clauses, AddsTruths)
        return [*self._own_rows(bound, world), *(row for each in clauses for row in each.true_rows(bound, world))]

    def _own_rows(self, bound: Bound, world: World) -> list[PointEstimate]:
        analysis, averager = bound.analysis, Averager(bound.sample, Tracking.VALUES)
        for own in offering([analysis.procedure.declared], Intervenes):
            return true_rows(own, bound, world, self._obstacle)
        if analysis.estimand.formula is None:
            if self._obstacle:
                return [replace(row, quantity=None, undefined=self._obstacle) for row in _limits(bound)]
            return _limits(bound)
        for placing in offering(analysis.clauses, PlacesGroups):
            bound = replace(bound, groups=placing.true_groups(bound))
        sets = [analysis.outcomes] if analysis.estimand.variables > 1 else [(each,) for each in analysis.outcomes]
        arms, groups = bound.arms, dict.fromkeys([*bound.groups, *(g for s in bound.summaries for g in s.groups)])
        cells = {
            (k, group, arm): self._row(bound, averager, variables, group, arm, name)
            for k, variables in enumerate(sets)
            for group in groups
            for arm, name in arms
        }
        rows = [row for row in cells.values() if row.group in bound.groups]
        extra = [
            row for each in bound.summaries for arm, _ in arms for row in summarise(each, cells, arm, averager.size)
        ]
        for clause in offering(analysis.clauses, AddsRows):
            extra += clause.further_rows(bound, rows, averager)
        return rows + extra

    def _row(
        self, bound: Bound, averager: Averager, variables: Sequence[Node], group: Group, arm: int, name: str | None
    ) -> PointEstimate:
        estimand, grouping = bound.analysis.estimand.of(variables[0]), bound.analysis.grouping
        assert estimand.formula is not None

        def primitive(each: PrimitiveCall) -> Quantity:
            where = EVERYONE if grouping and not grouping.scales_within and each.sets_scale else group
            among = self._population(bound, each.among, arm)
            share = np.zeros(BATCH)
            share[bound.sample.positions] = averager.share(where, among) * among
            arms = (arm, 0) if not each.arm else (0 if each.arm == "control" else arm,)
            return Quantity(self._primitive(each, _filled(each.value, variables), arms, share))

        row = PointEstimate(", ".join(map(label, variables)), group, name, None, scale=estimand.scale)
        try:
            return replace(row, quantity=evaluate(estimand.formula, primitive))
        except Undefined as reason:
            return replace(row, undefined=str(reason))

    def _population(self, bound: Bound, among: str | None, arm: int) -> Array | float:
        """How much each person counts. Overlap weights and trimming go by the scenario's own chance of treatment."""
        counts: Array | float = 1.0
        if among == "overlap":
            counts = self._lesser_chance(bound) * (1 - self._lesser_chance(bound))
        elif among:
            counts = (bound.sample.arm == (0 if among == "control" else max(arm, 1))) * 1.0
        trim = bound.analysis.estimator and bound.analysis.estimator.trim
        return counts * (self._lesser_chance(bound) >= trim) if trim else counts

    def _lesser_chance(self, bound: Bound) -> Array:
        step = self._drawing.scenario.steps[self._line]
        if step.distribution == "blocks":
            return np.full(len(bound.sample), 0.5)
        if step.distribution != "bernoulli":
            raise Undefined("its population rests on the propensity, known only for a treatment drawn by `bernoulli`")
        (node,) = step.arguments["p"]
        chance = self._drawing.evaluator(self._before.complete, False).numbers(without_missing(node))
        return np.minimum(chance, 1 - chance)[bound.sample.positions]

    def _primitive(self, call: PrimitiveCall, node: Node, arms: tuple[int, ...], share: Array) -> float:
        if self._obstacle:
            raise Undefined(self._obstacle)
        if not np.isfinite(share.sum()):
            raise Undefined("the group is empty")
        values, positions, gaps = self._support(node, arms, call.options if compound_of(node) else ())
        if gaps @ (share != 0):
            raise Undefined(f"`{label(node)}` has no value for some people, even with missingness switched off")
        masses = [np.bincount(each, share, len(values)) for each in positions]
        return true_value(call, values, masses, self._drawing.seed)


def _limits(bound: Bound) -> list[PointEstimate]:
    """What a procedure that has no formula gives in a very large study."""
    pieces = pieces_of(bound, Runtime(Registry(), Workers(), diagnostics=False), errors=False, truth=True)
    return list(joined(bound, pieces, errors=False).rows)


def _at_each_visit(condition: Node, headers: Headers) -> list[Node]:
    """A condition on a variable that the scenario draws once for each visit, as a condition on each of those."""
    if any(is_call(part, REPEATED) for part in walk(condition)):
        return list(over_visits(headers.resolve(condition), headers))
    name, *others = names_in(condition)

    def on(node: Node, header: str) -> Node:
        return Name(header) if node == name else node.map(partial(on, header=header))

    return [condition] if others else [on(condition, header) for header in headers.headers_of(name)]


def _keep_their_gaps(plan: CompiledPlan, asked: CompiledPlan) -> set[str]:
    """The variables whose being missing decides who is in the population or a group."""
    indicator = plan.settings.missing.covariate == "indicator"
    grouping = [node for each in asked.analyses for node in replace(each, outcomes=()).expressions()]
    nodes = [*grouping, *asked.settings.expressions()]
    tested = [part for node in nodes for part in walk(node) if is_call(part, "is_missing")]
    return {name.name.casefold() for name in names_in(*tested, *(grouping if indicator else ()))}


def _filled(node: Node, variables: Sequence[Node]) -> Node:
    return variables[node.position] if isinstance(node, Slot) else node.map(partial(_filled, variables=variables))


def with_fixed_points(plan: CompiledPlan, scenario: Scenario, n: int) -> CompiledPlan:
    """The plan with each curve read at the points that it would have in the population, whatever the draw."""
    loose = replace(plan, analyses=tuple(each for each in plan.analyses if moving_groups(each)))
    if not loose.analyses:
        return plan
    found: dict[str, tuple[Group, ...]] = {}
    for part in apart(loose):
        with closing(Batch(part, scenario, n, 0)) as population:
            bound = dict(zip(questions(part), population.bound, strict=True))
        found |= {each.name: bound[question(each)].groups for each in part.analyses}

    def fixed(analysis: Analysis) -> Analysis:
        if (moving := moving_groups(analysis)) is None or analysis.name not in found:
            return analysis
        return analysis.having(moving.fixed_at(found[analysis.name]))

    return replace(plan, analyses=tuple(map(fixed, plan.analyses)))


def batch_values(plan: CompiledPlan, scenario: Scenario, n: int, batch: int) -> list[list[list]]:
    """For each question, each row's labels, its scale, and its value on that scale or the reason that it has none."""

    def entry(row: PointEstimate) -> list:
        value = float(SCALES[row.scale][0](row.quantity.value)) if row.quantity else np.nan
        answer = value if np.isfinite(value) else row.undefined or f"it has no {row.scale}"
        return [row.name, row.outcome, row.group.label, row.arm, row.scale, answer]

    found = []
    for part in apart(plan):
        with one_thread(), np.errstate(all="ignore"), closing(Batch(part, scenario, n, batch)) as population:
            found += [list(map(entry, population.rows(each))) for each in population.bound]
    return found


def truths(plan: CompiledPlan, batches: Iterable[list[list[list]]]) -> dict[str, dict[RowKey, Truth]]:
    """Each analysis's truths: the mean over the batches, whose spread gives the Monte Carlo error."""
    answers = zip(*batches, strict=True)
    found: dict[str, dict[RowKey, Truth]] = {each.name: {} for each in plan.analyses}
    for part in apart(plan):
        by_question = {asked: dict(_combined(next(answers))) for asked in questions(part)}
        found |= {each.name: by_question[question(each)] for each in part.analyses}
    return found


def _combined(batches: Sequence[list[list]]) -> Iterator[tuple[RowKey, Truth]]:
    answers: dict[tuple, list] = {}
    for *key, answer in (row for batch in batches for row in batch):
        answers.setdefault(tuple(key), []).append(answer)
    for (name, outcome, group, arm, scale), values in answers.items():
        reasons = [each for each in values if isinstance(each, str)]
        if reasons or len(values) < len(batches):
            yield (name, outcome, group, arm), Truth(reason=(*reasons, "the group is too rare")[0])
        else:
            _, inverse, slope = SCALES[scale]
            value = inverse(np.mean(values))
            error = np.std(values, ddof=1) / np.sqrt(len(values)) / slope(value)
            yield (name, outcome, group, arm), Truth(float(value), float(error))
