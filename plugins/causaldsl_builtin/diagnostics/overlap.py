"""Overlap, balance, and the fit of the models."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from causaldsl._base.errors import counted
from causaldsl._bind.bound import Bound
from causaldsl._bind.matrices import model_matrix
from causaldsl._bind.sample import Sample
from causaldsl._formula.estimation import default_propensity
from causaldsl._formula.nuisances import OVERLAP, Among, Nuisances
from causaldsl._numerics.arrays import Array, blocks
from causaldsl._numerics.glm import fit_glm
from causaldsl._numerics.maxima import critical_value
from causaldsl_builtin.diagnostics.assessment import Assessment, assess, poor_fits
from causaldsl_builtin.diagnostics.finding import Diagnostics
from causaldsl_builtin.diagnostics.records import ArmOverlap, Balance, GroupBalance

_EXTREME = 0.01
_POOR_SHARE_CLIPPED = 0.02
_POOR_SHARE_EFFECTIVE = 0.25
_FEWEST_OVERLAPPING = 5
_BINS = 20
_IMBALANCE = 0.25


def diagnose(fitted: Nuisances) -> tuple[Diagnostics, list[str]]:
    """The diagnostics and their warnings."""
    nuisances = default_propensity(fitted)
    weighted = nuisances is fitted
    sample, bound = nuisances.sample, nuisances.fitting.bound
    raw, used = ([each.value for each in rows] for rows in (nuisances.raw_propensities, nuisances.propensities))
    base = np.ones(len(sample)) if sample.weights is None else sample.weights
    target = _target(bound.analysis.estimand.populations, len(raw))
    before = np.array([base * rows for rows in nuisances.in_arm])
    after = before * np.array([nuisances.inverse_propensity(a, target).value for a in range(len(raw))])
    arms = _overlap(sample.arm_labels, nuisances.in_arm, raw, after)
    moved = [used[a] - raw[a] > 1e-11 for a in range(len(raw)) if a != target]
    clipped = int(np.any(moved, axis=0).sum())
    extreme = 0
    if nuisances.estimator.propensity is not None:
        extreme = int(np.any([each < _EXTREME for a, each in enumerate(raw) if a != target], axis=0).sum())
    thin = [each for a, each in enumerate(arms) if each.effective_n < _POOR_SHARE_EFFECTIVE * _effective(before[a])]
    poor = extreme > _POOR_SHARE_CLIPPED * len(sample) or bool(thin)
    matrix = model_matrix(sample, bound.adjusted_terms)
    tried = fitted.fitting.findings.tried
    assessments = [assess(what, each) for what, each in tried.items()]
    overfitted = next((each for each in assessments if each.recalibrated is not None), None)
    if poor and overfitted and overfitted.recalibrated is not None:
        # The population is to blame only if a steadier model finds extreme rows too.
        logistic = fit_glm(matrix.values, 1.0 - nuisances.in_arm[0], "logistic", sample.weights).predict(matrix.values)
        shares = (np.mean(np.abs(each - 0.5) > 0.5 - _EXTREME) for each in (overfitted.recalibrated, logistic))
        poor = bool(max(shares) > _POOR_SHARE_CLIPPED)
    warnings = []
    if target == OVERLAP:
        shared = after.sum(axis=1).min()
        if poor := bool(shared < _FEWEST_OVERLAPPING):
            warnings.append(
                f"POOR OVERLAP (positivity): the covariates all but decide the treatment, and an arm's overlap weights "
                f"sum to {shared:.1f} rows. No method can compare these arms; check `adjust` for a variable that "
                "follows from treatment"
            )
    elif poor:
        facts = []
        if extreme:
            facts.append(
                f"{extreme:,} of {counted(len(sample), 'row')} have a probability below {_EXTREME} of some arm"
            )
        facts += [
            f"arm `{each.arm}` has an effective size of {each.effective_n:.0f} from {counted(each.n, 'row')}"
            for each in thin
        ]
        warnings.append(
            f"POOR OVERLAP (positivity): {'; '.join(facts)}. The estimates rest on extrapolation or a few rows, and "
            "their intervals cannot be trusted. Ask about those in whom the arms overlap: use `ato`, add "
            "`trim = 0.1` to the estimator's options, or restrict the `population`" + _one_sided_cure(raw, target)
        )
    if clipped and weighted:
        clip = nuisances.estimator.clip or 0
        warnings.append(f"the propensity is clipped to [{clip:g}, {1 - clip:g}] in {counted(clipped, 'row')}")
    balance = _balance(matrix.values, matrix.names, before, after, sample.arm_labels)
    everyone = np.ones(len(sample), dtype=bool)
    beyond_chance = _imbalances(balance, everyone, after, sample, min(0.05, 0.5 / max(len(balance), 1)))
    groups = [each for each in bound.groups if each.rows is not None and each.basis is None]
    in_groups: list[GroupBalance] = []
    for group in groups:
        rows = np.asarray(group.rows) > 0
        if before[:, rows].any(axis=1).all():
            found = _balance(matrix.values[rows], matrix.names, before[:, rows], after[:, rows], sample.arm_labels)
            own = [GroupBalance(**vars(each), group=group.label or "") for each in found if each.before is not None]
            beyond_chance += _imbalances(own, rows, after, sample, 0.05 / max(len(own) * len(groups), 1))
            in_groups += own
    if overfitted:
        warnings.insert(0, _overfitting_warning(overfitted, balance))
    elif beyond_chance and weighted and not bound.settings.randomized and not poor:
        warnings.append(_imbalance_warning(beyond_chance))
    fits = tuple(each.record for each in assessments)
    diagnostics = Diagnostics(arms, balance, clipped if weighted else 0, poor, tuple(in_groups), fits)
    return diagnostics, warnings + poor_fits(assessments)


def weighted_diagnostics(bound: Bound, rows: Array, propensity: Array, weights: Array, clipped: int) -> Diagnostics:
    """For two arms, from a procedure's own propensity and weights in some rows of the sample."""
    sample, matrix = bound.sample, model_matrix(bound.sample, bound.adjusted_terms)
    in_arm = [sample.arm[rows] == each for each in (0, 1)]
    before = np.array(in_arm) * (1.0 if sample.weights is None else sample.weights[rows])
    arms = _overlap(sample.arm_labels, in_arm, [1 - propensity, propensity], before * weights)
    balance = _balance(matrix.values[rows], matrix.names, before, before * weights, sample.arm_labels)
    return Diagnostics(arms, balance, clipped, False)


def _overlap(
    labels: Sequence[str], in_arm: Sequence[Array], chances: Sequence[Array], weights: Array
) -> tuple[ArmOverlap, ...]:
    bins = np.minimum(((1 - chances[0]) * _BINS).astype(np.intp), _BINS - 1)
    return tuple(
        ArmOverlap(
            name,
            int(rows.sum()),
            _effective(weights[a]),
            float(chances[a].min()),
            float(chances[a].max()),
            tuple(np.bincount(bins[rows], minlength=_BINS).tolist()),
        )
        for a, (name, rows) in enumerate(zip(labels, in_arm, strict=True))
    )


def _overfitting_warning(model: Assessment, balance: Sequence[Balance]) -> str:
    before = max((abs(each.before or 0) for each in balance), default=0)
    after = max((abs(each.after or 0) for each in balance), default=0)
    worse = f" Weighting worsens the largest imbalance, from {before:.2f} to {after:.2f}." if after > before else ""
    below = "; that is worse than a constant" * model.is_worse_than_a_constant
    return (
        f"{model.what} is overfitted: its probabilities are too extreme for new rows (calibration slope "
        f"{model.record.calibration_slope:.2f}, where 1 is right; {model.losses}{below}).{worse} The learner makes the "
        f"weights erratic, so the estimates cannot be trusted; {model.cure}"
    )


def _target(populations: set[str | None], arms: int) -> Among:
    """The population to which the weights are judged."""
    if populations == {OVERLAP}:
        return OVERLAP
    if arms == 2 and populations == {"treated"}:
        return 1
    if arms == 2 and populations == {"control"}:
        return 0
    return None


def _one_sided_cure(propensities: Sequence[Array], target: Among) -> str:
    """Where only one arm is ever unlikely, the effect among that arm's own members needs no extreme weight."""
    if target is not None or len(propensities) > 2:
        return ""
    control, treated = (np.mean(each < _EXTREME) > _POOR_SHARE_CLIPPED / 4 for each in propensities)
    return "" if control == treated else f"; `{'atc' if control else 'att'}` would also do"


def _imbalances(balance: Sequence[Balance], rows: Array, after: Array, sample: Sample, level: float) -> list[Balance]:
    """The large differences that chance would not leave between arms of these effective sizes."""
    sizes = {name: _effective(sample.by_unit(after[a] * rows)) for a, name in enumerate(sample.arm_labels)}
    by_chance = {name: np.sqrt(1 / size + 1 / sizes[sample.arm_labels[0]]) for name, size in sizes.items()}
    critical = critical_value(level, None)
    return [each for each in balance if abs(each.after or 0) > max(_IMBALANCE, critical * by_chance[each.arm])]


def _imbalance_warning(imbalances: Sequence[Balance]) -> str:
    worst = max(imbalances, key=lambda each: abs(each.after or 0))
    where, cure = "", "squares and products of the covariates"
    if isinstance(worst, GroupBalance):
        where, cure = f" within {worst.group}", "products of the covariates with the groups' variable"
    return (
        f"weighting leaves `{worst.term}` out of balance{where} (standardised difference {worst.after:.2f}), so "
        f"confounding may remain; add {cure} to `adjust`, or choose a more flexible `propensity`"
    )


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
