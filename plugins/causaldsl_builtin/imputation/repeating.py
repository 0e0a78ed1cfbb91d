"""Running an analysis on each completed table, and pooling the results."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from causaldsl._base.errors import AnalysisError
from causaldsl._bind.bound import Bound
from causaldsl._bind.cache import Cache
from causaldsl._bind.hooks import Run
from causaldsl._bind.runtime import Runtime
from causaldsl._inference.contrasts import SCALES
from causaldsl._inference.joint import Joint
from causaldsl._model.quantity import Quantity
from causaldsl._numerics.arrays import Array
from causaldsl._parallel.workers import Workers
from causaldsl._plugins.registry import Registry
from causaldsl._software import used_offers
from causaldsl_builtin.imputation.chains import ChainBatch, Chains
from causaldsl_builtin.imputation.choice import ImputationChoice
from causaldsl_builtin.imputation.completed import Completed, Gappy, Taken
from causaldsl_builtin.imputation.pooling import Pooled, degrees_of_freedom
from causaldsl_builtin.imputation.variables import Roles, refuse_gaps, refuse_unknown_events

_KEPT_CELLS = 4_000_000
"""So many imputed values are kept for other analyses. The rest are drawn again, and come out the same."""


@dataclass(frozen=True, eq=False)
class Imputations:
    """The completed copies of one analysis. A copy depends on its number alone."""

    bound: Bound
    gappy: Gappy
    chains: Chains
    kept: Cache = field(repr=False)

    @staticmethod
    def of(bound: Bound, gappy: Gappy, kept: Cache, registry: Registry) -> Imputations:
        sample = bound.sample
        since = {**getattr(sample.variables, "besides", {}), **sample.variables}
        added = {node: each for node, each in since.items() if node not in gappy.variables}
        if len(np.unique(sample.positions)) < len(sample):
            # In a resample, each copy of a row has gaps of its own.
            rows, shift, kept = sample.positions, gappy.shift, Cache()
            shift = shift and replace(shift, rows=shift.rows[rows], risks={k: x[rows] for k, x in shift.risks.items()})
            gappy = replace(gappy, variables=Taken(gappy.variables, rows), shift=shift)
            added = {node: each.take(rows) for node, each in added.items()}
            sample = replace(sample, positions=np.arange(len(rows)), first_rows=sample.data_rows)
        unfilled = Completed(replace(gappy, filled=frozenset()), sample.positions, {}, np.zeros(0), added)
        bound = replace(bound, sample=replace(sample, variables=unfilled, cache=Cache()))
        own = Registry(used_offers([bound.analysis], registry))
        return Imputations(bound, gappy, Chains.of(bound, gappy.roles, gappy.chosen, own), kept)

    @property
    def batches(self) -> range:
        return range(-(-self.gappy.chosen.m // self.chains.batch_size))

    def batch(self, number: int) -> ChainBatch:
        shelf, key = self.kept.shelf(ChainBatch), (self.chains.digest, number)
        found = shelf.get(key) or self.chains.batch(number)
        if not number or sum(each.size for own in shelf.values() for each in own.values) < _KEPT_CELLS:
            shelf[key] = found
        return found

    def copies(self, number: int) -> Iterator[Bound]:
        """Those of one batch."""
        batch, chains, sample = self.batch(number), self.chains, self.bound.sample
        assert isinstance(sample.variables, Completed)
        back, rng = np.argsort(chains.order), np.random.default_rng([chains.seed, number])
        for k in range(min(chains.batch_size, self.gappy.chosen.m - number * chains.batch_size)):
            imputed = {}
            for variable, values in zip(chains.gappy, batch.values, strict=True):
                own = variable.column.values.copy()
                own[variable.gaps] = values[k]
                imputed[variable.name] = own[back]
            chance = rng.random(len(back))[back] if self.gappy.shift else np.zeros(0)
            variables = Completed(self.gappy, sample.positions, imputed, chance, sample.variables.besides)
            yield replace(self.bound, sample=replace(sample, variables=variables, cache=Cache()))


class _Started(Completed):
    """The first imputation. The design is settled on it, and it carries what the others need."""

    kept: Cache


def completed_once(bound: Bound, runtime: Runtime) -> Bound:
    """The analysis with its first imputation, or as it is where it has no gap to fill."""
    rules, sample = bound.settings.missing, bound.sample
    chosen = next(each.value for each in bound.settings.clauses if isinstance(each.value, ImputationChoice))
    refuse_gaps(bound)
    refuse_unknown_events(bound)
    roles = Roles.of(bound, chosen.auxiliary or ())
    nodes = [*roles.outcomes * ("outcome" in rules.filled), *roles.covariates * ("covariate" in rules.filled)]
    wanted = {
        *roles.covariates,
        *(roles.analysed if bound.analysis.procedure.models_visits else bound.analysis.outcomes),
    }
    if not any(np.isnan(sample.column(each).values).any() for each in nodes if each in wanted):
        return replace(bound, notes=(*bound.notes, "There is no gap to impute."))
    gappy = Gappy(sample.variables, roles, frozenset(nodes), chosen)
    if "outcome" in rules.filled:
        bound = replace(bound, rows=replace(bound.rows, missing_outcomes={}))
    first = next(Imputations.of(bound, gappy, sample.cache, runtime.registry).copies(0)).sample.variables
    assert isinstance(first, Completed)
    return started(bound, first, sample.cache)


def started(bound: Bound, first: Completed, kept: Cache) -> Bound:
    variables = _Started(first.gappy, first.rows, first.imputed, first.chance, first.besides)
    variables.kept = kept
    return replace(bound, sample=replace(bound.sample, variables=variables, cache=Cache()))


def imputations_of(bound: Bound, registry: Registry) -> Imputations | None:
    """None where there was no gap."""
    first = bound.sample.variables
    return Imputations.of(bound, first.gappy, first.kept, registry) if isinstance(first, _Started) else None


@dataclass(frozen=True, eq=False)
class _Analyses:
    imputations: Imputations
    run: Run
    errors: bool
    rows: list[tuple[str | None, ...]]


def _on_working_scale(joint: Joint) -> tuple[Array, Array]:
    """The values, and the derivative of each one's transformation."""
    with np.errstate(all="ignore"):
        both = [[SCALES[row.scale][k](x) for k in (0, 2)] for row, x in zip(joint.rows, joint.values, strict=True)]
    values, slopes = np.array(both, dtype=float).T
    return values, slopes


def _analysed(shared: _Analyses, number: int) -> tuple[list[Array], Array, Array]:
    """One batch's estimates, and the sums of their covariances and of their inverse degrees of freedom."""
    runtime, count = Runtime(shared.imputations.chains.registry, Workers(), diagnostics=False), len(shared.rows)
    estimates, within, inverse_df = [], np.zeros((count, count)), np.zeros(count + 1)
    for copy in shared.imputations.copies(number):
        joint = shared.run(copy, runtime, shared.errors)
        if [row.identity for row in joint.rows] != shared.rows:
            raise AnalysisError("the completed tables do not all have the same estimates", help="use fewer groups")
        values, slopes = _on_working_scale(joint)
        estimates.append(values)
        with np.errstate(invalid="ignore"):
            within += joint.covariance * np.outer(slopes, slopes)
        inverse_df += [1 / (df or np.inf) for df in (*map(joint.df_of, range(count)), joint.df)]
    return estimates, within, inverse_df


def pooled(run: Run, bound: Bound, runtime: Runtime, errors: bool) -> Joint:
    """The first completed table's result, with the estimates and covariance of them all."""
    if (imputations := imputations_of(bound, runtime.registry)) is None:
        return run(bound, runtime, errors)
    first = run(next(imputations.copies(0)), runtime, errors)
    shared, m = _Analyses(imputations, run, errors, [row.identity for row in first.rows]), imputations.gappy.chosen.m
    estimates: list[Array] = []
    within, inverse_df = np.zeros(1), np.zeros(1)
    title = f"imputations of {bound.analysis.name}"
    for own, own_within, own_df in runtime.workers.map(_analysed, shared, imputations.batches, title):
        estimates, within, inverse_df = estimates + own, within + own_within, inverse_df + own_df
    with np.errstate(invalid="ignore", divide="ignore"):
        values = np.where(np.isfinite(estimates), estimates, np.nan)
        # Measured from the first, an estimate that never moves has no variance at all.
        gaps = values - values[0]
        between = np.atleast_2d(np.cov(gaps.T))
        found = Pooled(m, values[0] + gaps.mean(axis=0), within / m, between, m / inverse_df, first.one_variance)
    return _joint(first, found, np.isnan(values).sum(axis=0))


def _joint(first: Joint, found: Pooled, undefined: Array) -> Joint:
    with np.errstate(all="ignore"):
        values = np.array([SCALES[row.scale][1](x) for row, x in zip(first.rows, found.values, strict=True)])
        slopes = _on_working_scale(replace(first, values=values))[1]
        covariance = found.total / np.outer(slopes, slopes)
    rows, own_df = [], {}
    for j, (row, share) in enumerate(zip(first.rows, found.missing_information.tolist(), strict=True)):
        if undefined[j]:
            reason = row.undefined or "it has no value"
            rows.append(replace(row, quantity=None, undefined=f"in {undefined[j]} of {found.m} imputations, {reason}"))
            continue
        more = {"monte_carlo_error": float(np.sqrt(found.between[j, j] / found.m) / abs(slopes[j]))}
        if np.isfinite(share):
            more["missing_information"], own_df[j] = share, degrees_of_freedom(share, found.m, found.df[j])
        rows.append(replace(row, quantity=Quantity(values[j]), more=more))
    finite = {j: None if df == np.inf else float(df) for j, df in own_df.items()}
    least = min((df for j, df in finite.items() if df and j < first.count), default=None)
    joint = replace(first, rows=rows, values=values, covariance=covariance, influence=None, one_variance=False)
    return replace(joint, df=least, own_df=finite, other_test=found) if own_df else joint
