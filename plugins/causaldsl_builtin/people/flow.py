"""The flow of people, where an analysis counts their several rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from causaldsl._base.results import Accounting, AnalysisResult
from causaldsl._bind.bound import Bound
from causaldsl._language.syntax import Node
from causaldsl._numerics.arrays import Array


def with_people(result: AnalysisResult, bound: Bound, person: Node, cohorts: Mapping[str, Array]) -> AnalysisResult:
    """`cohorts` has one row for each person of each arm or sequence.

    Someone with no analysed row is counted under the last reason that took one.
    """
    assert result.rows is not None
    column = bound.sample.variables[person]
    analysed = set(column.values[bound.sample.positions].tolist())
    reasons = {who: reason for reason, rows in bound.departures for who in np.unique(column.values[rows]).tolist()}
    members = {name: column.values[rows].tolist() for name, rows in cohorts.items()}
    left = {name: Counter(reasons[who] for who in own if who not in analysed) for name, own in members.items()}
    excluded = Counter(reasons[who] for who in column.levels().tolist() if who not in analysed)
    counts = {name: len(own) - left[name].total() for name, own in members.items()}
    people = Accounting(len(column.levels()), excluded, counts, excluded_by_arm=left)
    return replace(result, rows=replace(result.rows, _of_people=people))
