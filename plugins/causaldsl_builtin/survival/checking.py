"""The check of proportional hazards that every hazard ratio carries."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from causaldsl._base.results import AnalysisResult
from causaldsl._bind.bound import Bound
from causaldsl._bind.runtime import Runtime
from causaldsl._bind.studies import study_of
from causaldsl._language.printer import label
from causaldsl._language.syntax import Node
from causaldsl._model.fit import Undefined
from causaldsl._model.groups import Group
from causaldsl._numerics.maxima import critical_value
from causaldsl_builtin.survival.findings import HazardsOverTime
from causaldsl_builtin.survival.proportional import Constancy
from causaldsl_builtin.survival.records import PeriodRatio, Proportionality

_DOUBTFUL = 0.05


def with_proportionality(result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
    analysis = bound.analysis
    if not runtime.diagnostics or analysis.procedure.name not in ("hazard_ratio", "conditional"):
        return result
    if analysis.options.get("term"):
        return result  # With a product, the treatment has no one ratio to check.
    found = [own for node in analysis.outcomes for group in bound.groups if (own := _checked(bound, node, group))]
    instead = "incidence_difference" if analysis.options.get("family") == "fine_gray" else "rmst_difference"
    instead = "count_ratio" if analysis.compounds[0].name == "recurrent" else instead
    warnings = (
        f"{', '.join(filter(None, (each.outcome, each.group)))}: the hazard ratio seems to change with time "
        f"(p = {each.p_value:.2g}), so it is an average that depends on follow-up; see the curves, and consider "
        f"`{instead}`"
        for each in found
        if each.p_value < _DOUBTFUL
    )
    result = replace(result, warnings=(*result.warnings, *warnings))
    return result._with(proportional_hazards=HazardsOverTime(found))


def _checked(bound: Bound, node: Node, group: Group) -> Proportionality | None:
    try:
        with np.errstate(all="ignore"):
            constancy = Constancy.of(study_of(bound, [node]), group.rows)
            own, columns = constancy.test(constancy.arms), constancy.model.fit.kept.tolist()
            if own.statistic is None or own.df is None or own.p_value is None:
                return None
            whole = constancy.test(columns).p_value if columns != constancy.arms else None
            periods = list(constancy.periods()) if own.p_value < _DOUBTFUL else []
    except Undefined:
        return None
    critical, labels = critical_value(bound.settings.alpha, own.denominator_df), bound.sample.arm_labels
    ratios = tuple(
        PeriodRatio(labels[arm], start, stop, *np.exp(value + critical * error * np.array([0, -1, 1])).tolist())
        for arm, start, stop, value, error in periods
    )
    numbers = own.statistic, own.df, own.p_value, whole, constancy.is_robust
    return Proportionality(label(node), group.label, *numbers, ratios, bound.time_scale(node))
