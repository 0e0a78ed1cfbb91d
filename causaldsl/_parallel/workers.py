"""Running independent tasks: in this process, in several, or on a cluster, with the same results."""

from __future__ import annotations

import hashlib
import numbers
import time
import uuid
import weakref
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from causaldsl._base.errors import CausalDSLError
from causaldsl._parallel.progress import progress_bar
from causaldsl._parallel.tasks import WorkerLost, one_thread, outcome, pack, portable

__all__ = ["Workers", "one_thread"]

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

_QUIET_SECONDS = 2.0
_ATTEMPTS = 3
_SPARE_BYTES = 1 << 30


class Pool(Protocol):
    """Somewhere to run tasks. `put`, `submit` and `result` may raise WorkerLost, which `recover` mends."""

    size: int
    ahead: int
    """How many tasks a worker may be sent before their results are taken."""

    def put(self, part: memoryview) -> Any: ...
    def drop(self, stored: Any) -> None: ...
    def submit(self, key: str, stored: Sequence[Any], item: bytes) -> Any: ...
    def result(self, future: Any) -> bytes: ...
    def abandon(self, futures: Sequence[Any]) -> None: ...
    def recover(self) -> None: ...
    def close(self) -> None: ...


@dataclass(eq=False)
class Workers:
    """Where tasks run. As a context manager it holds the processes or the connection; outside one, tasks run here.

    `needs` gives the version of each package that a cluster's workers must have.
    """

    jobs: int | None = None
    scheduler: str | None = None
    progress: bool = False
    needs: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if isinstance(self.jobs, float) and self.jobs.is_integer():
            self.jobs = int(self.jobs)  # R's numbers arrive as floats.
        if self.jobs is not None and (not isinstance(self.jobs, numbers.Integral) or self.jobs < -1):
            raise CausalDSLError(
                f"cannot run {self.jobs!r} jobs", help="give a number of processes, or 0 for one a core"
            )
        if self.scheduler is not None and not isinstance(self.scheduler, str):
            raise CausalDSLError("a scheduler is given by its address", help="pass `client.scheduler.address`")
        if self.scheduler is not None and self.jobs not in (None, 1):
            raise CausalDSLError("a number of jobs has no effect with a scheduler", help="give one or the other")
        self._pool: Pool | None = None
        self._stored: dict[bytes, tuple[Any, int]] = {}
        self._maps: weakref.WeakSet[Generator] = weakref.WeakSet()
        self._began = time.monotonic()

    def __enter__(self) -> Workers:
        if self.scheduler is not None:
            from causaldsl._parallel.cluster import Cluster

            self._pool = Cluster(self.scheduler, self.needs)
        elif self.jobs is not None and self.jobs != 1:
            from causaldsl._parallel.processes import Processes

            self._pool = Processes(int(self.jobs))
        return self

    def __exit__(self, *_: object) -> None:
        pool, self._pool = self._pool, None
        try:
            for each in list(self._maps):
                each.close()
        finally:
            self._stored.clear()
            if pool is not None:
                pool.close()

    def map(
        self, function: Callable[[Shared, Item], Result], shared: Shared, items: Sequence[Item], label: str
    ) -> Iterator[Result]:
        """`function(shared, item)` for each item, in order, each on one thread. `shared` travels once."""
        results = self._map(portable(function, shared), items, label)
        self._maps.add(results)
        return results

    def _map(self, task: Callable[[Item], Result], items: Sequence[Item], label: str) -> Generator[Result, None, None]:
        here = self._pool is None or len(items) < 2
        with closing((task(item) for item in items) if here else self._spread(task, items)) as results:
            if not (self.progress and len(items)):
                yield from results
                return
            delay = max(0.25, self._began + _QUIET_SECONDS - time.monotonic())
            with progress_bar(label, len(items), delay) as advance:
                for result in results:
                    advance()
                    yield result

    def _spread(self, task: Callable[[Item], Result], items: Sequence[Item]) -> Generator[Result, None, None]:
        """Keep a few tasks a worker under way. Those that are lost with a worker are sent again."""
        pool, parts, key = self._pool, pack(task, apart=True), uuid.uuid4().hex
        assert pool is not None
        pending: deque[Any] = deque()
        stored: list[Any] = []
        done = losses = 0
        try:
            while done < len(items):
                try:
                    stored = stored or self._store(pool, parts)
                    for index in range(done + len(pending), min(len(items), done + pool.ahead * pool.size)):
                        pending.append(pool.submit(key, stored, bytes(pack(items[index])[0])))
                    answer = pool.result(pending[0])
                except WorkerLost as error:
                    if (losses := losses + 1) == _ATTEMPTS:
                        raise CausalDSLError(
                            f"workers ended without warning {losses} times in a row",
                            help="they may be short of memory, or a learner may be crashing; try fewer workers",
                        ) from error
                    pool.abandon(pending)
                    pending, stored = deque(), []
                    while self._stored:
                        pool.drop(self._stored.popitem()[1][0])
                    pool.recover()
                    continue
                pending.popleft()
                done, losses = done + 1, 0
                yield outcome(answer)
        finally:
            pool.abandon(pending)

    def _store(self, pool: Pool, parts: Sequence[memoryview]) -> list[Any]:
        """Send the parts that the workers do not hold yet. They are known by content, so none can be stale."""
        digests = [hashlib.sha256(part).digest() for part in parts]
        for digest, part in zip(digests, parts, strict=True):
            self._stored[digest] = self._stored.pop(digest) if digest in self._stored else (pool.put(part), len(part))
        spare = [digest for digest in self._stored if digest not in digests]
        while sum(self._stored[digest][1] for digest in spare) > _SPARE_BYTES:
            pool.drop(self._stored.pop(spare.pop(0))[0])
        return [self._stored[digest][0] for digest in digests]
