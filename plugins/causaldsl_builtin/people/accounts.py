"""What became of each row of the further tables that an analysis reads."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from causaldsl._base.errors import counted
from causaldsl._bind.bound import Bound
from causaldsl._language.printer import label
from causaldsl._language.syntax import Derived, derived_in
from causaldsl._numerics.arrays import Array
from causaldsl_builtin.people.rows import ChosenRows


def rows_behind(node: Derived, bound: Bound) -> tuple[ChosenRows, Array]:
    """The further table's rows, and the code of each analysed row's person."""
    assert bound.cohort is not None
    rows = bound.cohort.ledger.column(node).source
    assert isinstance(rows, ChosenRows)
    return rows, rows.owner[bound.sample.data_rows]


def accounts(bound: Bound) -> Iterator[str]:
    assert bound.cohort is not None
    if (table := bound.cohort.ledger.headers.table).drawn:
        return
    if table.gathered:
        yield f"The table's {table.gathered[0].rows:,} rows are intervals of {table.rows:,} people. People are counted."
    if (added := bound.cohort.ledger.headers.table.added) and added.rows.any():
        analysed = int(added.rows[bound.sample.positions].sum())
        yield (
            f"The rows read include one for each of the {int(added.rows.sum()):,} people who have none in the table "
            f"{bound.settings.table}, or none that the population chooses. Their outcomes are missing, and "
            f"{analysed:,} of them are analysed."
        )
    for node in dict.fromkeys(derived_in(*bound.analysis.expressions(), *bound.settings.expressions())):
        rows, people = rows_behind(node, bound)
        used = rows.ledger.kept & np.isin(rows.person, people)
        others = {
            **rows.ledger.excluded,
            "belong to people who are not analysed": int((rows.ledger.kept & ~used).sum()),
        }
        rest = "".join(f"; {count:,} {reason}" for reason, count in others.items() if count)
        yield (
            f"{label(node)} uses {int(used.sum()):,} of the {counted(len(used), 'row')} of {node.table}, from "
            f"{len(np.unique(rows.person[used])):,} people{rest}."
        )
