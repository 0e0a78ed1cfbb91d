"""Results as tidy rows, for data frames and spreadsheets."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from causaldsl._errors import printable
from causaldsl._render.sections import alerts
from causaldsl._results import RunRecord, plain

_COLUMNS = (
    *("kind", "analysis", "estimand", "caution", "name", "outcome", "group", "arm", "at", "contrast", "n"),
    *("estimate", "se", "lower", "upper", "simultaneous_lower", "simultaneous_upper"),
    *("statistic", "df", "denominator_df", "p_value", "adjusted_p_value", "unadjusted_p_value", "rejected"),
    *("undefined", "detail", "estimator", "inference", "alpha", "role", "registration", "digest"),
)
_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")
_FORMULA_START = re.compile(r"""(^|;)(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])""")
"""Some spreadsheets split a line at semicolons, so a cell can also start after one."""


def estimate_rows(record: RunRecord, table: str = "estimates") -> list[dict[str, Any]]:
    """A dict for each estimate, summary or test. Those of a blind run also have the key `blind`."""
    mark = {"blind": True} if record.blind else {}
    return [
        {"analysis": result.name, "estimand": result.estimand, **plain(estimate), **mark}
        for result in record.analyses
        for estimate in getattr(result, table)
    ]


def render_csv(record: RunRecord) -> str:
    return csv_text(_COLUMNS, _rows(record))


def csv_text(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    """CSV with numbers in full, None as an empty cell, and no text that a spreadsheet would run."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(plain(row.get(column))) for column in columns] for row in rows)
    return out.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and not _NUMBER.fullmatch(value):
        return _FORMULA_START.sub(r"\1'", printable(value))
    return value


def _rows(record: RunRecord) -> Iterator[dict[str, Any]]:
    shared = {}
    for result in record.analyses:
        shared[result.name] = about = {
            "analysis": result.name,
            "caution": "; ".join(alert.lead for alert in alerts(record, result)),
            "alpha": record.plan.alpha,
            "digest": record.plan.digest,
            **{key: getattr(result, key) for key in ("estimand", "estimator", "inference", "role", "registration")},
        }
        if result.error:
            yield {"kind": "error", **about, "detail": result.error}
        for kind, rows in (("estimate", result.estimates), ("summary", result.summaries)):
            yield from ({"kind": kind, **about, "denominator_df": result.df, **plain(row)} for row in rows)
        yield from ({"kind": "test", **about, **plain(test)} for test in result.tests)
    for number, family in enumerate(record.multiplicity, 1):
        for member in family.members:
            detail = f"family {number}: {family.method}"
            about = shared.get(member.analysis, {})
            yield {"kind": "multiplicity", **about, **plain(member), "name": member.test, "detail": detail}
    for name in record.registration.omitted if record.registration else ():
        yield {"kind": "omitted", "analysis": name, "digest": record.plan.digest, "detail": "registered but not run"}
