"""The event study: the effect by time since treatment began, with a simultaneous band and a test of earlier trends."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from causaldsl._base.results import Accounting, AnalysisResult
from causaldsl._bind.bound import Bound
from causaldsl._inference.intervals import intervals
from causaldsl._inference.joint import Joint, PointEstimate
from causaldsl._model.groups import EVERYONE
from causaldsl._model.quantity import Quantity
from causaldsl._render.blocks import Block, Paragraph, labels, numerals, split, table
from causaldsl._render.findings import Finding
from causaldsl._render.hooks import Drawn
from causaldsl._render.numbers import p_text
from causaldsl._running.pieces import GroupFit
from causaldsl._running.reporting import interpretation_of
from causaldsl_builtin.learning.fits import fits_in
from causaldsl_builtin.panel.effects import Details
from causaldsl_builtin.panel.records import Cell, EarlierTrends, EventTime
from causaldsl_builtin.panel.rows import START, places


@dataclass(frozen=True)
class EventStudy(Finding):
    effects: tuple[EventTime, ...]
    earlier_trends: tuple[EarlierTrends, ...]
    comparisons: tuple[Cell, ...]
    _units: Accounting = field(compare=False, metadata={"json": False})

    def flow(self) -> Accounting:
        return self._units

    def tables(self, result: AnalysisResult) -> Iterator[Block]:
        treated = (each for each in self.comparisons if each.event_time >= 0)
        cohorts = split(treated, lambda each: (each.outcome, each.group, each.cohort))
        several = len({each.outcome for each in self.comparisons}) > 1

        def span(counts: list[float]) -> str:
            return " to ".join(dict.fromkeys(f"{each:,.0f}" for each in (min(counts), max(counts))))

        columns = [
            labels("Outcome", (own[0].outcome if several else None for own in cohorts)),
            labels("Group", (own[0].group for own in cohorts)),
            labels("Cohort", (own[0].cohort for own in cohorts)),
            numerals("Treated periods", (str(len(own)) for own in cohorts)),
            numerals("Units", (span([each.treated for each in own]) for own in cohorts)),
            numerals("Controls", (span([each.controls for each in own]) for own in cohorts)),
            numerals("Effective controls", (span([each.effective_controls for each in own]) for own in cohorts)),
        ]
        yield table(columns, "The cohorts")

    def checks(self, whole: bool) -> Iterator[Block]:
        for each in self.earlier_trends:
            about = ", ".join(filter(None, (each.outcome, each.group))) + ": " if len(self.earlier_trends) > 1 else ""
            found = "they cannot be tested, for want of earlier periods or of treated units"
            if each.p_value is not None:
                found = f"{_p(each.p_value)} for no effect at any of the {each.periods} earlier times"
            yield Paragraph(about + found, "Trends before treatment")

    def plots(self, result: AnalysisResult) -> Iterator[Drawn]:
        from causaldsl_builtin.panel.plot import event_study

        caption = "Event study: the effect by time since treatment began. An earlier time is against the one before it"
        if self.effects:
            yield Drawn("event study", caption, partial(event_study, rows=self.effects, alpha=result.alpha))

    def rows(self) -> Iterator[Mapping[str, Any]]:
        return ({"kind": "event_study", "at": each.event_time, **asdict(each)} for each in self.effects)


def _p(value: float, alpha: float = 0.05) -> str:
    return f"p = {p_text(value, alpha)}".replace("= <", "< ")


def _joint(piece: GroupFit, details: Details, joint: Joint) -> Joint | None:
    """The event times of one outcome and group. Where they are the analysis's own rows, they have its errors."""
    assert piece.study is not None
    if (fit := details.event_study) is None:
        return None
    rows = [PointEstimate(None, EVERYONE, None, Quantity(each), null=0.0) for each in fit.values]
    dfs = {j: row._df for j, row in enumerate(fit.rows or ()) if row._df}
    if fit.influence is None:
        own = [j for j, place in enumerate(joint.places) if joint.pieces[place[0]] is piece]  # type: ignore[attr-defined]
        return Joint(rows, np.asarray(fit.values), joint.covariance[np.ix_(own, own)], joint.df)
    found = piece.study.design.covariance(fit)
    return Joint(rows, np.asarray(fit.values), found.matrix, found.df, own_df=dfs)


def _units(bound: Bound) -> Accounting:
    """The units in the table, and those analysed by whether they are ever treated."""
    sample = bound.sample
    assert sample.person is not None
    read = len(sample.variables[places(bound.settings)[0]].levels())
    treated = np.isfinite(sample.column(START).values[np.unique(sample.person, return_index=True)[1]])
    analysed = {"never treated": int((~treated).sum()), "treated at some time": int(treated.sum())}
    reasons = " or ".join(bound.rows.excluded)
    return Accounting(read, {reasons: read - len(treated)} if read > len(treated) else {}, analysed)


def with_event_study(result: AnalysisResult, joint: Joint, bound: Bound) -> AnalysisResult:
    effects, trends, cells, warnings, reading = [], [], [], [], interpretation_of(bound)
    for piece, fit in fits_in(joint):
        assert piece.study is not None
        cells += fit.details.cells
        if (own := _joint(piece, fit.details, joint)) is None:
            continue
        times, about = fit.details.event_times, (piece.study.outcomes[0].label, piece.group.label)
        for time, row in zip(times, intervals(own, range(len(times)), reading, True), strict=True):
            ends = row.lower, row.upper, row.simultaneous_lower, row.simultaneous_upper
            effects.append(EventTime(*about, time, row.estimate, row.se, *ends))
        earlier = intervals(own, range(count), reading, True) if (count := sum(each < 0 for each in times)) else ()
        tested = [row.adjusted_p_value for row in earlier if row.adjusted_p_value is not None]
        trends.append(EarlierTrends(*about, len(tested), min(tested, default=None)))
        if tested and min(tested) < result.alpha:
            warnings.append(
                f"{piece.study.about}: the trends differ before treatment ({_p(min(tested), result.alpha)}), "
                "which casts doubt on parallel trends; adjust for what drives the trends, or if units anticipate "
                "treatment, date it from its announcement"
            )
    found = EventStudy(tuple(effects), tuple(trends), tuple(cells), _units(bound)) if cells else None
    # The means of the treated and the untreated rows are not what is compared.
    result = replace(result, observed=(), group_observed=(), intraclass={})
    return replace(result, warnings=(*result.warnings, *warnings))._with(event_study=found)
