"""Running `conditional`: a fit for each outcome and group, and the joint covariance of the treatment's coefficients."""

from __future__ import annotations

import pkgutil
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from causaldsl._base.errors import counted
from causaldsl._base.results import AnalysisResult
from causaldsl._bind.bound import Bound
from causaldsl._bind.matrices import model_matrix
from causaldsl._bind.runtime import Runtime
from causaldsl._formula.analysis import reported
from causaldsl._formula.formulas import arms_of
from causaldsl._inference.joint import Joint, PointEstimate
from causaldsl._language.printer import label
from causaldsl._language.syntax import Node
from causaldsl._model.groups import Group
from causaldsl._model.quantity import Quantity
from causaldsl._numerics.arrays import Array
from causaldsl_builtin.procedures.conditional import family_of, is_robust, marked
from causaldsl_builtin.procedures.maximum import ModelRows, TreatmentFit
from causaldsl_builtin.procedures.sandwich import NoFit

_UNITS_IN_ARM = 15
_EFFECTIVE_UNITS = 10


@dataclass(frozen=True, eq=False)
class _Part:
    """One fit's rows, and a column of deviations for each, whose products are the covariance."""

    rows: list[PointEstimate]
    deviations: Array
    df: float | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def conditional(bound: Bound, blank: AnalysisResult, runtime: Runtime) -> AnalysisResult:
    robust = is_robust(bound.analysis, bound.settings)
    if not robust:
        # The model's own errors take each row as independent, whatever the blocks.
        blank = replace(blank, notes=tuple(each for each in blank.notes if each not in bound.notes), _corrections=())
    joint, notes = coefficients(bound)
    blank = replace(blank, inference="sandwich" if robust else "model", notes=(*blank.notes, *notes))
    return reported(joint, bound, blank, runtime.registry)


def coefficients(bound: Bound) -> tuple[Joint, list[str]]:
    """The treatment's coefficients on the natural scale, and the fits' notes."""
    robust = is_robust(bound.analysis, bound.settings)
    parts = [_fit(bound, outcome, group, robust) for outcome in bound.analysis.outcomes for group in bound.groups]
    rows = [row for part in parts for row in part.rows]
    deviations = np.hstack([part.deviations for part in parts])
    own_df = dict(enumerate(part.df for part in parts for _ in part.rows))
    joint = Joint(
        rows,
        np.array([row.quantity.value if row.quantity else np.nan for row in rows]),
        deviations.T @ deviations,
        min(filter(None, own_df.values()), default=None),
        deviations * len(deviations) if robust else None,
        tuple(each for part in parts for each in part.warnings),
        own_df,
        one_variance=not robust and len(parts) == 1,
    )
    return joint, [each for part in parts for each in part.notes]


def _model_rows(bound: Bound, outcome: Node, group: Group, robust: bool) -> ModelRows:
    sample = bound.sample
    weights = np.ones(len(sample)) if sample.weights is None else sample.weights
    rows = np.flatnonzero(weights * (1 if group.rows is None else group.rows))
    arm, arms = sample.arm[rows], len(sample.arm_labels) - 1
    if not (arm == 0).any():
        raise NoFit(f"no one is in arm `{sample.arm_labels[0]}`")
    x = model_matrix(sample, bound.adjusted_terms).values[rows]
    x = x[:, np.ptp(x, axis=0) > 1e-13 * np.abs(x).max(axis=0)]
    x = np.column_stack([(x - x.mean(axis=0)) / x.std(axis=0), arm[:, None] == np.arange(1, arms + 1)])
    offset = sum((sample.numbers(each)[rows] for each in marked(bound.analysis, "offset")), np.zeros(len(rows)))
    return ModelRows(bound, outcome, rows, x, arms, offset, weights[rows] / weights[rows].mean(), robust)


def _fit(bound: Bound, outcome: Node, group: Group, robust: bool) -> _Part:
    sample, estimand, family = bound.sample, bound.analysis.estimand, family_of(bound.analysis)
    blank = PointEstimate(label(outcome), group, None, None, scale=estimand.scale, null=estimand.null)
    rows = [replace(blank, arm=name) for _, name in arms_of(bound)]
    deviations = np.full((sample.units if robust else len(sample), len(rows)), np.nan)
    try:
        given = _model_rows(bound, outcome, group, robust)
        found: TreatmentFit = pkgutil.resolve_name(family.fit)(given)
    except NoFit as reason:
        return _Part([replace(row, undefined=str(reason)) for row in rows], deviations)
    usable = np.isfinite(found.coefficients)
    inside = np.zeros(len(sample), dtype=bool)
    inside[given.rows] = True
    units = [sample.count_units(inside & (sample.arm == arm)) for arm in range(len(sample.arm_labels))]
    own = np.zeros((len(sample), len(rows)))
    own[given.rows] = found.deviations
    df = found.df
    if sample.survey is not None:
        df, strata = sample.survey.df(inside), sample.unit_strata
        own = np.column_stack([sample.survey.centred(sample.by_unit(column), strata) for column in own.T])
    elif robust and sample.unit is not None:
        df = max(sample.count_units(inside) - 1, 1)
        own = np.column_stack([sample.by_unit(column) for column in own.T]) * np.sqrt((df + 1) / df)
    if robust:
        deviations[:, usable] = own[:, usable]
    elif usable.any():
        deviations[:, usable] = _with_covariance(own[:, usable], found.covariance[np.ix_(usable, usable)])
    for j, row in enumerate(rows):
        if not usable[j]:
            rows[j] = replace(row, undefined=_why_undefined(found, j, units[j + 1], sample.arm_labels[j + 1]))
            continue
        value = float(np.exp(found.coefficients[j]) if family.is_ratio else found.coefficients[j])
        rows[j] = replace(row, quantity=Quantity(value))
        if robust and (min(units[0], units[j + 1]) < 2 or own[:, j] @ own[:, j] < 1e-12 * found.covariance[j, j]):
            caution = f"there are too few {sample.unit_noun}s, or residuals, for a robust standard error"
            rows[j], deviations[:, j] = replace(rows[j], cautions=(caution,)), np.nan
        deviations[:, j] *= value if family.is_ratio else 1
    where = ", ".join(filter(None, (label(outcome), group.label)))
    doubts = _doubts(given, found, min(filter(None, units))) if usable.any() else ()
    notes = tuple(f"For {where}, {each}." for each in found.notes)
    return _Part(rows, deviations, df, notes, tuple(f"{where}: {each}" for each in doubts))


def _with_covariance(deviations: Array, covariance: Array) -> Array:
    """The nearest deviations that have the model's covariance. They keep the correlation with other fits."""
    sizes, axes = np.linalg.eigh(covariance)
    root = axes * np.sqrt(sizes) @ axes.T
    left, _, right = np.linalg.svd(deviations @ root, full_matrices=False)
    return left @ right @ root


def _why_undefined(found: TreatmentFit, j: int, units: int, arm: str) -> str:
    if not units:
        return f"no one is in arm `{arm}`"
    if found.infinite[j] and not found.perfect:
        return f"the coefficient of arm `{arm}` has no finite estimate, as where an arm has no events"
    if found.infinite[j]:
        perfect = counted(found.perfect, "outcome")
        return f"separation: the model predicts {perfect} perfectly, and the treatment has no finite coefficient"
    return "the model's other terms determine the treatment"


def _doubts(given: ModelRows, found: TreatmentFit, fewest: int) -> Iterator[str]:
    yield from found.warnings
    if found.perfect and not found.infinite.any():
        yield (
            f"separation: the covariates predict {counted(found.perfect, 'outcome')} perfectly, as in a level with no "
            "events; the treatment's coefficient has a finite limit, which is reported"
        )
    if given.robust and (cause := _why_sandwich_is_small(given, fewest)):
        yield (
            f"{cause}, robust errors may be too small; "
            "an estimand such as `ate` allows for that, and in a trial so does `test permutation`"
        )


def _why_sandwich_is_small(given: ModelRows, fewest: int) -> str | None:
    """It shrinks with the leverage of its units: where they are few or unequal, or the coefficients are many."""
    sample = given.bound.sample
    if fewest < _UNITS_IN_ARM:
        return f"with {counted(fewest, sample.unit_noun)} in an arm"
    arm = sample.arm[given.rows]
    for each in np.unique(arm):
        sizes = sample.by_unit(np.bincount(given.rows, given.weights * (arm == each), len(sample)))
        if (effective := sizes.sum() ** 2 / (sizes @ sizes)) < _EFFECTIVE_UNITS:
            units = counted(int(np.count_nonzero(sizes)), sample.unit_noun)
            return f"since an arm's {units} weigh so unequally that they count as {effective:.0f}"
    # Effects that lie within clusters, as those of pairs do, take nothing from the clusters' totals.
    return f"with {given.crowding}" if sample.unit is None and given.crowding else None
