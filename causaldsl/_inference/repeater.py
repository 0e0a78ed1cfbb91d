"""Running a procedure on changed copies of a study."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Generic, TypeVar

from causaldsl._base.errors import CausalDSLError
from causaldsl._numerics.arrays import Array
from causaldsl._parallel.tasks import one_thread
from causaldsl._parallel.workers import Workers

Copy = TypeVar("Copy")


class Repeater(ABC, Generic[Copy]):
    """A copy depends on its number alone, so the results do not depend on how the workers share them."""

    @abstractmethod
    def copy(self, number: int) -> Copy: ...

    @abstractmethod
    def statistic(self, copy: Copy) -> Array: ...

    def together(self, numbers: range) -> Sequence[Array | None]:
        """The statistics that can be had for many copies at once. Each None is then computed alone."""
        return [None] * len(numbers)

    def results(self, count: int, per_task: int, workers: Workers, title: str) -> list[Array | str]:
        """Each copy's statistic, or why it failed."""
        tasks = [range(start, min(start + per_task, count)) for start in range(0, count, per_task)]
        return [each for batch in workers.map(_batch, self, tasks, title) for each in batch]


def _batch(repeater: Repeater, numbers: range) -> list[Array | str]:
    results: list[Array | str] = []
    with one_thread():
        for number, found in zip(numbers, repeater.together(numbers), strict=True):
            try:
                results.append(repeater.statistic(repeater.copy(number)) if found is None else found)
            except CausalDSLError as error:
                results.append(error.brief)
    return results
