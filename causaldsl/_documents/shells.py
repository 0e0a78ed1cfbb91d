"""The report's tables with no numbers in them, for the written plan."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Protocol

from causaldsl._documents.hypotheses import test_title
from causaldsl._documents.prose import Prose
from causaldsl._language.absolute import absolute_estimand, is_risk_difference, takes_crude_difference
from causaldsl._language.baseline import is_treatment
from causaldsl._language.clause import offering
from causaldsl._language.compared import compared
from causaldsl._language.plan import MAIN_ROLES, Analysis, CompiledPlan, Settings, role_words
from causaldsl._language.printer import label
from causaldsl._language.scope import BASES
from causaldsl._language.syntax import Call, Keyword, Node
from causaldsl._language.terms import expand
from causaldsl._language.wording import horizon_words, is_condition, named
from causaldsl._render.arms import compares_arms, compares_rates
from causaldsl._render.blocks import RowKind, TextTable, from_rows
from causaldsl._render.numbers import level_text
from causaldsl._render.sections import measure

_Row = tuple[RowKind, list[str]]
_TABLES = {"main": MAIN_ROLES, "other": ("sensitivity", "exploratory", None)}
_COUNT, _MEAN, _INTERVAL, _P = "xx/xx (xx.x%)", "xx.x (xx.x)", "x.xx (x.xx to x.xx)", "x.xxx"
_SHARE = "xx.x% (xx.x to xx.x)"


class HasShell(Protocol):
    """A procedure whose results have tables of their own."""

    def shells(self, prose: Prose, treated: Sequence[str], control: str) -> Iterator[TextTable]: ...


def described(plan: CompiledPlan) -> list[Node]:
    """The variables of the baseline table."""
    settings = plan.settings.under(plan.main_analysis)
    same_table = (each for each in plan.analyses if plan.settings.under(each).table == settings.table)
    items = plan.settings.described or (*(x for each in same_table for x in each.covariates), *settings.strata)
    parts = (part for item in items for term in expand([item]) for part in term)
    variables = (part.items[0] if isinstance(part, Call) and part.name in BASES else part for part in parts)
    return [each for each in dict.fromkeys(variables) if not is_treatment(each, settings.treatment.column)]


def cohort_noun(plan: CompiledPlan) -> str:
    """What people were allocated to. Those who have the arms in turn are counted and described by sequence."""
    design = plan.settings.under(plan.main_analysis).design
    if design.by_cohort:
        return "cohort"
    return "sequence" if design.randomized and design.person and design.period else "arm"


def shells(proses: Sequence[Prose]) -> Iterator[TextTable]:
    plan, titles = proses[0].plan, proses[0].titles
    settings = plan.settings.under(plan.main_analysis)
    treated, control = _arms(settings)
    arms = ["The one arm"] if settings.single_arm else [*treated, control]
    if cohort_noun(plan) == "sequence":
        arms = ["Sequence 1", "Sequence 2, and any others"]
    elif cohort_noun(plan) == "cohort":
        arms = ["Each treated cohort", "Never treated"]
    steps = ("Allocated" if settings.randomized else "In the arm", "Excluded, by reason", "Analysed")
    members = f"{settings.design.member.title()}s"
    yield from_rows([members, *arms], [("", [each, *["xx"] * len(arms)]) for each in steps], "Shell: flow")
    if variables := described(plan):
        rows: list[_Row] = [("", [titles.shown(each), *["xx (xx)"] * (len(arms) + 1)]) for each in variables]
        headings = ["Characteristic", *(f"{each} (n = xx)" for each in (*arms, "All"))]
        note = "A number has its mean (SD) and median (quartiles), and each level of a factor its n (%)."
        yield from_rows(headings, rows, "Shell: characteristics at baseline", [note])
    apart = [each for each in proses if offering([each.analysis.procedure.declared], HasShell)]
    proses = [each for each in proses if each not in apart]
    for subject, roles in _TABLES.items():
        if chosen := [each for role in roles for each in proses if each.analysis.role == role]:
            own = {_arms(each.settings) for each in chosen}
            pair = (
                (treated[0], control) if own == {(treated, control)} and len(treated) == 1 else ("Treated", "Control")
            )
            pair = ("Observed", "") if settings.single_arm else pair
            levels = {level_text(each.settings.alpha) for each in chosen}
            headings = ["Outcome", *pair, f"Estimate ({min(levels)} CI)" if len(levels) == 1 else "Estimate (CI)", "p"]
            caption = f"Shell: results of the {subject} analyses" if len(chosen) < len(proses) else "Shell: results"
            yield from_rows(headings, [row for each in chosen for row in _results(each)], caption, stacks=True)
    for prose in apart:
        yield from offering([prose.analysis.procedure.declared], HasShell)[0].shells(prose, *_arms(prose.settings))


def _arms(settings: Settings) -> tuple[tuple[str, ...], str]:
    treatment = settings.treatment
    treated = tuple(each if isinstance(each, str) else f"Arm {each:g}" for each in treatment.treated)
    return treated or ("Treated",), treatment.control if isinstance(treatment.control, str) else "Control"


def _arm_shell(analysis: Analysis, is_event: bool) -> str:
    if compares_rates(analysis.estimand):
        return "xx/xx (x.xx)"
    if analysis.estimand.variables > 1 or not compares_arms(analysis):
        return ""
    if any(each.type.is_ranking for each in analysis.compounds):
        return "" if analysis.grouping else "wins xx.x%"
    return _COUNT if is_event else _MEAN


def _results(prose: Prose) -> Iterator[_Row]:
    analysis, estimand = prose.analysis, prose.analysis.estimand
    role = f" ({role_words(analysis.role)})" if analysis.role not in (None, analysis.name) else ""
    yield "heading", [f"{analysis.name}: {measure(analysis)}{role}", "", "", "", ""]
    groups, grouping = [""], analysis.grouping
    if grouping and isinstance(grouping.value, tuple) and all(isinstance(each, Keyword) for each in grouping.value):
        groups = [f", {each.key}" for each in grouping.value]
    elif grouping:
        groups = [f", at each {'level' if grouping.by_level else 'point'} of {named(grouping.variables)}"]
    treated = _arms(prose.settings)[0]
    names = [named(analysis.outcomes)] if estimand.variables > 1 else list(map(prose.titles.shown, analysis.outcomes))
    versions = [f",{horizon_words(each.options) or f' {words}'}" for words, each in estimand.variants] or [""]
    for (outcome, stem), version in product(zip(analysis.outcomes, names, strict=False), versions):
        name = stem + version
        is_event = estimand.risk or is_condition(outcome) or any(each.type.has_risk for each in analysis.compounds)
        observed, side = _arm_shell(analysis, is_event), compared(estimand)
        binary = is_event and not analysis.compounds
        beside = observed if side is None else _SHARE if side.is_probability(binary) else _INTERVAL
        for place in (group + (f", {arm}" if len(treated) > 1 else "") for group in groups for arm in treated):
            yield (
                "",
                [
                    name + place,
                    beside,
                    "" if prose.settings.single_arm else beside,
                    _INTERVAL,
                    "" if estimand.null is None else _P,
                ],
            )
            if side and observed:
                yield "under", ["As observed", observed, observed, "", ""]
        absolute = absolute_estimand(estimand)
        crude = is_event and takes_crude_difference(analysis, prose.settings)
        if (absolute or crude) and not grouping:
            yield "under", ["Absolute difference", "", "", _INTERVAL, ""]
        if (crude or is_risk_difference(absolute or estimand, is_event)) and not grouping:
            yield "under", ["Number needed to treat: xx (xx to xx)", "", "", "", ""]
    yield from (("under", [test_title(each.name, analysis), "", "", "", _P]) for each in analysis.tests)
    if any(analysis.name in map(label, each.members) for each in prose.plan.multiplicity):
        yield "under", ["Adjusted for multiplicity", "", "", "", _P]
