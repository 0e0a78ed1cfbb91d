"""Counting people and events by term, with score intervals for the differences in risk."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from causaldsl._base.errors import DataError, counted
from causaldsl._base.results import AnalysisResult, Estimate
from causaldsl._bind.bound import Bound
from causaldsl._bind.expressions import is_text
from causaldsl._data.table import Column
from causaldsl._language.printer import label, quoted, show
from causaldsl._language.syntax import Derived, Node
from causaldsl._numerics.arrays import blocks
from causaldsl._numerics.maxima import critical_value
from causaldsl._numerics.scores import Risks, difference_limits
from causaldsl.kit import Array, Design, Fit, Study
from causaldsl_builtin.people.accounts import rows_behind
from causaldsl_builtin.people.harms_finding import Harms
from causaldsl_builtin.people.harms_records import ANY, ArmHarm, Harm

_FEW_PEOPLE = 10
_UNCODED, _UNKNOWN = "(not coded)", "unknown"
_SEVERITIES = ("mild", "moderate", "severe", "life-threatening", "life threatening", "fatal", "death")


def _risks(had: Array, design: Design) -> tuple[Array, Array]:
    """For each arm and each column of 0 and 1, the weighted share, and the rows' influence on those."""
    weights = np.ones(len(design)) if design.weights is None else design.weights
    members = (design.arm == np.arange(len(design.arm_labels))[:, None]) * weights
    members /= members.mean(axis=1, keepdims=True)
    risks = members @ had / len(design)
    return risks, members[:, :, None] * (had - risks[:, None, :])


def crude_differences(study: Study) -> Fit:
    risks, influence = _risks(study.outcomes[0].values[:, None], study.design)
    return Fit(risks[1:, 0] - risks[0, 0], (influence[1:, :, 0] - influence[0, :, 0]).T)


@dataclass(frozen=True, eq=False)
class _Level:
    """All the terms at one depth. A pair is an analysed row with a term that it has."""

    paths: list[tuple[str, ...]]
    term: Array
    row: Array
    events: Array
    worst: Array
    """These four have a value for each pair."""


def with_harms(result: AnalysisResult, bound: Bound) -> AnalysisResult:
    (node,), options, sample = bound.analysis.outcomes, bound.analysis.options, bound.sample
    assert isinstance(node, Derived)
    rows, people = rows_behind(node, bound)
    if len(np.unique(people)) < len(people):
        cure = "analyse the main table, with one row for each person"
        raise DataError("a table of harms counts people, and some have several rows here", node.span, cure)
    row_of = np.full(len(rows.people.texts), -1)
    row_of[people] = np.arange(len(people))
    used = np.flatnonzero(rows.ledger.kept & (row_of[rows.person] >= 0))
    terms = [rows.column(each).take(used) for each in options.get("terms", ())]
    grades: list[str] = []
    grade = np.zeros(len(used), dtype=np.intp)
    if severity := options.get("severity"):
        grades, grade = _grades(rows.column(severity).take(used), severity)
    harms = [
        each
        for level in _levels(terms, row_of[rows.person[used]], grade, len(sample))
        for each in _harms(level, grades, bound)
    ]
    least = options.get("least", 0)
    shown = _in_order([each for each in harms if not each.path or max(a.risk for a in each.arms) >= least - 1e-12])
    notes, warnings = list(result.notes), list(result.warnings)
    if left_out := len(harms) - len(shown):
        notes.append(
            f"The table leaves out {counted(left_out, 'term')} with a risk below {100 * least:g}% in every arm."
        )
    for written, column in zip(options.get("terms", ()), terms, strict=True):
        if blanks := int(np.isnan(column.values).sum()):
            warnings.append(f"`{label(written)}` is blank in {counted(blanks, 'event')}, which are shown as {_UNCODED}")
    several = len(sample.arm_labels) > 2
    estimates = tuple(
        Estimate(
            each.outcome, None, own.arm if several else None, own.difference, None, own.lower, own.upper, n=len(sample)
        )
        for each in shown
        for own in each.arms[1:]
    )
    critical = critical_value(result.alpha, None)
    estimates = tuple(replace(e, se=((e.upper or 0) - (e.lower or 0)) / 2 / critical) for e in estimates)
    result = replace(result, estimates=estimates, notes=tuple(notes), warnings=tuple(warnings), inference="score")
    return replace(result, df=None, covariance=None, influence=None, observed=())._with(harms=Harms(shown))


def _grades(column: Column, node: Node) -> tuple[list[str], Array]:
    """The severities from the mildest, after `unknown` if any is blank, and each event's place among them."""
    levels = column.levels().tolist()
    if is_text(column) or column.order_lost:
        if not all(column.label(each).casefold() in _SEVERITIES for each in levels):
            listed = ", ".join(quoted(column.label(each)) for each in levels[:8])
            cure = f"list them from the mildest, as in `severity = ordered({show(node)}, {listed})`"
            raise DataError(f"the levels of `{label(node)}` have no order", node.span, cure)
        levels.sort(key=lambda each: _SEVERITIES.index(column.label(each).casefold()))
    names = [_UNKNOWN] * bool(np.isnan(column.values).any()) + list(map(column.label, levels))
    grade = np.zeros(len(column.values), dtype=np.intp)
    for place, level in enumerate(levels, len(names) - len(levels)):
        grade[column.values == level] = place
    return names, grade


def _levels(terms: Sequence[Column], row: Array, grade: Array, size: int) -> Iterator[_Level]:
    """Any event, and then each of the terms within those before it."""
    paths: list[tuple[str, ...]] = [()]
    term = np.zeros(len(row), dtype=np.int64)
    for column in (None, *terms):
        if column is not None:
            levels = column.levels()
            names, width = [*map(column.label, levels.tolist()), _UNCODED], len(levels) + 1
            found, term = np.unique(term * width + np.searchsorted(levels, column.values), return_inverse=True)
            paths = [(*paths[each // width], names[each % width]) for each in found.tolist()]
        # Sorted so, each pair's last event is its worst.
        grades = int(grade.max(initial=0)) + 1
        keys = np.sort((term * size + row) * grades + grade)
        last = np.flatnonzero(np.diff(keys // grades, append=-1))
        pairs = keys[last] // grades
        yield _Level(paths, pairs // size, pairs % size, np.diff(last, prepend=-1), keys[last] % grades)


def _harms(level: _Level, grades: Sequence[str], bound: Bound) -> Iterator[Harm]:
    sample, count = bound.sample, len(level.paths)
    arms, sizes = len(sample.arm_labels), np.bincount(sample.arm, minlength=len(sample.arm_labels))
    if not sizes.all():
        raise DataError(f"no one in arm `{sample.arm_labels[int(sizes.argmin())]}` is analysed", help="check the plan")
    cell = sample.arm[level.row] * count + level.term
    people, events = (np.bincount(cell, each, arms * count).reshape(arms, count) for each in (None, level.events))
    worst = np.bincount(cell * max(len(grades), 1) + level.worst, minlength=arms * count * max(len(grades), 1))
    risks, effective, df = people / sizes[:, None], np.repeat(sizes[:, None], count, axis=1), None
    if not sample.is_simple:
        (risks, effective), df = _under_design(level, sample), sample.df_among(np.arange(len(sample)))
    critical, x = critical_value(bound.settings.alpha, df), risks * effective
    limits = [
        difference_limits(Risks("difference", x[a], effective[a], x[0], effective[0]), critical) for a in range(1, arms)
    ]
    for j, path in enumerate(level.paths):
        own = []
        for a, name in enumerate(sample.arm_labels):
            by_grade = dict(zip(grades, worst.reshape(arms, count, -1)[a, j].tolist(), strict=False))
            counts = ArmHarm(name, int(sizes[a]), int(people[a, j]), int(events[a, j]), float(risks[a, j]), by_grade)
            if a:
                lower, upper = limits[a - 1][:, j].tolist()
                counts = replace(counts, difference=float(risks[a, j] - risks[0, j]), lower=lower, upper=upper)
            own.append(counts)
        yield Harm(path[-1] if path else ANY, path, tuple(own))


def _under_design(level: _Level, design: Design) -> tuple[Array, Array]:
    """Each arm's weighted risks p, and its effective sizes p (1 - p) / var p (Rao and Scott 1992).

    With few events, none is above Kish's size for the weights alone. Where p is 0 or 1, the arm shrinks as the other
    arms do, or failing that to its clusters.
    """
    arms, count = len(design.arm_labels), len(level.paths)
    weights = np.ones(len(design)) if design.weights is None else design.weights
    kish = (np.bincount(design.arm, weights) ** 2 / np.bincount(design.arm, weights**2))[:, None]
    risks, variances = np.zeros((2, arms, count))
    for block in blocks(count, len(design) * arms):
        columns = np.arange(count)[block]
        had, inside = np.zeros((len(design), len(columns))), np.isin(level.term, columns)
        had[level.row[inside], level.term[inside] - columns[0]] = 1
        risks[:, block], influence = _risks(had, design)
        for arm, own in enumerate(influence):
            variances[arm, block] = (design.covariance(Fit(risks[arm, block], own)).root ** 2).sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.where(variances > 1e-20, risks * (1 - risks) / variances / kish, np.nan)
    shares = np.where(np.minimum(risks, 1 - risks) * kish < _FEW_PEOPLE, np.minimum(shares, 1), shares)
    shares = np.where(np.isnan(shares), np.fmin.reduce(shares), shares)
    totals = np.array([design.by_unit(weights * (design.arm == arm)) for arm in range(arms)])
    units = totals.sum(axis=1, keepdims=True) ** 2 / (totals**2).sum(axis=1, keepdims=True)
    return risks, np.where(np.isnan(shares), units, shares * kish)


def _in_order(harms: Sequence[Harm]) -> list[Harm]:
    """Each class with its terms under it, the most frequent first."""
    people = {each.path: sum(own.people for own in each.arms) for each in harms}
    return sorted(harms, key=lambda each: [(-people[each.path[: k + 1]], name) for k, name in enumerate(each.path)])
