"""How a model's factors lie across the arms, clusters and strata, and what follows for its fit."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from causaldsl._base.errors import DataError
from causaldsl._bind.matrices import Factor, Matrix
from causaldsl._bind.sample import Sample
from causaldsl._language.printer import label
from causaldsl._language.terms import Term, term_label
from causaldsl._numerics.arrays import Array
from causaldsl._numerics.codes import level_within

_SMALL_LEVEL, _LARGE_LEVEL = 5, 10
_BEYOND_CHANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Partition:
    """A way in which a model divides the rows: by a factor, a product of factors, or a column of two values."""

    name: str
    term: Term
    codes: Array
    factor: Factor | None = None
    column: str | None = None


def partitions(matrix: Matrix) -> Iterator[Partition]:
    factors = {factor.node: factor for factor in matrix.factors}
    for term in dict.fromkeys(matrix.terms):
        if all(node in factors for node in term):
            codes = factors[term[0]].codes
            for node in term[1:]:
                codes = np.unique(codes * len(factors[node].levels) + factors[node].codes, return_inverse=True)[1]
            only = factors[term[0]] if len(term) == 1 else None
            yield Partition(only.name if only else term_label(term), term, codes, only)
    few_values = _has_two_values(matrix.values[:32])
    for j in np.flatnonzero(few_values):
        values, term = matrix.values[:, j], matrix.terms[j]
        if not any(node in factors for node in term) and np.ptp(values) and _has_two_values(values):
            yield Partition(matrix.names[j], term, (values != values[0]).astype(np.intp), column=matrix.names[j])


def _has_two_values(values: Array) -> Array:
    return ((values == values.min(axis=0)) | (values == values.max(axis=0))).all(axis=0)


def refuse_fixed_arms(sample: Sample, matrix: Matrix, randomized: bool) -> None:
    """Refuse a covariate that tells every row's arm: no model can then part its effect from the treatment's."""
    cure = "remove it from the covariates; a cluster is allowed for by the `cluster` statement alone"
    for each in partitions(matrix):
        if level_within(each.codes, sample.arm) is not None:
            message = f"`{each.name}` fixes the arm: each of its values occurs in one arm only"
            raise DataError(message, each.term[0].span, cure)
    arm = sample.of_clusters(sample.arm)
    if not randomized or arm is None:
        return
    controls = int(np.count_nonzero(arm == 0))
    ways = math.lgamma(len(arm) + 1) - math.lgamma(controls + 1) - math.lgamma(len(arm) - controls + 1)
    if ways < -math.log(_BEYOND_CHANCE):
        return
    control, treated = (np.flatnonzero(rows) for rows in (sample.arm == 0, sample.arm > 0))
    for j in np.flatnonzero(_apart(matrix.values[control[:16]], matrix.values[treated[:16]])):
        if _apart(matrix.values[control, j], matrix.values[treated, j]):
            message = f"`{label(matrix.terms[j][0])}` fixes the arm: the arms have no value of it in common"
            raise DataError(message, matrix.terms[j][0].span, "it cannot be a baseline variable of a trial; remove it")


def _apart(one: Array, other: Array) -> Array:
    if not len(one) or not len(other):
        return np.zeros(one.shape[1:], dtype=bool)
    return (one.max(axis=0) < other.min(axis=0)) | (other.max(axis=0) < one.min(axis=0))


def factor_within(matrix: Matrix, codes: Array, share: float = 1.0) -> str | None:
    """The name of a factor that has at least this share of the rows in levels that lie within one of the codes."""
    for each in partitions(matrix):
        some = np.zeros(each.codes.max() + 1, dtype=codes.dtype)
        some[each.codes] = codes
        spans = np.bincount(each.codes, some[each.codes] != codes) > 0
        if np.mean(~spans[each.codes]) >= share:
            return each.name
    return None


@dataclass(frozen=True)
class Sharing:
    """The effects that one arm's rows cannot support, and that a model of all the arms therefore shares."""

    names: tuple[str, ...]
    """For messages."""
    absent: tuple[str, ...]
    """The levels that some arm lacks altogether."""
    terms: tuple[Term, ...]
    columns: tuple[str, ...]
    large: Mapping[str, tuple[str, ...]]
    """For each shared factor, the levels that are large enough to keep an effect in each arm."""
    apart: tuple[int, ...] = ()
    """The arms that keep a model of their own."""

    def arm_specific(self, matrix: Matrix) -> list[tuple[str, Array, Term]]:
        """The columns whose coefficients differ between the arms.

        A shared factor's large levels are centred, so that the other levels take their average treatment effect.
        """
        found = [
            (name, matrix.values[:, j], term)
            for j, (name, term) in enumerate(zip(matrix.names, matrix.terms, strict=True))
            if name not in self.columns and not any(set(shared) <= set(term) for shared in self.terms)
        ]
        for factor in matrix.factors:
            codes = [code for code, level in enumerate(factor.levels) if level in self.large.get(factor.name, ())]
            among = np.isin(factor.codes, codes)
            for code in codes[1:]:
                own = factor.codes == code
                name = f"{factor.name}={factor.levels[code]}"
                found.append((name, own - among * (own.sum() / among.sum()), (factor.node,)))
        return found


def supports_own_model(sample: Sample, matrix: Matrix, seen: list[Array], exempt: list[Term], arm: int) -> bool:
    """Whether this arm has two rows or clusters with an outcome in every level that another arm has."""
    for each in (each for each in partitions(matrix) if each.term not in exempt):
        needed = np.bincount(each.codes, sample.arm != arm) > 0
        if any((_by_level_and_arm(sample, each.codes, rows)[needed, arm] < 2).any() for rows in seen):
            return False
    return True


def uneven_factor(sample: Sample, matrix: Matrix, sharing: Sharing) -> str | None:
    """The name of a shared factor whose levels differ in their arms' shares by more than chance."""
    for each in (each for each in partitions(matrix) if each.name in sharing.names):
        if shares_differ(_by_level_and_arm(sample, each.codes, np.ones(len(sample), dtype=bool))):
            return each.name
    return None


def shares_differ(counts: Array) -> bool:
    """Pearson's test on a table of levels by arms, at a level that chance all but never reaches."""
    counts = counts[counts.any(axis=1)][:, counts.any(axis=0)]
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    df = (len(counts) - 1) * (counts.shape[1] - 1)
    return bool(df and special.chdtrc(df, ((counts - expected) ** 2 / expected).sum()) < _BEYOND_CHANCE)


def sharing_for(sample: Sample, matrix: Matrix, seen: list[Array], exempt: list[Term]) -> Sharing | None:
    """What must be shared, if some level has fewer than two rows or clusters of an arm that show an outcome."""
    names, absent, terms, columns, large = [], [], [], [], {}
    for each in partitions(matrix):
        if each.term in exempt:
            continue
        fewest = np.min([_by_level_and_arm(sample, each.codes, rows) for rows in seen], axis=(0, 2))
        if fewest.min() >= 2:
            continue
        names.append(each.name)
        if each.column:
            columns.append(each.column)
        else:
            terms.append(each.term)
        if each.factor:
            levels = np.array(each.factor.levels)
            large[each.name] = tuple(levels[fewest >= _LARGE_LEVEL].tolist())
            absent += [f"{each.name}={level}" for level in levels[fewest == 0]]
        elif not fewest.min():
            absent.append(each.name)
    return Sharing(tuple(names), tuple(absent), tuple(terms), tuple(columns), large) if names else None


def share_in_small_levels(sample: Sample, matrix: Matrix, seen: list[Array], exempt: list[Term]) -> float:
    """The share of the rows in a level of some factor that an arm has fewer than five times."""
    small = np.zeros(len(sample), dtype=bool)
    for each in (each for each in partitions(matrix) if each.term not in exempt):
        cells, arms = each.codes * len(sample.arm_labels) + sample.arm, len(sample.arm_labels)
        counts = [np.bincount(cells[rows], minlength=(each.codes.max() + 1) * arms).reshape(-1, arms) for rows in seen]
        small |= (np.min(counts, axis=(0, 2)) < _SMALL_LEVEL)[each.codes]
    return float(small.mean())


def _by_level_and_arm(sample: Sample, codes: Array, rows: Array) -> Array:
    """Counts of what was assigned to an arm: clusters where they were, and otherwise rows."""
    arms = len(sample.arm_labels)
    cells = (codes * arms + sample.arm)[rows]
    if sample.cluster is not None and sample.of_clusters(sample.arm) is not None:
        cells = np.unique(cells * sample.clusters + sample.cluster[rows]) // sample.clusters
    return np.bincount(cells, minlength=(codes.max() + 1) * arms).reshape(-1, arms)
