"""Tables of how the nuisance models fitted, and of what their learners report."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from statistics import median
from typing import Any

from causaldsl._base.descriptions import ModelFit
from causaldsl._base.results import AnalysisResult
from causaldsl._render.blocks import TextTable, labels, numerals, table
from causaldsl._render.numbers import Precision, column_text

_MOST_MODELS = 24


def learners_tables(result: AnalysisResult, whole: bool = False) -> Iterator[TextTable]:
    """Unless `whole` is asked for, the table of fit is left out where `glm` is the only learner."""
    fits = result.diagnostics.fit if result.diagnostics else ()
    if fits and (whole or any(each.learner != "glm" for each in fits)):
        yield _fit_table(fits)
    members = [each for each in result.learners if each.keys() >= {"nuisance", "member", "weight"}]
    if members:
        yield _members_table(members)
    if others := [each for each in result.learners if each not in members]:
        yield _reports_table(others)


def _fit_table(every: Sequence[ModelFit]) -> TextTable:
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


def _members_table(reports: Sequence[Mapping[str, Any]]) -> TextTable:
    models = [each["nuisance"] for each in reports]
    columns = [
        labels("Model", ("" if j and model == models[j - 1] else model for j, model in enumerate(models))),
        labels("Member", (str(each["member"]) for each in reports)),
        numerals("Weight", (Precision(2)(each["weight"]) for each in reports)),
        numerals("Risk", (f"{each['risk']:#.4g}" if "risk" in each else "" for each in reports)),
    ]
    return table(columns, "Ensemble weights and cross-validated risks, averaged over folds")


def _reports_table(reports: Sequence[Mapping[str, Any]]) -> TextTable:
    columns = []
    for key in dict.fromkeys(key for report in reports for key in report):
        values, heading = [report.get(key) for report in reports], key.replace("_", " ").capitalize()
        if not all(value is None or isinstance(value, float) for value in values):
            columns.append(labels(heading, (None if value is None else str(value) for value in values)))
        else:
            columns.append(numerals(heading, column_text(values)))
    return table(columns, "What the learners report, averaged over folds")
