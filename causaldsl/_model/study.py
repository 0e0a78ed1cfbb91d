"""One analysis's arrays, as a procedure or a test is given them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from causaldsl._model.design import Design
from causaldsl._model.groups import EVERYONE, Group
from causaldsl._model.outcome import Outcome
from causaldsl._model.outline import Mention, Outline
from causaldsl._numerics.arrays import Array
from causaldsl._numerics.codes import connected
from causaldsl._parallel.workers import Workers


@dataclass(frozen=True, eq=False)
class RandomTerm:
    """One of a model's random effects."""

    level: Array
    """Each row's level of the grouping, from 0 with no gaps."""
    columns: Array
    """What varies between the levels, with any intercept first."""
    names: tuple[str, ...]

    def take(self, rows: Array) -> RandomTerm:
        return RandomTerm(np.unique(self.level[rows], return_inverse=True)[1], self.columns[rows], self.names)


@dataclass(frozen=True, eq=False)
class Study:
    """Each array has a value for each row, and is not to be written to."""

    outcomes: tuple[Outcome, ...]
    covariates: Array
    """The model matrix, with no intercept and no term that holds the treatment."""
    design: Design
    outline: Outline
    groups: tuple[Group, ...] = (EVERYONE,)
    """Each has a `label`, and `rows` that are True for its members, or None for everyone. A procedure is run in each
    group alone, so it sees one."""
    needs_errors: bool = True
    """False in a resample, where only the values are read."""
    _model: Array | None = None
    """The columns of `model(...)`, with those that hold the treatment."""
    _columns: tuple[tuple[str, Mention], ...] = ()
    """The name and the term of each of those, or else of each covariate."""
    _marked: Mapping[str, Array] = field(default_factory=dict)
    """For an item such as `offset(x)` the sum of its variables, or where it marks levels, their codes."""
    _random: tuple[RandomTerm, ...] = ()
    """In the order of the outline's."""
    _workers: Workers = field(default_factory=Workers)

    def __len__(self) -> int:
        return len(self.design)

    @property
    def arm(self) -> Array:
        """0 for control, and from 1 the treated arms."""
        return self.design.arm

    @property
    def weights(self) -> Array:
        """With mean 1. All are 1 where the plan has none."""
        return np.ones(len(self)) if self.design.weights is None else self.design.weights

    @cached_property
    def _linked(self) -> Array:
        """Codes of the sets of rows that the random effects link."""
        return connected([each.level for each in self._random])

    @property
    def about(self) -> str:
        """The outcome and the group, to begin a warning."""
        return ", ".join(filter(None, (self.outcomes[0].label, self.groups[0].label)))

    def take(self, rows: Array) -> Study:
        """The study of the rows at these positions."""
        return replace(
            self,
            outcomes=tuple(each.take(rows) for each in self.outcomes),
            covariates=self.covariates[rows],
            design=self.design.take(rows),
            groups=tuple(each.take(rows) for each in self.groups),
            _model=None if self._model is None else self._model[rows],
            _marked={name: values[rows] for name, values in self._marked.items()},
            _random=tuple(each.take(rows) for each in self._random),
        )

    def map(self, function: Callable[[Any, Any], Any], shared: Any, tasks: Iterable[Any], title: str) -> Iterator[Any]:
        """`function(shared, task)` for each task in order, on the run's workers."""
        return self._workers.map(function, shared, list(tasks), title)
