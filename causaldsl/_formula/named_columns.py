"""A model matrix as a DataFrame, for a learner that reads names, categories and gaps itself."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from causaldsl._bind.matrices import MISSING, Matrix, variable_of
from causaldsl._bind.sample import Sample
from causaldsl._language.baseline import is_treatment
from causaldsl._language.printer import label
from causaldsl._numerics.arrays import Array


@dataclass(frozen=True)
class _Named:
    """One column of the frame, and the columns of the matrix that it is made of."""

    name: str
    columns: tuple[int, ...]
    levels: tuple[str, ...] = ()
    """A factor's. The first has no column."""
    gaps: tuple[int, ...] = ()
    """The columns that mark the rows in which a number is missing."""

    def values(self, x: Array) -> Any:
        import pandas as pd

        if not self.levels:
            return np.where(x[:, self.gaps].any(axis=1), np.nan, x[:, self.columns[0]])
        codes = np.rint(x[:, self.columns] @ np.arange(1, len(self.levels))).astype(np.intp)
        factor = pd.Categorical.from_codes(codes, self.levels)
        return factor.remove_categories(MISSING) if MISSING in self.levels else factor


@dataclass(frozen=True)
class Layout:
    named: tuple[_Named, ...]
    width: int

    def frame(self, x: Array) -> Any:
        """Columns beyond the matrix's own are a hazard's periods, from the second on."""
        import pandas as pd

        periods = {f"period {j + 2}": values for j, values in enumerate(x.T[self.width :])}
        return pd.DataFrame({each.name: each.values(x) for each in self.named} | periods)


def layout_of(matrix: Matrix, sample: Sample, columns: tuple[int, ...]) -> Layout:
    """For a learner that sees these columns. A product, and a spline's basis, stay as the matrix has them."""
    place = {matrix.names[j]: at for at, j in enumerate(columns)}
    levels = {each.node: each.levels for each in matrix.factors}
    marks = {
        at: matrix.values[:, j] > 0
        for at, j in enumerate(columns)
        if len(matrix.terms[j]) == 1 and matrix.terms[j][0] not in levels and matrix.names[j].endswith(f"={MISSING}")
    }
    named: dict[str, _Named] = {}
    for at, j in ((at, j) for at, j in enumerate(columns) if at not in marks):
        term = matrix.terms[j]
        treatment = [is_treatment(node, sample.treatment) for node in term]
        if len(term) == 1 and (own := sample.arm_labels if treatment[0] else levels.get(term[0])):
            name = label(variable_of(term[0]))
            named[name] = _Named(name, tuple(place[f"{name}={level}"] for level in own[1:]), own)
            continue
        numbers = (node for node, is_arm in zip(term, treatment, strict=True) if not is_arm and node not in levels)
        blanks = [np.isnan(sample.numbers(variable_of(node))) for node in numbers]
        gaps = tuple(k for k, rows in marks.items() if any(np.array_equal(rows, each) for each in blanks))
        # Some libraries refuse square brackets in a name.
        name = matrix.names[j].replace("[", ".").replace("]", "")
        named[name] = _Named(name, (at,), gaps=gaps)
    return Layout(tuple(named.values()), len(columns))
