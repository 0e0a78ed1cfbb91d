"""Results as tidy rows, for spreadsheets."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from causaldsl._base.errors import printable
from causaldsl._base.results import Registration, RunRecord, plain
from causaldsl._render.findings import findings_of
from causaldsl._render.sections import alerts

_COLUMNS = (
    *("kind", "analysis", "estimand", "caution", "name", "outcome", "group", "arm", "at", "contrast", "n"),
    *("estimate", "se", "lower", "upper", "simultaneous_lower", "simultaneous_upper"),
    *("statistic", "df", "denominator_df", "p_value", "adjusted_p_value", "unadjusted_p_value", "rejected"),
    *("undefined", "detail", "estimator", "inference", "alpha", "role", "registration", "digest"),
    *("sides", "missing_information", "monte_carlo_error"),
)
_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")
_FORMULA_START = re.compile(r"""(^|;)(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])""")
"""Some spreadsheets split a line at semicolons, so a cell can also start after one."""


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
            "alpha": result.alpha,
            "digest": record.plan.digest,
            **{key: getattr(result, key) for key in ("estimand", "estimator", "inference", "role", "registration")},
        }
        if result.error:
            yield {"kind": "error", **about, "detail": result.error}
        for kind, rows in (("estimate", result.estimates), ("summary", result.summaries)):
            yield from ({"kind": kind, **about, **plain(row)} for row in rows)
        yield from ({"kind": "test", **about, **plain(test)} for test in result.tests)
        yield from ({**about, **row} for each in findings_of(result) for row in each.rows())
        for row in result.sensitivity:
            yield {**about, **plain(row), "kind": "sensitivity", "estimate": row.value, "contrast": row.term}
    for number, family in enumerate(record.multiplicity, 1):
        for member in family.members:
            detail = f"family {number}: {family.method}"
            about = shared.get(member.analysis, {})
            yield {"kind": "multiplicity", **about, **plain(member), "name": member.test, "detail": detail}
    if record.registration:
        yield from ({**row, "digest": record.plan.digest} for row in _absent_rows(record.registration))


def _absent_rows(registration: Registration) -> Iterator[dict[str, Any]]:
    for name in registration.omitted:
        yield {"kind": "omitted", "analysis": name, "detail": "registered but not run"}
    for each in registration.removed:
        reason = registration.amendments[each.amendment - 1]["reason"]
        yield {"kind": "removed", **plain(each), "detail": f"removed by amendment {each.amendment}: {reason}"}
