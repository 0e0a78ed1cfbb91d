"""One covariance for several fits, each of which was made on some of a study's rows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from causaldsl._base.errors import AnalysisError
from causaldsl._inference.contrasts import SCALES
from causaldsl._inference.joint import PointEstimate
from causaldsl._model.design import Design
from causaldsl._model.fit import Fit
from causaldsl._model.groups import Group
from causaldsl._model.quantity import Quantity
from causaldsl._numerics.arrays import Array

Freedom = float | Callable[[Array], float] | None


@dataclass(frozen=True, eq=False)
class Stack:
    """The values of all the fits, and after them the shares of some groups."""

    values: Array
    slices: list[slice]
    """Where each fit's values are."""
    groups: Sequence[Group]
    covariance: Array
    root: Array | None
    """Each unit's part in the covariance, where every fit has influence values."""
    dfs: list[Freedom]
    is_own: bool
    """Whether the covariances are the models' own."""

    def quantity(self, fit: int, j: int) -> Quantity | None:
        """One value. In place of deviations it has its weights on all the values, which arithmetic carries along."""
        return self._at(self.slices[fit].start + j)

    def share(self, group: Group) -> Quantity:
        found = self._at(self.slices[-1].stop + self.groups.index(group))
        assert found is not None
        return found

    def _at(self, place: int) -> Quantity | None:
        value = self.values[place]
        return None if np.isnan(value) else Quantity(value, np.eye(1, len(self.values), place)[0])

    @property
    def has_one_df_each(self) -> bool:
        return not any(map(callable, self.dfs))

    def least_df(self, fits: Iterable[int]) -> float | None:
        return min((df for each in fits if (df := self.dfs[each]) and not callable(df)), default=None)

    def spread(
        self, rows: Sequence[PointEstimate], main: int
    ) -> tuple[Array, Array | None, float | None, dict[int, float | None]]:
        """The rows' covariance, their influence values, and the df of joint tests of the first `main`, and of each."""
        known = [row.quantity.deviations if row.quantity else None for row in rows]
        weights = np.array([np.zeros(len(self.values)) if each is None else each for each in known])
        weights = weights.reshape(len(rows), len(self.values))
        lacking = (weights != 0) @ np.isnan(self.covariance.diagonal()) | np.array(
            [each is None for each in known], bool
        )
        covariance = weights @ np.nan_to_num(self.covariance) @ weights.T
        covariance[lacking] = covariance[:, lacking] = np.nan
        influence = None
        if self.root is not None:
            influence = np.where(lacking, np.nan, np.nan_to_num(self.root) @ weights.T * len(self.root))
        own: dict[int, float | None] = {}
        if self.has_one_df_each:
            for j, each in enumerate(weights):
                own[j] = self.least_df(k for k, part in enumerate(self.slices) if each[part].any())
            return covariance, influence, self.least_df(range(len(self.dfs))), own
        own |= {j: self._satterthwaite(weights[j]) for j in np.flatnonzero(covariance.diagonal() > 0).tolist()}
        tested = [df for j, df in own.items() if j < main and df]
        return covariance, influence, float(len(tested) / np.reciprocal(tested).sum()) if tested else None, own

    def _satterthwaite(self, weights: Array) -> float:
        """Each fit's own degrees of freedom, joined by its share of the variance."""
        parts = [
            (variance, df(weights[part]) if callable(df) else df or np.inf)
            for part, df in zip(self.slices, self.dfs, strict=True)
            if (variance := weights[part] @ np.nan_to_num(self.covariance[part, part]) @ weights[part]) > 0
        ]
        return float(sum(variance for variance, _ in parts) ** 2 / sum(variance**2 / df for variance, df in parts))


def stacked(
    fits: Sequence[tuple[Fit, Array]],
    groups: Sequence[Group],
    design: Design,
    scale: str,
    is_simple: bool,
    errors: bool,
) -> Stack:
    """Each fit comes with the positions of its rows. Without `errors`, the covariance is NaN.

    The models' own covariances stand only if every fit has one and `is_simple`.
    """
    ends = np.cumsum([0, *(len(fit.values) for fit, _ in fits)]).tolist()
    slices = [slice(a, b) for a, b in zip(ends, ends[1:], strict=False)]
    weights = np.ones(len(design)) if design.weights is None else design.weights
    members = np.array([each.rows for each in groups], dtype=float).reshape(len(groups), len(design)).T
    shares = weights @ members / weights.sum()
    values = np.concatenate([*(fit.values for fit, _ in fits), shares])
    made = [(fit, rows, part) for (fit, rows), part in zip(fits, slices, strict=True) if np.isfinite(fit.values).any()]
    is_own = errors and is_simple and all(fit.covariance is not None for fit, _, _ in made)
    dfs: list[Freedom] = [design.df_among(rows) if len(rows) and not is_own else None for _, rows in fits]
    if not errors:
        return Stack(values, slices, groups, np.full((len(values),) * 2, np.nan), None, dfs, False)
    is_apart = np.bincount(np.concatenate([np.zeros(0, int), *(rows for _, rows, _ in made)])).max(initial=0) < 2
    has_influence = all(fit.influence is not None for fit, _, _ in made)
    if not has_influence and not (is_own and is_apart):
        what = "estimates from the same rows" if is_own else "a standard error under this design"
        message = f"the procedure gives no influence values, which are needed for {what}"
        raise AnalysisError(message, help="add `inference bootstrap`")
    by_row = is_own and design.cluster is None
    root = np.zeros((len(design) if by_row else design.units, len(values)))
    for fit, rows, part in made:
        if not is_own:
            found = design.covariance(fit, rows)
            root[:, part], dfs[slices.index(part)] = found.root, found.df
        else:
            dfs[slices.index(part)] = fit.df
            if has_influence and by_row:
                root[rows, part] = _with_covariance(fit, scale)
            elif has_influence:
                root[:, part] = _with_covariance(replace(fit, influence=design.covariance(fit, rows).root), scale)
    if groups and not is_own:
        root[:, ends[-1] :] = design.covariance(Fit(shares, weights[:, None] * (members - shares))).root
    root[:, np.isnan(values)] = np.nan
    with np.errstate(invalid="ignore"):
        covariance = root.T @ root
    for fit, _, part in made if is_own else ():
        covariance[part, part] = np.where(np.isnan(covariance[part, part]), np.nan, np.asarray(fit.covariance))
    return Stack(values, slices, groups, covariance, root if has_influence else None, dfs, is_own)


def _with_covariance(fit: Fit, scale: str) -> Array:
    """The deviations nearest to its influence values that have its covariance. They correlate with other fits'."""
    assert fit.influence is not None and fit.covariance is not None
    usable = np.isfinite(fit.values) & np.isfinite(fit.covariance.diagonal())
    slopes = SCALES[scale][2](np.asarray(fit.values)[usable])
    sizes, axes = np.linalg.eigh(fit.covariance[np.ix_(usable, usable)] * np.outer(slopes, slopes))
    root = axes * np.sqrt(np.maximum(sizes, 0)) @ axes.T
    left, _, right = np.linalg.svd(np.nan_to_num(fit.influence[:, usable] * slopes) @ root, full_matrices=False)
    deviations = np.zeros(fit.influence.shape)
    deviations[:, usable] = left @ right @ root / slopes
    return deviations
