"""Keeping what comes after treatment out of covariates and subgroups."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from causaldsl._base.errors import Collector, PlanError, Problem, listing
from causaldsl._language.choices import LearnerChoice
from causaldsl._language.clause import offering
from causaldsl._language.hooks import ReadsAfterBaseline
from causaldsl._language.outcomes import measurements_of
from causaldsl._language.plan import Analysis, Settings
from causaldsl._language.printer import label
from causaldsl._language.records import Terms, parts
from causaldsl._language.repeats import variables_in
from causaldsl._language.syntax import AtVisit, Call, Keyword, Marked, Measure, Node, is_call, walk
from causaldsl._language.terms import Members, Term, expand

_CURE = "only variables fixed before treatment belong here; remove it"


def is_treatment(variable: Node, treatment: Node) -> bool:
    return variable == treatment or (is_call(variable, "factor") and variable.children[0] == treatment)


def holds_treatment(term: Term, treatment: Node) -> bool:
    return any(is_treatment(each, treatment) for each in term)


def check_baseline(analysis: Analysis, settings: Settings, members: Members | None = None) -> list[Problem]:
    """Refuse an outcome or the treatment where a baseline variable is needed. Returns what is merely doubtful.

    Of an outcome made from several columns, such as a change from baseline, all but one may be covariates.
    """

    def listed(nodes: Sequence[Node]) -> list[Node]:
        return [each for node in nodes for each in (members(node) if members else [node])]

    treatment = listed([settings.treatment.column])[0]
    assigned = set(variables_in(treatment))
    variables = list(dict.fromkeys(_variables(analysis, settings, treatment, members)))
    readers = {name: variable for variable in reversed(variables) for name in variables_in(variable)}
    collector, doubts = Collector(), []

    def refuse(columns: set[Node], role: str, whole: Node) -> None:
        name = min(columns, key=label)
        variable = readers[name]
        fact = f"is the {role}" if variable == whole else f"is built on the {role} `{label(whole)}`"
        with collector.step():
            raise PlanError(f"`{label(variable)}` {fact}, so it is not a baseline variable", variable.span, _CURE)

    if assigned and assigned <= readers.keys():
        refuse(assigned, "treatment", treatment)
    for part in (part for variable in variables for part in walk(variable)):
        if isinstance(part, Measure) and part.position:
            message = f"`{label(part)}` is used as a baseline variable, but is not the first visit"
            doubts.append(Problem(message, part.span, "that is right only if it was measured before treatment"))
    selection, outcomes = listed([settings.population])[0] if settings.population else None, listed(analysis.outcomes)
    for part in walk(selection) if selection else ():
        if isinstance(part, Measure) and part.position and part not in outcomes:
            message = f"`population` selects rows by `{label(part)}`, which is not the first visit"
            doubts.append(Problem(message, part.span, "that is right only if it was measured before treatment"))
    first_visits = {name for variable in variables for name in _first_visits(variable)}
    population = set(variables_in(selection)) if selection else set()
    measured = (
        [part for part in measurements_of(each) if variables_in(part)] or [each] for each in listed(analysis.outcomes)
    )
    for outcome in (part.value if isinstance(part, Keyword) else part for each in measured for part in each):
        columns = set(variables_in(outcome)) - assigned
        if not columns:
            with collector.step():
                cure = "name the outcome's column, without quotes"
                raise PlanError(
                    f"`{label(outcome)}` cannot be an outcome: it reads no column but the treatment", outcome.span, cure
                )
        elif columns <= readers.keys():
            nouns = dict(zip(outcomes, analysis.estimand.nouns, strict=False))
            refuse(columns, nouns.get(outcome, "outcome"), outcome)
        elif shared := sorted(label(name) for name in columns & readers.keys() - first_visits):
            message = f"{listing(shared)} is both a covariate and part of the outcome `{label(outcome)}`"
            doubts.append(Problem(message, outcome.span, "that is right only if it was measured before treatment"))
        if columns and columns <= population:
            message = f"`population` selects rows by the outcome `{label(outcome)}`, which can bias the effect"
            doubts.append(
                Problem(
                    message,
                    outcome.span,
                    "for missing outcomes, use `missing(outcome = drop)` or `missing(outcome = weight)`",
                )
            )
    for noun, node in (
        each for clause in offering(settings.clauses, ReadsAfterBaseline) for each in clause.after_baseline()
    ):
        columns = {each for part in listed([node]) for each in variables_in(part)} - assigned
        if not (read := sorted(columns & readers.keys(), key=label)):
            continue
        if columns <= readers.keys():
            with collector.step():
                message = f"`{label(read[0])}` records {noun}, so it is not a baseline variable"
                raise PlanError(message, readers[read[0]].span, _CURE)
        else:
            message = f"{listing(map(label, read))} is both a covariate and part of {noun}"
            doubts.append(Problem(message, node.span, "that is right only if it was measured before treatment"))
    collector.finish()
    return doubts


def _first_visits(variable: Node) -> Iterator[Node]:
    """What a variable reads of the first visit of a series. Before the data are read, any visit may be the first."""
    for part in walk(variable):
        if isinstance(part, AtVisit) or (isinstance(part, Measure) and not part.position):
            yield from variables_in(part)


def _variables(analysis: Analysis, settings: Settings, treatment: Node, members: Members | None) -> Iterator[Node]:
    def of_terms(items: Sequence[Node], may_hold_treatment: bool) -> Iterator[Node]:
        for term in expand(items, members):
            yield from (each for each in term if not (may_hold_treatment and is_treatment(each, treatment)))

    in_model = analysis.procedure.models_treatment
    yield from of_terms(analysis.covariates, in_model)
    plain, held = (
        [*settings.strata, *settings.design.own_chances],
        list(parts(tuple(each for each in analysis.clauses if not each.in_plan))),
    )
    plain += (item for each in analysis.covariates if isinstance(each, Marked) for item in each.items)
    for slope in (slope for each in analysis.random_effects for slope in each.slopes):
        if any(is_treatment(each, treatment) for each in (members(slope) if members else [slope])):
            plain.remove(slope)
    pooled = [part for each in held if isinstance(each, LearnerChoice) and each.pooled for part in parts(each)]
    for part in held:
        if isinstance(part, Terms):
            yield from of_terms(part.items, in_model or any(part is each for each in pooled))
        elif isinstance(part, Node):
            plain.append(part.value if isinstance(part, Keyword) else part)
    yield from (each for node in plain for each in (members(node) if members else [node]))


def check_no_other_outcomes(analyses: Sequence[Analysis]) -> list[Problem]:
    """Warn where one analysis adjusts for another's outcome. Treatment does not affect that of a negative control."""
    affected = (each for each in analyses if each.role != "negative_control")
    outcomes = {each: analysis for analysis in affected for each in analysis.outcomes if not isinstance(each, Call)}
    return [
        Problem(
            f"`{label(part)}` is a covariate here and an outcome of `{outcomes[part].name}`",
            part.span,
            "adjusting for what comes after treatment can bias the effect",
        )
        for analysis in analyses
        for covariate in analysis.covariates
        if not isinstance(covariate, Marked)
        for part in _whole_parts(covariate)
        if part in outcomes
    ]


def _whole_parts(node: Node) -> Iterator[Node]:
    """As `walk`, but one visit of a series is not the series."""
    yield node
    for child in () if isinstance(node, AtVisit) else node.children:
        yield from _whole_parts(child)
