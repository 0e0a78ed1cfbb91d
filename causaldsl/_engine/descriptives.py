"""What a reader needs beside the estimates: each arm's raw outcomes, and any unit that decides a result alone."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from causaldsl._bind.binder import Bound
from causaldsl._engine.folds import is_binary
from causaldsl._engine.uncertainty import Joint
from causaldsl._language.printer import label
from causaldsl._results import Observed

_DOMINANT = 0.5
_FEWEST_UNITS = 30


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


def dominant_units(joint: Joint, bound: Bound) -> Iterator[str]:
    """A warning for each row or cluster that gives most of some estimate's variance."""
    sample = bound.sample
    if joint.influence is None or sample.units < _FEWEST_UNITS:
        return
    shares: dict[int, float] = {}
    for values in joint.influence.T:
        unit = int(np.abs(values).argmax())
        if values[unit] ** 2 > _DOMINANT * (total := values @ values):
            shares[unit] = max(shares.get(unit, 0), values[unit] ** 2 / total)
    for unit in sorted(shares, key=shares.__getitem__, reverse=True)[:3]:
        row = sample.positions[unit if sample.cluster is None else (sample.cluster == unit).argmax()] + 1
        which = f"data row {row:,}" if sample.cluster is None else f"the cluster of data row {row:,}"
        yield f"{which} gives {shares[unit]:.0%} of an estimate's variance; check it, and the models' fit to it"
