"""One row of a table of coverage."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pandas as pd
from numpy.random import Generator


@dataclass(frozen=True)
class Regime:
    label: str
    draw: Callable[[Generator], pd.DataFrame]
    plan: str
    truth: float | Sequence[float] | None
    """None where only a test is judged. Any test in the plan is of a true null."""
    finding: str | None = None
    """The rows of `sensitivity` to be judged in place of the estimate's interval. Any of them may hold the truth.
    Or else the name of a summary."""
    or_warned: bool = False
    """The data are too thin for the method, so the study also passes if it seldom misses with no warning."""
