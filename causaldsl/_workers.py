"""Running independent tasks: in this process, or in several."""

from __future__ import annotations

import functools
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, TypeVar

from causaldsl._errors import CausalDSLError

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")


@functools.lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_thread(wanted: bool = True) -> AbstractContextManager:
    """Hold numerical libraries to one thread, so that a result cannot depend on where it was computed."""
    return _thread_pools(len(sys.modules)).limit(limits=1) if wanted else nullcontext()


@dataclass(frozen=True)
class Workers:
    """Where tasks run. As a context manager it holds whatever connection that needs."""

    jobs: int | None = None
    scheduler: str | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        if self.jobs is not None and self.jobs < -1:
            raise CausalDSLError(f"cannot run {self.jobs} jobs", help="give a number of processes, or 0 for one a core")

    def __enter__(self) -> Workers:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def map(
        self, function: Callable[[Shared, Item], Result], shared: Shared, items: Sequence[Item], label: str
    ) -> Iterator[Result]:
        """`function(shared, item)` for each item, in order."""
        jobs = 1 if self.jobs is None else self.jobs if self.jobs > 0 else os.cpu_count() or 1
        if jobs == 1 or len(items) < 2:
            return (function(shared, item) for item in items)
        from joblib import Parallel, delayed

        return Parallel(n_jobs=jobs, return_as="generator")(delayed(function)(shared, item) for item in items)
