"""The table of how the nuisance models fitted."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from statistics import median

from causaldsl._render.blocks import TextTable, labels, numerals, table
from causaldsl._render.numbers import Precision
from causaldsl_builtin.diagnostics.records import ModelFit

_MOST_MODELS = 24


def fit_table(every: Sequence[ModelFit]) -> TextTable:
    fits, two, three = sorted(every, key=lambda each: each.log_loss is None)[:_MOST_MODELS], Precision(2), Precision(3)
    columns = [
        labels("Model", (each.nuisance + " *" * (each.held_out is False) for each in fits)),
        labels("Learner", (each.learner for each in fits)),
        numerals("R²", (two(each.r_squared) for each in fits)),
        numerals("Log loss", (three(each.log_loss) for each in fits)),
        numerals("A constant's", (three(each.constant_log_loss) for each in fits)),
        numerals("Calibration slope", (two(each.calibration_slope) for each in fits)),
        labels("Chosen", ("; ".join(_choice(*item) for item in each.chosen.items()) for each in fits)),
    ]
    notes = []
    if any(each.held_out is False for each in fits):
        notes.append("* On the rows that it was fitted to, which flatters it.")
    if len(every) > len(fits):
        notes.append(f"The JSON has {len(every) - len(fits):,} more.")
    return table(columns, "How the models predict held-out rows", notes)


def _choice(option: str, by_fold: Sequence[float | str | None]) -> str:
    """The median of numbers, or else the commonest value and how often it was chosen."""
    numbers = [each for each in by_fold if isinstance(each, int | float) and not isinstance(each, bool)]
    if len(numbers) == len(by_fold):
        return f"{option} {median(numbers):.3g}"
    value, count = Counter(by_fold).most_common(1)[0]
    often = f" in {count} of {len(by_fold)} folds" if len(by_fold) > 1 else ""
    return f"{option} {value}{often}".removeprefix("learner ")
