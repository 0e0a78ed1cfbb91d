"""Each person's course over the times: the treatments, and when the record ends."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from causaldsl._base.errors import DataError, counted, listing
from causaldsl._bind.expressions import as_truth, find_level, recoded
from causaldsl._bind.ledger import Ledger, Needs
from causaldsl._bind.sample import Sample
from causaldsl._data.table import Column
from causaldsl._language.plan import Settings
from causaldsl._language.printer import label, show
from causaldsl._language.syntax import Node
from causaldsl._model.outcome import Outcome, Status
from causaldsl._numerics.arrays import Array
from causaldsl._running.dropout import cannot_be_missing
from causaldsl_builtin.designs.longitudinal import Times
from causaldsl_builtin.regimes.rules import regimes_of

_ENOUGH_TO_TELL = 5


def _as_arms(column: Column, first: Column, arm_labels: tuple[str, ...]) -> Array:
    """A later treatment as 0 and 1, coded as the first is. Any other value is NaN."""
    by_label = {first.label(each): float(each) for each in first.levels()}
    own = (find_level(column, by_label[each] if first.numeric else each) for each in arm_labels)
    return recoded(column.values, {level: code for code, level in enumerate(own) if level is not None})


def _recorded(times: Times, settings: Settings, read: Callable[[Node], Column]) -> Array:
    """Times by rows: whether the treatment is recorded, with the history before it unless that has an indicator."""
    skips = settings.missing.covariate == "indicator"
    entries = (
        (each, *(() if skips else history)) for each, history in zip(times.treatments, times.history, strict=True)
    )
    return np.array([~np.isnan([read(node).values for node in entry]).any(axis=0) for entry in entries])


def keep(ledger: Ledger, needs: Needs) -> None:
    """Read the design's variables, and apply the rules for missing values to them."""
    settings, times = needs.settings, Times.of(needs.settings.design)
    first, rules = ledger.column(needs.treatment), settings.missing
    for node in times.everything:
        ledger.column(node)
    for node in times.treatments[1:]:
        column = ledger.column(node)
        if (other := np.isnan(_as_arms(column, first, needs.arm_labels)) & ~ledger.gaps(node) & ledger.kept).any():
            found = listing(map(column.label, np.unique(column.values[other])))
            message = (
                f"`{label(node)}` is {found} in {ledger.place(other)}, which is no arm of `{label(needs.treatment)}`"
            )
            raise DataError(message, node.span, "code the treatment alike at every time, with two values")
    recorded = _recorded(times, settings, ledger.column)
    stays = np.logical_and.accumulate(recorded)
    counts = ledger.kept & ~np.isnan(needs.arm)
    _leave_or_refuse(ledger, counts & ~stays[0], rules.covariate == "drop", times.history[0], "")
    for outcome in needs.outcomes:
        column = ledger.column(outcome)
        seen, gappy = column.statuses == Status.SEEN, ledger.kept & counts & ~stays[-1]
        if rules.keeps_missing_outcomes:
            _check_ends(ledger, outcome, gappy & seen & ~(recorded & ~stays).any(axis=0))
            continue
        gappy &= seen | (ledger.gaps(outcome) & (rules.outcome != "drop"))
        cure = "`missing(outcome = sequential)`, which takes a person to have left at their first gap, or "
        _leave_or_refuse(ledger, gappy, "drop" in (rules.covariate, rules.treatment), times.everything, cure)
    for regime in regimes_of(needs.analysis, len(times)):
        for k, rule in enumerate(regime.rules):
            ledger.variables[rule] = Column(values := as_truth(ledger.column(ledger.headers.resolve(rule)), rule))
            if (unknown := np.isnan(values) & stays[k] & ledger.kept).any():
                message = f"the rule `{show(rule)}` has no value in {ledger.place(unknown)}"
                raise DataError(message, rule.span, "say what the regime does then, with `is_missing`")


def _leave_or_refuse(ledger: Ledger, rows: Array, drops: bool, nodes: tuple[Node, ...], cure: str) -> None:
    if drops:
        ledger.leave(rows, "missing covariate")
    elif rows.any():
        lacking = [each for each in nodes if (ledger.gaps(each) & rows).any()]
        raise DataError(
            f"the history or a treatment is missing in {counted(int(rows.sum()), 'row')}: "
            f"{listing(map(label, lacking))} (first in {ledger.place(rows)})",
            lacking[0].span,
            f"say how to treat them: write {cure}`missing(covariate = drop)`",
        )


def _check_ends(ledger: Ledger, outcome: Node, rows: Array) -> None:
    """Those whose record ends early and who all have one outcome did not drop out: that outcome ended it."""
    values = ledger.numbers(outcome)[rows]
    if len(values) >= _ENOUGH_TO_TELL and not np.ptp(values):
        raise DataError(
            f"{len(values):,} people's records end early, and `{label(outcome)}` is {values[0]:g} for them all (first "
            f"in {ledger.place(rows)}). Taking them to have dropped out would lose those outcomes",
            outcome.span,
            f"if an event ended their follow-up, say so: write the outcome as `if(EVENT, {values[0]:g}, "
            f"{show(outcome)})`, or give the event a composite strategy",
        )


@dataclass(frozen=True, eq=False)
class Courses:
    """Each array is times by rows."""

    treated: Array
    """0, 1 or NaN."""
    present: Array
    """The record is whole up to this treatment."""
    settled: Array
    """The record has ended before this treatment, with an event that fixed the outcome."""
    stays: Array
    """The person is present or settled at the next time, or after the last time has the outcome."""
    exempt: Array
    """Some leave after this time, and these could not have: they have an event next that none of the lost had."""
    interrupted: int
    """How many have an outcome that is not used, since it follows a gap."""

    @staticmethod
    def of(sample: Sample, settings: Settings, rows: Array, outcome: Outcome) -> Courses:
        times, arm = Times.of(settings.design), sample.arm

        def read(node: Node) -> Column:
            return sample.column(node).take(rows)

        first = sample.variables[sample.treatment]
        later = (_as_arms(read(each), first, sample.arm_labels) for each in times.treatments[1:])
        present = np.logical_and.accumulate(_recorded(times, settings, read))
        settled = ~present & (outcome.status == Status.FIXED)
        stays = np.vstack([(present | settled)[1:], outcome.present])
        ends = present & np.vstack([settled[1:], np.ones(len(rows), dtype=bool)]) & cannot_be_missing(outcome)
        exempt = ends & (present & ~stays).any(axis=1, keepdims=True)
        interrupted = int(np.count_nonzero(outcome.present & ~(present | settled)[-1]))
        return Courses(np.array([arm[rows], *later]), present, settled, stays, exempt, interrupted)
