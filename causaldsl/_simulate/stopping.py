"""Where an analysis has looks: how often it stops at each, and how large it is by then."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from causaldsl._simulate.performance import Measure, mean_of, named, share_of
from causaldsl._simulate.records import StoppingRow

Stage = Sequence[Any]
"""A look's number, its participants, its events and its decision."""


def stopping_rows(paths: Sequence[Sequence[Stage]], about: Mapping[str, Any]) -> Iterator[StoppingRow]:
    """A row for each look, and one for the end. `paths` has each draw's looks."""
    looks = sorted({stage[0] for path in paths for stage in path})
    for look in [*looks, None] if looks else ():
        stages = [stage for path in paths for stage in (path if look else path[-1:]) if look in (None, stage[0])]

        def share(*decisions: str, stages: Sequence[Stage] = stages) -> Measure:
            return share_of(np.arange(len(paths)) < sum(each[3] in decisions for each in stages))

        sizes = named(mean_n=_mean([each[1] for each in stages]), mean_events=_mean([each[2] for each in stages]))
        rates = named(efficacy=share("efficacy"), futility=share("futility"), not_rejected=share("not_rejected"))
        yield StoppingRow(**about, look=look, **sizes, **rates)


def _mean(values: Sequence[int | None]) -> Measure:
    return (None, None) if None in values else mean_of(np.array(values, dtype=float))
