"""What inference takes as independent: a row, a cluster, or a whole stratum of a trial in blocks.

An arm that a stratum has once shows no variance of its own. Such a stratum is one unit, as a pair is in the paired
t test (Imai 2008; Pashley and Miratrix 2021).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from causaldsl._base.errors import DataError, counted
from causaldsl._bind.expressions import find_level, recoded
from causaldsl._bind.sample import Sample, crossed
from causaldsl._data.table import Column
from causaldsl._language.choices import RowPlaces
from causaldsl._language.printer import label
from causaldsl._language.syntax import Node
from causaldsl._model.groups import Group
from causaldsl._model.survey import Survey
from causaldsl._numerics.arrays import Array
from causaldsl._numerics.codes import in_order_of_appearance, level_within

_SMALL_ARM = 9


def whole_strata(sample: Sample, groups: Sequence[Group], also_small: bool) -> Array | None:
    """For each row, whether its stratum is one unit. None where no stratum is.

    `also_small` is for methods that misjudge the variance within a small arm: the bootstrap, and models with an
    effect for each stratum. It takes small strata whole too, where every group has enough strata to compare.
    """
    counts = sample.arm_counts
    if counts is None or sample.stratum is None:
        return None
    most = 1
    if also_small:
        spanned = (len(np.unique(sample.stratum[group.rows > 0])) for group in groups if group.rows is not None)
        most = max(1, min(_SMALL_ARM, min(spanned, default=len(counts)) // 2))
    whole = counts.min(axis=1) <= most
    return whole[sample.stratum] if whole.any() else None


def units_of(sample: Sample, whole: Array) -> Array:
    """Each row's unit, where the rows marked `whole` go by their stratum."""
    assert sample.stratum is not None
    own = np.arange(len(sample)) if sample.cluster is None else sample.cluster
    return in_order_of_appearance(np.where(whole, -1 - sample.stratum, own))


def people_of(sample: Sample, person: Node | None, cluster: Array | None) -> Array | None:
    """A code for each row's person, where the design names one."""
    if person is None or cluster is None:
        return None
    code = crossed([column := sample.column(person)])[0]
    if level_within(code, cluster) is None:
        row = int(np.argmax(cluster != cluster[np.unique(code, return_index=True)[1]][code]))
        raise DataError(
            f"`{label(person)}` {column.label(column.values[row])} is in more than one cluster",
            person.span,
            "give each person one cluster, and people of different clusters different identifiers",
        )
    return code


def periods_of(sample: Sample, places: RowPlaces) -> Array | None:
    """The rank of each row's period among those that the plan lists, or else those of the whole table."""
    if places.period is None:
        return None
    whole = sample.variables[places.period]
    values = whole.values[sample.positions]
    if not places.order:
        return np.searchsorted(whole.levels(), values)
    listed = {level: k for k, each in enumerate(places.order) if (level := find_level(whole, each)) is not None}
    if (unknown := np.isnan(ranks := recoded(values, listed))).any():
        raise DataError(
            f"`{label(places.period)}` is {whole.label(values[unknown][0])} in data row "
            f"{sample.data_rows[unknown][0] + 1:,}, which `order` does not list",
            places.period.span,
            "add it to `order`, or leave those rows out with `population`",
        )
    return ranks.astype(np.intp)


def survey_of(columns: list[Column], strata: Sequence[Node], positions: Array) -> Survey:
    """The design behind the analysed rows, from the whole table's strata and then its sampling units."""
    (stratum, values), unit = crossed(columns[:-1]), crossed(columns)[0]
    known = np.flatnonzero(~np.isnan([each.values for each in columns]).any(axis=0))
    survey = Survey(stratum[positions], np.bincount(stratum[known[np.unique(unit[known], return_index=True)[1]]]))
    if len(lonely := np.unique(survey.stratum[survey.sizes[survey.stratum] == 1])):
        own = zip(strata, columns, values[lonely[0]], strict=False)
        name = ", ".join(f"{label(node)} = {column.label(value)}" for node, column, value in own)
        others = f" (and {counted(len(lonely) - 1, 'other')})" if len(lonely) > 1 else ""
        raise DataError(
            f"the stratum {name}{others} has a single sampling unit, so its variance cannot be estimated",
            strata[0].span,
            "if rows were cut from the file, restore them and select with `population`; otherwise merge the stratum "
            "with a similar one, and give its unit a label that the other's units do not have",
        )
    return survey
