"""`pair_mean(Y, h = ...)`: E h(Y(1), Y'(0)) of two independent people. Its numerical work is in `pairs.py`."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from causaldsl._base.errors import PlanError
from causaldsl._language.plan import Slot
from causaldsl._language.printer import show
from causaldsl._language.syntax import Name, Node, walk
from causaldsl._model.declarations import Option, Primitive
from causaldsl_builtin.primitives.pair_function import uses_ranks_only

if TYPE_CHECKING:
    from causaldsl._formula.potential import PotentialOutcome
    from causaldsl._model.groups import Group
    from causaldsl._model.quantity import Quantity
    from causaldsl._numerics.arrays import Array
    from causaldsl_builtin.primitives.pairs import PairMean


def _pair(treated: PotentialOutcome, control: PotentialOutcome, h: Node) -> PairMean:
    from causaldsl_builtin.primitives.pairs import PairMean
    from causaldsl_builtin.survival.composites import PairwiseMean, PairwisePotential

    first, second = treated._potential, control._potential
    kind = PairwiseMean if isinstance(first, PairwisePotential) else PairMean
    return first.cache.fetch(PairMean, (second, h), lambda: kind(first, second, h))


def estimate(treated: PotentialOutcome, control: PotentialOutcome, group: Group, h: Node) -> Quantity:
    return _pair(treated, control, h).estimate(group)


def _limit(treated: PotentialOutcome, control: PotentialOutcome, group: Group, h: Node) -> tuple[float, str] | None:
    value = _pair(treated, control, h).constant(group)
    fact = f"{show(h)} is the same for every pair of `{treated._potential.outcome.label}`"
    return None if value is None else (value, fact)


def truth(values: Array, treated: Array, control: Array, h: Node, seed: int = 0) -> float:
    from causaldsl_builtin.primitives.pairs import true_pair_mean

    return true_pair_mean(h, values, treated, control, seed)


def check(h: Node) -> None:
    for name in walk(h):
        if isinstance(name, Slot) or (isinstance(name, Name) and name.name not in ("y1", "y0")):
            cure = "`y1` is the treated outcome and `y0` the control"
            raise PlanError(f"`h` cannot use `{name.name}`", name.span or h.span, cure)


def _operand(potential: Callable[[str], Node], h: Node) -> str:
    pair = {"y1": potential("(1)"), "y0": potential("′(0)")}

    def filled(node: Node) -> Node:
        return pair[node.name] if isinstance(node, Name) else node.map(filled)

    return show(filled(h))


PAIR_MEAN = Primitive(
    estimate,
    truth,
    options={"h": Option("expression", required=True)},
    needs=("distribution", "pairs"),
    compares_arms=True,
    check=check,
    symbol="E",
    legend="A prime marks a second, independent participant.",
    description="mean of a function of a treated and an independent control outcome",
    _uses_ranks_only=uses_ranks_only,
    _outcome_types=("", "ranked"),
    _limit=_limit,
    _operand=_operand,
)
