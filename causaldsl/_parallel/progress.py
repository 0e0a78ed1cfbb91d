"""A progress bar on standard error, for a person who is kept waiting at a terminal."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from causaldsl._base.errors import printable


@contextmanager
def progress_bar(label: str, total: int, delay: float) -> Iterator[Callable[[], None]]:
    """Yields the function that counts one step. The bar appears after `delay` seconds, and leaves no trace."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield lambda: None
        return
    from rich import console, progress

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=console.Console(stderr=True),
        refresh_per_second=4,
        transient=True,
        redirect_stdout=False,
    )
    task = bar.add_task(printable(label), total=total)
    timer = threading.Timer(delay, bar.start)
    timer.start()
    try:
        yield lambda: bar.advance(task)
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()
