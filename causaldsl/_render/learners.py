"""Tables of what the learners report."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from causaldsl._base.results import AnalysisResult
from causaldsl._render.blocks import TextTable, labels, numerals, table
from causaldsl._render.numbers import Precision, column_text


def learners_tables(result: AnalysisResult) -> Iterator[TextTable]:
    members = [each for each in result.learners if each.keys() >= {"nuisance", "member", "weight"}]
    if members:
        yield _members_table(members)
    if others := [each for each in result.learners if each not in members]:
        yield _reports_table(others)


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
