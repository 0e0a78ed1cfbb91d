"""Gathering the draws of one study into the rows of a simulation."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from causaldsl._language.choices import Multiplicity
from causaldsl._language.clause import offering
from causaldsl._language.plan import Analysis, CompiledPlan
from causaldsl._numerics.arrays import Array
from causaldsl._simulate.draws import NUMBERS, SimulatedStudy
from causaldsl._simulate.hooks import KnowsNulls, Replays
from causaldsl._simulate.performance import Measure, accuracy, has_interval, holds, named, share_of
from causaldsl._simulate.records import DrawWarning, EstimateRow, EventsRow, StoppingRow, TestRow
from causaldsl._simulate.stopping import Stage, stopping_rows
from causaldsl._simulate.truth import RowKey, Truth

ANY, ANY_TRUE_NULL = "any", "any true null"
_NUMBER = re.compile(r"`[^`]*`|((?<![\w=.-])-?[0-9][0-9,.]*(?:e[-+]?[0-9]+)?)")
_EXCUSE = re.compile(r"(?:undefined|fails to reject): (.*)")
_MEMBER = ("analysis", "outcome", "group", "arm")
Truths = Mapping[str, Mapping[RowKey, Truth]]
_COMMONEST = 3
_NULL_WITHIN = 4
"""A truth within this many of its Monte Carlo errors of the null is taken to be the null."""


def is_null(truth: float | None, mcse: float | None, null: float | None) -> bool:
    return truth is not None and null is not None and abs(truth - null) <= _NULL_WITHIN * (mcse or 0) + 1e-12


def kind_of(message: str) -> str:
    """The message without its numbers, but for those in names and labels."""
    return _NUMBER.sub(lambda found: "#" if found[1] else found[0], message)


@dataclass
class Messages:
    """Counts messages by their kind."""

    counts: Counter[str] = field(default_factory=Counter)
    first: dict[str, str] = field(default_factory=dict)

    def add(self, *messages: str) -> None:
        for kind, message in {kind_of(each): each for each in messages}.items():
            self.counts[kind] += 1
            self.first.setdefault(kind, message)

    def commonest(self, most: int = 1) -> list[tuple[str, int]]:
        return [(self.first[kind], count) for kind, count in self.counts.most_common(most)]


def _accounts(reps: int, draws: int, failures: Messages, gaps: Messages, absent: str) -> dict[str, Any]:
    """What became of the draws. Those that neither failed nor gave a reason were `absent`."""
    failed = failures.counts.total()
    reasons = [*failures.commonest(), *gaps.commonest(), (absent, reps - draws - failed - gaps.counts.total())]
    reason = max(reasons, key=lambda each: each[1])[0] if draws < reps else None
    return {"draws": draws, "failed": failed, "undefined": reps - draws - failed, "reason": reason}


class _AnalysisTally:
    """An array over the draws for each row and test, with NaN where a draw gave none."""

    def __init__(self, analysis: Analysis, reps: int, alpha: float) -> None:
        self.analysis, self.reps, self.alpha = analysis, reps, alpha
        self.failures, self.warnings = Messages(), Messages()
        self._numbers: dict[RowKey, Array] = defaultdict(lambda: np.full((len(NUMBERS), reps), np.nan))
        self._at: dict[RowKey, float | None] = {}
        self._p_values: dict[tuple, Array] = defaultdict(lambda: np.full(reps, np.nan))
        self._gaps: dict[tuple, Messages] = defaultdict(Messages)
        self._several: set[str] = set()
        self._sides: dict[str, int] = {}
        self._events: dict[tuple[str, str | None], Counter[int]] = defaultdict(Counter)
        self.paths: list[list[Stage]] = []

    def add(self, number: int, result: Mapping[str, Any]) -> None:
        self.paths.append(result.get("stages", []))
        if "error" in result:
            self.failures.add(result["error"])
            return
        self.warnings.add(*result["warnings"])
        for outcome, arm, count in result.get("events", ()):
            for whose in ((outcome, None), (outcome, arm)):
                self._events[whose][number] += count
        for name, outcome, group, arm, at, undefined, *numbers in (
            result["rows"] if self.analysis.procedure.gives_effects else ()
        ):
            key = name, outcome, group, arm
            self._numbers[key][:, number], self._at[key] = numbers, at
            if not has_interval(*self._numbers[key][:4, number]):
                self._gaps[key].add(undefined or "it has no standard error")
        repeats: Counter[tuple] = Counter()
        names: set[str] = set()
        reasons: dict[str, str] = {}
        for name, *labels, detail, p_value, sides in result["tests"]:
            repeats[name, *labels] += 1
            name += f" ({repeats[name, *labels]})" * (repeats[name, *labels] > 1)
            self._several |= names & {name}
            names.add(name)
            self._sides[name] = min(sides, self._sides.get(name, 2))
            excuse = _EXCUSE.match(detail or "")
            self._p_values[name, *labels][number] = None if excuse else p_value
            if excuse or p_value is None:
                reasons[name] = excuse[1] if excuse else "it has no p-value"
        for name, reason in reasons.items():
            self._gaps[name,].add(reason)

    def estimates(self, truths: Mapping[RowKey, Truth], where: Mapping[str, Any]) -> Iterator[EstimateRow]:
        added = [name for each in offering(self.analysis.clauses, Replays) for name in each.same_estimand]
        truths = {**truths, **{(name, *key[1:]): each for name in added for key, each in truths.items() if not key[0]}}
        keys = list(dict.fromkeys([*truths, *self._numbers]))
        columns = {key: dict(zip(NUMBERS, self._numbers[key], strict=True)) for key in keys}
        main = [(columns[key], truths.get(key, Truth())) for key in keys if key[0] is None]
        joint = named(simultaneous_coverage=_all_covered(main), familywise_error=self._any_false_rejection(main))
        for key, own in columns.items():
            p = own["p_value"]
            draws = int(np.count_nonzero(has_interval(*self._numbers[key][:4])))
            yield EstimateRow(
                **where,
                name=key[0],
                outcome=key[1],
                group=key[2],
                arm=key[3],
                analysis=self.analysis.name,
                at=self._at.get(key),
                level=self.alpha,
                **accuracy(own["estimate"], own["se"], own["lower"], own["upper"], truths.get(key, Truth())),
                **(joint if key[0] is None else {}),
                **({} if np.isnan(p).all() else named(rejection_rate=share_of(p <= self.alpha))),
                **_accounts(self.reps, draws, self.failures, self._gaps[key], "the draw has no one in the group"),
            )

    def events(self, where: Mapping[str, Any]) -> Iterator[EventsRow]:
        for (outcome, arm), by_draw in self._events.items():
            counts = list(by_draw.values())
            sd = float(np.std(counts, ddof=1)) if len(counts) > 1 else None
            about = {"analysis": self.analysis.name, "outcome": outcome, "arm": arm, **where}
            yield EventsRow(**about, mean=float(np.mean(counts)), mean_mcse=sd and sd / len(counts) ** 0.5, sd=sd)

    def _any_false_rejection(self, rows: Iterable[tuple[Mapping[str, Array], Truth]]) -> Measure:
        null = self.analysis.estimand.null
        rejected = [
            own["adjusted_p_value"] <= self.alpha for own, truth in rows if is_null(truth.value, truth.mcse, null)
        ]
        return share_of(np.any(rejected, axis=0)) if rejected else (None, None)

    def tests(self, where: Mapping[str, Any]) -> Iterator[TestRow]:
        names = [*(key[0] for key in self._p_values), *(each.name for each in self.analysis.tests)]
        for name in dict.fromkeys(names):
            found = {key[1:]: p for key, p in self._p_values.items() if key[0] == name and not np.isnan(p).all()}
            smallest = np.fmin.reduce([np.full(self.reps, np.nan), *found.values()])
            if name in self._several:
                found[None, None, None, ANY] = smallest
            else:
                # A joint test takes the labels that its rows share, which change where some rows are undefined.
                usual = min(found, key=lambda labels: np.isnan(found[labels]).sum(), default=(None,) * 4)
                found = {usual: smallest}
            level = self.alpha * self._sides.get(name, 2) / 2
            for labels, p in found.items():
                about = dict(zip(("outcome", "group", "arm", "contrast"), labels, strict=True))
                about |= {"analysis": self.analysis.name, "name": name, **where}
                yield _test_row(about, p, level, self.failures, self._gaps[name,])


def _all_covered(rows: Iterable[tuple[Mapping[str, Array], Truth]]) -> Measure:
    """Among the draws that gave any simultaneous interval, those in which none misses its truth."""
    known = [(own, truth.value) for own, truth in rows if truth.value is not None]
    if not known:
        return None, None
    covered = np.all([holds(own["simultaneous_lower"], own["simultaneous_upper"], value) for own, value in known], 0)
    return share_of(covered[np.any([~np.isnan(own["se"]) for own, _ in known], axis=0)])


def _test_row(about: Mapping[str, Any], p: Array, level: float, failures: Messages, gaps: Messages) -> TestRow:
    draws = int(np.count_nonzero(~np.isnan(p)))
    return TestRow(
        **about,
        level=level,
        **named(rejection_rate=share_of(p <= level)),
        **_accounts(len(p), draws, failures, gaps, "the draw has no p-value for it"),
    )


class _FamilyTally:
    def __init__(self, family: Multiplicity, reps: int) -> None:
        self.family, self.reps, self.failures = family, reps, Messages()
        self._adjusted: dict[tuple, Array] = defaultdict(lambda: np.full(reps, np.nan))
        self._names: dict[tuple, str] = {}
        self._sides: dict[tuple, int] = {}

    def add(self, number: int, members: list[dict[str, Any]] | None) -> None:
        if members is None:
            self.failures.add("the drawn table does not fit a member of the family")
        for each in members or ():
            adjusted = self._adjusted[key := tuple(map(each.get, _MEMBER))]
            if each["p_value"] is not None:
                adjusted[number], self._names[key] = each["adjusted_p_value"], each["test"]
                self._sides[key] = each["sides"]

    def error(self, plan: CompiledPlan, truths: Truths, alpha: float, where: Mapping[str, Any]) -> Iterator[TestRow]:
        """The family-wise error, where the true values say of each member whether its null hypothesis holds."""
        holds, analyses = {}, {each.name: each for each in plan.analyses}
        for name, *labels in self._adjusted:
            own = [
                each
                for key, each in truths.get(name, {}).items()
                if key[0] is None and all(x in (None, y) for x, y in zip(labels, key[1:], strict=True))
            ]
            known = [(each.value, _NULL_WITHIN * (each.mcse or 0) + 1e-12) for each in own if each.value is not None]
            is_known = own and len(known) == len(own)
            holds[name, *labels] = cast(KnowsNulls, self.family).null_holds(analyses[name], known) if is_known else None
        if None not in holds.values() and (true := [key for key in holds if holds[key]]):
            half = max(self._sides.get(key, 1) for key in true) / 2
            about = {"analysis": None, "name": ANY_TRUE_NULL, "family": str(self.family), **where}
            p = np.fmin.reduce([self._adjusted[key] for key in true])
            yield _test_row(about, p * half, alpha * half, self.failures, Messages())

    def tests(self, alpha: float, where: Mapping[str, Any]) -> Iterator[TestRow]:
        rows = [(key, self._names.get(key), p) for key, p in self._adjusted.items()]
        rows.append(((None,) * 4, ANY, np.fmin.reduce([np.full(self.reps, np.nan), *self._adjusted.values()])))
        for key, name, p in rows:
            about = {**dict(zip(_MEMBER, key, strict=True)), "name": name, "family": str(self.family), **where}
            yield _test_row(about, p, alpha, self.failures, Messages())


def summarise(
    study: SimulatedStudy, reps: int, draws: Iterable[Mapping[str, Any]], truths: Truths
) -> tuple[list[EstimateRow], list[TestRow], list[DrawWarning], list[EventsRow], list[StoppingRow]]:
    plan, general = study.plan, Messages()
    analyses = {each.name: _AnalysisTally(each, reps, plan.settings.under(each).alpha) for each in plan.analyses}
    families = [_FamilyTally(each, reps) for each in plan.multiplicity]
    for number, draw in enumerate(draws):
        general.add(*draw["warnings"])
        for name, tally in analyses.items():
            tally.add(number, draw["analyses"][name])
        for family in families:
            family.add(number, draw["families"].get(str(family.family)))
    where: dict[str, Any] = {"n": study.n, "parameters": dict(study.scenario.parameters)}
    estimates = [row for name, each in analyses.items() for row in each.estimates(truths.get(name, {}), where)]
    tests = [row for each in analyses.values() for row in each.tests(where)]
    for family in families:
        alpha = analyses[family.family.members[0].name].alpha
        tests += [*family.tests(alpha, where), *family.error(plan, truths, alpha, where)]
    looks = [row for name, each in analyses.items() for row in stopping_rows(each.paths, {"analysis": name, **where})]
    warnings = [
        DrawWarning(**where, analysis=name, message=message, draws=count)
        for name, messages in [(None, general), *((name, each.warnings) for name, each in analyses.items())]
        for message, count in messages.commonest(_COMMONEST)
    ]
    return estimates, tests, warnings, [row for each in analyses.values() for row in each.events(where)], looks
