"""The trimmed mean of a potential outcome: an example of a primitive."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import causaldsl

if TYPE_CHECKING:
    from causaldsl.kit import Array, PotentialOutcome, Quantity


def winsorised(values: Array, mass: Array, trim: float) -> tuple[Array, float]:
    """The values with each tail moved in to its quantile, and what those tails add to the mean."""
    upto = mass[:-1].cumsum()
    low, high = (values[(upto < level).sum()] for level in (trim, 1 - trim))
    return values.clip(low, high), trim * (low + high)


def estimate(outcome: PotentialOutcome, group: Any, trim: float) -> Quantity:
    """The error of the two quantiles does not count to first order (Stigler 1973), so this is one mean."""
    moved_in, tails = winsorised(outcome.values, outcome.mass(group), trim)
    return (outcome.mean_of(moved_in, group) - tails) / (1 - 2 * trim)


def truth(values: Array, mass: Array, trim: float) -> float:
    moved_in, tails = winsorised(values, mass, trim)
    return float((mass @ moved_in - tails) / (1 - 2 * trim))


@causaldsl.hookimpl
def causaldsl_primitives() -> dict[str, causaldsl.Primitive]:
    return {
        "trimmed_mean": causaldsl.Primitive(
            estimate,
            truth,
            options={"trim": causaldsl.Option("number", 0.1, minimum=0, maximum=0.45)},
            symbol="T({trim})",
            legend="T(t) is the mean without the share t of each tail.",
            description="trimmed mean of the potential outcome",
        )
    }


@causaldsl.hookimpl
def causaldsl_estimands() -> dict[str, str]:
    return {
        "trimmed_effect": """estimand trimmed_effect(Y, trim = 0.1) =
            trimmed_mean(Y | treated, trim = trim) - trimmed_mean(Y | control, trim = trim)
            with(null = 0, description = "difference in trimmed means")"""
    }
