"""Running a drawn study as it would unfold: a table at each look, until the rules end it.

People come in the order of the scenario's variable `entry`, or else of the rows. A plain outcome is known on entry. A
time to event is censored at the look, on the clock of `entry`. The scenario's parameter `slip` moves each look
at random, by up to that share of its planned number.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from causaldsl._base.errors import DataError, PlanError
from causaldsl._base.occasions import Occasion
from causaldsl._base.results import AnalysisResult, TestResult, plain
from causaldsl._bind.binder import bind
from causaldsl._bind.bound import Bound
from causaldsl._data.table import Column, Table, table_of
from causaldsl._language.plan import Analysis, CompiledPlan
from causaldsl._language.syntax import Name, Number, compound_of
from causaldsl._numerics.arrays import Array
from causaldsl._simulate.drawing import Drawing, Variables, stream
from causaldsl._simulate.hooks import Analyse, Analysed
from causaldsl_builtin.looks.counting import events_by_row
from causaldsl_builtin.looks.rule import LookRule, rule_of
from causaldsl_builtin.outcomes.event import interrupted

ENTRY, SLIP = "entry", "slip"
_FOLLOWED = "time from entry to the look"


def replay(plan: CompiledPlan, drawing: Drawing, analyse: Analyse) -> Analysed:
    """The first analysis whose looks go on says when the next is due. Futility is heeded.

    Each analysis keeps the estimates of its last look, and those without looks are run when the study ends.
    """
    ordered = sorted(plan.analyses, key=lambda each: each.role != "primary")
    rules = {each.name: rule for each in ordered if (rule := rule_of(each))}
    watched, others = (_part(plan, [x for x in ordered if (x.name in rules) == own]) for own in (True, False))
    table = drawing.table(drawn := drawing.run().seen)
    entry, targets = _entry(watched, table, drawn), _targets(rules, drawing)
    try:
        counted = {
            each.analysis.name: _moments(each, rules[each.analysis.name], entry) for each in bind(watched, table)[0]
        }
    except DataError:
        return analyse(plan, table, Occasion(final=True, simulated=True))
    kept: dict[str, AnalysisResult] = {}
    going, occasion, moment = list(rules), Occasion(simulated=True), -np.inf
    while going:
        moment, ends = _due(targets[going[0]], counted[going[0]], moment, rules[going[0]].counts[-1])
        cut = _cut(table, entry, moment)
        found = analyse(_censored(watched, moment), cut, replace(occasion, final=ends))
        unfit = {one.name for each in watched.multiplicity if str(each) not in found.families for one in each.members}
        latest = {name: each for name, each in found.results.items() if name not in unfit}
        kept |= {name: each if name in going else kept[name]._with(looks=each.looks) for name, each in latest.items()}
        past = {name: plain({"looks": each.looks, "summaries": each.summaries}) for name, each in kept.items()}
        occasion = replace(occasion, number=occasion.number + 1, earlier=past)
        going = [] if ends else _going(going, kept)
    rest = analyse(_censored(others, moment), cut, Occasion()) if others.analyses else Analysed({}, {}, {}, [])
    results = {name: _as_decided(kept[name], watched) for name in kept}
    errors = {name: found.errors.get(name, "its family does not fit the drawn table") for name in rules.keys() - kept}
    warnings = [*found.warnings, *rest.warnings, *_unused(rules, counted)]
    return Analysed(results | rest.results, errors | rest.errors, found.families | rest.families, warnings)


def _part(plan: CompiledPlan, analyses: Sequence[Analysis]) -> CompiledPlan:
    names = {Name(each.name) for each in analyses}
    families = tuple(each for each in plan.multiplicity if each.members[0] in names)
    return replace(plan, analyses=tuple(analyses), multiplicity=families)


def _entry(plan: CompiledPlan, table: Table, drawn: Variables) -> Array:
    if ENTRY in drawn:
        if not drawn[ENTRY].numeric or np.isnan(drawn[ENTRY].values).any():
            raise PlanError("the scenario's `entry` must be a time for everyone", help="draw it as a number")
        return drawn[ENTRY].values
    for each in (each for each in plan.analyses if any(x.type.is_censored(x) for x in each.compounds)):
        cure = "add a line such as `unobserved entry ~ uniform(0, 24)`, in the units of the time to event"
        raise PlanError(f"the looks of `{each.name}` need to know when each participant enters", each.span, cure)
    return np.arange(table.rows, dtype=float)


def _moments(bound: Bound, rule: LookRule, entry: Array) -> Array:
    """When each of the analysis's participants, or each of its events, comes to be counted."""
    moments, outcome = entry[bound.sample.data_rows], bound.analysis.outcomes[0]
    if rule.events:
        if compound_of(outcome):
            moments = moments + bound.sample.column(outcome).values
        events = events_by_row(bound, counts=True)
        moments = moments[:0] if events is None else np.repeat(moments, events.astype(int))
    elif (person := bound.sample.person) is not None:
        moments, of_rows = np.full(bound.sample.people, -np.inf), moments
        np.maximum.at(moments, person, of_rows)
    return np.sort(moments)


def _targets(rules: Mapping[str, LookRule], drawing: Drawing) -> dict[str, list[int]]:
    """The numbers at which each analysis's looks come in this draw."""
    slip = drawing.scenario.parameters.get(SLIP, 0.0)
    if not 0 <= slip < 1:
        raise PlanError(f"`slip` cannot be {slip:g}", help="give the share by which a look may move, from 0 to below 1")
    generator = np.random.default_rng(stream(drawing.seed, SLIP))
    return {
        name: sorted({max(round(each * generator.uniform(1 - slip, 1 + slip)), 1) for each in rule.counts})
        for name, rule in rules.items()
    }


def _due(targets: Sequence[int], moments: Array, last: float, planned: int) -> tuple[float, bool]:
    """The time of the next look, and whether it ends the study: at the end of the table, or short of the plan."""
    so_far = np.searchsorted(moments, last, side="right")
    wanted = next((each for each in targets if each > so_far), len(moments))
    if wanted >= len(moments) or moments[wanted - 1] == moments[-1]:
        return np.inf, True
    # A little later, so that rounding cannot censor the event that sets the time.
    moment = float(moments[wanted - 1] + 1e-10 * (1 + abs(moments[wanted - 1])))
    return moment, planned > wanted == targets[-1]


def _cut(table: Table, entry: Array, moment: float) -> Table:
    if moment == np.inf:
        return table
    rows = np.flatnonzero(entry <= moment)
    columns = {name: table.column(name).take(rows) for name in table.names}
    return replace(table_of(table.name, {**columns, _FOLLOWED: Column(moment - entry[rows])}), drawn=True)


def _censored(plan: CompiledPlan, moment: float) -> CompiledPlan:
    def censored(analysis: Analysis) -> Analysis:
        ended = (interrupted(each, Number(1), Name(_FOLLOWED), 0) for each in analysis.outcomes)
        return replace(analysis, outcomes=tuple(ended)) if analysis.compounds else analysis

    return plan if moment == np.inf else replace(plan, analyses=tuple(map(censored, plan.analyses)))


def _going(going: Sequence[str], kept: Mapping[str, AnalysisResult]) -> list[str]:
    """Those that have not stopped, as long as one of them has a level to spend."""
    last = {name: kept[name].looks[-1] for name in going if name in kept and kept[name].looks}
    going = [name for name in going if name not in last or last[name].decision == "continue"]
    return going if any(name not in last or last[name].level for name in going) else []


def _as_decided(result: AnalysisResult, plan: CompiledPlan) -> AnalysisResult:
    """Only the rule rejects, so its decision stands in the place of every p-value."""
    analysis = next(each for each in plan.analyses if each.name == result.name)
    rule, name = rule_of(analysis), analysis.tests[0].name if analysis.tests else "looks"
    p = float(result.looks[-1].decision != "efficacy") if result.looks else None
    rows = {
        key: tuple(replace(each, p_value=None, adjusted_p_value=None) for each in getattr(result, key))
        for key in ("estimates", "summaries")
    }
    return replace(result, tests=(TestResult(p_value=p, name=name, sides=1 if rule and rule.better else 2),), **rows)  # type: ignore[arg-type]


def _unused(rules: Mapping[str, LookRule], counted: Mapping[str, Array]) -> list[str]:
    return [
        f"the looks of `{name}` are planned to end at {rule.counts[-1]:,} {rule.unit}, and the whole table has "
        f"{len(counted[name]):,}; --power fits the looks to each size"
        for name, rule in rules.items()
        if not 0.8 < len(counted[name]) / rule.counts[-1] < (1.25 if rule.n else np.inf)
    ]
