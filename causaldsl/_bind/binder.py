"""Binding a plan to a table: matching its names, choosing each analysis's rows, and accounting for the rest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from causaldsl._bind import groups as grouping
from causaldsl._bind.arms import allocation_doubts, read_arms, shuffled
from causaldsl._bind.bound import Bound
from causaldsl._bind.expressions import Evaluator, as_numbers, event_of
from causaldsl._bind.groups import Group
from causaldsl._bind.matrices import variable_of
from causaldsl._bind.names import Headers
from causaldsl._bind.sample import Sample, crossed, level_within
from causaldsl._bind.summaries import bind_summaries
from causaldsl._data.table import Column, Table
from causaldsl._errors import Collector, DataError, Problem, counted, listing
from causaldsl._language.baseline import check_baseline, is_treatment
from causaldsl._language.plan import Analysis, Choice, CompiledPlan, Settings, Terms, expressions_of
from causaldsl._language.printer import label, show
from causaldsl._language.syntax import Alias, Node, names_in, walk
from causaldsl._language.terms import Term, expand
from causaldsl._language.trials import check_trial
from causaldsl._numerics.arrays import Array
from causaldsl._results import Accounting


def bind(plan: CompiledPlan, table: Table, blind: bool = False) -> tuple[list[Bound], list[Problem]]:
    """Each analysis with its data, and the warnings. Raises one DataError with all that does not fit."""
    headers = Headers(
        table, [part.name for node in plan.expressions() for part in walk(node) if isinstance(part, Alias)]
    )
    collector = Collector()
    for node in plan.settings.expressions():
        with collector.step():
            _check_names(node, plan.settings, headers)
    for analysis in plan.analyses:
        for node in expressions_of(analysis):
            for part in _listed_parts(node):
                with collector.step():
                    headers.members(part)
    collector.finish()
    if not table.rows:
        raise DataError(f"{table.name} has no rows", help="check that the data were saved under the header")
    study = _Study(plan.settings, headers, blind)
    bound = []
    for analysis in plan.analyses:
        with collector.step():
            bound.append(study.bind(analysis))
    collector.finish()
    return bound, list(dict.fromkeys([*plan.warnings, *headers.warnings, *study.doubts, *map(Problem, table.notes)]))


def _check_names(node: Node, settings: Settings, headers: Headers) -> None:
    try:
        headers.members(node)
    except DataError:
        if node is not settings.treatment.column or settings.treatment.span:
            raise
        cure = "name the treatment with a line such as `treatment COLUMN`"
        raise DataError(
            f"no column named `A` in {headers.table.name}, and the plan names no other treatment", help=cure
        ) from None


def _listed_parts(node: Node) -> Sequence[Node]:
    """The pieces of a term or an expression in which a name may be a family."""
    return [node] if isinstance(node, Alias) else names_in(node)


class _Study:
    """What all of a plan's analyses share."""

    def __init__(self, settings: Settings, headers: Headers, blind: bool) -> None:
        self.settings, self.headers, self.table = settings, headers, headers.table
        self.doubts: list[Problem] = []
        self._variables: dict[Node, Column] = {}
        self._samples: dict[bytes, Sample] = {}
        self._evaluate = Evaluator(headers.column, self.table.rows, self.table.place)
        self._kept = np.ones(self.table.rows, dtype=bool)
        self._excluded: dict[str, int] = {}
        if settings.population is not None:
            inside = self._evaluate.truth(headers.resolve(settings.population))
            self._kept = self._leave(self._kept, inside == 0, "outside the population", self._excluded)
            self._kept = self._leave(self._kept, np.isnan(inside), "population condition missing", self._excluded)
            if not self._kept.any():
                raise DataError("no row is in the population", settings.population.span, "check the condition")
            if unknown := self._excluded.get("population condition missing"):
                self.doubts.append(
                    Problem(f"the population condition is missing in {counted(unknown, 'row')}, which are left out")
                )
            self._evaluate = replace(self._evaluate, needed=self._kept)
        self.treatment = headers.resolve(settings.treatment.column)
        self._cluster = settings.cluster and headers.resolve(settings.cluster)
        self._weights = settings.weights and headers.resolve(settings.weights)
        self._strata = headers.listed(settings.strata)
        self._arm, self._labels = read_arms(self._read(self.treatment), settings.treatment, self._kept)
        if blind:
            cluster = self._read(self._cluster).values if self._cluster else None
            self._arm = shuffled(self._arm, self._kept, cluster, np.random.default_rng([settings.seed, 0xB11D]))

    def bind(self, written: Analysis) -> Bound:
        self.doubts += check_baseline(written, self.settings, self.headers.members)
        check_trial(written, self.settings, self.headers.members)
        analysis = self._resolved(written)
        parts = [part for choice in analysis.choices() for part in choice.parts()]
        lists = [analysis.covariates, *(part.items for part in parts if isinstance(part, Terms))]
        terms = {items: expand(items, self.headers.members) for items in lists}
        covariates = [variable_of(node) for each in terms.values() for term in each for node in term]
        covariates = [node for node in covariates if not is_treatment(node, self.treatment)]
        grouped_by = [
            *analysis.by,
            *(each.value for each in analysis.within),
            *(analysis.along.members if analysis.along else ()),
        ]
        exact = [part for part in parts if isinstance(part, Node) and part not in grouped_by and names_in(part)]
        exact += filter(None, (self._cluster, self._weights, *self._strata))
        collector = Collector()
        for node in (
            *analysis.outcomes,
            *covariates,
            *grouped_by,
            *(part for part in parts if isinstance(part, Node)),
            *exact,
        ):
            with collector.step():
                self._read(node)
        for outcome in analysis.outcomes:
            with collector.step():
                self._check_outcome(outcome, analysis)
        collector.finish()
        excluded = dict(self._excluded)
        sample = self._sample(self._keep(analysis, list(dict.fromkeys(covariates + grouped_by)), exact, excluded))
        groups = self._groups(analysis, sample)
        gaps = {label(each): int(np.isnan(sample.column(each).values).sum()) for each in analysis.outcomes}
        sizes = np.bincount(sample.arm, minlength=len(self._labels)).tolist()
        rows = Accounting(
            self.table.rows,
            excluded,
            dict(zip(self._labels, sizes, strict=True)),
            None if sample.cluster is None else sample.clusters,
            {name: count for name, count in gaps.items() if count},
        )
        warnings = allocation_doubts(sample, self.settings) if self.settings.randomized else []
        warnings += self._doubts_about(analysis, sample, grouped_by, covariates, terms[analysis.covariates])
        summaries = bind_summaries(analysis, sample, groups)
        return Bound(analysis, self.settings, sample, groups, summaries, terms, rows, tuple(warnings))

    def _read(self, node: Node) -> Column:
        if node not in self._variables:
            self._variables[node] = self._evaluate(node)
        return self._variables[node]

    def _resolved(self, analysis: Analysis) -> Analysis:
        def value(each: object) -> object:
            if isinstance(each, Choice):
                options = tuple((key, value(option)) for key, option in each.options)
                members = self.headers.listed(each.members) if each.name == "cmh" else value(each.members)
                return replace(each, options=options, members=members)  # type: ignore[arg-type]
            if isinstance(each, tuple):
                return tuple(map(value, each))
            return self.headers.resolve(each) if isinstance(each, Node) else each

        outcomes = self.headers.listed(analysis.outcomes)
        wanted = analysis.estimand.variables
        if (len(outcomes) != wanted) if wanted > 1 else (len(set(outcomes)) < len(outcomes)):
            message = f"these outcomes come to {listing(map(label, outcomes))}"
            raise DataError(message, analysis.span, f"list {wanted} variables" if wanted > 1 else "list each once")
        changed = {key: value(getattr(analysis, key)) for key in ("estimator", "within", "along", "tests", "summaries")}
        return replace(analysis, outcomes=outcomes, by=self.headers.listed(analysis.by), **changed)  # type: ignore[arg-type]

    def _check_outcome(self, outcome: Node, analysis: Analysis) -> None:
        column = self._read(outcome)
        values = as_numbers(column, outcome)
        if column.ordered and not column.numeric and analysis.estimand.kinds != {"pair_mean"}:
            scores = listing(
                f"{column.label(level)} = {values[column.values == level][0]:g}" for level in column.levels()
            )
            self.doubts.append(Problem(f"the levels of `{label(outcome)}` are scored {scores}"))
        if analysis.estimand.risk and len(bad := np.flatnonzero(((values < 0) | (values > 1)) & self._kept)):
            raise DataError(
                f"`{analysis.estimand.name}` needs an outcome from 0 to 1, but `{label(outcome)}` is "
                f"{values[bad[0]]:g} in {self.table.place(int(bad[0]))}",
                outcome.span,
                f"define the event, as in `let event = {event_of(outcome, values)}`, or use `ate`",
            )

    @staticmethod
    def _leave(kept: Array, rows: Array, reason: str, excluded: dict[str, int]) -> Array:
        if count := int(np.count_nonzero(kept & rows)):
            excluded[reason] = excluded.get(reason, 0) + count
        return kept & ~rows

    def _keep(self, analysis: Analysis, covariates: list[Node], exact: list[Node], excluded: dict[str, int]) -> Array:
        """The rows that the `missing` statement keeps. `exact` variables can have no indicator."""
        policy, kept, collector = self.settings.missing, self._kept, Collector()
        weighable = not analysis.is_regression
        roles = [
            ("treatment", [self.treatment], False, "drop"),
            ("covariate", list(dict.fromkeys(exact)), False, "drop"),
            ("covariate", covariates, policy["covariate"] == "indicator", "drop or indicator"),
            (
                "outcome",
                analysis.outcomes,
                weighable and policy["outcome"] == "weight",
                "drop or weight" if weighable else "drop",
            ),
        ]
        refusals = []
        for role, nodes, tolerated, remedies in roles:
            gaps = (
                {} if tolerated else {node: rows for node in nodes if (rows := np.isnan(self._read(node).values)).any()}
            )
            if gaps and policy[role] == "drop":
                kept = self._leave(kept, np.logical_or.reduce(list(gaps.values())), f"missing {role}", excluded)
            else:
                refusals.append((role, gaps, remedies))
        for role, gaps, remedies in refusals:
            with collector.step():
                self._refuse_gaps(role, {node: rows & kept for node, rows in gaps.items()}, remedies, int(kept.sum()))
        collector.finish()
        if self._weights is not None:
            weights = as_numbers(self._read(self._weights), self._weights)
            if len(negative := np.flatnonzero(kept & (weights < 0))):
                message = f"the weight `{label(self._weights)}` is negative in {self.table.place(int(negative[0]))}"
                raise DataError(message, self._weights.span, "sampling weights cannot be below 0")
            kept = self._leave(kept, weights == 0, "zero weight", excluded)
        if not kept.any():
            reasons = ", ".join(f"{count:,} {reason}" for reason, count in excluded.items())
            raise DataError(f"no row is left for `{analysis.name}` ({reasons})", analysis.span, "check its columns")
        return kept

    def _refuse_gaps(self, role: str, gaps: dict[Node, Array], remedies: str, total: int) -> None:
        gaps = {node: rows for node, rows in gaps.items() if rows.any()}
        if not gaps:
            return
        (first, rows), stated = next(iter(gaps.items())), self.settings.missing[role]
        counts = [f"`{label(node)}` in {int(each.sum()):,}" for node, each in gaps.items()]
        more = f" and {len(counts) - 8} more variables" if len(counts) > 8 else ""
        lines = " or ".join(f"`{self._missing_with(role, each)}`" for each in remedies.split(" or "))
        raise DataError(
            f"missing values, of {counted(total, 'row')}: {', '.join(counts[:8])}{more} "
            f"(first in {self.table.place(int(rows.argmax()))})",
            first.span,
            f"say how to treat them: write {lines}"
            if stated == "error"
            else f"`{stated}` cannot serve here; write {lines}",
        )

    def _missing_with(self, role: str, remedy: str) -> str:
        """The plan's one `missing` statement, with this option changed."""
        options = {**dict(self.settings.missing.options), role: remedy}
        return f"missing({', '.join(f'{key} = {value}' for key, value in options.items() if value != 'error')})"

    def _sample(self, kept: Array) -> Sample:
        if (key := np.packbits(kept).tobytes()) not in self._samples:
            positions = np.flatnonzero(kept)
            sample = Sample(
                self._variables, positions, self.treatment, self._arm[positions].astype(np.intp), self._labels
            )
            weights = sample.numbers(self._weights) if self._weights else None
            cluster = crossed([sample.column(self._cluster)])[0] if self._cluster else None
            self._samples[key] = replace(
                sample,
                weights=None if weights is None else weights / weights.mean(),
                cluster=cluster,
                unit=cluster,
                together=cluster,
                stratum=crossed([sample.column(each) for each in self._strata])[0] if self._strata else None,
            )
        return self._samples[key]

    @staticmethod
    def _groups(analysis: Analysis, sample: Sample) -> tuple[Group, ...]:
        if analysis.by:
            return grouping.by_level(sample, analysis.by)
        if analysis.within:
            return grouping.subgroups(sample, analysis.within)
        return grouping.curve(sample, analysis.along) if analysis.along else (grouping.EVERYONE,)

    def _doubts_about(
        self,
        analysis: Analysis,
        sample: Sample,
        grouped_by: list[Node],
        covariates: list[Node],
        terms: tuple[Term, ...],
    ) -> list[str]:
        doubts = [
            f"`{label(node)}` is missing in {counted(count, 'row')}, which help to fit the models but join no group"
            for node in ([] if analysis.by else grouped_by)
            if (count := int(np.isnan(sample.column(node).values).sum()))
        ]
        gappy = [label(node) for node in dict.fromkeys(covariates) if np.isnan(sample.column(node).values).any()]
        if gappy and not self.settings.randomized:
            doubts.append(
                f"where {listing(gappy)} is missing it cannot be adjusted for, so `covariate = indicator` leaves "
                "confounding outside a trial; use `missing(covariate = drop)`, or impute it first"
            )
        for node in filter(None, (*self._strata, self._cluster)):
            column = sample.column(node)
            if (node,) in terms and column.numeric and not column.labels and len(column.levels()) > 2:
                name = show(node)
                fixes_arm = level_within(crossed([column])[0], sample.arm) is not None
                cure = "remove it from the covariates" if fixes_arm else f"write `factor({name})`"
                doubts.append(f"`{name}` labels strata or clusters, but is adjusted for as a number; {cure}")
        return doubts
