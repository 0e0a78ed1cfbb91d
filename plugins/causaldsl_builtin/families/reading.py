"""Compiling a `multiplicity` statement."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from causaldsl._base.errors import Collector, PlanError, choose
from causaldsl._language.options import keywords_of
from causaldsl._language.plan import Analysis, Settings
from causaldsl._language.printer import label, name_text, number_text, show
from causaldsl._language.scope import Scope, constant
from causaldsl._language.syntax import Call, FamilyEntry, Name, Node, RowOf, Text
from causaldsl._language.wording import joined
from causaldsl_builtin.families.members import ROW_KEYS, Member, one_sided, share_text, tests_no_effect
from causaldsl_builtin.families.statement import HypothesisFamily
from causaldsl_builtin.looks.rule import rule_of

_ROUNDING = 1e-9
_MOST_IN_GRAPH = 200
Analyses = Mapping[str, Analysis | None]
"""By name. None for one that did not compile."""


def read_family(call: Call, analyses: Analyses, settings: Settings, scope: Scope) -> HypothesisFamily:
    keywords_of(call, (), None)
    entries = [each for each in call.items if isinstance(each, FamilyEntry)]
    members = [_member(each.member, analyses, settings) for each in entries]
    if len(set(members)) < len(members) or (len(members) < 2 and not any(each.each for each in members)):
        cure = f"write `multiplicity {call.name}(first, second)`"
        if call.name == "graph":
            cure = "write `multiplicity graph(first: 0.5 -> second, second: 0.5 -> first)`"
        noun = "analyses" if all(each.is_whole for each in members) else "members"
        raise PlanError(f"a family needs two or more different {noun}", call.span, cure)
    family = HypothesisFamily(call.name, hypotheses=(), span=call.span).listing(members)
    known = [found for name in dict.fromkeys(each.analysis for each in members) if (found := analyses[name])]
    _check_tests(family, known, settings)
    if any(map(rule_of, known)):
        family = _with_looks(family, known)
    if call.name == "max_t":
        _check_joint(family, known, settings)
    if call.name == "graph":
        return _with_graph(family, entries, analyses, settings, scope)
    for entry in (each for each in entries if each.share):
        raise PlanError(f"`{call.name}` takes no shares of `alpha`", entry.span, "remove them, or use `graph`")
    return family


def _member(node: Node, analyses: Analyses, settings: Settings) -> Member:
    if isinstance(node, RowOf):
        given = keywords_of(node, ROW_KEYS)
        values = {key: given[key].value for key in ROW_KEYS if key in given}
        row = tuple((key, each.value if isinstance(each, Text) else label(each)) for key, each in values.items())
        member, place = Member(node.name, row, span=node.span), node.name_span
    elif isinstance(node, Call):
        if node.name != "each" or len(node.items) != 1 or not isinstance(node.items[0], Name):
            cure = 'write an analysis\'s name, or its rows, as in `multiplicity holm(each(main), other[arm = "High"])`'
            raise PlanError(f"`{show(node)}` cannot be a member of a family", node.span, cure)
        member, place, values = Member(node.items[0].name, each=True, span=node.span), node.items[0].span, {}
    else:
        member, place, values = Member(label(node), span=node.span), node.span, {}
    if member.analysis not in analyses:
        raise PlanError(f"no analysis named `{member.analysis}`", place, choose(member.analysis, analyses))
    if (analysis := analyses[member.analysis]) and not member.is_whole:
        _check_row(member, values, analysis, settings.under(analysis))
    return member


def _check_row(member: Member, written: Mapping[str, Node], analysis: Analysis, settings: Settings) -> None:
    """What can be known without data."""
    if not analysis.procedure.gives_effects or any(each.test.compares for each in analysis.tests):
        message = f"the test of `{analysis.name}` has no p-value for each row"
        raise PlanError(message, member.span, f"write `{name_text(analysis.name)}` alone")
    labels, arms = dict(member.row), settings.treatment.treated
    if "group" in labels and analysis.grouping is None:
        raise PlanError(f"`{analysis.name}` has no groups", written["group"].span, "add `by` or `within` to it")
    if "arm" in labels and arms and all(isinstance(each, str) for each in arms):
        names = list(map(str, arms))
        has_control_row = any(each.arm in ("each", "control") for each in analysis.estimand.primitives[:1])
        if labels["arm"] not in names and not has_control_row:
            message = f"`{analysis.name}` has no row for the arm `{labels['arm']}`"
            raise PlanError(message, written["arm"].span, choose(labels["arm"], names))


def _check_tests(family: HypothesisFamily, analyses: Sequence[Analysis], settings: Settings) -> None:
    for analysis in analyses:
        if len(analysis.tests) > 1 or (not analysis.tests and analysis.estimand.null is None):
            message = f"it is not clear which p-value of `{analysis.name}` joins the family"
            raise PlanError(message, family.span, "give that analysis exactly one `test`")
        for test in (each for each in analysis.tests if each.test._checks_model):
            message = f"`{test.name}` checks the model of `{analysis.name}`, so it is no hypothesis of the family"
            raise PlanError(message, test.span, "remove that test; a hazard ratio's diagnostics have it anyway")
    levels = {each.name: settings.under(each).alpha for each in analyses}
    if len(set(levels.values())) > 1:
        each_own = joined(f"{number_text(alpha)} in `{name}`" for name, alpha in levels.items())
        cure = "give its analyses the same `alpha`, which is then the family's"
        raise PlanError(f"a family is judged at one level, but `alpha` is {each_own}", family.span, cure)


def _with_looks(family: HypothesisFamily, analyses: Sequence[Analysis]) -> HypothesisFamily:
    """A member that was tested at its whole level whenever the study stops would break the family's."""
    if not family.method.is_graph:
        cure = "use `graph`, `holm`, `bonferroni` or `sequence`"
        raise PlanError(
            f"`{family.name}` gives its members no level of their own for looks to spend", family.span, cure
        )
    for member in family.hypotheses:
        if any(each.name == member.analysis and not rule_of(each) for each in analyses):
            message = f"`{member.analysis}` has no looks, so it would be tested afresh at each look of the others"
            cure = "give it `looks` too; under `spending = power_family(rho = 40)` it keeps its level for the last one"
            raise PlanError(message, member.span, cure)
    if len(family.members) < max(len(family.hypotheses), 2):
        raise PlanError("an analysis with looks has one row, and so is one member", family.span, "name it once")
    return replace(family, has_looks=True)


def _check_joint(family: HypothesisFamily, analyses: Sequence[Analysis], settings: Settings) -> None:
    """`max_t` needs Wald statistics, and across analyses their influence values over the same units."""
    instead = "use `multiplicity holm`"
    for each in analyses:
        if not (tests_no_effect(each) or one_sided(each)):
            message = f"`max_t` does not know how the test `{each.tests[0].name}` of `{each.name}` goes with the others"
            raise PlanError(message, family.span, f"remove that test, to judge the estimate itself, or {instead}")
        if each.inference.reps and len(analyses) > 1:
            message = f"`max_t` joins analyses by their influence values, and `{each.name}` has a bootstrap instead"
            raise PlanError(message, family.span, f"remove `inference bootstrap`, or {instead}")
    if len({(own.table, own.cluster, own.survey_strata) for own in map(settings.under, analyses)}) > 1:
        raise PlanError("`max_t` joins only analyses with the same table and the same `cluster`", family.span, instead)
    groupings = {frozenset(effect.grouping for effect in each.random_effects) for each in analyses}
    if len(groupings) > 1 and not settings.under(analyses[0]).cluster:
        message = "these analyses have different random effects, so `max_t` does not know which rows are independent"
        raise PlanError(message, family.span, f"name the largest grouping after `cluster`, or {instead}")


def _with_graph(
    family: HypothesisFamily, entries: Sequence[FamilyEntry], analyses: Analyses, settings: Settings, scope: Scope
) -> HypothesisFamily:
    members, collector = family.hypotheses, Collector()
    if len(members) > _MOST_IN_GRAPH:
        raise PlanError(f"a graph has at most {_MOST_IN_GRAPH} members", family.span, "use `holm` or `sequence`")
    shares, arrows = [], []
    for member, entry in zip(members, entries, strict=True):
        with collector.step():
            if member.each:
                cure = 'list its rows, as in `multiplicity graph(main[arm = "High"]: 0.5, main[arm = "Low"]: 0.5)`'
                raise PlanError("in a graph each row has its own share and arrows", member.span, cure)
            if entry.share is None:
                raise PlanError(f"`{member}` has no share of `alpha`", member.span, "add a colon and its share, or 0")
            shares.append(_share(entry.share, scope))
            arrows.append(
                _arrows(member, entry, members, [_member(e.member, analyses, settings) for e in entry.targets], scope)
            )
    collector.finish()
    if sum(shares) > 1 + _ROUNDING:
        last = next(each for each, share in zip(entries[::-1], shares[::-1], strict=True) if share)
        cure = "lower them until they sum to 1; a share is a part of `alpha`, such as `1/3`"
        raise PlanError(f"the members' shares of `alpha` sum to {sum(shares):.10g}", (last.share or last).span, cure)
    reached = [j for j, share in enumerate(shares) if share]
    for j in reached:
        reached += [k for k, part in enumerate(arrows[j]) if part and k not in reached]
    for member in (each for j, each in enumerate(members) if j not in reached):
        cure = "give it a share, or an arrow from a member that has one"
        raise PlanError(f"`{member}` can never be rejected, since no share of `alpha` reaches it", member.span, cure)
    if sum(shares) < 1 - 0.011:
        problem = PlanError(
            f"the shares sum to {share_text(round(sum(shares), 10))}, so the rest of `alpha` is never used",
            family.span,
            "a share is a part of `alpha`, and not a level: let them sum to 1",
        )
        scope.warnings += problem.problems
    return replace(family, shares=tuple(shares), arrows=tuple(arrows))


def _share(node: Node, scope: Scope) -> float:
    value = constant(scope.value(node))
    if value is None or not 0 <= value <= 1:
        raise PlanError(f"a share cannot be `{show(node)}`", node.span, "give a number from 0 to 1, such as `1/3`")
    return value


def _arrows(
    source: Member, entry: FamilyEntry, members: Sequence[Member], targets: Sequence[Member], scope: Scope
) -> tuple[float, ...]:
    parts: dict[Member, float] = {}
    for target, written in zip(targets, entry.targets, strict=True):
        if target not in members:
            raise PlanError(f"`{target}` is not a member of this graph", target.span, f"add the entry `{target}: 0`")
        if target == source or target in parts:
            fault = "cannot pass its level to itself" if target == source else "is listed twice here"
            raise PlanError(f"`{target}` {fault}", target.span, "remove it")
        if written.share is None and len(targets) > 1:
            raise PlanError(f"it is not clear how much passes to `{target}`", target.span, f"write `{target}: 0.5`")
        parts[target] = 1.0 if written.share is None else _share(written.share, scope)
    if (total := sum(parts.values())) > 1 + _ROUNDING:
        message = f"the shares that `{source}` passes on sum to {total:.10g}"
        raise PlanError(message, entry.targets[-1].span, "lower them until they sum to 1 or less")
    return tuple(parts.get(each, 0.0) for each in members)
