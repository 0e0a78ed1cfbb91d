"""The decision at a look, for one analysis or for a graph of them (Maurer and Bretz 2013).

The earlier looks are always decided again from their counts and statistics. That gives the level that each member
now holds, and shows whether their boundaries are still this rule's.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from causaldsl._base.errors import CausalDSLError
from causaldsl._base.occasions import Occasion
from causaldsl._base.results import AnalysisResult, Estimate
from causaldsl._bind.bound import Bound
from causaldsl._numerics.maxima import critical_value
from causaldsl_builtin.families.adjusting import Graph
from causaldsl_builtin.looks import boundaries
from causaldsl_builtin.looks.boundaries import Schedule, Stagewise
from causaldsl_builtin.looks.counting import count_of, events_of
from causaldsl_builtin.looks.finding import LookPath, LookRow
from causaldsl_builtin.looks.rule import LookRule, rule_of
from causaldsl_builtin.looks.spending import spent
from causaldsl_builtin.looks.statistic import Statistic

ALONE = Graph(np.ones(1), np.zeros((1, 1)))
STAGEWISE = "stagewise"
_STAGEWISE = (
    "The summary `stagewise` allows for the looks: a median-unbiased estimate, with its interval and two-sided "
    "p-value, by the stagewise ordering. It does not allow for any family."
)


@dataclass(frozen=True)
class _Course:
    """One analysis's looks so far."""

    rule: LookRule
    rows: tuple[LookRow, ...]

    @classmethod
    def before(cls, bound: Bound, occasion: Occasion) -> _Course:
        rule, rows = rule_of(bound.analysis), occasion.earlier.get(bound.analysis.name, {}).get("looks", ())
        assert rule is not None
        return cls(rule, tuple(LookRow(**each) for each in rows if each["look"] < occasion.number))

    def count(self, row: LookRow) -> int:
        return row.n if self.rule.n else row.events or 0

    def is_over(self, occasion: Occasion) -> bool:
        ends = ("efficacy", "not_rejected", *(["futility"] if occasion.simulated else []))
        return bool(self.rows) and self.rows[-1].decision in ends

    def until(self, look: int) -> _Course:
        return replace(self, rows=tuple(each for each in self.rows if each.look <= look))

    @property
    def distinct(self) -> list[LookRow]:
        """A look that was judged again, at a higher level, stands once."""
        return list({self.count(each): each for each in self.rows}.values())

    @property
    def schedule(self) -> Schedule:
        return Schedule(self.rule, tuple(map(self.count, self.distinct)), self.rows[-1].final)

    @property
    def height(self) -> float:
        """What is set against the efficacy boundary."""
        return self.rows[-1].z if self.rule.better else abs(self.rows[-1].z)

    def judged(self, level: float, design_level: float) -> LookRow:
        """The latest look at this one-sided level. The futility boundary stays that of the design."""
        schedule, row = self.schedule, self.rows[-1]
        upper = boundaries.efficacy(schedule, level)[-1]
        lower = min(boundaries.futility(schedule, design_level)[-1], upper)
        lower = upper if self.rule.futility and schedule.is_complete else lower
        decision = "not_rejected" if schedule.is_complete else "futility" if row.z <= lower else "continue"
        return replace(
            row,
            efficacy=_finite(upper),
            futility=_finite(lower),
            alpha_spent=row.sides * spent(self.rule.spending, level, schedule.spending_times[-1]),
            level=row.sides * level,
            decision="efficacy" if self.height >= upper else decision,
        )


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def check_information(bound: Sequence[Bound], occasion: Occasion) -> None:
    """Refuse a table with less information than the look before, or with no more."""
    grown, same = False, None
    for each in (each for each in bound if rule_of(each.analysis)):
        course, name = _Course.before(each, occasion), each.analysis.name
        now, then = count_of(each, course.rule), course.count(course.rows[-1]) if course.rows else -1
        if now < then:
            raise CausalDSLError(
                f"the information in `{name}` has fallen: it had {then:,} {course.rule.unit} at look "
                f"{course.rows[-1].look}, and has {now:,} now",
                help="a look takes all the data so far; check the table, and the file after --after",
            )
        grown, same = grown or now > then, f"`{name}` has the same {now:,} {course.rule.unit} as at the look before"
    if not grown:
        cure = "to repeat that look, or to make it the --final one, give --after the look before it, if it had one"
        raise CausalDSLError(f"there is no new information: {same}", help=cure)


def monitored(
    members: Sequence[tuple[AnalysisResult, Bound]], graph: Graph, occasion: Occasion
) -> list[AnalysisResult]:
    """Each result with its earlier looks, and with this one if it takes it."""
    alpha, earlier = members[0][0].alpha, [_Course.before(bound, occasion) for _, bound in members]
    statistics = [Statistic.of(result, bound.analysis) for result, bound in members]
    courses = [
        _observed(course, statistic, bound, occasion)
        for course, statistic, (_, bound) in zip(earlier, statistics, members, strict=True)
    ]
    decided = _decided(courses, graph, alpha, occasion.number)
    results: list[AnalysisResult] = []
    for (result, bound), before, rows, statistic in zip(members, earlier, decided, statistics, strict=True):
        _check_past(result.name, before.rows, [each for each in rows if each.look < occasion.number])
        course = replace(before, rows=(*before.rows, *rows[len(before.rows) :]))
        is_new = len(course.distinct) > len(before.distinct)
        design_level = (graph.shares[len(results)] or 1) * alpha / 2
        if is_new and statistic:
            result = _with_look(result, course, statistic, design_level, occasion)
        else:
            result = _carried(result, course, before.is_over(occasion), statistic is not None, occasion)
        results.append(
            replace(result, warnings=(*_doubts(course, bound, is_new and not occasion.simulated), *result.warnings))
        )
    return results


def _observed(course: _Course, statistic: Statistic | None, bound: Bound, occasion: Occasion) -> _Course:
    rule, count = course.rule, count_of(bound, course.rule)
    if statistic is None or course.is_over(occasion) or count <= max(map(course.count, course.rows), default=0):
        return course
    row = LookRow(
        look=occasion.number,
        n=bound.sample.people,
        events=events_of(bound, rule),
        fraction=count / rule.counts[-1],
        z=-statistic.z if rule.better == "lower" else statistic.z,
        estimate=statistic.row.estimate,
        sides=1 if rule.better else 2,
        final=occasion.final or count >= rule.counts[-1],
    )
    return replace(course, rows=(*course.rows, row))


def _decided(courses: Sequence[_Course], graph: Graph, alpha: float, looks: int) -> list[list[LookRow]]:
    """At each look, reject those whose latest z crosses at the level that they hold, pass it on, and try again."""
    found: list[list[LookRow]] = [[] for _ in courses]
    design_levels, rejected = [(share or 1) * alpha / 2 for share in graph.shares.tolist()], set()
    for look in range(1, looks + 1):
        waiting = {j: own for j, each in enumerate(courses) if j not in rejected and (own := each.until(look)).rows}
        latest: dict[int, LookRow] = {}
        while True:
            latest |= {
                j: own.judged(float(graph.shares[j]) * alpha / 2, design_levels[j]) for j, own in waiting.items()
            }
            if not (crossed := [j for j in waiting if latest[j].decision == "efficacy"]):
                break
            for j in crossed:
                graph = graph.without(j)
                rejected.add(j)
                del waiting[j]
        for j, row in latest.items():
            if row.look == look:
                found[j].append(row)
            elif j in rejected:
                found[j].append(replace(row, look=look, lower=None, upper=None, conditional_power=None))
    return found


def _check_past(name: str, then: Sequence[LookRow], now: Sequence[LookRow]) -> None:
    def numbers(rows: Sequence[LookRow]) -> list[float]:
        return [math.inf if each is None else each for row in rows for each in (row.efficacy, row.futility)]

    same = [each.decision for each in then] == [each.decision for each in now]
    if not same or not np.allclose(numbers(then), numbers(now), rtol=0, atol=1e-6):
        raise CausalDSLError(
            f"the rule of `{name}` no longer gives the boundaries of its earlier looks",
            help="past boundaries never move: restore its last number, spending, futility and share of `alpha`",
        )


def _with_look(
    result: AnalysisResult, course: _Course, statistic: Statistic, design_level: float, occasion: Occasion
) -> AnalysisResult:
    row, schedule = course.rows[-1], course.schedule
    level = row.level / row.sides
    if not occasion.simulated and row.efficacy is not None:
        row = replace(row, lower=statistic.limit(-row.efficacy), upper=statistic.limit(row.efficacy))
    if not occasion.simulated and row.decision in ("continue", "futility") and level:
        whole = schedule.continued()
        lines = (whole.times, boundaries.efficacy(whole, level), boundaries.futility(whole, design_level))
        ahead = tuple((t, _finite(a), _finite(min(a, b))) for t, a, b in zip(*lines, strict=True))
        power = boundaries.conditional_power(schedule, level, row.z)
        row = replace(row, conditional_power=power, _ahead=ahead[len(schedule.counts) :])
    result = result._with(looks=LookPath((*course.rows[:-1], row)))
    return result if row.decision == "continue" else _summarised(result, _stagewise(course, statistic, result.alpha))


def _stagewise(course: _Course, statistic: Statistic, alpha: float) -> Estimate:
    better = course.rule.better
    side = -1 if better == "lower" or (not better and statistic.z < 0) else 1
    earlier = tuple(math.inf if each.efficacy is None else each.efficacy for each in course.distinct[:-1])
    ordering = Stagewise(course.schedule, earlier, course.height)
    chances = (0.5, alpha / 2, 1 - alpha / 2) if side > 0 else (0.5, 1 - alpha / 2, alpha / 2)
    estimate, lower, upper = (statistic.limit(side * ordering.shift(each)) for each in chances)
    se = None if lower is None or upper is None else (upper - lower) / (2 * critical_value(alpha, None))
    p = ordering.tail(0.0)
    estimate = None if statistic.row.estimate is None else estimate
    numbers = {"estimate": estimate, "se": se, "lower": lower, "upper": upper, "p_value": max(2 * min(p, 1 - p), 0)}
    return Estimate(statistic.row.outcome, None, statistic.row.arm, n=statistic.row.n, name=STAGEWISE, **numbers)  # type: ignore[arg-type]


def _summarised(result: AnalysisResult, summary: Estimate) -> AnalysisResult:
    return replace(result, summaries=(*result.summaries, summary), notes=(*result.notes, _STAGEWISE))


def _carried(
    result: AnalysisResult, course: _Course, was_over: bool, is_defined: bool, occasion: Occasion
) -> AnalysisResult:
    """For an analysis that takes no look now."""
    if was_over:
        look = next(each.look for each in course.rows if course.count(each) == course.count(course.rows[-1]))
        warning = f"its looks ended with look {look}, which `stagewise` is from; this table changes no decision"
        for each in occasion.earlier[result.name]["summaries"]:
            result = _summarised(result, Estimate(**each)) if each["name"] == STAGEWISE else result
    else:
        cause = f"it has no new {course.rule.unit}" if is_defined else "it has no statistic"
        warning = f"{cause}, so it takes no look now and spends no alpha; its p-value decides nothing"
    return replace(result, warnings=(warning, *result.warnings))._with(looks=LookPath(course.rows))


def _doubts(course: _Course, bound: Bound, is_new: bool) -> Iterator[str]:
    if not is_new:
        return
    rule, row = course.rule, course.rows[-1]
    if row.look == 1 and rule.counts[1:] and course.count(row) > (rule.counts[0] + rule.counts[1]) / 2:
        yield (
            f"this is taken as the first look, though its {course.count(row):,} {rule.unit} are far past the "
            f"{rule.counts[0]:,} planned for that; if there was an earlier look, give its result with --after"
        )
    if rule.n and (lacking := max(bound.rows.missing_outcomes.values(), default=0)) > row.n / 10:
        yield (
            f"the fraction counts {lacking:,} participants who lack the outcome; if theirs are still to come, it "
            "overstates the information, and the boundaries may miss their level: leave those out with `population`"
        )


def repeated_p_value(result: AnalysisResult, bound: Bound) -> float | None:
    """That of its latest look, over its sides."""
    rule, rows = rule_of(bound.analysis), result.looks
    if rule is None or not rows:
        return None
    course = _Course(rule, tuple(rows))
    return rows[-1].sides * boundaries.repeated_p_value(course.schedule, course.height)
