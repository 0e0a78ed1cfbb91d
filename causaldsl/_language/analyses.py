"""Compiling one analysis: its procedure, its estimand, and each clause in turn."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from causaldsl._base.errors import Collector, PlanError, Problem, advice, choose, counted, listing
from causaldsl._language.baseline import check_baseline
from causaldsl._language.clause import Clause, Grouping, offering
from causaldsl._language.context import Context
from causaldsl._language.hooks import ChecksAnalysis, ChoosesMethod
from causaldsl._language.outcomes import check_types, refuse_compounds, type_of
from causaldsl._language.plan import Analysis, Estimand, Settings
from causaldsl._language.printer import label, name_text, show
from causaldsl._language.procedure import ProcedureChoice
from causaldsl._language.procedures import check_features, compiler_of
from causaldsl._language.random_effects import random_effects
from causaldsl._language.records import expressions_in
from causaldsl._language.scope import summands
from causaldsl._language.syntax import (
    Call,
    Given,
    Marked,
    Name,
    Node,
    Phrase,
    RandomEffect,
    Request,
    derived_in,
    names_in,
    walk,
)
from causaldsl._language.syntax_errors import no_model
from causaldsl._language.terms import Members, expand
from causaldsl._language.tests import check_design
from causaldsl._language.wording import joined
from causaldsl._plugins.registry import PRODUCT, Registry


def clause_kinds(registry: Registry) -> dict[str, type[Clause]]:
    """By word, in the order of the canonical form."""
    kinds = (offer.value for offer in registry.offers if offer.kind == "clause")
    return {kind.word: kind for kind in sorted(kinds, key=lambda kind: kind.order)}


def compile_analysis(request: Request, name: str, context: Context) -> Analysis:
    """The analysis, or an error with every problem that can be found in it."""
    collector, kinds, defaults = Collector(), clause_kinds(context.registry), context.settings
    if request.model is None:
        raise no_model(request.estimand, request.clauses)
    procedure = _procedure(request, context)
    phrases = _phrases(request, kinds, collector)
    unknown = Estimand(request.estimand.name, None)
    span, like = (request.like or request.estimand).span, label(request.like.items[0]) if request.like else None
    analysis = Analysis(name, procedure, unknown, (), request.model.items, span=span, like=like)
    with collector.step():
        estimand, outcomes = _estimand(request.estimand, procedure, context)
        taken = compiler_of(procedure).outcome_types(estimand)
        check_types(replace(analysis, estimand=estimand, outcomes=outcomes), taken, context.scope.types)
        analysis = replace(analysis, estimand=estimand, outcomes=outcomes)
    with collector.step():
        analysis = replace(analysis, covariates=_covariates(request.model, procedure, context))
    for kind in kinds.values():
        if not kind.in_analysis or (kind.reads_estimand and analysis.estimand is unknown):
            continue
        own: list[Phrase | None] = [each for each in (*request.beneath, *phrases.values()) if each.word == kind.word]
        for phrase in own or ([] if kind.in_plan and not kind.follows_analysis else [None]):
            so_far = replace(context, settings=defaults.under(analysis), written=phrases, so_far=analysis)
            with collector.step():
                if clause := kind.read(phrase, so_far) if phrase else kind.default(so_far):
                    earlier = next((each for each in analysis.clauses if each.key == clause.key), None)
                    analysis = analysis.having(clause.over(earlier) if earlier else clause)
    collector.finish()
    for setting in offering(defaults.under(analysis).clauses, ChoosesMethod) if "using" not in phrases else ():
        if method := setting.method_for(analysis, defaults.under(analysis), phrases.keys()):
            using = Phrase("using", (Name(method, span=span),), span or request.span)
            return compile_analysis(replace(request, clauses=(*request.clauses, using)), name, context)
    context.scope.warnings += check_analysis(analysis, defaults.under(analysis))
    return analysis


def check_analysis(analysis: Analysis, settings: Settings, members: Members | None = None) -> list[Problem]:
    """Refuse parts that do not fit each other, and return what is doubtful. With data, `members` settles families."""
    collector, doubts = Collector(), []
    with collector.step():
        _check_arms(analysis, settings)
    with collector.step():
        _check_tables(analysis, settings)
    with collector.step():
        refuse_compounds([*replace(analysis, outcomes=()).expressions(), *expressions_in(settings.clauses)])
        for compound in analysis.compounds:
            type_of(compound).check(compound, analysis, settings)
    with collector.step():
        doubts += check_baseline(analysis, settings, members)
    for clause in offering(settings.clauses, ChecksAnalysis):
        with collector.step():
            doubts += clause.check(analysis, settings)
    with collector.step():
        doubts += check_features(analysis, settings)
        doubts += compiler_of(analysis.procedure).checked(analysis, settings, members)
        for test in analysis.tests:
            check_design(test, analysis, settings, members)
    collector.finish()
    if settings.missing.keeps_missing_outcomes and not analysis.procedure.keeps_missing_outcomes:
        message = (
            f"{analysis.procedure.noun} cannot weight for missing outcomes, since {analysis.procedure.why_not_missing}"
        )
        message += f". So the plan will not run if `{analysis.name}` has any"
        doubts.append(Problem(message, analysis.span, "write `missing(outcome = drop)` under it"))
    return doubts


def _procedure(request: Request, context: Context) -> ProcedureChoice:
    """The one that the estimand or `using` names, unless the plan or a third party has taken that name."""
    registry, name = context.registry, request.estimand.name
    using = next((each.items[0] for each in request.clauses if each.word == "using"), None)
    wanted = [] if context.estimands.hides(name) else [("estimand", request.estimand, ("estimand", "primitive"))]
    if isinstance(using, Name | Call):
        wanted.append(("using", using, ("estimator",)))  # type: ignore[arg-type]
    for place, written, rivals in wanted:
        offers = registry.candidates(("procedure", *rivals), written.name)
        found = [each for each in offers if each.kind == "procedure" and ProcedureChoice.of(each).chosen_by == place]
        if found and len(offers) > 1 and any(each.package != PRODUCT for each in offers):
            message = f"`{written.name}` is offered more than once, by {listing(each.package for each in offers)}"
            raise PlanError(message, written.span, "remove or rename one of them")
        if found:
            return ProcedureChoice.of(found[0])
    procedures = (ProcedureChoice.of(each) for each in registry.offers if each.kind == "procedure")
    return next(each for each in procedures if each.chosen_by == "default")


def _phrases(request: Request, kinds: Mapping[str, type[Clause]], collector: Collector) -> dict[str, Phrase]:
    """The clauses as written, by key."""
    found: dict[str, Phrase] = {}
    groupings = [word for word, kind in kinds.items() if issubclass(kind, Grouping)]
    for phrase in request.clauses:
        with collector.step():
            if (kind := kinds.get(phrase.word)) is None or not kind.in_analysis:
                message = f"`{phrase.word}` is a statement of the whole plan, and cannot stand under an analysis"
                raise PlanError(message, phrase.span, "give it a line of its own, with no indent")
            if (key := kind.key_of(phrase)) in found and kind.accumulates:
                phrase = replace(phrase, items=found[key].items + phrase.items)
            elif key in found:
                raise PlanError(f"this analysis already has `{key}`", phrase.span, kind.twice)
            elif key in groupings and found.keys() & groupings:
                words = joined(f"`{each}`" for each in groupings)
                raise PlanError(f"an analysis takes one of {words}", phrase.span, "write a second analysis")
            found[key] = phrase
    return found


def _estimand(call: Call, procedure: ProcedureChoice, context: Context) -> tuple[Estimand, tuple[Node, ...]]:
    estimand, written = compiler_of(procedure).estimand(call, context)
    outcomes = context.scope.values(written)
    if not outcomes or (estimand.variables > 1 and len(outcomes) != estimand.variables):
        raise PlanError(
            f"`{call.name}` takes {counted(estimand.variables, 'variable')}", call.span, f"it has {len(outcomes)} here"
        )
    seen = set()
    for outcome in outcomes if estimand.variables == 1 else ():
        if outcome in seen:
            raise PlanError(f"`{label(outcome)}` is listed twice", outcome.span, "remove one")
        seen.add(outcome)
    return estimand, outcomes


def _check_arms(analysis: Analysis, settings: Settings) -> None:
    named = {arm for each in analysis.estimand.primitives for arm in (each.arm or "treated", each.among)}
    if {"each", "treated"} <= named and len(settings.treatment.treated) > 1:
        message = "with several treated arms, it is not clear which `treated` means in the control arm's row"
        raise PlanError(
            message, analysis.span, f"name an arm, as in `{name_text(analysis.estimand.name)}(Y | control)`"
        )


def _check_tables(analysis: Analysis, settings: Settings) -> None:
    known = settings.table_files
    for each in derived_in(*analysis.expressions(), *expressions_in(settings.clauses)):
        if each.table not in known:
            cure = choose(each.table, known) if known else f'declare it: `table {name_text(each.table)} "file.csv"`'
            raise PlanError(f"no further table named `{each.table}`", each.span, cure)
        if settings.person is None:
            message = f"the plan does not say whose the rows of `{each.table}` are"
            raise PlanError(message, each.span, "name the column that identifies a person, as in `person ID`")


def _covariates(model: Call, procedure: ProcedureChoice, context: Context) -> tuple[Node, ...]:
    if model.name != (wanted := procedure.model_word):
        raise PlanError(
            f"`{wanted}(...)` belongs here, not `{model.name}`",
            model.name_span,
            advice(f"write `~ {show(replace(model, name=wanted))}`", [wanted], (model.name, wanted)),
        )
    written = [each for item in model.items for each in summands(item)]
    special = [each for each in written if isinstance(each, Call) and each.name in procedure.declared._markers]
    random = [each for each in written if isinstance(each, Given)]
    if random and RandomEffect.MARKER not in procedure.declared._markers:
        cure = f"write `cluster {show(random[0].arm)}` to allow for the correlation, or use `conditional`"
        raise PlanError(f"{procedure.noun} takes no random effect", random[0].span, cure)
    plain = [each for each in written if each not in (*special, *random)] if special or random else model.items
    _refuse_markers(plain, procedure, context.registry)
    items = tuple(dict.fromkeys(context.scope.terms(plain)))
    expand(items)
    for each in special:
        variables = context.scope.values(each.items)
        if not variables or not all(map(names_in, variables)):
            raise PlanError(f"`{each.name}` needs a variable", each.span, f"write `{each.name}(x)`, for a column x")
        items += (Marked(variables, each.name, span=each.span),)
    items += tuple(each for given in random for each in random_effects(given, context.scope))
    return tuple(dict.fromkeys(items))


def _refuse_markers(terms: Sequence[Node], procedure: ProcedureChoice, registry: Registry) -> None:
    owners = {name: each.name for each in registry.offers if each.kind == "procedure" for name in each.value._markers}
    for call in (part for term in terms for part in walk(term) if isinstance(part, Call) and part.name in owners):
        if call.name in procedure.declared._markers:
            raise PlanError(f"`{call.name}` must be a term of its own", call.span, "put it last, after a comma")
        cure = f"remove it, or use `{owners[call.name]}`"
        raise PlanError(f"{procedure.noun} takes no `{call.name}`", call.span, cure)
