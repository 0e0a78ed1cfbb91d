"""A random forest. Many trees are grown together, a level at a time, so small samples pay no cost for each tree."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from causaldsl.kit import Array
from causaldsl_builtin.flexible import JUST_PAST_HALF, FlexibleModel, Sample

_BATCH_CELLS = 30_000
_WEIGHT_UNIT = 1024
_DRAWS = 3
"""How often a node draws columns before it gives up finding a split."""


@dataclass(frozen=True, eq=False)
class Trees:
    """The nodes of several trees, roots first. A row goes to `left`, or the node after it where it is above `cut`."""

    count: int
    column: Array
    cut: Array
    left: Array
    """For a leaf, the leaf itself."""
    mean: Array
    size: Array
    levels: list[Array]
    """The nodes that were split, from the top down."""

    def leaves(self, x: Array, tree: Array, row: Array) -> Array:
        """The leaf that each `row` of x reaches in each `tree`."""
        reached, moving = np.empty_like(tree), np.arange(len(tree))
        node, offset, cells = tree, row * x.shape[1], x.ravel()
        while len(node):
            for _ in range(4):
                node = self.left[node] + (cells[offset + self.column[node]] > self.cut[node])
            reached[moving] = node
            inner = np.flatnonzero(self.left[node] != node)
            node, offset, moving = node[inner], offset[inner], moving[inner]
        return reached

    def values(self, shrinkage: Array) -> Array:
        """Each node's prediction (columns) for each shrinkage s (rows), after Agarwal et al. (2022).

        A child's value is its parent's, plus the difference of their means times size / (size + s).
        """
        values = np.empty((len(self.mean), len(shrinkage)))
        values[: self.count] = self.mean[: self.count, None]
        for parent in self.levels:
            size, above = self.size[parent, None], values[parent]
            kept = size / (size + shrinkage)
            for child in (self.left[parent], self.left[parent] + 1):
                values[child] = above + (self.mean[child] - self.mean[parent])[:, None] * kept
        return values.T


class Grower:
    """Grows least-squares regression trees (Breiman et al. 1984) with `tried` columns drawn at each node."""

    def __init__(self, sample: Sample, leaf: int, tried: int) -> None:
        self.sample, self.leaf, self.tried = sample, leaf, tried
        self.rows, self.width = sample.x.shape
        order = np.argsort(sample.x.T, axis=1, kind="stable")
        # A place is a position among all the columns, each sorted, laid end to end.
        self.row = order.ravel()
        self.place = (np.argsort(order, axis=1) + self.rows * np.arange(self.width)[:, None]).ravel()
        self.value = np.take_along_axis(sample.x.T, order, axis=1).ravel()
        # Sums of these whole numbers are exact, so ties between splits fall the same way in any units.
        self.weight = np.ceil(sample.weight * _WEIGHT_UNIT - 1e-6).clip(1)
        self.y = np.round(sample.y * 4096 + 1e-4)
        self.weighted = bool(np.ptp(self.weight))
        if not self.weighted:
            self.weight = np.ones(self.rows)
        self.sorted_weight, self.sorted_total = self.weight[self.row], (self.weight * self.y)[self.row]

    def grow(self, chosen: Array, rng: np.random.Generator) -> Trees:
        """One tree for each row of `chosen`, which marks the rows it sees."""
        row, count = np.nonzero(chosen)[1], chosen.sum(axis=1)
        limit, made = len(chosen) + 2 * len(row) // self.leaf, len(chosen)
        column, cut, left = np.zeros(limit, np.intp), np.full(limit, np.inf), np.arange(limit)
        mean, size, draws = np.zeros((3, limit))
        levels: list[Array] = []
        node = np.arange(made)
        while True:
            start, weight = np.cumsum(count) - count, self.sample.weight[row]
            size[node] = np.add.reduceat(weight, start)
            mean[node] = np.add.reduceat(weight * self.sample.y[row], start) / size[node]
            y = self.y[row]
            varied = np.maximum.reduceat(y, start) > np.minimum.reduceat(y, start)
            live = varied & (count >= 2 * self.leaf) & (draws[node] < _DRAWS)
            if not live.any():
                used = np.arange(made)
                return Trees(len(chosen), column[used], cut[used], left[used], mean[used], size[used], levels)
            row, node, count = row[np.repeat(live, count)], node[live], count[live]
            row, below, best, at = self._split(row, count, rng)
            found = below > 0
            parent = node[found]
            column[parent], cut[parent], left[parent] = best[found], at[found], made + 2 * np.arange(len(parent))
            made += 2 * len(parent)
            levels.append(parent)
            draws[node] += 1 if self.tried < self.width else _DRAWS
            count = np.column_stack([below, count - below]).ravel()
            node, count = np.column_stack([left[node], left[node] + found]).ravel()[count > 0], count[count > 0]

    def _split(self, row: Array, count: Array, rng: np.random.Generator) -> tuple[Array, Array, Array, Array]:
        """For nodes whose rows lie end to end: the rows in the order of each node's best column, and for each
        node the number below its best cut (0 if it has none), the column and the cut."""
        nodes, entries = len(count), len(row)
        start, position = np.cumsum(count) - count, np.arange(entries)
        drawn = np.argsort(rng.random((nodes, self.width)), axis=1)[:, : self.tried].T
        bits = len(self.place).bit_length()
        kind = np.int32 if nodes << bits < 2**31 else np.int64
        key = self.place[np.repeat(drawn * self.rows, count, axis=1) + row].astype(kind)
        key |= np.repeat((np.arange(nodes) << bits).astype(kind), count)
        key.sort(axis=1)
        place = (key & ((1 << bits) - 1)).astype(np.intp)

        rank, last = position + 1 - np.repeat(start, count), start + count - 1
        total = _running(self.sorted_total[place], start)
        weight = _running(self.sorted_weight[place], start) if self.weighted else rank[None].astype(float)
        whole = np.repeat(weight[0, last], count)
        allowed = (rank >= self.leaf) & (np.repeat(count, count) - rank >= self.leaf)
        if self.weighted:
            # Otherwise light rows would be cut off into leaves of their own, where their weights no longer count.
            allowed = allowed & (np.minimum(weight, whole - weight) >= self.leaf * _WEIGHT_UNIT)
        # The fall in the sum of squares is (S_left - W_left mean)^2 W / (W_left W_right).
        total -= weight * np.repeat(total[0, last] / weight[0, last], count)
        gain = np.square(total, out=total)
        gain *= allowed / np.maximum(weight * (whole - weight), 1)
        value = self.value[place]
        gain[:, :-1] *= value[:, 1:] > value[:, :-1]

        by_column = np.maximum.reduceat(gain, start, axis=1)
        winner, most = by_column.argmax(axis=0), by_column.max(axis=0)
        cell = np.repeat(winner * entries, count) + position
        hits = np.flatnonzero(gain.ravel()[cell] == np.repeat(most, count))
        end = hits[np.searchsorted(hits, start)]
        low, high = value[winner, end], value[winner, end + 1]
        below = np.where(most > 0, end + 1 - start, 0)
        cut = np.minimum(low + JUST_PAST_HALF * (high - low), np.nextafter(high, -np.inf))
        return self.row[place.ravel()[cell]], below, drawn[winner, np.arange(nodes)], cut


def _running(values: Array, start: Array) -> Array:
    """Cumulative sums along each row that begin again at each of `start`. Overwrites `values`."""
    values[:, start[1:]] -= np.add.reduceat(values, start, axis=1)[:, :-1]
    return np.cumsum(values, axis=1, out=values)


@dataclass(eq=False, kw_only=True)
class Forest(FlexibleModel):
    """The mean of trees (Breiman 2001), each grown on half of the clusters and shrunk by the amount that gives
    the least out-of-bag squared error."""

    trees: int = 50
    leaf: int = 5
    features: int | None = None

    def _learn(self, sample: Sample, rng: np.random.Generator) -> None:
        (rows, width), clusters = sample.x.shape, sample.group.max() + 1
        tried = min(width, self.features or max(3, -(-width // 3)))
        grower = Grower(sample, self.leaf, tried)
        shrinkage = np.append(np.geomspace(4 * rows, 2, 9), 1 if self.binary else 0)
        batch = max(1, 2 * _BATCH_CELLS // (rows * tried))
        grown, sums, votes = [], np.zeros((len(shrinkage), rows)), np.zeros(rows)
        for done in range(0, self.trees, batch):
            halves = np.tile(np.arange(clusters) % 2 == 0, (min(batch, self.trees - done), 1))
            chosen = rng.permuted(halves, axis=1)[:, sample.group]
            trees = grower.grow(chosen, rng)
            tree, row = np.nonzero(~chosen)
            leaves = trees.leaves(sample.x, tree, row)
            sums += [np.bincount(row, values[leaves], rows) for values in trees.values(shrinkage)]
            votes += np.bincount(row, minlength=rows)
            grown.append(trees)
        risk = (sums / np.maximum(votes, 1) - sample.y) ** 2 @ (sample.weight * (votes > 0))
        self.shrinkage_ = float(shrinkage[np.argmax(risk <= risk.min() * (1 + 1e-9))])
        self._grown = [(trees, trees.values(np.array([self.shrinkage_]))[0]) for trees in grown]

    def _mean(self, x: Array) -> Array:
        total = np.zeros(len(x))
        for trees, values in self._grown:
            step = max(1, _BATCH_CELLS // trees.count)
            for first in range(0, len(x), step):
                part = x[first : first + step]
                tree, row = np.indices((trees.count, len(part))).reshape(2, -1)
                total[first : first + step] += (
                    values[trees.leaves(part, tree, row)].reshape(trees.count, -1).sum(axis=0)
                )
        return total / self.trees
