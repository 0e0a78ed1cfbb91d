"""`test trend`: the slope of the estimates on scores, over the arms or over ordered groups."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from causaldsl import Option, Test
from causaldsl.kit import Outline, TestResult, counted, joined, listing

if TYPE_CHECKING:
    from causaldsl.kit import Estimates


def trend(estimates: Estimates, across: str, scores: Sequence[float] | None = None) -> Iterator[TestResult]:
    """sum (s - mean s) estimate / sum (s - mean s)^2. Over arms, control counts with an effect of none."""
    import numpy as np

    outline = estimates.outline
    assert outline._levels is not None
    across = _dimension(across, outline)
    place, levels = (2 if across == "arms" else 1), outline._levels(across)
    scores = scores or range(len(levels))
    centred = np.array(scores) - np.mean(scores)
    weights: dict[str | None, float] = dict(zip(levels, centred / (centred @ centred), strict=True))
    needed = set(levels[1:] if across == "arms" and not outline._each_arm else levels)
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


def _dimension(across: str, outline: Outline) -> str:
    return ("groups" if "groups" in outline.features else "arms") if across == "auto" else across


def _check(outline: Outline, across: str, scores: Sequence[float] | None = None) -> None:
    across, features = _dimension(across, outline), outline.features
    if scores is not None and len(set(scores)) < 2:
        raise outline.refuse("the scores of `trend` do not differ", "give one for each arm or group")
    if across == "arms" and "arms" not in features:
        cure = "list two or more treated arms in order, or add `by`"
        raise outline.refuse("`trend` needs three or more arms, or ordered groups", cure)
    if across == "groups" and "groups" not in features:
        raise outline.refuse("this analysis has no groups for `trend`", "add `by`, or write `across = arms`")
    if across == "groups" and "curve" in features:
        raise outline.refuse("`trend` cannot test a curve", "use `along(V, smoother = linear) test homogeneity`")
    if outline._levels is None:
        return
    if len(levels := outline._levels(across)) < 2:
        raise outline.refuse(f"`trend` needs two or more {across} to compare", "remove it")
    if scores is not None and len(scores) != len(levels):
        message = f"`trend` has {counted(len(scores), 'score')} for {len(levels)} {across}"
        raise outline.refuse(message, f"give one for each of {listing(levels)}, in that order")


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
    _check_plan=_check,
)
