"""Worker processes on this machine. Shared data lie in files that all of them map into memory."""

from __future__ import annotations

import mmap
import multiprocessing
import os
import shutil
import signal
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any

from joblib.externals import loky

from causaldsl._base.errors import CausalDSLError
from causaldsl._parallel.tasks import WorkerLost, perform

_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR", "NUMBA")} | {
    "VECLIB_MAXIMUM_THREADS": "1"
}


class Processes:
    """A pool that starts with its first task. `jobs` below 1 is one for each core that this process may use."""

    ahead = 2
    """As in `joblib.Parallel`. loky queues this many at once, and cannot stop cleanly while others wait."""

    def __init__(self, jobs: int) -> None:
        self.size = jobs if jobs > 0 else loky.cpu_count()
        self._executor: Any = None
        self._folder: str | None = None
        self._futures: list[Future] = []
        self._children: set[Any] = set()
        # loky replaces a worker whose memory has grown, which loses no task.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs", UserWarning)

    def put(self, part: memoryview) -> str:
        try:
            self._folder = self._folder or tempfile.mkdtemp(prefix="causaldsl-")
            descriptor, path = tempfile.mkstemp(dir=self._folder)
            with open(descriptor, "wb") as file:
                file.write(part)
        except OSError as error:
            raise CausalDSLError(
                f"cannot write the workers' copy of the data: {error.strerror}",
                help="set TMPDIR to a folder with room, or run with one job",
            ) from None
        return path

    def drop(self, stored: str) -> None:
        with suppress(OSError):
            os.remove(stored)

    def submit(self, key: str, stored: Sequence[str], item: bytes) -> Future:
        self._executor = self._executor or loky.ProcessPoolExecutor(
            self.size, initializer=_serve, initargs=(os.getpid(), self._folder), env=_ONE_THREAD
        )
        try:
            with _interrupts_held():
                others = set(multiprocessing.active_children())
                future = self._executor.submit(_task, key, stored, item)
                self._children |= set(multiprocessing.active_children()) - others
                self._futures = [*(each for each in self._futures if not each.done()), future]
        except loky.BrokenProcessPool as error:
            raise WorkerLost from error
        return future

    def result(self, future: Future) -> bytes:
        try:
            return future.result()
        except loky.BrokenProcessPool as error:
            raise WorkerLost from error

    def abandon(self, futures: Sequence[Future]) -> None:
        if not all(future.done() for future in futures):
            self.recover()

    def recover(self) -> None:
        """End the processes. The next task starts new ones."""
        executor, self._executor = self._executor, None
        if executor is None:
            return
        try:
            deadline = time.monotonic() + 1
            while not all(each.running() or each.done() for each in self._futures) and time.monotonic() < deadline:
                time.sleep(0.005)
            executor.shutdown(kill_workers=not all(each.done() for each in self._futures))
        finally:
            self._futures = []
            # loky kills through psutil or pgrep. Without both it leaves the workers, and Python waits for them at exit.
            while self._children:
                child = self._children.pop()
                child.terminate()
                child.join()

    def close(self) -> None:
        try:
            self.recover()
        finally:
            if self._folder:
                shutil.rmtree(self._folder, ignore_errors=True)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A process started in here inherits the block, so Ctrl-C cannot make it print a traceback even as it starts."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # Starting it later would lift the block.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(parent: int, folder: str) -> None:
    """Leave Ctrl-C to the parent. If the parent is killed, neither this process nor the data may outlast it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _task(key: str, paths: Sequence[str], item: bytes) -> bytes:
    return perform(key, lambda: [_mapped(path) for path in paths], item)


def _mapped(path: str) -> mmap.mmap:
    with open(path, "rb") as file:
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
