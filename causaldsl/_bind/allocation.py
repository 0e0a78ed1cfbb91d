"""A trial whose allocation ratio is not the same for everyone. Its arms are comparable only at equal chances."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from causaldsl._base.corrections import Correction
from causaldsl._base.errors import DataError, listing
from causaldsl._bind.bound import Bound
from causaldsl._bind.cache import Cache
from causaldsl._bind.factors import shares_differ
from causaldsl._bind.matrices import model_matrix
from causaldsl._bind.sample import Sample, crossed
from causaldsl._language.printer import label
from causaldsl._language.syntax import Call, Marked, Node, names_in
from causaldsl._language.terms import Term
from causaldsl._numerics.arrays import Array
from causaldsl._numerics.codes import level_within

_BEYOND_CHANCE = 5e-4
_FAR = 4.5
_FEW_LEVELS = 12
_NEGLIGIBLE = 1e-3


def with_allocation(bound: Bound) -> Bound:
    """The analysis with each row's own chance of each treated arm, where the plan gives it or the strata show it."""
    design, sample = bound.settings.design, bound.sample
    if design.randomized and design.period:
        return _within_periods(bound) if bound.analysis.estimator else bound
    if design.own_chances:
        return _unless_allowed_for(_after_dropping(bound), design.own_chances)
    if not bound.settings.randomized or not _ratio_differs(bound):
        return bound
    assert sample.stratum is not None
    fact = "the share of each arm differs between strata by more than chance"
    if design.p:
        cure = "if the allocation ratio did, give each row's own chance with `p = COLUMN`"
        return replace(bound, warnings=(*bound.warnings, f"{fact}, which biases the estimate; {cure}"))
    shares, lacking = _shares_within(sample, sample.stratum)
    warning = f"{fact}, so the allocation ratio is taken to differ"
    if bound.analysis.estimator:
        warning += ", and each stratum's own shares are used"
    if lacking:
        warning += f", except in {lacking:,} that lack an arm and can still bias the estimate"
    bound = _having(bound, shares).noting(
        Correction.UNEQUAL_ALLOCATION, None, f"{warning}; declare it with `p = COLUMN`"
    )
    return _unless_allowed_for(bound, bound.settings.strata)


def _within_periods(bound: Bound) -> Bound:
    """Where whole sequences were randomised, a formula takes each period for a trial with its own allocation ratio."""
    sample, rows = replace(bound.sample, within_periods=True), np.arange(len(bound.sample))
    if not (kept := sample.comparable(rows)).all():
        return replace(bound, sample=sample).take(rows[kept])
    return _having(replace(bound, sample=sample), sample.period_shares(rows))


def _having(bound: Bound, chances: Array) -> Bound:
    sample = bound.sample
    key = "allocation", chances.tobytes()
    return replace(
        bound, sample=sample.cache.fetch(Sample, key, lambda: replace(sample, own_chances=chances, cache=Cache()))
    )


def declared_chances(sample: Sample, nodes: tuple[Node, ...]) -> Array | None:
    """Rows by treated arms, where the design's `p` names columns."""
    if not nodes:
        return None
    chances = np.column_stack([sample.numbers(each) for each in nodes])
    if (bad := (chances.min(axis=1) <= 0) | (chances.sum(axis=1) >= 1)).any():
        row = int(bad.argmax())
        raise DataError(
            f"`p` is {listing(f'{each:g}' for each in chances[row])} in data row {sample.data_rows[row] + 1:,}, "
            "which leaves some arm no chance",
            nodes[0].span,
            "give each treated arm's probability, above 0 and below 1; or leave those rows out with `population`",
        )
    return chances


def _after_dropping(bound: Bound) -> Bound:
    """Once rows are dropped for missing values, the arms' shares at each declared chance take its place."""
    if not any(why.startswith("missing") for why in bound.rows.excluded):
        return bound
    assert bound.sample.own_chances is not None
    levels, level = np.unique(bound.sample.own_chances, axis=0, return_inverse=True)
    shares, lacking = _shares_within(bound.sample, level.ravel())
    return bound if lacking or len(levels) > _FEW_LEVELS else _having(bound, shares)


def _counts(sample: Sample, level: Array) -> Array:
    """What was assigned, by level and arm: clusters where they were, and otherwise rows."""
    arm, own = sample.of_clusters(sample.arm), sample.of_clusters(level)
    if arm is None or own is None:
        arm, own = sample.arm, level
    arms = len(sample.arm_labels)
    return np.bincount(own * arms + arm, minlength=(level.max() + 1) * arms).reshape(-1, arms)


def _shares_within(sample: Sample, level: Array) -> tuple[Array, int]:
    """Each row's level's shares of the treated arms, and how many levels lack an arm. Those take the overall shares."""
    counts = _counts(sample, level)
    lacking = counts.min(axis=1) == 0
    counts = np.where(lacking[:, None], counts.sum(axis=0), counts)
    return (counts[:, 1:] / counts.sum(axis=1, keepdims=True))[level], int(lacking.sum())


def _ratio_differs(bound: Bound) -> bool:
    """Whether the strata's shares differ beyond chance: over all, in one, or together with their outcomes.

    Small strata with two ratios can look like unfinished blocks. But under one ratio, a stratum's excess of an arm is
    unrelated to its outcomes, and the sum of their products is the bias of ignoring the strata.
    """
    sample = bound.sample
    if sample.stratum is None:
        return False
    counts = _counts(sample, sample.stratum)
    sizes, shares = counts.sum(axis=1), counts.sum(axis=0) / counts.sum()
    excess = counts - np.outer(sizes, shares)
    if shares_differ(counts) or (np.abs(excess) > _FAR * np.sqrt(np.outer(sizes, shares * (1 - shares)))).any():
        return True
    limit = -special.ndtri(_BEYOND_CHANCE / 2 / len(bound.analysis.outcomes) / (len(shares) - 1))
    for outcome in bound.analysis.outcomes:
        products = excess[:, 1:] * _mean_residuals(sample, sample.numbers(outcome), len(counts))[:, None]
        if (np.abs(products.sum(axis=0)) > limit * np.sqrt((products**2).sum(axis=0)) + 1e-9).any():
            return True
    return False


def _mean_residuals(sample: Sample, y: Array, strata: int) -> Array:
    """For each stratum, the mean of its outcomes less their arms' means."""
    assert sample.stratum is not None
    seen = ~np.isnan(y)
    y, arm, stratum = y[seen], sample.arm[seen], sample.stratum[seen]
    residuals = y - (np.bincount(arm, y) / np.bincount(arm).clip(1))[arm]
    return np.bincount(stratum, residuals, strata) / np.bincount(stratum, minlength=strata).clip(1)


def _is_adjusted_for(bound: Bound, nodes: tuple[Node, ...]) -> bool:
    return set(names_in(*nodes)) <= set(names_in(*(node for term in bound.adjusted_terms for node in term)))


def compares_like_with_like(bound: Bound, stratum: Array | None) -> bool:
    """Whether, in each of the analysis's groups, the rows of a stratum have the same chances."""
    if (chances := bound.sample.own_chances) is None:
        return True
    stratum = np.zeros(len(chances), np.intp) if stratum is None else stratum
    groups = (slice(None) if each.rows is None else each.rows > 0 for each in bound.groups)
    return all(
        not len(stratum[rows]) or level_within(stratum[rows], each[rows]) is not None
        for rows in groups
        for each in chances.T
    )


def _terms_give_chances(bound: Bound) -> bool:
    """Whether the chances are linear in the model's terms, so that the arm's residual is unrelated to the rest."""
    chances, x = bound.sample.own_chances, model_matrix(bound.sample, bound.adjusted_terms).values
    assert chances is not None
    chances, x = chances - chances.mean(axis=0), x - x.mean(axis=0)
    return bool(np.abs(chances - x @ np.linalg.lstsq(x, chances)[0]).max() < _NEGLIGIBLE)


def _unless_allowed_for(bound: Bound, nodes: tuple[Node, ...]) -> Bound:
    """Warn where a fixed method compares rows whose chances differ."""
    analysis, sample, names = bound.analysis, bound.sample, listing(map(label, nodes))
    if analysis.learning:
        return bound
    if analysis.procedure.declared._within_strata:
        allowed = compares_like_with_like(bound, sample.stratum)
        cure = f"its covariates do not do that, so list {names} among the design's `strata`"
    else:
        markers = analysis.procedure.declared._markers
        marked = [each for each in analysis.covariates if isinstance(each, Marked) and markers[each.name] == "levels"]
        columns = [sample.column(node) for each in marked for node in each.items]
        allowed = compares_like_with_like(bound, crossed(columns)[0] if columns else None) or _terms_give_chances(bound)
        cure = f"adjust for {names} as a factor, or analyse each ratio's rows apart with `population`"
    if allowed:
        return bound
    warning = (
        "the allocation ratio differs between rows, and this method does not weight for that, so it is biased unless "
        f"it compares the arms within strata; {cure}"
    )
    return replace(bound, warnings=(*bound.warnings, warning))


def allocation_terms(bound: Bound) -> tuple[Term, ...]:
    """The chances as terms, for models that must allow for them and do not yet."""
    sample, design = bound.sample, bound.settings.design
    if sample.within_periods and design.period:
        return ((Call((design.period,), "factor"),),)
    if sample.own_chances is None or _is_adjusted_for(bound, design.own_chances or bound.settings.strata):
        return ()
    levels, level = np.unique(sample.own_chances, axis=0, return_inverse=True)
    if len(levels) <= _FEW_LEVELS:
        return ((Call((_variable(sample, "allocation", level.ravel()),), "factor"),),) if len(levels) > 1 else ()
    pairs = zip(sample.arm_labels[1:], special.logit(sample.own_chances.T), strict=True)
    return tuple((_variable(sample, f"allocation to {name}", values),) for name, values in pairs)


def _variable(sample: Sample, name: str, values: Array) -> Node:
    node, column = sample.as_variable(name, values)
    sample.variables[node] = column
    return node
