"""The baseline table: what the participants in each arm were like, with no adjustment and no weights."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from causaldsl._base.descriptions import ArmSummary, Baseline, Characteristic
from causaldsl._base.errors import Collector, DataError
from causaldsl._base.results import ColumnLabel
from causaldsl._bind.bound import Bound
from causaldsl._bind.hooks import FormsCohorts
from causaldsl._bind.ledger import Ledger
from causaldsl._bind.matrices import is_factor, variable_of
from causaldsl._data.table import Column
from causaldsl._language.baseline import is_treatment
from causaldsl._language.clause import offering
from causaldsl._language.plan import CompiledPlan
from causaldsl._language.printer import label
from causaldsl._language.syntax import Node
from causaldsl._language.terms import expand
from causaldsl._numerics.arrays import Array, is_binary, order_statistics

_MOST_BY_DEFAULT = 100


def baseline_table(plan: CompiledPlan, bound: Sequence[Bound]) -> Baseline | None:
    """Of everyone in the population who has an arm, analysed or not. Raises DataError where `describe` does not fit."""
    main = next(each for each in bound if each.analysis.name == plan.main_analysis.name)
    if main.cohort is None:
        return None
    # The analyses must not see these variables, since the order of their rows may follow every value that is read.
    ledger, arm = replace(main.cohort.ledger, variables=dict(main.cohort.ledger.variables)), main.cohort.arm
    arms = {name: np.flatnonzero(ledger.kept & (arm == place)) for place, name in enumerate(main.sample.arm_labels)}
    for own in offering(main.settings.clauses, FormsCohorts):
        arms = dict(own.cohorts(main))
    described = plan.settings.described
    parts = _listed(described, ledger) if described else list(_covariates(main, bound, ledger))
    categorical: dict[Node, bool] = {}
    for part in (each for each in parts if not is_treatment(each, main.sample.treatment)):
        node = variable_of(part)
        if node == main.settings.places.period and not described:
            continue
        is_stratum = not described and node in main.settings.strata
        categorical[node] = categorical.get(node) or is_stratum or is_factor(part, ledger.column(node))
    chosen = list(categorical)[: None if described else _MOST_BY_DEFAULT]
    found = tuple(_characteristic(label(each), ledger.column(each), categorical[each], arms) for each in chosen)
    sizes = {name: len(rows) for name, rows in arms.items()}
    return Baseline(main.analysis.name, sizes, found, len(categorical) - len(chosen)) if found else None


def described_labels(bound: Sequence[Bound]) -> dict[str, ColumnLabel]:
    """After `baseline_table`, which may have read columns that no analysis does."""
    tables = {id(each.cohort.ledger): (each.cohort.ledger, each.settings) for each in bound if each.cohort}
    return {k: v for ledger, settings in tables.values() for k, v in ledger.headers.labels(settings.labels).items()}


def _listed(items: tuple[Node, ...], ledger: Ledger) -> list[Node]:
    collector, parts = Collector(), []
    for item in items:
        with collector.step():
            for part in (each for term in expand([item], ledger.headers.members) for each in term):
                ledger.column(variable_of(part))
                parts.append(part)
    collector.finish()
    return parts


def _covariates(main: Bound, bound: Sequence[Bound], ledger: Ledger) -> Iterator[Node]:
    """Every analysis's covariates that the main one's table has, then the strata."""
    parts = (part for each in (main, *bound) for terms in each.terms.values() for term in terms for part in term)
    for part in dict.fromkeys((*parts, *main.settings.strata)):
        with suppress(DataError):
            own = ledger.headers.resolve(part)
            ledger.column(variable_of(own))
            yield own


def _characteristic(name: str, column: Column, categorical: bool, arms: dict[str, Array]) -> Characteristic:
    if column.is_date:
        years = np.nan_to_num(column.values).astype("datetime64[D]").astype("datetime64[Y]").astype(float) + 1970
        column, categorical = Column(np.where(np.isnan(column.values), np.nan, years)), True
    sizes: dict[str | None, int] = {arm: len(rows) for arm, rows in arms.items()}
    seen: dict[str | None, Array] = {arm: _present(column.values.take(rows)) for arm, rows in arms.items()}
    sizes[None] = sum(sizes.values())
    seen[None] = everyone = np.concatenate(list(seen.values()))
    levels = np.unique(everyone) if categorical or is_binary(everyone) else None
    summaries = []
    for arm, own in seen.items():
        summary = ArmSummary(arm, len(own), sizes[arm] - len(own))
        if levels is not None:
            counts = np.bincount(np.searchsorted(levels, own), minlength=len(levels))
            summary = replace(summary, counts=dict(zip(map(column.label, levels), counts.tolist(), strict=True)))
        elif len(own):
            lower, median, upper = _quartiles(own)
            centred = own - (mean := float(own.sum()) / len(own))
            sd = float(np.square(centred).sum() / (len(own) - 1)) ** 0.5 if len(own) > 1 else None
            summary = replace(summary, mean=mean, sd=sd, median=median, lower_quartile=lower, upper_quartile=upper)
        summaries.append(summary)
    return Characteristic(name, tuple(summaries))


def _present(values: Array) -> Array:
    return values[~gaps] if (gaps := np.isnan(values)).any() else values


def _quartiles(values: Array) -> list[float]:
    """By linear interpolation, as R and numpy do by default."""
    places = [divmod(q * (len(values) - 1), 1) for q in (0.25, 0.5, 0.75)]
    ranks = np.array([(below, below + (share > 0)) for below, share in places], dtype=np.intp)
    pairs = order_statistics(values, ranks).tolist()
    return [low + share * (high - low) for (low, high), (_, share) in zip(pairs, places, strict=True)]
