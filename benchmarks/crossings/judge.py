"""Draw one large study from a recipe, and set the plan's estimates beside the scenario's truth."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

import causaldsl
from benchmarks.crossings.recipe import Recipe
from causaldsl._language.scenarios import resolve_scenario
from causaldsl._simulate.drawing import Drawing
from causaldsl._simulate.truth import batch_values, truths

FAR = 4.5
"""Standard errors. A right analysis is this far out about once in 150,000 estimates."""
_BATCHES = 4
_LEAST_P = 7e-6
_ONE_SIDED = 1.645

Truths = dict[tuple[str | None, str | None, str | None], tuple[float, float]]
"""By name, group and arm, the true value and its Monte Carlo error."""


@dataclass(frozen=True)
class Verdict:
    fault: str | None
    """None where every estimate is near its truth."""
    scores: tuple[float, ...] = ()
    """Each estimate's distance from the truth, in standard errors."""
    naive_is_biased: bool = False


def _scenario(plan: causaldsl.Plan):
    return resolve_scenario(plan._compiled.scenarios[0])


def tables_of(recipe: Recipe, seed: int) -> dict[str, pd.DataFrame]:
    table = Drawing(_scenario(causaldsl.compile(recipe.plan())), recipe.n, seed).table()
    columns = {name: table.column(name) for name in table.names}
    frame = pd.DataFrame(
        {
            name: each.values if each.numeric else pd.Series(each.values).map(each.labels)
            for name, each in columns.items()
        }
    )
    if not recipe.has("long"):
        return recipe.recorded(table, frame) if recipe.recorded else {"": frame}
    # A missed visit has no row.
    stubs = [name[:-1] for name in frame if name.endswith("3")]
    rows = pd.wide_to_long(frame.assign(id=frame.index), stubs, "id", "week").reset_index()
    return {"": rows[rows[recipe.measured[0]].notna() | (rows.week == 1)]}


def _truths(recipe: Recipe) -> Truths:
    plan = causaldsl.compile(recipe.plan(for_truth=True))
    batches = (batch_values(plan._compiled, _scenario(plan), recipe.n, batch) for batch in range(_BATCHES))
    (found,) = truths(plan._compiled, batches).values()
    if reason := next((each.reason for each in found.values() if each.reason), None):
        raise causaldsl.CausalDSLError(f"no truth: {reason}")
    return {(name, group, arm): (each.value, each.mcse) for (name, _, group, arm), each in found.items()}


def _bounds_scores(result: causaldsl.AnalysisResult, known: Truths) -> Iterator[float]:
    """Each of Lee's bounds, with the error that the reach of their interval beyond it implies at most."""
    bounds, intervals = (
        [row for row in result.sensitivity if row.name == name] for name in ("bounds", "bounds_interval")
    )
    if not intervals:
        raise causaldsl.CausalDSLError("no bounds")
    for row, interval in zip(bounds, intervals, strict=True):
        for end in ("lower", "upper"):
            truth, error = known[f"Lee's {end} bound", row.group, row.arm]
            se = abs(getattr(interval, end) - getattr(row, end)) / _ONE_SIDED
            yield (getattr(row, end) - truth) / math.hypot(se, error, 1e-9)


def _scores(text: str, tables: dict[str, pd.DataFrame], recipe: Recipe, known: Truths) -> list[float]:
    result = causaldsl.compile(text).run(tables[""], tables={name: each for name, each in tables.items() if name})[0]
    if result.error:
        raise causaldsl.CausalDSLError(result.error)
    if recipe.has("regression"):
        return [0.0 if (each.p_value or 0) > _LEAST_P else math.inf for each in result.tests]
    scores = list(_bounds_scores(result, known)) if "sensitivity attrition" in text else []
    for row in result.summaries if recipe.has("index") else result.estimates:
        if row.estimate is None or not row.se:
            raise causaldsl.CausalDSLError(f"no estimate: {row.undefined}")
        truth, error = (recipe.known(row.group, row.arm), 0.0) if recipe.known else known[row.name, row.group, row.arm]
        scores.append((row.estimate - truth) / math.hypot(row.se, error))
    return scores


def judge(recipe: Recipe, seed: int = 0, naive: bool = False) -> Verdict:
    """A refusal is a fault too, since the plan is valid."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            tables, known = tables_of(recipe, seed), {} if recipe.has("fixed") else _truths(recipe)
            scores = _scores(recipe.plan(), tables, recipe, known)
        except causaldsl.CausalDSLError as error:
            return Verdict("refused: " + " ".join(str(error).split())[:240])
        try:
            biased = naive and bool(np.abs(_scores(recipe.naive_plan(), tables, recipe, known)).max(initial=0) > FAR)
        except causaldsl.CausalDSLError:
            biased = False
    worst = max(scores, key=abs)
    return Verdict(f"{worst:+.1f} standard errors from the truth" if abs(worst) > FAR else None, tuple(scores), biased)
