"""`using ...(trim = t)`: leave out the rows with a fitted chance below t of some arm (Crump et al. 2009)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from causaldsl._base.errors import AnalysisError
from causaldsl._base.results import Accounting
from causaldsl._bind.bound import Bound
from causaldsl._bind.design import fit_to_design
from causaldsl._bind.runtime import Runtime
from causaldsl._formula.averaging import Tracking
from causaldsl._formula.estimation import method_for
from causaldsl._language.printer import label
from causaldsl._numerics.arrays import Array

_REASON = "extreme propensity"


def trimmed(bound: Bound, trim: float, runtime: Runtime) -> Bound:
    """The analysis of the other rows, on which every model is then fitted afresh."""
    fitted = fit_to_design(bound, runtime.registry)
    chances = method_for(fitted, runtime.registry, runtime.workers, Tracking.VALUES).nuisances.raw_propensities
    kept = (np.min([each.value for each in chances], axis=0) >= trim)[np.argsort(fitted.sample.positions)]
    sample = bound.sample
    if kept.all():
        return replace(bound, notes=(*bound.notes, f"No row has a propensity below {trim:g}, so none is trimmed."))
    for arm, name in enumerate(sample.arm_labels):
        if sample.count_units(kept & (sample.arm == arm)) < 2:
            message = f"`trim = {trim:g}` leaves too few in arm `{name}`"
            raise AnalysisError(message, help="lower `trim`; if the arms never overlap, they cannot be compared")
    rest = bound.take(np.flatnonzero(kept))
    note = (
        f"Trimming left out {np.count_nonzero(~kept):,} of {len(kept):,} rows, whose fitted chance of some arm is "
        f"below {trim:g}. The population has changed: the estimates describe only people like the rest."
    )
    return replace(rest, rows=_accounting(bound, rest, kept), notes=(*bound.notes, note))


def _accounting(whole: Bound, rest: Bound, kept: Array) -> Accounting:
    rows, sample = whole.rows, rest.sample
    analysed = {name: int(np.count_nonzero(sample.arm == arm)) for arm, name in enumerate(sample.arm_labels)}
    by_arm = {name: dict(rows.excluded_by_arm.get(name, {})) for name in analysed}
    for name, count in analysed.items():
        if count < rows.analysed[name]:
            by_arm[name][_REASON] = rows.analysed[name] - count
    gaps = {
        label(each): int(np.isnan(sample.column(each).values).sum())
        for each in rest.analysis.outcomes
        if label(each) in rows.missing_outcomes
    }
    clusters = {}
    if sample.cluster is not None:
        clusters = {name: len(np.unique(sample.cluster[sample.arm == arm])) for arm, name in enumerate(analysed)}
    return replace(
        rows,
        excluded={**rows.excluded, _REASON: int(np.count_nonzero(~kept))},
        analysed=analysed,
        clusters=rows.clusters and sample.clusters,
        missing_outcomes={name: count for name, count in gaps.items() if count},
        excluded_by_arm=by_arm,
        clusters_by_arm=clusters,
    )
