"""How alike the outcomes within a cluster are."""

from __future__ import annotations

import numpy as np

from causaldsl._numerics.arrays import Array


def intraclass_correlation(values: Array, cluster: Array, arm: Array) -> float | None:
    """By the analysis of variance, with the arms' means taken out: between / (between + within).

    between = (SS(clusters | arms) - df within) / (N - sum over arms a and clusters j of n_aj^2 / N_a), which is the
    usual estimate where each cluster has one arm, and holds too where it has several. It can be negative.
    """
    seen = ~np.isnan(values)
    y, (cluster, arm) = values[seen], (np.unique(each[seen], return_inverse=True)[1] for each in (cluster, arm))
    if len(y) < 3:
        return None
    dummies = np.equal.outer(arm, np.arange(arm.max() + 1)).astype(float)
    cells = np.column_stack([np.bincount(cluster, each) for each in dummies.T])
    sizes = cells.sum(axis=1)
    y = y - (y @ dummies / cells.sum(axis=0))[arm]
    centred, design = (
        y - (np.bincount(cluster, y) / sizes)[cluster],
        (dummies - (cells / sizes[:, None])[cluster])[:, 1:],
    )
    slopes, _, rank, _ = np.linalg.lstsq(design, centred, rcond=1e-9)
    residual = float(np.square(centred - design @ slopes).sum())
    df_within, df_between = len(y) - len(sizes) - rank, len(sizes) + rank - cells.shape[1]
    if min(df_within, df_between) < 1 or not y.any():
        return None
    within = residual / df_within
    between = (y @ y - residual - df_between * within) / (len(y) - (np.square(cells) / cells.sum(axis=0)).sum())
    return float(between / (between + within)) if between + within > 0 else None
