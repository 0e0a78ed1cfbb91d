"""Each of a run's tables as tidy rows, for data frames."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from causaldsl._base.errors import CausalDSLError, choose
from causaldsl._base.results import AnalysisResult, RunRecord, plain

_Row = dict[str, Any]
_OWN = (
    *("estimates", "arm_estimates", "absolute", "summaries", "tests", "sensitivity"),
    *("observed", "group_observed", "intercurrent", "learners"),
)


def rows_of_table(record: RunRecord, table: str) -> list[_Row]:
    """A lock adds the key `registration` to an analysis's rows, and a blind run adds `blind` to all."""
    if table == "baseline":
        rows = list(_baseline(record))
    elif table in ("multiplicity", "families"):
        rows = list(_families(record))
    else:
        found = {each.name: _tables(each) for each in record.analyses}
        if table not in (known := dict.fromkeys(name for own in found.values() for name in own)):
            raise CausalDSLError(f"no table named `{table}`", help=choose(table, [*known, "baseline", "multiplicity"]))
        rows = [
            {"analysis": each.name, "estimand": each.estimand, **row}
            | ({"registration": each.registration} if record.registration else {})
            for each in record.analyses
            for row in plain(found[each.name].get(table, ()))
        ]
    return [row | {"blind": True} for row in rows] if record.blind else rows


def _tables(result: AnalysisResult) -> dict[str, Any]:
    """A finding is a table if it is a list of records. One that holds such lists gives each of them."""
    found = {name: getattr(result, name) for name in _OWN} | {"rows": list(_accounting(result))}
    for name, finding in result.findings.items():
        if isinstance(finding, tuple):
            found[name] = finding
        elif isinstance(parts := plain(finding), dict):
            lists = {key: own for key, own in parts.items() if isinstance(own, list)}
            found = {key: own for key, own in lists.items() if all(isinstance(row, dict) for row in own)} | found
    return found


def _accounting(result: AnalysisResult) -> Iterator[_Row]:
    """The rows of each arm that were analysed, and that were left out for each reason."""
    if (rows := result.rows) is None:
        return
    for arm, count in rows.analysed.items():
        yield {"arm": arm, "status": "analysed", "n": count}
        yield from ({"arm": arm, "status": why, "n": n} for why, n in rows.excluded_by_arm.get(arm, {}).items())
    for why, n in rows.excluded.items():
        if rest := n - sum(own.get(why, 0) for own in rows.excluded_by_arm.values()):
            yield {"arm": None, "status": why, "n": rest}


def _baseline(record: RunRecord) -> Iterator[_Row]:
    """A row for each variable and arm, and for a factor each level. Where `arm` is missing, the row is of all."""
    for variable in record.baseline.variables if record.baseline else ():
        for summary in plain(variable.arms):
            for level, count in (summary.pop("counts") or {None: None}).items():
                yield {"variable": variable.name, "level": level, **summary, "count": count}


def _families(record: RunRecord) -> Iterator[_Row]:
    for number, family in enumerate(record.multiplicity, 1):
        about = {"family": number, "method": family.method, "alpha": family.alpha}
        yield from (about | each for each in plain(family.members))
