"""Power curves, and the size at which each reaches a wanted power."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from causaldsl._language.clause import offering
from causaldsl._language.plan import CompiledPlan
from causaldsl._numerics.arrays import Array
from causaldsl._render.blocks import split
from causaldsl._simulate.draws import SimulatedStudy
from causaldsl._simulate.hooks import Replays
from causaldsl._simulate.records import EstimateRow, SampleSize, TestRow
from causaldsl._simulate.tally import is_null

Rejections = EstimateRow | TestRow
NO_EFFECT = "None: there is no effect to find, or the rate of rejection is no more than chance would give."
_LABELS = ("parameters", "analysis", "name", "outcome", "group", "arm", "contrast", "family")


def identity(row: Rejections) -> dict[str, Any]:
    return {key: getattr(row, key, None) for key in _LABELS}


def curves(estimates: Iterable[EstimateRow], tests: Sequence[TestRow]) -> list[list[Rejections]]:
    """The rows of each test over the sizes, and of each estimate that has its own p-value."""
    rows: list[Rejections] = [*(row for row in estimates if row.rejection_rate is not None), *tests]
    return split(rows, lambda row: (type(row), str(identity(row))))


def _probits(rates: Sequence[float], reps: int) -> Array:
    """A rate of 0 or 1 counts as half a draw short of it."""
    return special.ndtri(np.clip(rates, 0.5 / (reps + 1), 1 - 0.5 / (reps + 1)))


def interpolated(sizes: Sequence[float], rates: Sequence[float], reps: int) -> tuple[Array, Array]:
    """Sizes and rates along the curve from which `sample_size` reads its answer."""
    between = np.union1d(np.linspace(sizes[0], sizes[-1], 100), sizes)
    return between, special.ndtr(np.interp(np.sqrt(between), np.sqrt(sizes), _probits(rates, reps)))


def is_rough(curve: Sequence[Rejections], found: SampleSize) -> bool:
    """Whether the answer rests on a rate of 0 or 1, which says little about the curve's slope."""
    after = next((j for j, row in enumerate(curve) if found.n is not None and row.n >= found.n), 0)
    return bool(after) and (curve[after].rejection_rate == 1 or curve[after - 1].rejection_rate == 0)


def has_no_effect(curve: Sequence[Rejections], estimates: Sequence[EstimateRow], plan: CompiledPlan, reps: int) -> bool:
    """Whether the rejections are errors and not power: by the true values where those can tell, or else by the rate."""
    first, analyses = curve[-1], {each.name: each for each in plan.analyses}

    def at_null(row: EstimateRow) -> bool:
        return row.name is None and is_null(row.truth, row.truth_mcse, analyses[str(row.analysis)].estimand.null)

    if isinstance(first, EstimateRow) and first.truth is not None and first.name is None:
        return at_null(first)
    rows = [
        row
        for row in estimates
        if (row.parameters, row.n, row.name) == (first.parameters, first.n, None)
        and first.analysis in (None, row.analysis)
    ]
    # A test with a margin has power where there is no effect, and one of the rows can see what the estimand does not.
    own = [analyses[str(row.analysis)] for row in rows]
    is_plain = all(not each.margins and all(t.test.reads == "estimates" for t in each.tests) for each in own)
    if rows and all(map(at_null, rows)) and is_plain:
        return True
    rate = np.mean([row.rejection_rate or 0 for row in curve])
    slack = 3 * math.sqrt(first.level * (1 - first.level) / reps)
    return bool(first.draws and max(rate, first.rejection_rate or 0) <= first.level + slack)


def sample_size(curve: Sequence[Rejections], power: float, reps: int, no_effect: bool = False) -> SampleSize:
    """The probit of a z test's power is linear in sqrt(n), so that is the scale of the interpolation.

    The answer lies after the last size that falls short, so a lucky rate at a small size cannot decide it.
    """
    about = {**identity(curve[0]), "power": power}
    if no_effect:
        return SampleSize(**about, n=None, n_mcse=None, out_of_range="above", no_effect=True)
    short = [j for j, row in enumerate(curve) if (row.rejection_rate or 0) < power]
    if not short or short[-1] == len(curve) - 1:
        return SampleSize(**about, n=None, n_mcse=None, out_of_range="above" if short else "below")
    pair = curve[short[-1] : short[-1] + 2]
    z, roots = _probits([row.rejection_rate or 0 for row in pair], reps), np.sqrt([row.n for row in pair])
    rates, along = special.ndtr(z), min(max((special.ndtri(power) - z[0]) / (z[1] - z[0]), 0), 1)
    root = roots[0] + along * (roots[1] - roots[0])
    z_errors = np.sqrt(rates * (1 - rates) / reps * 2 * np.pi * np.exp(z * z))
    error = 2 * root * (roots[1] - roots[0]) / (z[1] - z[0]) * math.hypot(*z_errors * [1 - along, along])
    return SampleSize(**about, n=math.ceil(root**2 - 1e-9), n_mcse=float(error), out_of_range=None)


def with_events(found: SampleSize, studies: Sequence[SimulatedStudy]) -> SampleSize:
    """With the events at the last look, which lie between those of the sizes on either side."""
    ends = [
        (study.n, clause.last[1])
        for study in studies
        for analysis in study.plan.analyses
        if (analysis.name, dict(study.scenario.parameters)) == (found.analysis, found.parameters)
        for clause in offering(analysis.clauses, Replays)
        if clause.last[0] == "events"
    ]
    if not ends or found.n is None:
        return found
    sizes, events = zip(*ends, strict=True)
    return replace(found, events=math.ceil(np.interp(found.n, sizes, events)))


def size_text(found: Mapping[str, Any], sizes: Sequence[int]) -> str:
    """A `SampleSize`, given by its fields, as tables show it."""
    if found.get("no_effect"):
        return "none"
    events = f", with {found['events']:,} events" if found.get("events") else ""
    ends = {"below": f"at most {sizes[0]:,}", "above": f"over {sizes[-1]:,}"}
    return ends.get(found["out_of_range"]) or f"{found['n']:,} ({found['n_mcse']:,.0f}){events}"
