"""`quantile(Y | arm, q = ...)`: inf{u: F(u) >= q}."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from causaldsl._model.declarations import Option, Primitive

if TYPE_CHECKING:
    from causaldsl._formula.potential import PotentialOutcome
    from causaldsl._model.groups import Group
    from causaldsl._model.quantity import Quantity
    from causaldsl._numerics.arrays import Array

_TOLERANCE = 1e-9
_FEW_BEYOND = 5


def estimate(outcome: PotentialOutcome, group: Group, q: float) -> Quantity:
    """Its influence is minus that of F at the quantile, over the density (Kennedy et al. 2019).

    F is rearranged to be monotone. The density comes from the slope of its inverse, over the bandwidth of
    Hall and Sheather (1988) at the sample size that F's own variance implies.
    """
    import numpy as np

    from causaldsl._formula.averaging import Tracking
    from causaldsl.kit import Quantity

    potential, values, mass = outcome._potential, outcome.values, outcome.mass(group)
    cdf, index = np.cumsum(mass), np.arange(len(values))

    def position(level: float) -> int:
        return min(int(np.count_nonzero(cdf < level - _TOLERANCE)), len(values) - 1)

    def below(at: int) -> Quantity:
        return outcome.mean_of((index <= at) * 1.0, group)

    if (rows := int(potential.seen_in(group).sum())) >= 2 * _FEW_BEYOND and rows * min(q, 1 - q) < _FEW_BEYOND - 1e-9:
        potential.warn(
            f"fewer than {_FEW_BEYOND} rows lie beyond the {q:g} quantile, so its interval may be too narrow; "
            "choose a `q` nearer to 0.5",
            group,
        )
    at = position(q)
    if potential.method.estimator.linear is None:
        at = first_true(lambda k: below(k).value >= q - _TOLERANCE, at, len(values) - 1)
    if potential.tracking is Tracking.VALUES:
        return Quantity(values[at])
    deviations = below(at).deviations
    assert deviations is not None
    width = bandwidth(q, deviations, len(potential.observed))
    low, high = max(q - width, q / 10), min(q + width, 1 - (1 - q) / 10)
    sparsity = (values[position(high)] - values[position(low)]) / (high - low)
    ties = np.count_nonzero(potential.observed & (potential.outcome.values == values[at]))
    if not sparsity or (mass[at] > width and ties > 2):
        effect = "its standard error is unreliable" if sparsity and deviations.any() else "it has no standard error"
        outcome.caution(
            f"ties leave {outcome.name} no density at its {q:g} quantile, so {effect}; consider `mann_whitney`"
        )
    return Quantity(values[at], deviations * -(sparsity or np.nan))


def bandwidth(q: float, deviations: Array, rows: int) -> float:
    """Hall and Sheather's, on the scale of probability. The deviations are those of F at the quantile."""
    from scipy import special

    z = special.ndtri(q)
    size = min(q * (1 - q) / max(float(deviations @ deviations), 1e-300), rows)
    return float((1.96**2 * 1.5 * math.exp(-z * z) / (2 * math.pi) / (2 * z * z + 1) / size) ** (1 / 3))


def first_true(holds: Callable[[int], bool], guess: int, last: int) -> int:
    """The first of 0..last at which a rising condition holds, searched outwards from a guess. It holds at `last`."""
    low, high, step = guess, guess, 1
    if guess == last or holds(guess):
        while (low := high - step) >= 0 and holds(low):
            high, step = low, 4 * step
    else:
        while (high := low + step) < last and not holds(high):
            low, step = high, 4 * step
    low, high = max(low + 1, 0), min(high, last)
    return low + bisect.bisect_left(range(low, high), True, key=holds)


def truth(values: Array, mass: Array, q: float) -> float:
    return float(values[(mass[:-1].cumsum() < q - _TOLERANCE).sum()])


QUANTILE = Primitive(
    estimate,
    truth,
    options={"q": Option("number", minimum=0, maximum=1, exclusive=True, required=True)},
    smooth=False,
    symbol="Q({q})",
    legend="Q(q) is the quantile at q.",
    _spread="the interquartile range",
    description="quantile of the potential outcome",
)
