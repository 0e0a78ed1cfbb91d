"""Fitting `conditional` to one outcome in one group: the treated arms' coefficients."""

from __future__ import annotations

import pkgutil
from collections.abc import Iterator

import numpy as np

from causaldsl.kit import Fit, Row, Study, counted
from causaldsl_builtin.regression.families import ModelFamily
from causaldsl_builtin.regression.maximum import ModelRows, TreatmentFit


def coefficients(study: Study, family: ModelFamily, robust: bool) -> Fit:
    design, x = study.design, study.covariates
    arms = np.arange(1, len(design.arm_labels))
    x = x[:, np.ptp(x, axis=0) > 1e-13 * np.abs(x).max(axis=0)]
    x = np.column_stack([(x - x.mean(axis=0)) / x.std(axis=0), study.arm[:, None] == arms])
    given = ModelRows(study, x, len(arms), study._marked.get("offset", np.zeros(len(x))), study.weights, robust)
    found: TreatmentFit = pkgutil.resolve_name(family.fit)(given)
    values = np.exp(found.coefficients) if family.is_ratio else found.coefficients
    slopes = values if family.is_ratio else np.ones(len(arms))
    influence, rows = found.deviations * slopes * len(study), []
    spread = design.covariance(Fit(values, found.deviations * len(study))).matrix.diagonal() if robust else None
    for j, arm in enumerate(arms.tolist()):
        if not np.isfinite(values[j]):
            rows.append(Row(arm, undefined=_why_undefined(found, j, (study.arm == arm).any(), design.arm_labels[arm])))
        elif spread is not None and spread[j] < 1e-12 * found.covariance[j, j]:
            caution = f"there are too few {design.unit_noun}s, or residuals, for a robust standard error"
            rows.append(Row(arm, cautions=(caution,)))
            influence[:, j] = np.nan
        else:
            rows.append(Row(arm))
    return Fit(
        values,
        influence,
        covariance=None if robust else found.covariance * np.outer(slopes, slopes),
        df=found.df,
        rows=rows,
        notes=[f"For {study.about}, {each}." for each in found.notes],
        warnings=[f"{study.about}: {each}" for each in _doubts(given, found) if np.isfinite(values).any()],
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
