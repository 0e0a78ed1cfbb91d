"""The training rows that an outcome model of one arm is not fitted to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from causaldsl._numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class OtherArms:
    """The other arms' rows of the same training set. A model may choose its terms with their help."""

    X: Array
    y: Array
    arm: Array
    sample_weight: Array | None = None
    groups: Array | None = None

    def with_columns(self, columns: Sequence[int]) -> OtherArms:
        return replace(self, X=self.X[:, columns])

    def without(self, groups: Array | None) -> OtherArms:
        """Less the rows of these clusters, which an inner fold holds out."""
        if groups is None or self.groups is None:
            return self
        kept = ~np.isin(self.groups, groups)
        weight = None if self.sample_weight is None else self.sample_weight[kept]
        return OtherArms(self.X[kept], self.y[kept], self.arm[kept], weight, self.groups[kept])
