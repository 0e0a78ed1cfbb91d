"""Further quantities about each estimate, with their joint uncertainty under the plan's own method of inference."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from causaldsl._bind.bound import Bound
from causaldsl._bind.runtime import Runtime
from causaldsl._formula.averaging import Tracking
from causaldsl._formula.estimation import estimate
from causaldsl._formula.formulas import Ingredients
from causaldsl._formula.passes import estimate_jointly
from causaldsl._model.quantity import Quantity


@dataclass(frozen=True, eq=False)
class Breakdown:
    """One estimate and its ingredients. Their deviations are a root of their covariance, so `standard_error` holds
    for any function of them."""

    estimate: Quantity
    ingredients: list[Quantity]
    df: float | None


def standard_error(quantity: Quantity) -> float:
    return 0.0 if quantity.deviations is None else float(np.linalg.norm(quantity.deviations))


def break_down(bound: Bound, wanted: Ingredients, runtime: Runtime) -> list[Breakdown | None]:
    """For each of the analysis's estimates; None where an ingredient has no value or no standard error."""
    joint = estimate_jointly(replace(bound, ingredients=wanted), runtime)
    count = sum(row.name is None for row in joint.rows)
    first = len(joint.rows) - count * wanted.count
    found: list[Breakdown | None] = []
    for j in range(count):
        own = [j, *range(first + j * wanted.count, first + (j + 1) * wanted.count)]
        values, covariance = joint.values[own], joint.covariance[np.ix_(own, own)]
        if not (np.isfinite(values).all() and np.isfinite(covariance).all()):
            found.append(None)
            continue
        spread = np.sqrt(np.diag(covariance))
        units = np.where(spread > 0, spread, 1)
        sizes, axes = np.linalg.eigh(covariance / np.outer(units, units))
        head, *rest = map(Quantity, values, spread[:, None] * axes * np.sqrt(np.maximum(sizes, 0)))
        found.append(Breakdown(head, rest, joint.df_of(j)))
    return found


def ingredient_values(bound: Bound, wanted: Ingredients, runtime: Runtime) -> list[list[float]]:
    """The values alone, for each estimate, from the first split into folds. What is undefined is NaN."""
    rows = estimate(replace(bound, ingredients=wanted), runtime.registry, runtime.workers, Tracking.VALUES).rows
    count = sum(row.name is None for row in rows)
    values = [row.quantity.value if row.quantity else np.nan for row in rows[len(rows) - count * wanted.count :]]
    return np.reshape(values, (count, wanted.count)).tolist()
