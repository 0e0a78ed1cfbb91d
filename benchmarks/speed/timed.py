"""Times plans with whichever causaldsl is first on the path. As a script it answers each request on its input."""

from __future__ import annotations

import gc
import pickle
import sys
import time
import warnings

import pandas as pd

import causaldsl


def timed(text: str, data: pd.DataFrame | tuple[int, int]) -> tuple[float, list[float]]:
    """Processor time, and the numbers of the answer. `data` is a table, or the size and draws of a simulation."""
    gc.collect()
    start = time.process_time()
    if isinstance(data, tuple):
        causaldsl.compile(text).simulate(*data)
        return time.process_time() - start, []
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        (result,) = causaldsl.run(text, data).analyses
    taken = time.process_time() - start
    assert result.error is None, result.error
    numbers = [number for each in result.estimates for number in (each.estimate, each.se)]
    return taken, numbers + [each.p_value for each in result.tests]


if __name__ == "__main__":
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    while sys.stdin.buffer.peek(1):
        pickle.dump(timed(*pickle.load(sys.stdin.buffer)), answers)
        answers.flush()
