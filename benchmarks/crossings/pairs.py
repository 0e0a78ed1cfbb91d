"""Valid combinations of features, chosen until every pair that can meet has met."""

from __future__ import annotations

import itertools
import random
from collections.abc import Iterator, Sequence

from benchmarks.crossings.features import BARRED, FEATURES
from benchmarks.crossings.recipe import AXES, Feature, Recipe

Combination = tuple[Feature, ...]
Pair = frozenset[str]
_ON_AXIS = {axis: [each for each in FEATURES if each.axis == axis] for axis in AXES}
_BARRED = [frozenset(each.split()) for each in BARRED]
_COSTLY = {"bootstrap"}


def _tags(features: Sequence[Feature]) -> frozenset[str]:
    return frozenset().union(*(each.tags for each in features))


def _may_join(chosen: Sequence[Feature], tags: frozenset[str], other: Feature) -> bool:
    if not other.bars.isdisjoint(tags) or any(not each.bars.isdisjoint(other.tags) for each in chosen):
        return False
    together = tags | other.tags
    return not any(each <= together for each in _BARRED)


def _completed(chosen: list[Feature], wanted: set[Pair], rng: random.Random) -> Combination | None:
    """A valid combination with these features, by backtracking. It tries first what meets the most `wanted` pairs."""
    tags, filled = _tags(chosen), {each.axis for each in chosen}
    left = {
        axis: [each for each in _ON_AXIS[axis] if _may_join(chosen, tags, each)] for axis in AXES if axis not in filled
    }
    if not _narrowed(left, chosen, tags):
        return None
    if not left:
        return tuple(sorted(chosen, key=lambda each: AXES.index(each.axis)))
    options = min(left.values(), key=lambda own: (not any(_meets_a_need(each, chosen, tags) for each in own), len(own)))

    def worth(feature: Feature) -> float:
        gain = sum(frozenset((feature.name, each.name)) in wanted for each in chosen)
        return gain + rng.random() - (feature.name in _COSTLY) * 1.0

    attempts = (_completed([*chosen, each], wanted, rng) for each in sorted(options, key=worth, reverse=True))
    return next(filter(None, attempts), None)


def _narrowed(left: dict[str, list[Feature]], chosen: Sequence[Feature], tags: frozenset[str]) -> bool:
    """Strike from `left` what cannot be part of a valid combination. False if none is possible."""
    unmet, before = [need for each in chosen for need in each.needs if need.isdisjoint(tags)], None
    while before != (sizes := list(map(len, left.values()))):
        before, offered = sizes, {axis: _tags(own) for axis, own in left.items()}
        for need in unmet:
            if not (axes := [axis for axis, own in offered.items() if not need.isdisjoint(own)]):
                return False
            if len(axes) == 1:
                left[axes[0]] = [each for each in left[axes[0]] if not need.isdisjoint(each.tags)]
        for axis, own in left.items():
            reach = tags.union(*(each for other, each in offered.items() if other != axis))
            left[axis] = [e for e in own if not any(n.isdisjoint(reach) and n.isdisjoint(e.tags) for n in e.needs)]
    return all(left.values()) and not (unmet and not left)


def _meets_a_need(feature: Feature, chosen: Sequence[Feature], tags: frozenset[str]) -> bool:
    return any(need.isdisjoint(tags) and not need.isdisjoint(feature.tags) for each in chosen for need in each.needs)


def pairs_in(combination: Combination) -> set[Pair]:
    return {frozenset((one.name, other.name)) for one, other in itertools.combinations(combination, 2)}


def containing(*names: str, seed: int = 0) -> Combination | None:
    """Some valid combination with these features. None if they cannot meet."""
    return _starting([each for each in FEATURES if each.name in names], set(), random.Random(seed))


def _starting(features: Sequence[Feature], wanted: set[Pair], rng: random.Random) -> Combination | None:
    fits = all(_may_join(features[:j], _tags(features[:j]), each) for j, each in enumerate(features))
    return _completed(list(features), wanted, rng) if fits else None


def all_pairs() -> list[tuple[Feature, Feature]]:
    return [(one, other) for one, other in itertools.combinations(FEATURES, 2) if one.axis != other.axis]


def covering(seed: int = 0) -> Iterator[Combination]:
    """Combinations that between them hold every pair of features that some valid plan has."""
    rng, pairs = random.Random(seed), all_pairs()
    rng.shuffle(pairs)
    wanted = {frozenset((one.name, other.name)) for one, other in pairs}
    for one, other in pairs:
        if frozenset((one.name, other.name)) in wanted and (found := _starting([one, other], wanted, rng)):
            wanted -= pairs_in(found)
            yield found


def recipe_of(combination: Combination) -> Recipe:
    recipe = Recipe(_tags(combination))
    for each in combination:
        each.build(recipe)
    return recipe
