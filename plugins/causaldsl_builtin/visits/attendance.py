"""Who was seen at each visit, and how a result shows it."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from causaldsl._base.results import AnalysisResult
from causaldsl._bind.bound import Bound
from causaldsl._bind.expressions import is_text
from causaldsl._bind.history import series_of
from causaldsl._language.printer import visit_label
from causaldsl._render.blocks import Block, labels, numerals, split, table
from causaldsl._render.findings import Finding
from causaldsl._render.hooks import Drawn
from causaldsl_builtin.visits.plots import caption, in_words, over_time
from causaldsl_builtin.visits.records import Attendance


class Attendances(Finding, tuple[Attendance, ...]):
    describes_outcomes = is_tabled_once = True

    def tables(self, result: AnalysisResult) -> Iterator[Block]:
        by_arm, several = split(self, lambda row: row.arm), len({row.outcome for row in self}) > 1
        columns = [
            labels("Outcome", (row.outcome if several else None for row in by_arm[0])),
            labels("Visit", (row.visit for row in by_arm[0])),
            *(numerals(f"Arm {rows[0].arm}", map(_seen, rows)) for rows in by_arm),
        ]
        yield table(columns, "Seen at each visit, of those analysed")

    def plots(self, result: AnalysisResult) -> Iterator[Drawn]:
        means = [round(row.estimate or 0, 9) for row in result.summaries]
        yield Drawn("visits", caption(result), partial(over_time, visits=self, result=result), (self, means))

    def outcome_words(self, label: str) -> str:
        return in_words(label)


def _seen(row: Attendance) -> str:
    return f"{row.n:,} ({row.n / max(row.n + row.missing, 1):.0%})"


def attendance(bound: Bound) -> Attendances:
    """Every visit of each series that the outcomes belong to or rest on, by arm."""
    sample, found = bound.sample, []
    for series in series_of(bound.analysis.outcomes):
        always = np.ones(len(sample), dtype=bool)
        for visit in series:
            column = sample.column(visit)
            values = column.values if is_text(column) else sample.numbers(visit)
            present = ~np.isnan(values)
            for arm, name in enumerate(sample.arm_labels):
                rows = sample.arm == arm
                seen, counts = values[rows & present], (rows & ~present, rows & present & ~always)
                mean = float(seen.mean()) if len(seen) and not is_text(column) else None
                sd = float(seen.std(ddof=1)) if len(seen) > 1 and mean is not None else None
                missing, after_gap = (int(each.sum()) for each in counts)
                where = visit.stem, visit_label(visit.visit), name
                found.append(Attendance(*where, len(seen), missing, after_gap, mean, sd))
            always &= present
    return Attendances(found)
