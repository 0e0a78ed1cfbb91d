"""The weights by outcome and stratum behind each `summarize`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from causaldsl._base.errors import DataError, counted, listing
from causaldsl._bind.expressions import find_level
from causaldsl._bind.groups import by_level
from causaldsl._bind.sample import Sample
from causaldsl._language.plan import Analysis
from causaldsl._language.printer import label
from causaldsl._model.groups import Group, Summary
from causaldsl._numerics.arrays import Array
from causaldsl_builtin.clauses.summary_choice import SummaryChoice, names_of


def bind_summaries(
    choices: Sequence[SummaryChoice], analysis: Analysis, sample: Sample, groups: tuple[Group, ...]
) -> tuple[Summary, ...]:
    """An index is not among them, since its weights are estimated."""
    summaries = []
    for choice, name in names_of(choices).items():
        if choice.is_index:
            if len(analysis.outcomes) < 2:
                raise DataError("an index needs several outcomes", choice.span, "list them, or remove `weights`")
        elif choice.name == "selected":
            strata = (
                groups
                if analysis.grouping and analysis.grouping.variables == choice.members
                else by_level(sample, choice.members)
            )
            summaries.append(Summary(name, strata, _selection(choice, analysis, sample)))
        else:
            summaries.append(Summary(name, groups, _weights(choice, analysis, sample, groups)))
    return tuple(summaries)


def _weights(choice: SummaryChoice, analysis: Analysis, sample: Sample, groups: tuple[Group, ...]) -> Array:
    outcomes = len(analysis.outcomes)
    weights = np.ones((outcomes, len(groups)))
    if weights.size == 1:
        raise DataError("there is only one estimate to average", choice.span, "list more outcomes, or add `by`")
    if choice.weights is None:
        return weights
    if len(choice.weights) != outcomes:
        message = f"there are {counted(len(choice.weights), 'weight')} for {counted(outcomes, 'outcome')}"
        raise DataError(
            message, choice.span, "give one for each outcome; it may depend on the stratum, as in `if(sex == 1, 2, 1)`"
        )
    for k, node in enumerate(choice.weights):
        values = sample.numbers(node)
        for v, group in enumerate(groups):
            inside = values if group.rows is None else values[group.rows]
            if np.ptp(inside) != 0 or inside[0] < 0:
                message = f"the weight `{label(node)}` is not one number of at least 0 in {group.label or 'all rows'}"
                raise DataError(message, node.span, "a weight may depend only on the variables after `by`")
            weights[k, v] = inside[0]
    if not weights.any():
        raise DataError("all the weights are 0", choice.span, "give one a positive value")
    return weights


def _selection(choice: SummaryChoice, analysis: Analysis, sample: Sample) -> Array:
    """Weight 1 where a level names an outcome: by its name, or else by its position from 1."""
    variable = choice.members[0]
    column = sample.column(variable)
    levels = np.unique(column.values).tolist()
    names = list(map(label, analysis.outcomes))
    for keys in (names, range(1, len(names) + 1)):
        named = [find_level(column, key) for key in keys]
        if set(levels) <= set(named):
            return np.array([[float(level == value) for level in levels] for value in named])
    raise DataError(
        f"`{label(variable)}` does not name an outcome in every row: it has {listing(map(column.label, levels))}",
        variable.span,
        f"its values must be {listing(names)}, or the positions 1 to {len(names)}",
    )
