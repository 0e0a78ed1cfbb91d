"""Workers on a Dask cluster. They must have the software that the results will name."""

from __future__ import annotations

import platform
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from importlib import metadata
from typing import Any

from causaldsl._base.errors import CausalDSLError, Problem
from causaldsl._parallel.tasks import WorkerLost, perform
from causaldsl._version import VERSION

_CONNECT_SECONDS = 10.0
_REPLACE_SECONDS = 120.0
_SAME_SOFTWARE = "install the same versions on the scheduler and on every worker, and restart them"
_START_WORKERS = "start some with `dask worker {} --nworkers auto --nthreads 1`"


class Cluster:
    """A connection to a scheduler whose workers have been checked against `needs`, a version for each package."""

    ahead = 8

    def __init__(self, address: str, needs: Mapping[str, str]) -> None:
        try:
            import distributed
        except ImportError:
            raise CausalDSLError(
                "running on a scheduler needs Dask", help='from the causaldsl checkout, run `pip install ".[dask]"`'
            ) from None
        self._address = address
        self._needs = {"causaldsl": VERSION, "python": platform.python_version(), **needs}
        try:
            if not address.strip():
                raise ValueError("the address is empty")
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", distributed.versions.VersionMismatchWarning)
                self._client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except Exception as error:
            cause = "nothing answers there" if isinstance(error, OSError) else str(error)
            raise CausalDSLError(
                f"cannot reach a Dask scheduler at `{address}`: {cause}",
                help="give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786",
            ) from None
        try:
            self.size = self._await_workers(_CONNECT_SECONDS)
            self._check_software()
        except BaseException:
            self.close()
            raise

    def _await_workers(self, seconds: float) -> int:
        deadline = time.monotonic() + seconds
        while True:
            try:
                if self._client.status != "running":
                    raise OSError
                if count := len(self._client.nthreads()):
                    return count
            except (OSError, CancelledError):
                raise CausalDSLError(
                    f"the Dask scheduler at `{self._address}` stopped answering", help="restart it, and run again"
                ) from None
            if time.monotonic() > deadline:
                raise CausalDSLError(
                    f"the Dask scheduler at `{self._address}` has no workers",
                    help=_START_WORKERS.format(self._address),
                )
            time.sleep(0.2)

    def _check_software(self) -> None:
        try:
            self._client.run_on_scheduler(_differences, {})
        except ImportError:
            raise CausalDSLError(
                f"the Dask scheduler at `{self._address}` lacks causaldsl {VERSION}", help=_SAME_SOFTWARE
            ) from None
        workers: dict[str, list[str]] = {}
        for worker, found in sorted(self._client.run(_differences, self._needs, on_error="return").items()):
            if isinstance(found, OSError):
                continue  # It has just left.
            for each in [f"cannot load causaldsl {VERSION} ({found})"] if isinstance(found, Exception) else found:
                workers.setdefault(each, []).append(worker)
        if workers:
            raise CausalDSLError(_unfit(names, difference) for difference, names in workers.items())

    @contextmanager
    def _losses(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except (CancelledError, OSError) as error:
            raise WorkerLost from error
        except KilledWorker:
            raise CausalDSLError(
                "one task ended every Dask worker that tried it",
                help="give the workers more memory, and see their logs",
            ) from None
        except CausalDSLError:
            raise
        except Exception as error:
            self.recover()  # This names the cause if it is a lost scheduler, or a new worker's software.
            raise CausalDSLError(
                f"the Dask cluster failed: {type(error).__name__}: {error}", help="see the logs of its workers"
            ) from error

    def put(self, part: memoryview) -> Any:
        import numpy as np

        with self._losses():
            return self._client.scatter([np.frombuffer(part, np.uint8)], broadcast=True, direct=False, hash=False)[0]

    def drop(self, stored: Any) -> None:
        stored.release()

    def submit(self, key: str, stored: Sequence[Any], item: bytes) -> Any:
        with self._losses(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(_task, self._needs, key, list(stored), item, pure=False)

    def result(self, future: Any) -> bytes:
        with self._losses():
            while True:
                with suppress(TimeoutError):
                    return future.result(timeout=None if future.done() else 2)
                self._await_workers(_REPLACE_SECONDS)

    def abandon(self, futures: Sequence[Any]) -> None:
        for future in futures:
            future.release()

    def recover(self) -> None:
        self.size = self._await_workers(_REPLACE_SECONDS)
        self._check_software()

    def close(self) -> None:
        """Disconnect, at which the scheduler forgets this run's tasks and data. The cluster stays up."""
        with suppress(OSError):
            self._client.close()


def _unfit(workers: Sequence[str], difference: str) -> Problem:
    others = f" (like {len(workers) - 1} more)" if len(workers) > 1 else ""
    return Problem(f"the Dask worker at `{workers[0]}`{others} {difference}", help=_SAME_SOFTWARE)


def _differences(needs: Mapping[str, str]) -> list[str]:
    """How this process falls short of `needs`. Python may differ in its last number, which changes no result."""
    found = []
    for package, wanted in needs.items():
        try:
            own = {"causaldsl": VERSION, "python": platform.python_version()}.get(package) or metadata.version(package)
        except metadata.PackageNotFoundError:
            found.append(f"lacks {package} {wanted}, which the plan uses")
            continue
        compared = slice(2) if package == "python" else slice(None)
        if own.split(".")[compared] != wanted.split(".")[compared]:
            found.append(f"has {package} {own}, and this machine has {wanted}")
    return found


_checked: set[tuple] = set()


def _task(needs: Mapping[str, str], key: str, parts: Sequence[Any], item: bytes) -> bytes:
    """A worker may have joined since the run began, so each checks itself too."""
    if tuple(needs.items()) not in _checked:
        if found := _differences(needs):
            from distributed import get_worker

            raise CausalDSLError(_unfit([get_worker().address], each) for each in found)
        _checked.add(tuple(needs.items()))
    return perform(key, lambda: parts, item)
