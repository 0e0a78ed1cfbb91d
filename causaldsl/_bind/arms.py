"""Which arm each row is in."""

from __future__ import annotations

import numpy as np

from causaldsl._bind.expressions import find_level, no_such_level, recoded
from causaldsl._bind.sample import Sample
from causaldsl._data.table import Column
from causaldsl._errors import DataError, counted, listing
from causaldsl._language.plan import Settings, Treatment, value_text
from causaldsl._language.printer import label, show
from causaldsl._numerics.arrays import Array


def read_arms(column: Column, treatment: Treatment, population: Array) -> tuple[Array, tuple[str, ...]]:
    """Each row's arm (0 for control, NaN where missing), and the arms' labels. Sort order never decides control."""
    name, where = label(treatment.column), treatment.span or treatment.column.span
    occurring = Column(column.values[population], column.labels, column.numeric)
    levels = occurring.levels().tolist()
    labels = [column.label(level) for level in levels]
    if len(levels) < 2:
        found = f"only {listing(labels)}" if levels else "no value"
        raise DataError(f"the treatment `{name}` has {found} in the rows analysed", where, "two arms are needed")

    def level_of(given: str | float) -> float:
        if (value := find_level(column, given)) is None or value not in levels:
            raise no_such_level(occurring, treatment.column, value_text(given).strip('"'), where)
        return value

    treated = [level_of(each) for each in treatment.treated]
    control = [] if treatment.control is None else [level_of(treatment.control)]
    rest = [level for level in levels if level not in treated + control]
    if not treated and not control and {find_level(column, 0), find_level(column, 1)} == set(levels):
        control, treated, rest = [level_of(0)], [level_of(1)], []
    elif bool(treated) != bool(control) and len(rest) == 1:
        control, treated, rest = control or rest, treated or rest, []
    if not treated or not control:
        others = '"..."' if len(levels) == 2 else '("...", "...")'
        cure = f'say which is which: `treatment {show(treatment.column)} (treated = {others}, control = "...")`'
        raise DataError(f"the arms of `{name}` are not clear from its values, {listing(labels)}", where, cure)
    if len({*treated, *control}) <= len(treated):
        raise DataError(f"one value of `{name}` is given to two arms", where, "give each arm its own label")
    if rest:
        rows = counted(int(np.isin(occurring.values, rest).sum()), "row")
        raise DataError(
            f"`{name}` also has {listing(map(column.label, rest))} ({rows}), which the plan puts in no arm",
            where,
            "list it under `treated = (..., ...)`, or leave those rows out with `population`",
        )
    order = control + treated
    return recoded(column.values, {level: arm for arm, level in enumerate(order)}), tuple(map(column.label, order))


def shuffled(arm: Array, rows: Array, cluster: Array | None, generator: np.random.Generator) -> Array:
    """The arms dealt anew among `rows`: to whole clusters, if that is how they were given."""
    rows = np.flatnonzero(rows & ~np.isnan(arm))
    unit = np.arange(len(rows))
    if cluster is not None:
        _, first, codes = np.unique(cluster[rows], return_index=True, return_inverse=True)
        if np.array_equal(arm[rows][first][codes], arm[rows]):
            unit = codes
    unit_arm = np.empty(unit.max() + 1)
    unit_arm[unit] = arm[rows]
    dealt = arm.copy()
    dealt[rows] = generator.permutation(unit_arm)[unit]
    return dealt


def allocation_doubts(sample: Sample, settings: Settings) -> list[str]:
    """Warn where the arms' sizes are too far from the declared randomisation to be chance."""
    arm = sample.unit_level(sample.arm)
    stratum = None if sample.stratum is None else sample.unit_level(sample.stratum)
    if arm is None:
        arm, stratum = sample.arm, sample.stratum
    doubts = []
    for number, name in enumerate(sample.arm_labels[1:], 1):
        share = float(np.mean(arm == number))
        p = settings.design["p"][number - 1] if settings.design["p"] else share
        if abs(share - p) > 4 * np.sqrt(p * (1 - p) / len(arm)):
            doubts.append(
                f"the design gives `{name}` a probability of {p:g}, but it has {share:.0%} of the {sample.unit_noun}s"
            )
        elif stratum is not None:
            sizes = np.bincount(stratum)
            if (np.abs(np.bincount(stratum, arm == number) - p * sizes) > 4.5 * np.sqrt(p * (1 - p) * sizes)).any():
                doubts.append(
                    f"the share of `{name}` differs between strata by more than chance; if the allocation ratio did, "
                    "adjust for the strata and add `propensity = glm`"
                )
    return doubts
