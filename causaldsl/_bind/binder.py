"""Binding a plan to a table: matching its names, choosing each analysis's rows, and accounting for the rest."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from causaldsl._base.errors import Collector, DataError, Problem, counted, listing
from causaldsl._base.results import Accounting
from causaldsl._bind.allocation import declared_chances
from causaldsl._bind.arms import allocation_doubts, read_arms, shuffled, shuffled_sequences
from causaldsl._bind.bound import Bound
from causaldsl._bind.expressions import event_of
from causaldsl._bind.history import measurements_behind, visits_in
from causaldsl._bind.hooks import (
    AmendsOutcomes,
    Blinds,
    Compares,
    FormsGroups,
    Joins,
    Keeps,
    Reshapes,
    Selects,
    Summarises,
)
from causaldsl._bind.ledger import Cohort, Ledger, Needs
from causaldsl._bind.matrices import variable_of
from causaldsl._bind.names import Headers
from causaldsl._bind.repeats import over_visits
from causaldsl._bind.sample import Sample, crossed
from causaldsl._bind.units import people_of, periods_of, survey_of
from causaldsl._data.table import Column, Table
from causaldsl._language.analyses import check_analysis
from causaldsl._language.baseline import is_treatment
from causaldsl._language.choices import MAIN_TABLE
from causaldsl._language.clause import offering
from causaldsl._language.plan import Analysis, CompiledPlan, Estimand, Settings
from causaldsl._language.printer import label, show
from causaldsl._language.records import Terms, parts, with_expressions
from causaldsl._language.syntax import Alias, Marked, Node, RandomEffect, names_in, walk
from causaldsl._language.terms import Term, expand
from causaldsl._model.groups import EVERYONE
from causaldsl._model.survey import Survey
from causaldsl._numerics.arrays import Array
from causaldsl._numerics.codes import connected, level_within

Tables = Table | Mapping[str, Table]
"""By name. A table alone stands for all of them, as a simulated one does."""


Checked = dict[tuple[str, tuple[str, ...]], list[Problem]]
"""The doubts of each analysis that has passed the checks which read only a table's headers, by its name and those."""


def bind(
    plan: CompiledPlan, tables: Tables, blind: bool = False, checked: Checked | None = None
) -> tuple[list[Bound], list[Problem]]:
    """Each analysis with its data, and the warnings. Raises one DataError with all that does not fit.

    Each analysis has its own settings, and from them its own table, population and arms. Those with the same
    settings share that work. `checked` is kept between tables that are bound to one plan, as in a simulation.
    """
    lets = [part.name for node in plan.expressions() for part in walk(node) if isinstance(part, Alias)]
    sharing: dict[tuple[Settings, bool], list[Analysis]] = {}
    for analysis in plan.analyses:
        sharing.setdefault((plan.settings.under(analysis), analysis.gathers_rows), []).append(analysis)
    collector, bound, warnings = Collector(), {}, list(plan.warnings)
    for (settings, _), analyses in sharing.items():
        with collector.step():
            names = dict.fromkeys(name for each in analyses for name in settings.tables_read(each))
            read = {name: tables if isinstance(tables, Table) else tables[name] for name in names}
            own = _as_one(read, settings, analyses)
            headers = Headers(own, lets)
            if not checked or any((each.name, own.names) not in checked for each in analyses):
                check_names(analyses, settings, headers)
            study = _Study(settings, headers, blind, {} if checked is None else checked)
            for analysis in analyses:
                with collector.step():
                    bound[analysis.name] = study.bind(analysis)
            warnings += [
                *headers.warnings,
                *study.ledger.doubts,
                *(Problem(note) for each in read.values() for note in each.notes),
            ]
    collector.finish()
    return [bound[each.name] for each in plan.analyses], list(dict.fromkeys(warnings))


def _as_one(tables: Mapping[str, Table], settings: Settings, analyses: Sequence[Analysis]) -> Table:
    for clause in settings.clauses:
        for reshaping in offering([clause], Reshapes):
            tables = {name: reshaping.reshape(each, settings) for name, each in tables.items()}
        for joining in offering([clause], Joins):
            tables = {settings.table: joining.join(tables, settings, analyses)}
    return tables[settings.table]


def check_names(analyses: Sequence[Analysis], settings: Settings, headers: Headers) -> None:
    collector = Collector()
    for node in settings.expressions():
        with collector.step():
            try:
                headers.members(node)
            except DataError:
                if node is not settings.treatment.column or settings.treatment.span:
                    raise
                message = f"no column named `A` in {headers.table.name}, and the plan names no other treatment"
                raise DataError(message, help="name the treatment with a line such as `treatment COLUMN`") from None
    for node in (node for analysis in analyses for node in analysis.expressions()):
        for part in [node] if isinstance(node, Alias) else names_in(node):
            with collector.step():
                headers.members(part)
    collector.finish()
    if not headers.table.rows:
        raise DataError(f"{headers.table.name} has no rows", help="check that the data were saved under the header")


class _Study:
    """What the analyses with the same settings share."""

    def __init__(self, written: Settings, headers: Headers, blind: bool, checked: Checked) -> None:
        self._checked = checked
        self._written, self._headers, self._visits = written, headers, headers.table.visits
        self.settings: Settings = with_expressions(written, headers.resolve, headers.members)
        self.ledger = ledger = Ledger(headers, np.ones(headers.table.rows, dtype=bool))
        self._samples: dict[tuple, Sample] = {}
        for clause in offering(self.settings.clauses, Selects):
            clause.select(ledger)
        if ledger.excluded:
            ledger.population = ledger.kept
        treatment = self.settings.treatment
        column = ledger.column(treatment.column)
        if blind and written.single_arm:
            raise DataError("a single-arm study has no arms to shuffle", help="rehearse on simulated data instead")
        everyone: tuple[Array, tuple[str, ...]] = np.zeros(len(ledger.kept)), ("all",)
        self._arm, self._labels = everyone if written.single_arm else read_arms(column, treatment, ledger.kept)
        if blind:
            cluster = crossed(self._nesting())[0] if self.settings.cluster else None
            generator, design = np.random.default_rng([written.seed, 0xB11D]), self.settings.design
            if design.period and (dealt := design.person or self.settings.cluster):
                unit, period = ledger.column(dealt), ledger.column(design.period)
                self._arm = shuffled_sequences(self._arm, ledger.kept, unit, period, generator)
            else:
                self._arm = shuffled(self._arm, ledger.kept, cluster, generator)
            for own in offering(self.settings.clauses, Blinds):
                self._arm = own.blinded(ledger, self._arm, self.settings, generator)

    def bind(self, written: Analysis) -> Bound:
        settings, ledger = self.settings, self.ledger.copy()
        if (key := (written.name, self._headers.table.names)) not in self._checked:
            self._checked[key] = check_analysis(written, self._written, self._headers.members)
        ledger.doubts += self._checked[key]
        analysis = self._resolved(written)
        # A variable that comes before the outcomes also comes before their intercurrent events.
        first = [analysis.outcomes[k] for k in analysis.estimand.explain_missing if not visits_in(analysis.outcomes[k])]
        amended = tuple(each if each in first else self._amended(each, ledger) for each in analysis.outcomes)
        analysis = replace(analysis, outcomes=analysis.estimand.rows_of(amended))
        arms = {name: ledger.kept & (self._arm == arm) for arm, name in enumerate(self._labels)}
        events = tuple(
            each for clause in offering(settings.clauses, AmendsOutcomes) for each in clause.counts(ledger, arms)
        )
        own = tuple(each for each in analysis.clauses if not each.in_plan)
        lists = [
            analysis.covariates,
            *(part.items for part in parts((own, analysis.estimand.options)) if isinstance(part, Terms)),
        ]
        terms = {items: expand(items, self._headers.members) for items in lists}
        covariates = [variable_of(node) for each in terms.values() for term in each for node in term]
        covariates = [node for node in covariates if not is_treatment(node, settings.treatment.column)]
        grouped_by = list(analysis.grouping.variables) if analysis.grouping else []
        others = [each for each in parts(tuple(c for c in own if c is not analysis.grouping)) if isinstance(each, Node)]
        exact = [each for each in others if each not in grouped_by and names_in(each)]
        exact += (variable_of(item) for each in analysis.covariates if isinstance(each, Marked) for item in each.items)
        exact += filter(None, (settings.cluster, settings.weights, *settings.strata, *settings.survey_strata))
        exact += filter(None, (*settings.design.own_chances, settings.places.person, settings.places.period))
        collector = Collector()
        for node in (
            *analysis.outcomes,
            *covariates,
            *grouped_by,
            *others,
            *exact,
            *measurements_behind(analysis.outcomes),
        ):
            with collector.step():
                ledger.column(node)
        for outcome in analysis.outcomes:
            with collector.step():
                _check_outcome(outcome, analysis.estimand, ledger)
        collector.finish()
        needs = Needs(
            analysis.procedure,
            settings.treatment.column,
            analysis.outcomes,
            covariates + grouped_by,
            exact,
            analysis,
            settings,
            self._arm,
            self._labels,
        )
        for clause in offering((analysis.procedure.declared, *settings.clauses, *own), Keeps):
            clause.keep(ledger, replace(needs, weights=settings.weights))
        for design in offering(settings.clauses, Compares):
            design.leave_incomparable(ledger, self._arm, analysis)
        if not ledger.kept.any():
            reasons = ", ".join(f"{count:,} {reason}" for reason, count in ledger.excluded.items())
            raise DataError(f"no row is left for `{analysis.name}` ({reasons})", analysis.span, "check its columns")
        ledger.check_rounding((*analysis.outcomes, *covariates, *grouped_by, *others), _tied(analysis) + grouped_by)
        sample = self._sample(ledger, () if settings.cluster else analysis.random_effects)
        groups = next((each.groups(sample) for each in offering(own, FormsGroups)), (EVERYONE,))
        summaries = tuple(
            each for clause in offering(own, Summarises) for each in clause.summaries(analysis, sample, groups)
        )
        warnings = allocation_doubts(sample, settings) if settings.randomized else []
        warnings += _doubts(analysis, settings, sample, covariates, terms[analysis.covariates])
        rows = _by_arm(
            _accounting(ledger, sample, analysis.outcomes, self.settings.design.member), ledger, sample, self._arm
        )
        if settings.people_are_clusters:
            rows = replace(rows, clusters=None, clusters_by_arm={})
        if settings.table != MAIN_TABLE:
            rows = replace(rows, table=settings.table)
        return Bound(
            analysis,
            settings,
            sample,
            groups,
            summaries,
            terms,
            rows,
            (*warnings, *(self._visits.doubts if self._visits else ())),
            (self._visits.note,) if self._visits and self._visits.note else (),
            (*ledger.corrections, *self._headers.table.corrections),
            labels=self._headers.labels(settings.labels),
            cohort=Cohort(self.ledger, self._arm),
            events=events,
            departures=ledger.departures,
        )

    def _amended(self, outcome: Node, ledger: Ledger) -> Node:
        """The outcome as the settings leave it, under its own name."""
        amended = outcome
        for clause in sorted(offering(self.settings.clauses, AmendsOutcomes), key=lambda each: each.precedence):
            amended = clause.amend(amended, ledger, self.settings)
        return outcome if amended is outcome else Alias(amended, label(outcome), span=outcome.span)

    def _resolved(self, analysis: Analysis) -> Analysis:
        headers = self._headers
        outcomes, wanted = headers.listed(analysis.outcomes), analysis.estimand.variables
        if wanted == 1 and not analysis.compounds:
            baseline = {part for term in expand(analysis.covariates, headers.members) for n in term for part in walk(n)}
            outcomes = tuple(v for each in outcomes for v in over_visits(each, headers) if v not in baseline)
        if (len(outcomes) != wanted) if wanted > 1 else (len(set(outcomes)) < len(outcomes)):
            message = f"these outcomes come to {listing(map(label, outcomes))}"
            raise DataError(message, analysis.span, f"list {wanted} variables" if wanted > 1 else "list each once")
        clauses = with_expressions(analysis.clauses, headers.resolve, headers.members)
        covariates = tuple(
            headers.resolve(each)
            if each in analysis.random_effects
            else replace(each, items=headers.listed(each.items))
            if isinstance(each, Marked)
            else each
            for each in analysis.covariates
        )
        return replace(analysis, outcomes=outcomes, covariates=covariates, clauses=clauses)

    def _nesting(self) -> list[Column]:
        """Over the whole table, any strata of a survey and then the cluster."""
        return [self.ledger.column(each) for each in (*self.settings.survey_strata, self.settings.cluster) if each]

    def _clusters(self, positions: Array) -> tuple[Array | None, Survey | None]:
        if not (columns := self._nesting()):
            return None, None
        survey = survey_of(columns, self.settings.survey_strata, positions) if self.settings.survey_strata else None
        return crossed([replace(each, values=each.values[positions]) for each in columns])[0], survey

    def _sample(self, ledger: Ledger, random: Sequence[RandomEffect]) -> Sample:
        """Rows that share a level of one of the `random` effects are in one cluster."""
        groupings = tuple(dict.fromkeys(each.grouping for each in random))
        if (key := (np.packbits(ledger.kept).tobytes(), groupings)) not in self._samples:
            settings, positions = self.settings, np.flatnonzero(ledger.kept)
            arm = self._arm[positions].astype(np.intp)
            sample = Sample(
                variables=ledger.variables,
                positions=positions,
                treatment=settings.treatment.column,
                arm=arm,
                arm_labels=self._labels,
            )
            weights = sample.numbers(settings.weights) if settings.weights else None
            cluster, survey = self._clusters(positions)
            if groupings:
                cluster = connected([crossed(list(map(sample.column, each)))[0] for each in groupings])
            self._samples[key] = replace(
                sample,
                weights=None if weights is None else weights / weights.mean(),
                cluster=cluster,
                person=people_of(sample, settings.places.person, cluster),
                period=periods_of(sample, settings.places),
                survey=survey,
                randomized=settings.randomized,
                in_blocks=settings.design.in_blocks,
                chances=settings.design.p,
                own_chances=declared_chances(sample, settings.design.own_chances),
                unit=cluster,
                together=cluster,
                first_rows=self._visits.first_rows if self._visits else self._headers.table.copied_from,
                stratum=crossed([sample.column(each) for each in settings.strata])[0] if settings.strata else None,
            )
            if (studies := self._headers.table.studies) is not None:
                self._samples[key] = self._samples[key].take(np.arange(len(positions)), studies[positions])
        return self._samples[key]


def _tied(analysis: Analysis) -> list[Node]:
    """The outcomes, if their ties matter to the analysis."""
    reads_rows = any(each.test.reads == "rows" for each in analysis.tests)
    return list(analysis.outcomes) if analysis.compounds or analysis.estimand.uses_ranks_only or reads_rows else []


def _check_outcome(outcome: Node, estimand: Estimand, ledger: Ledger) -> None:
    column, values = ledger.column(outcome), ledger.numbers(outcome)
    if column.ordered and not column.numeric and not estimand.uses_ranks_only:
        scores = listing(f"{column.label(level)} = {values[column.values == level][0]:g}" for level in column.levels())
        ledger.doubts.append(Problem(f"the levels of `{label(outcome)}` are scored {scores}"))
    if estimand.nonnegative and (bad := (values < 0) & ledger.kept).any():
        message = f"`{estimand.name}` cannot take a negative value, but `{label(outcome)}` is {values[bad][0]:g}"
        raise DataError(f"{message} in {ledger.place(bad)}", outcome.span, "correct it, or declare it as missing")
    if estimand.risk and (bad := ((values < 0) | (values > 1)) & ledger.kept).any():
        raise DataError(
            f"`{estimand.name}` needs an outcome from 0 to 1, but `{label(outcome)}` is "
            f"{values[bad][0]:g} in {ledger.place(bad)}",
            outcome.span,
            f"define the event, as in `let event = {event_of(outcome, values)}`, or use `ate`",
        )


def _accounting(ledger: Ledger, sample: Sample, outcomes: Sequence[Node], member: str) -> Accounting:
    gaps = {label(each): int(np.isnan(sample.column(each).values).sum()) for each in outcomes}
    sizes = np.bincount(sample.arm, minlength=len(sample.arm_labels)).tolist()
    return Accounting(
        len(ledger.kept),
        ledger.excluded,
        dict(zip(sample.arm_labels, sizes, strict=True)),
        None if sample.cluster is None else sample.clusters,
        {name: count for name, count in gaps.items() if count},
        people=None if sample.person is None else sample.people,
        _member=member,
    )


def _by_arm(rows: Accounting, ledger: Ledger, sample: Sample, arm: Array) -> Accounting:
    excluded: dict[str, dict[str, int]] = {name: {} for name in sample.arm_labels}
    clusters = {}
    for place, (name, own) in enumerate(excluded.items()):
        for reason, positions in ledger.departures:
            if count := int(np.count_nonzero(arm[positions] == place)):
                own[reason] = own.get(reason, 0) + count
        if sample.cluster is not None:
            clusters[name] = int(np.count_nonzero(np.bincount(sample.cluster[sample.arm == place])))
    return replace(rows, excluded_by_arm=excluded, clusters_by_arm=clusters)


def _doubts(
    analysis: Analysis, settings: Settings, sample: Sample, covariates: list[Node], terms: tuple[Term, ...]
) -> Iterator[str]:
    grouping = analysis.grouping
    for node in grouping.variables if grouping and not grouping.by_level else ():
        if count := int(np.isnan(sample.column(node).values).sum()):
            yield f"`{label(node)}` is missing in {counted(count, 'row')}, which help fit the models but join no group"
    gappy = [label(node) for node in dict.fromkeys(covariates) if np.isnan(sample.column(node).values).any()]
    if gappy and not (settings.randomized or settings.single_arm) and "covariate" not in settings.missing.filled:
        yield (
            f"where {listing(gappy)} is missing it cannot be adjusted for, so `covariate = indicator` leaves "
            "confounding outside a trial; use `missing(covariate = drop)` or `missing(covariate = impute)`"
        )
    for node in filter(None, (*settings.strata, settings.cluster)):
        column = sample.column(node)
        if (node,) in terms and column.numeric and not column.labels and len(column.levels()) > 2:
            fixes_arm = level_within(crossed([column])[0], sample.arm) is not None
            cure = "remove it from the covariates" if fixes_arm else f"write `factor({show(node)})`"
            yield f"`{show(node)}` labels strata or clusters, but is adjusted for as a number; {cure}"
