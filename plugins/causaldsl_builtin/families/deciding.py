"""A family's decisions, from the finished results of its analyses."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from causaldsl._base.errors import counted
from causaldsl._base.occasions import Occasion
from causaldsl._base.results import AnalysisResult, FamilyMember
from causaldsl._bind.bound import Bound
from causaldsl._numerics.arrays import Array
from causaldsl_builtin.families.adjusting import Graph, adjusted, step_down
from causaldsl_builtin.families.correlation import joint_correlation
from causaldsl_builtin.families.members import Member, one_sided, tests_no_effect


def decide(
    method: str,
    members: Sequence[Member],
    graph: Graph | None,
    results: Mapping[str, AnalysisResult],
    bound: Mapping[str, Bound],
) -> tuple[list[FamilyMember], list[str]]:
    """Each member's decision, and the warnings. One without a p-value counts as 1."""
    rows = [_entry(each, results[each.analysis], bound[each.analysis]) for each in members]
    p, warnings = _entered(rows), list(_reduced(members, results))
    if method == "max_t" and (found := _by_largest(members, p, results, bound)) is None:
        found = adjusted(p, "holm")
        warnings.append("`max_t` has no influence values by which to join these analyses, so Holm's method is used")
    elif method != "max_t":
        found = graph.adjusted(p) if graph and method == "graph" else adjusted(p, method)
    alpha = results[members[0].analysis].alpha
    pairs = zip(rows, np.asarray(found).tolist(), strict=True)
    return [replace(each, adjusted_p_value=q, rejected=q <= alpha) for each, q in pairs], warnings


def decide_by_looks(
    members: Sequence[Member],
    graph: Graph,
    results: Mapping[str, AnalysisResult],
    bound: Mapping[str, Bound],
    occasion: Occasion,
) -> tuple[list[FamilyMember], list[AnalysisResult]]:
    """Each member's decision, and its result with its looks. A simulation has no use for the p-values."""
    from causaldsl_builtin.looks.deciding import monitored, repeated_p_value

    found, rows = monitored([(results[each.analysis], bound[each.analysis]) for each in members], graph, occasion), []
    for member, result in zip(members, found, strict=True):
        last, tests = result.looks[-1] if result.looks else None, bound[result.name].analysis.tests
        rejected = last is not None and last.decision == "efficacy"
        p = last and (float(not rejected) if occasion.simulated else repeated_p_value(result, bound[result.name]))
        test, sides = tests[0].name if tests else "looks", last.sides if last else 2
        rows.append(FamilyMember(result.name, test, p, float(not rejected), rejected, sides=sides, **dict(member.row)))  # type: ignore[arg-type]
    if not occasion.simulated:
        rows = [
            replace(e, adjusted_p_value=q) for e, q in zip(rows, graph.adjusted(_entered(rows)).tolist(), strict=True)
        ]
    return rows, found


def _entered(rows: Sequence[FamilyMember]) -> Array:
    """A one-sided test joins a two-sided family at half its level."""
    return np.array([1.0 if each.p_value is None else min(each.p_value * 2 / each.sides, 1) for each in rows])


def _entry(member: Member, result: AnalysisResult, bound: Bound) -> FamilyMember:
    """A whole analysis must reject all its tests, so it enters with its largest p-value."""
    tests = [each for each in result.tests if member.covers(vars(each))]
    rows = [each for each in result.estimates if member.covers(vars(each))]
    name = result.tests[0].name if result.tests else "none"
    if member.row and tests_no_effect(bound.analysis):
        name, p_values = "no_effect", [each.p_value for each in rows]
    else:
        p_values = [each.p_value for each in tests]
    values = [each for each in p_values if each is not None]
    has_interval = all(row.lower is not None or row.upper is not None for row in rows)
    is_alone = len(values) == 1 and (len(rows) == 1 or not any(t.test._margins for t in bound.analysis.tests))
    complete = len(values) == len(p_values) and (is_alone or has_interval)
    sides = min((each.sides for each in result.tests), default=2)
    p_value = max(values) if values and complete else None
    return FamilyMember(member.analysis, name, p_value, 1.0, False, sides=sides, **dict(member.row))  # type: ignore[arg-type]


def _by_largest(
    members: Sequence[Member], p: Array, results: Mapping[str, AnalysisResult], bound: Mapping[str, Bound]
) -> Array | None:
    """A member without a standard error is taken to be independent of the others."""
    places: list[int] = []
    freedom: list[float] = []
    parts, signs = [], []
    for name in dict.fromkeys(each.analysis for each in members):
        result, side = results[name], one_sided(bound[name].analysis)
        rows = {
            j: k
            for j, member in enumerate(members)
            for k, row in enumerate(result.estimates)
            if member.analysis == name and member.covers(vars(row)) and row.se
        }
        parts += [(result, bound[name], list(rows.values()))] if rows else []
        places += rows
        signs += [-1 if side and side[1] == "lower" else 1] * len(rows)
        freedom += filter(None, (result.estimates[k].denominator_df for k in rows.values()))
    correlation = np.eye(len(members))
    if parts:
        if (found := joint_correlation(parts)) is None:
            return None
        correlation[np.ix_(places, places)] = found * np.outer(signs, signs)
    is_one_sided = all(one_sided(bound[each.analysis].analysis) for each in members)
    # Only the estimates of one analysis can share an estimated variance, as a multivariate t supposes.
    is_shared = len(parts) == 1 and len(set(freedom)) == 1 and parts[0][0].inference == "model"
    return step_down(p, correlation, freedom[0] if is_shared else None, is_one_sided)


def _reduced(members: Sequence[Member], results: Mapping[str, AnalysisResult]) -> Iterator[str]:
    for each in (results[member.analysis] for member in members if member.is_whole):
        if len(each.tests) > 1:
            yield (
                f"`{each.name}` enters its family with the largest of its {counted(len(each.tests), 'p-value')}, so it "
                f"is rejected only if they all are; to judge them one by one, write `each({each.name})`, and if one is "
                "to be enough, `test no_effect`"
            )
