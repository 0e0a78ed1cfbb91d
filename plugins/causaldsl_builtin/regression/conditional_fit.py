"""Fitting `conditional` to one outcome in one group: the treated arms' coefficients."""

from __future__ import annotations

import pkgutil
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from causaldsl.kit import Array, Fit, Row, Study, counted
from causaldsl_builtin.regression.correlated import ModelChoice, period_doubts
from causaldsl_builtin.regression.families import ModelFamily
from causaldsl_builtin.regression.maximum import ModelRows, TreatmentFit
from causaldsl_builtin.regression.products import reported_term


def reported_columns(study: Study) -> tuple[Array, Array]:
    """The model's other columns, and those whose coefficients are reported."""
    if study._model is None:
        return study.covariates, study.arm[:, None] == np.arange(1, len(study.design.arm_labels))
    wanted = reported_term(study.outline)
    chosen = np.array([set(term.parts) == set(wanted.parts) for _, term in study._columns], dtype=bool)
    return study._model[:, ~chosen], study._model[:, chosen]


def _rows_of(study: Study, robust: bool) -> tuple[ModelRows, Array]:
    """With the unit of each reported coefficient.

    A product is replaced by its standardised residual on the other columns. That leaves its coefficient as it is, and
    keeps it apart from the treatment's where a covariate is far from 0.
    """
    x, own = reported_columns(study)
    x = x[:, np.ptp(x, axis=0) > 1e-13 * np.abs(x).max(axis=0)]
    x, last, units = (x - x.mean(axis=0)) / x.std(axis=0), own, np.ones(own.shape[1])
    if study._model is not None:
        last = own - own.mean(axis=0)
        last = last - x @ np.linalg.lstsq(x, last, rcond=1e-11)[0]
        units = np.where(last.std(axis=0) > 1e-10 * np.abs(own).max(axis=0), last.std(axis=0), np.inf)
    offset = study._marked.get("offset", np.zeros(len(x)))
    x = np.column_stack([x, last / units])
    return ModelRows(study, x, len(units), offset, study.weights, robust, None if study._model is None else own), units


def coefficients(study: Study, family: ModelFamily, choice: ModelChoice, robust: bool) -> Fit:
    design, is_correlated = study.design, choice.is_correlated(study.outline)
    (given, units), arms = _rows_of(study, robust), np.arange(1, len(design.arm_labels))
    if is_correlated:
        from causaldsl_builtin.regression.correlated_fit import fit_correlated

        found = fit_correlated(given, choice)
    else:
        found = pkgutil.resolve_name(family.fit)(given)
    values = np.exp(found.coefficients / units) if family.is_ratio else found.coefficients / units
    slopes = (values if family.is_ratio else np.ones(len(arms))) / units
    influence, rows = found.deviations * slopes * len(study), []
    spread = design.covariance(Fit(values, found.deviations * len(study))).matrix.diagonal() if robust else None
    for j, arm in enumerate(arms.tolist()):
        if not np.isfinite(values[j]):
            rows.append(Row(arm, undefined=_why_undefined(found, j, (study.arm == arm).any(), design.arm_labels[arm])))
        elif spread is not None and study.needs_errors and not spread[j] >= 1e-12 * found.covariance[j, j]:
            caution = f"there are too few {design.unit_noun}s, or residuals, for a robust standard error"
            rows.append(Row(arm, cautions=(caution,)))
            influence[:, j] = np.nan
        else:
            rows.append(Row(arm))
    df, is_mixed = found.df, bool(study._random) and not robust
    doubts = (*_doubts(given, found), *period_doubts(study.outline, choice))
    return Fit(
        values,
        influence,
        covariance=None if robust else found.covariance * np.outer(slopes, slopes),
        df=(lambda weights: df(weights * np.nan_to_num(slopes))) if callable(df) else df,
        corrected=found.corrected,
        clustered=is_mixed,
        rows=rows,
        notes=[f"For {study.about}, {each}." for each in found.notes],
        warnings=[f"{study.about}: {each}" for each in doubts if np.isfinite(values).any()],
        _corrected=found.corrections,
        _of_arms=None if is_correlated or found.of_arms is None else replace(found.of_arms, df=df),
        _findings={"inference": choice.df or "satterthwaite"} if is_mixed and callable(df) else {},
    )


def _why_undefined(found: TreatmentFit, j: int, is_seen: bool, arm: str) -> str:
    if not is_seen:
        return f"no one is in arm `{arm}`"
    if found.infinite[j] and not found.perfect:
        return f"the coefficient of arm `{arm}` has no finite estimate, as where an arm has no events"
    if found.infinite[j]:
        perfect = counted(found.perfect, "outcome")
        return f"separation: the model predicts {perfect} perfectly, and the treatment has no finite coefficient"
    return "the model's other terms determine the treatment"


def _doubts(given: ModelRows, found: TreatmentFit) -> Iterator[str]:
    yield from found.warnings
    if found.perfect and not found.infinite.any():
        yield (
            f"separation: the covariates predict {counted(found.perfect, 'outcome')} perfectly, as in a level with no "
            "events; the treatment's coefficient has a finite limit, which is reported"
        )
    # Effects that lie within clusters, as those of pairs do, take nothing from the clusters' totals.
    if given.robust and given.study.design.unit is None and given.crowding:
        yield (
            f"with {given.crowding}, robust errors may be too small; "
            "an estimand such as `ate` allows for that, and in a trial so does `test permutation`"
        )
