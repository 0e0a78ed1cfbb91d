"""What a reader needs beside the estimates: each arm's raw outcomes."""

from __future__ import annotations

import numpy as np

from causaldsl._bind.bound import Bound
from causaldsl._engine.folds import is_binary
from causaldsl._language.printer import label
from causaldsl._results import Observed


def observed_outcomes(bound: Bound) -> tuple[Observed, ...]:
    """Counts, means and standard deviations by arm, with no adjustment and no weights."""
    sample, found = bound.sample, []
    arms = [np.flatnonzero(sample.arm == arm) for arm in range(len(sample.arm_labels))]
    for outcome in bound.analysis.outcomes:
        values = sample.numbers(outcome)
        binary = is_binary(values)
        for name, rows in zip(sample.arm_labels, arms, strict=True):
            own = values[rows]
            seen = own[~np.isnan(own)]
            mean = float(seen.mean()) if len(seen) else None
            sd = float(seen.std(ddof=1)) if len(seen) > 1 else None
            events = int(seen.sum()) if binary else None
            found.append(Observed(label(outcome), name, len(seen), len(own) - len(seen), mean, sd, events))
    return tuple(found)
