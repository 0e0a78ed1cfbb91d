"""`test fisher`: the exact test of a 0/1 outcome, for each treated arm against control."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from causaldsl._base.results import TestResult
from causaldsl._model.declarations import Test
from causaldsl_builtin.tests.cmh import check_binary, exact_p
from causaldsl_builtin.tests.curves import refuse_curves

if TYPE_CHECKING:
    from causaldsl._formula.observations import Observations


def fisher(rows: Observations) -> Iterator[TestResult]:
    """Given the table's margins, the chance of a table that is no likelier than the one seen."""
    import numpy as np

    bound, labels = rows._bound, rows._bound.sample.arm_labels
    for group in bound.groups:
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
    _check_analysis=refuse_curves,
    _check_data=check_binary,
)
