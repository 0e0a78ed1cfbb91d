"""The times in the data at which follow-up ends."""

from __future__ import annotations

from typing import TYPE_CHECKING

from causaldsl._base.errors import DataError, counted
from causaldsl._language.printer import label
from causaldsl._language.syntax import Node

if TYPE_CHECKING:
    from causaldsl._bind.expressions import Evaluator
    from causaldsl._numerics.arrays import Array


def moment_of(when: Node, at: Node, evaluate: Evaluator) -> tuple[Array, Array]:
    """Who had an intercurrent event, and at what time."""
    import numpy as np

    had, moment = evaluate.truth(when) == 1, evaluate.numbers(at)
    for rows, fault in ((np.isnan(moment), "missing"), (moment < 0, "negative")):
        cure = "give the time of the intercurrent event wherever its `when` holds"
        refuse_rows(evaluate, rows & had, f"the time `{label(at)}` is {fault}", at, cure)
    return had, moment


def refuse_rows(evaluate: Evaluator, rows: Array, fault: str, where: Node, cure: str) -> None:
    if count := int((rows := rows & evaluate.needed).sum()):
        others = f", and in {counted(count - 1, 'more row')}" if count > 1 else ""
        raise DataError(f"{fault} in {evaluate.place(int(rows.argmax()))}{others}", where.span, cure)
