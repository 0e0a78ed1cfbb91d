"""`test fisher`: the exact test of a 0/1 outcome, for each treated arm against control."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from causaldsl import Test
from causaldsl.kit import TestResult
from causaldsl_builtin.tests.cmh import exact_p
from causaldsl_builtin.tests.subgroups import refuse_curves

if TYPE_CHECKING:
    from causaldsl.kit import Observations


def fisher(rows: Observations) -> Iterator[TestResult]:
    """Given the table's margins, the chance of a table that is no likelier than the one seen."""
    import numpy as np

    labels = rows.study.design.arm_labels
    for group in rows.study.groups:
        inside = np.ones(len(rows.y), dtype=bool) if group.rows is None else group.rows > 0
        for arm in range(1, len(labels)):
            treated, both = inside & (rows.arm == arm), inside & np.isin(rows.arm, (0, arm))
            size, count, events = np.array([[both.sum()], [treated.sum()], [rows.y[both].sum()]], dtype=float)
            compared = 0 < count[0] < size[0]
            yield TestResult(
                p_value=exact_p(size, count, events, int(rows.y[treated].sum())) if compared else None,
                group=group.label,
                arm=labels[arm] if len(labels) > 2 else None,
                detail="exact, unadjusted" if compared else "undefined: an arm is empty",
            )


FISHER = Test(
    fisher,
    reads="rows",
    allows=("arms", "groups"),
    sides=2,
    description="Fisher's exact test, without adjustment",
    _check_plan=refuse_curves,
    _binary=True,
)
