"""`test trend`: the slope of the estimates on scores, over the arms or over ordered groups."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from causaldsl._base.errors import DataError, PlanError, counted, listing
from causaldsl._base.results import TestResult
from causaldsl._language.choices import TestChoice
from causaldsl._language.plan import Analysis, Settings
from causaldsl._language.printer import label, quoted, show
from causaldsl._language.wording import joined
from causaldsl._model.declarations import Option, Test

if TYPE_CHECKING:
    from causaldsl._bind.bound import Bound
    from causaldsl._inference.contrasts import Estimates


def trend(estimates: Estimates, across: str, scores: Sequence[float] | None = None) -> Iterator[TestResult]:
    """sum (s - mean s) estimate / sum (s - mean s)^2. Over arms, control counts with an effect of none."""
    import numpy as np

    bound = estimates._bound
    across = _dimension(across, bound.analysis)
    place, levels = (2 if across == "arms" else 1), _levels(across, bound)
    scores = scores or range(len(levels))
    centred = np.array(scores) - np.mean(scores)
    weights = dict(zip(levels, centred / (centred @ centred), strict=True))
    needed = set(levels[1:] if across == "arms" and _compares_with_control(bound) else levels)
    detail = f"across {across}, scored {', '.join(f'{a}: {b:g}' for a, b in zip(levels, scores, strict=True))}"
    sets: dict[tuple, list[int]] = {}
    for j, labels in enumerate(estimates.labels):
        sets.setdefault(labels[:place] + labels[place + 1 :], []).append(j)
    for rows in sets.values():
        part = estimates._take(rows)
        own = [each[place] for each in part.labels]
        if lacking := needed.difference(own):
            found = TestResult(detail=f"undefined: there is no estimate for {listing(sorted(lacking))}")
        else:
            found = part._contrast(np.array([weights.get(each, 0.0) for each in own]))
            found = replace(found, detail=found.detail or detail)
        found = part._labelled(replace(found, contrast="per unit of score"), range(len(part)))
        yield replace(found, arm=None) if across == "arms" else replace(found, group=None)


def _dimension(across: str, analysis: Analysis) -> str:
    return ("groups" if analysis.grouping else "arms") if across == "auto" else across


def _compares_with_control(bound: Bound) -> bool:
    estimand = bound.analysis.estimand
    return estimand.null is not None and all(each.arm != "each" for each in estimand.primitives)


def _levels(across: str, bound: Bound) -> list:
    """The labels in order. Those whose level is missing have no place in an order."""
    from causaldsl._bind.matrices import MISSING
    from causaldsl._formula.formulas import arms_of

    if across == "groups":
        return [each.label for each in bound.groups if not str(each.label).endswith(f"={MISSING}")]
    return list(bound.sample.arm_labels) if _compares_with_control(bound) else [name for _, name in arms_of(bound)]


def _check_analysis(choice: TestChoice, analysis: Analysis, settings: Settings) -> None:
    options, grouping = dict(choice.options), analysis.grouping
    if len(set(options.get("scores", (0, 1)))) < 2:
        raise PlanError("the scores of `trend` do not differ", choice.span, "give one for each arm or group")
    if _dimension(options["across"], analysis) == "arms":
        if len(settings.treatment.treated) < 2:
            cure = "list two or more treated arms in order, or add `by`"
            raise PlanError("`trend` needs three or more arms, or ordered groups", choice.span, cure)
    elif grouping is None:
        raise PlanError("this analysis has no groups for `trend`", choice.span, "add `by`, or write `across = arms`")
    elif grouping.needs_model:
        raise PlanError(
            "`trend` cannot test a curve", choice.span, "use `along(V, smoother = linear) test homogeneity`"
        )


def _check_data(choice: TestChoice, bound: Bound) -> None:
    options, grouping = dict(choice.options), bound.analysis.grouping
    across = _dimension(options["across"], bound.analysis)
    if across == "groups" and grouping and grouping.by_level:
        if len(grouping.variables) > 1:
            raise DataError("crossed groups have no order for `trend`", choice.span, "keep one variable after `by`")
        node = grouping.variables[0]
        if not ((column := bound.sample.column(node)).numeric or column.ordered):
            listed = ", ".join(quoted(column.label(each)) for each in column.levels()[:12])
            cure = f"list them from lowest to highest, as in `by ordered({show(node)}, {listed})`"
            raise DataError(f"the levels of `{label(node)}` have no order for `trend`", choice.span, cure)
    levels = _levels(across, bound)
    if len(levels) < 2:
        raise DataError(f"`trend` needs two or more {across} to compare", choice.span, "remove it")
    if len(options.get("scores", levels)) != len(levels):
        message = f"`trend` has {counted(len(options['scores']), 'score')} for {len(levels)} {across}"
        raise DataError(message, choice.span, f"give one for each of {listing(levels)}, in that order")


def _hypothesis(measure: str, null: float | None, scale: str, across: str, scores: tuple[float, ...] = ()) -> str:
    over = "the arms or groups" if across == "auto" else f"the {across}"
    spacing = f"scored {joined(f'{each:g}' for each in scores)}" if scores else "equally spaced"
    return f"The null hypothesis of no trend is that the slope over {over}, {spacing}, is 0."


TREND = Test(
    trend,
    options={
        "across": Option("word", "auto", choices=("auto", "arms", "groups")),
        "scores": Option("number", many=True),
    },
    sides=2,
    compares=True,
    _hypothesis=_hypothesis,
    description="a Wald test of linear trend",
    _check_analysis=_check_analysis,
    _check_data=_check_data,
)
