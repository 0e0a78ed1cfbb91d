"""Overlap and balance."""

from __future__ import annotations

import numpy as np

from causaldsl._bind.matrices import model_matrix
from causaldsl._engine.nuisances import Nuisances
from causaldsl._errors import counted
from causaldsl._numerics.arrays import Array, blocks
from causaldsl._results import ArmOverlap, Balance, Diagnostics

_EXTREME = 0.01
_POOR_SHARE_CLIPPED = 0.02
_POOR_SHARE_EFFECTIVE = 0.25
_BINS = 20


def diagnose(nuisances: Nuisances, weighted: bool) -> tuple[Diagnostics, list[str]]:
    """The diagnostics and their warnings. `weighted` says whether the estimator itself used the propensity."""
    sample, bound = nuisances.sample, nuisances.setting.bound
    raw, used = ([each.value for each in rows] for rows in (nuisances.raw_propensities, nuisances.propensities))
    base = np.ones(len(sample)) if sample.weights is None else sample.weights
    among = {each.among for each in bound.analysis.estimand.primitives} if len(raw) == 2 else {None}
    target = {"treated": 1, "control": 0}.get(among.pop() or "") if len(among) == 1 else None
    tilt = 1.0 if target is None else used[target]
    before = np.array([base * rows for rows in nuisances.in_arm])
    after = before * tilt / np.array(used)
    bins = np.minimum(((1 - raw[0]) * _BINS).astype(np.intp), _BINS - 1)
    arms = tuple(
        ArmOverlap(
            name,
            int(rows.sum()),
            _effective(after[a]),
            float(raw[a].min()),
            float(raw[a].max()),
            tuple(np.bincount(bins[rows], minlength=_BINS).tolist()),
        )
        for a, (name, rows) in enumerate(zip(sample.arm_labels, nuisances.in_arm, strict=True))
    )
    clipped = int(np.any([np.abs(a - b) > 1e-11 for a, b in zip(raw, used, strict=True)], axis=0).sum())
    fitted = nuisances.estimator["propensity"] is not None
    extreme = int(np.any([each < _EXTREME for a, each in enumerate(raw) if a != target], axis=0).sum()) * fitted
    thin = [each for a, each in enumerate(arms) if each.effective_n < _POOR_SHARE_EFFECTIVE * _effective(before[a])]
    poor = extreme > _POOR_SHARE_CLIPPED * len(sample) or bool(thin)
    warnings = []
    if poor:
        facts = [
            f"{extreme:,} of {counted(len(sample), 'row')} have a probability below {_EXTREME} of some arm"
        ] * bool(extreme)
        facts += [
            f"arm `{each.arm}` has an effective size of {each.effective_n:.0f} from {counted(each.n, 'row')}"
            for each in thin
        ]
        warnings.append(
            f"POOR OVERLAP (positivity): {'; '.join(facts)}. The estimates rest on extrapolation or a few rows, and "
            "their intervals cannot be trusted. Restrict the `population` to where the arms overlap"
        )
    if clipped and weighted:
        clip = nuisances.estimator["clip"]
        warnings.append(f"the propensity is clipped to [{clip:g}, {1 - clip:g}] in {counted(clipped, 'row')}")
    matrix = model_matrix(sample, bound.adjusted_terms)
    balance = _balance(matrix.values, matrix.names, before, after, sample.arm_labels)
    return Diagnostics(arms, balance, clipped * weighted, poor), warnings


def _effective(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def _balance(
    x: Array, names: tuple[str, ...], before: Array, after: Array, labels: tuple[str, ...]
) -> tuple[Balance, ...]:
    """Differences in means, over the root of the two arms' mean variance before weighting (Austin 2009)."""
    arms = len(labels)
    shares = np.vstack([before, after])
    shares /= shares.sum(axis=1, keepdims=True)
    means, squares = np.zeros((2 * arms, len(names))), np.zeros((arms, len(names)))
    for block in blocks(len(x), len(names)):
        part = x[block] - x[0]
        means += shares[:, block] @ part
        part *= part
        squares += shares[:arms, block] @ part
    variances = np.maximum(squares - means[:arms] ** 2, 0)
    balance = []
    for a in range(1, arms):
        spread = np.sqrt((variances[a] + variances[0]) / 2)
        for j, name in enumerate(names):
            gaps = [float((means[k + a, j] - means[k, j]) / spread[j]) if spread[j] > 0 else None for k in (0, arms)]
            balance.append(Balance(name, labels[a], *gaps))
    return tuple(balance)
