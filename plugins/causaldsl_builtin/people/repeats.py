"""People who have several rows, where each row is taken to be independent."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from causaldsl._base.errors import DataError, counted
from causaldsl._bind.bound import Bound
from causaldsl._bind.ledger import Ledger
from causaldsl._language.printer import label, name_text, show
from causaldsl._language.syntax import Node, folded, names_in
from causaldsl._numerics.arrays import Array
from causaldsl._numerics.codes import level_within
from causaldsl_builtin.people.matching import identifier


def refuse_blanks(ledger: Ledger, person: Node) -> None:
    if (blank := ledger.gaps(person) & ledger.kept).any():
        message = f"`{label(person)}` is blank in {ledger.place(blank)}"
        raise DataError(message, person.span, "give each person an identifier, or leave the row out with `population`")


def _is_explained(code: Array, bound: Bound) -> bool:
    """Whether each person's rows share a cluster, or are a stratum of the randomisation."""
    sample = bound.sample
    if sample.cluster is not None:
        return level_within(code, sample.cluster) is not None
    strata = sample.stratum
    return strata is not None and level_within(code, strata) is not None and level_within(strata, code) is not None


def _cure(name: str) -> str:
    return (
        f"if they are visits, declare `visits`; if events, use `recurrent`, or a further table as in `any(ae)`; and "
        f"otherwise write `cluster {name}`"
    )


def refuse_repeats(bound: Bound) -> None:
    person, sample = bound.settings.person, bound.sample
    assert person is not None and bound.cohort is not None
    column = sample.column(person)
    levels, code, sizes = np.unique(column.values, return_inverse=True, return_counts=True)
    if len(levels) == len(sample) or _is_explained(code, bound):
        return
    table, examples = bound.cohort.ledger.headers.table, []
    for each in np.flatnonzero(sizes > 1)[:3]:
        first, second = (table.place(int(row)) for row in sample.positions[code == each][:2])
        examples.append(f"`{identifier(column, float(levels[each]))}` ({first} and {second})")
    cure = _cure(show(person)) if sample.cluster is None else "each person's rows must lie in one cluster"
    message = f"the {len(sample):,} rows of `{bound.analysis.name}` are {len(levels):,} people"
    raise DataError(f"{message}: `{label(person)}` repeats {', '.join(examples)}", person.span, cure)


def repeated_identifiers(bound: Bound) -> Iterator[str]:
    """Where the plan names no `person` and no clusters, a warning of a column that looks like one and repeats."""
    if bound.settings.person or bound.sample.cluster is not None or bound.cohort is None:
        return
    used = {folded(each.name) for each in names_in(*bound.analysis.covariates, *bound.settings.strata)}
    repeating = {}
    for header, codes in bound.cohort.ledger.headers.table.identifiers().items():
        sizes = np.bincount(codes[bound.sample.positions] + 1)[1:]
        if sizes.max(initial=0) == 1 and header.casefold() == "usubjid":
            return
        if sizes.max(initial=0) > 1 and folded(header) not in used:
            repeating[header] = int(np.count_nonzero(sizes))
    if repeating:
        header = max(repeating, key=repeating.__getitem__)
        yield (
            f"each of the {len(bound.sample):,} rows is counted as a person, but `{header}` has only "
            f"{counted(repeating[header], 'value')}, so the results may be far off; {_cure(name_text(header))}. If "
            "the rows are different people, name the column that tells them apart with `person`"
        )
