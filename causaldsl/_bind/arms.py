"""Which arm each row is in."""

from __future__ import annotations

import numpy as np

from causaldsl._base.errors import DataError, counted, listing
from causaldsl._bind.expressions import find_level, level_value, no_such_level, recoded
from causaldsl._bind.sample import Sample
from causaldsl._data.spelling import as_typed
from causaldsl._data.table import Column
from causaldsl._language.choices import Treatment
from causaldsl._language.plan import Settings
from causaldsl._language.printer import label, show
from causaldsl._language.records import value_text
from causaldsl._numerics.arrays import Array

_MOST_SHOWN = 5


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
    if rest:
        _refuse_twins(occurring, treatment, rest)
    if not treated or not control:
        cure = _choices_of_control(column, treatment, levels, control or rest)
        raise DataError(f"the arms of `{name}` are not clear from its values, {listing(labels)}", where, cure)
    if len({*treated, *control}) <= len(treated):
        raise DataError(f"one value of `{name}` is given to two arms", where, "give each arm its own label")
    if rest:
        rows = counted(int(np.isin(occurring.values, rest).sum()), "row")
        raise DataError(
            f"`{name}` also has {listing(map(column.label, rest))} ({rows}), which the plan puts in no arm",
            where,
            f"write `treated = {_listed(column, treated + rest)}`, or leave those rows out with `population`"
            if len(rest) <= _MOST_SHOWN
            else "leave those rows out with `population`",
        )
    order = control + treated
    return recoded(column.values, {level: arm for arm, level in enumerate(order)}), tuple(map(column.label, order))


def _refuse_twins(column: Column, treatment: Treatment, unplaced: list[float]) -> None:
    """Where a level that is in no arm is another one, spelled differently."""
    spellings: dict[str, list[float]] = {}
    for level in column.levels().tolist():
        spellings.setdefault(as_typed(column.label(level)), []).append(level)
    for twins in (each for each in spellings.values() if len(each) > 1 and set(each) & set(unplaced)):
        counts = (f"`{column.label(each)}` in {counted(int((column.values == each).sum()), 'row')}" for each in twins)
        raise DataError(
            f"`{label(treatment.column)}` spells one label in several ways: {', '.join(counts)}",
            treatment.span or treatment.column.span,
            "correct the spelling in the data; if they are different arms, list each under `treated` or `control`",
        )


def _listed(column: Column, levels: list[float]) -> str:
    return value_text(tuple(level_value(column, level) for level in levels))


def _choices_of_control(column: Column, treatment: Treatment, levels: list[float], candidates: list[float]) -> str:
    """A whole statement for each arm that could be the control, so that the advice makes no guess."""
    if len(levels) > _MOST_SHOWN or not candidates:
        return "name the treated and the control arms, as in `treatment arm (treated = 1, control = 0)`"
    statements = (
        f"`treatment {show(treatment.column)} (treated = {_listed(column, [x for x in levels if x != each])}, "
        f"control = {_listed(column, [each])})`"
        for each in candidates
    )
    return f"say which is which: {' or '.join(statements)}"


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


def shuffled_sequences(arm: Array, rows: Array, unit: Column, period: Column, generator: np.random.Generator) -> Array:
    """Each unit's arms replaced by another's. In a period that the other lacks, it has its last known arm."""
    rows = np.flatnonzero(rows & ~np.isnan(arm))
    who, when = (np.unique(each.values[rows], return_inverse=True)[1] for each in (unit, period))
    table = np.full((who.max() + 1, when.max() + 1), np.nan)
    table[who, when] = arm[rows]
    known = np.maximum.accumulate(np.where(np.isnan(table), 0, np.arange(table.shape[1])), axis=1)
    dealt = arm.copy()
    dealt[rows] = generator.permutation(np.nan_to_num(np.take_along_axis(table, known, axis=1)))[who, when]
    return dealt


def allocation_doubts(sample: Sample, settings: Settings) -> list[str]:
    """Warn where the arms' sizes are too far from the declared randomisation to be chance."""
    design, arm = settings.design, sample.of_clusters(sample.arm)
    noun = "rows" if sample.cluster is None or arm is None else "clusters"
    count, doubts = len(sample if arm is None else arm), []
    for number, name in enumerate(sample.arm_labels[1:], 1):
        if design.p:
            share, p = float(np.mean((sample.arm if arm is None else arm) == number)), design.p[number - 1]
            if abs(share - p) > 4 * np.sqrt(p * (1 - p) / count):
                doubts.append(f"the design gives `{name}` a probability of {p:g}, but it has {share:.0%} of the {noun}")
        elif design.own_chances:
            node = design.own_chances[number - 1]
            if _belies(sample, sample.numbers(node), sample.arm == number):
                doubts.append(f"the design gives `{name}` the probabilities in `{label(node)}`, but its shares differ")
    return doubts


def _belies(sample: Sample, p: Array, inside: Array) -> bool:
    """Whether an arm has too many or too few, in all or where its chance is high."""
    sums = (sample.by_unit((inside - p) * direction) for direction in (1.0, p - p.mean()))
    return any(abs(each.sum()) > 4 * np.sqrt(each @ each) + 1e-9 for each in sums)
