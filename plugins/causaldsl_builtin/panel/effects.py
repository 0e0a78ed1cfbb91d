"""Differences in differences by cohort and period, and their averages (Callaway and Sant'Anna 2021).

Each comparison is the effect on the treated of the change ΔY, doubly robust (Sant'Anna and Zhao 2020): the cohort's
mean of ΔY - m(X), less the controls' mean of it with the weights p(X) / (1 - p(X)).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from causaldsl._base.errors import counted, listing
from causaldsl._model.design import Design
from causaldsl._model.fit import Row, Undefined
from causaldsl._model.groups import Group
from causaldsl._model.quantity import Rows
from causaldsl._model.study import Study
from causaldsl._numerics.arrays import Array
from causaldsl_builtin.learning.fits import LearnedFit, effective, influence_of, welch_df
from causaldsl_builtin.learning.fitting import Fitter, Learning
from causaldsl_builtin.learning.stages import RegressionStep, sequential_mean
from causaldsl_builtin.panel.layout import Change, PanelLayout
from causaldsl_builtin.panel.records import Cell

_SPARE_UNITS = 5
"""A cohort needs so many more units than there are covariates to have a propensity model."""
_FEW_TREATED, _FEW_WITHOUT_DELETION = 5, 30
_EXTREME, _POOR_SHARE, _POOR_SHARE_EFFECTIVE = 0.99, 0.02, 0.25


@dataclass(eq=False)
class _Average:
    """Of some comparisons, weighted by their cohorts' sizes. Its arrays are over the units."""

    mass: Array
    """Each unit's weight, once for each comparison of its cohort."""
    of_treated: Array
    of_controls: Array
    """The comparisons' deviations, summed: through the means of the treated, and through those of the controls."""
    total: float = 0.0

    def add(self, cohort: Array, value: float, deviations: Array) -> None:
        self.mass += cohort
        self.total += cohort.sum() * value
        self.of_treated += cohort.sum() * deviations[0] + cohort * value
        self.of_controls += cohort.sum() * deviations[1]

    @property
    def value(self) -> float:
        return self.total / self.mass.sum()

    def deviations(self, units: Design, deleting: bool) -> Array:
        share = self.mass / self.mass.sum()
        rest = np.maximum(1 - units.by_row(units.by_unit(share)), 1e-3) if deleting else 1
        return (self.of_treated / self.mass.sum() - share * self.value) / rest + self.of_controls / self.mass.sum()


@dataclass(frozen=True, eq=False)
class Details:
    cells: list[Cell] = field(default_factory=list)
    event_times: list[float] = field(default_factory=list)
    event_study: LearnedFit | None = None


@dataclass(eq=False)
class _Panel:
    study: Study
    fitter: Fitter
    rows: Array
    layout: PanelLayout
    units: Design
    """The design of one row for each unit."""
    weights: Array
    fold: Array
    unmodelled: dict[str, None] = field(default_factory=dict)
    """The cohorts that are too small for a propensity model."""
    stretched: dict[str, None] = field(default_factory=dict)
    """Those with poor overlap."""

    def compare(self, each: Change, treated: Array, controls: Array) -> tuple[float, Array, float]:
        """The estimate, each unit's two deviations, and the effective number of controls."""
        inside, y = np.flatnonzero(treated | controls), self.study.outcomes[0].values
        base, later = (self.layout.row[inside, period] for period in (each.base, each.period))
        treated, change, name = treated[inside], y[later] - y[base], self.layout.labels[each.start]
        learning = Learning(self.fitter, self.rows[base], self.fold[inside], self.weights[inside])
        about = f"cohort {name} at {self.layout.labels[self.layout.times[each.period]]}"
        odds = Rows(1.0 * ~treated) if self.fitter.choice.propensity else None
        if odds and (width := len(self.fitter.inputs("propensity", ())[1].names)):
            if treated.sum() < width + _SPARE_UNITS and self.fitter.choice.outcome:
                self.unmodelled[name] = None
            else:
                chance = learning.chance("propensity", f"the propensity model of {about}", treated, treated | True)
                odds = chance * learning.inverse(1 - chance, ~treated)
                size, usual = (effective(learning.weights * w) for w in (odds.value, ~treated))
                is_thin = size < _POOR_SHARE_EFFECTIVE * min(usual, treated.sum())
                if is_thin or np.mean(chance.value[treated] > _EXTREME) > _POOR_SHARE:
                    self.stretched[name] = None
        what = f"the model of the change in `{self.study.outcomes[0].label}` for {about}"
        stage = RegressionStep(lambda target: learning.predict("outcome", what, target, ~treated), odds)
        among_treated = partial(learning.mean, weights=Rows(treated * 1.0), deferred=True)
        effect = among_treated(Rows(change)) - sequential_mean(learning, [stage], change, among_treated)
        deviations = np.zeros((2, len(self.weights)))
        if self.fitter.errors:
            deviations[:, inside] = [learning.deviations(effect, deferred) for deferred in (True, False)]
        return float(effect.value), deviations, effective(learning.weights * (odds.value if odds else ~treated))

    def fit_of(self, averages: dict[tuple[float, str | None], _Average]) -> LearnedFit:
        rows, columns, deleting, noun = [], [], self.fitter.deleting, self.noun
        for (_, name), average in averages.items():
            deviations, count = average.deviations(self.units, deleting), self.units.count_units(average.mass)
            # One row stands for each treated unit, so that those are what the result counts.
            group = Group(name, np.bincount(self.layout.first, average.mass, len(self.study)) > 0) if name else None
            cautions: tuple[str, ...] = ()
            if count < (_FEW_TREATED if deleting else _FEW_WITHOUT_DELETION):
                fact = "there is no standard error" if count == 1 else "the interval may be far off"
                cure = "pool the cohorts with `over = all`" if name else "the study needs more treated units"
                cure = "use parametric learners with `inference jackknife`" if count >= _FEW_TREATED else cure
                cautions = (f"with {counted(count, f'treated {noun}')}, {fact}; {cure}",)
            df = welch_df(deviations, self.units, [average.mass]) if deleting and count > 1 else None
            rows.append(Row(cautions=cautions, _group=group, _df=df))
            columns.append(np.bincount(self.layout.first, deviations, len(self.study)) * (1 if count > 1 else np.nan))
        influence = influence_of(columns, self.study.design, deleting) if self.fitter.errors else None
        return LearnedFit([each.value for each in averages.values()], influence, corrected=deleting, rows=rows)

    @property
    def noun(self) -> str:
        return "unit" if self.units.units == len(self.units) else "cluster"

    def warnings(self) -> Iterator[str]:
        if self.unmodelled:
            yield (
                f"{self.study.about}: cohort {listing(self.unmodelled)} has too few units for a propensity model, so "
                "its comparisons rest on the outcome model alone; adjust for fewer covariates"
            )
        if self.stretched:
            yield (
                f"POOR OVERLAP (positivity) for {self.study.about}: few controls are like the units of cohort "
                f"{listing(self.stretched)}, so the estimates rest on extrapolation or a few units, and their "
                "intervals cannot be trusted; restrict the `population` to where they overlap, or adjust for fewer "
                "covariates"
            )


def differences(study: Study, fitter: Fitter, rows: Array) -> LearnedFit:
    options, layout = dict(fitter.bound.analysis.estimand.options), PanelLayout.of(fitter.bound, rows)
    over, weights = options["over"], study.weights[layout.first]
    if options["controls"] == "never" and np.isfinite(layout.start).all():
        raise Undefined("no unit is never treated", "write `controls = not_yet`, to compare with those treated later")
    fold = fitter.folds(rows[layout.first], np.unique(layout.start, return_inverse=True)[1])
    panel = _Panel(study, fitter, rows, layout, study.design.take(layout.first), weights, fold)
    kinds = dict.fromkeys([over, "event_time"] if fitter.runtime.diagnostics and fitter.errors else [over])
    averages: dict[str, dict[tuple[float, str | None], _Average]] = {kind: {} for kind in kinds}
    cells, used, skipped = [], np.zeros(len(weights), dtype=bool), []
    for each in layout.comparisons(earlier="event_time" in kinds):
        treated, controls = (members & (weights > 0) for members in layout.members(each, options["controls"]))
        cohort, time = layout.labels[each.start], layout.labels[layout.times[each.period]]
        if not treated.any() or panel.units.count_units(controls) < 2:
            skipped += [f"{cohort} at {time}"] if each.is_treated else []
            continue
        value, deviations, size = panel.compare(each, treated, controls)
        used |= (treated | controls) & bool(layout.part_of(each, over))
        counts = int(treated.sum()), int(controls.sum()), size
        cells.append(
            Cell(study.outcomes[0].label, study.groups[0].label, cohort, time, each.event_time, value, *counts)
        )
        for kind in kinds:
            if part := layout.part_of(each, kind):
                average = averages[kind].setdefault(part, _Average(*np.zeros((3, len(weights)))))
                average.add(weights * (layout.start == each.start), value, deviations)
    if not any(each.event_time >= 0 for each in cells):
        cure = "a cohort needs a period before its treatment, and two untreated units in the same periods"
        raise Undefined("no treated cohort has controls", cure)
    fits = {kind: panel.fit_of(dict(sorted(own.items()))) for kind, own in averages.items()}
    details = Details(cells, sorted(time for time, _ in averages.get("event_time", ())), fits.get("event_time"))
    notes = tuple(_notes(study, layout, used, skipped))
    return replace(fits[over], notes=notes, warnings=tuple(panel.warnings()), details=details)


def _notes(study: Study, layout: PanelLayout, used: Array, skipped: list[str]) -> Iterator[str]:
    where = f"In {study.groups[0].label}, t" if study.groups[0].label else "T"
    if lacking := int((layout.row < 0).any(axis=1).sum()):
        yield (
            f"{where}he panel is unbalanced: {lacking:,} of {counted(len(used), 'unit')} lack some period. Each "
            f"comparison uses those that have both of its periods, and {int((~used).sum()):,} are in none."
        )
    if skipped:
        yield (
            f"{where}he estimates leave out {counted(len(skipped), 'comparison')} with no treated unit or too few "
            f"controls: cohort {listing(skipped)}."
        )
    held = layout.row >= 0
    if not np.allclose(study.weights[layout.row][held], (study.weights[layout.first][:, None] * held)[held]):
        yield "The weights change over time. Each unit has that of its first period."
