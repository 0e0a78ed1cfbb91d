"""Compiling one analysis: its procedure, its estimand, and each clause in turn."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from causaldsl._base.errors import Collector, PlanError, Problem, advice, counted
from causaldsl._language.baseline import check_baseline
from causaldsl._language.clause import Clause, Grouping, offering
from causaldsl._language.estimands import Estimands
from causaldsl._language.hooks import ChecksAnalysis
from causaldsl._language.outcomes import check_types, refuse_compounds, type_of
from causaldsl._language.plan import Analysis, Estimand, Settings
from causaldsl._language.printer import label, name_text, show
from causaldsl._language.procedure import Procedure
from causaldsl._language.records import expressions_in
from causaldsl._language.scope import Scope, summands
from causaldsl._language.syntax import Call, Marked, Name, Node, Phrase, Request, names_in, walk
from causaldsl._language.syntax_errors import no_model
from causaldsl._language.terms import Members, expand
from causaldsl._language.tests import check_design
from causaldsl._language.wording import joined
from causaldsl._plugins.registry import Registry


@dataclass(frozen=True)
class Context:
    """What a clause is compiled against."""

    scope: Scope
    estimands: Estimands
    registry: Registry
    settings: Settings = field(default_factory=Settings)
    written: Mapping[str, Phrase] = field(default_factory=dict)
    """The phrases beside it, by their words."""
    so_far: Analysis | None = None

    @property
    def analysis(self) -> Analysis:
        """The analysis, with the clauses that come before this one."""
        assert self.so_far is not None
        return self.so_far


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
    phrases = _phrases(request, procedure, kinds, collector)
    unknown = Estimand(request.estimand.name, None)
    span, like = (request.like or request.estimand).span, label(request.like.items[0]) if request.like else None
    analysis = Analysis(name, procedure, unknown, (), request.model.items, span=span, like=like)
    with collector.step():
        estimand, outcomes = _estimand(request.estimand, procedure, context)
        check_types(replace(analysis, estimand=estimand, outcomes=outcomes), context.scope.types)
        analysis = replace(analysis, estimand=estimand, outcomes=outcomes)
    with collector.step():
        analysis = replace(analysis, covariates=_covariates(request.model, procedure, context))
    for kind in kinds.values():
        if not kind.in_analysis or (kind.reads_estimand and analysis.estimand is unknown):
            continue
        own: list[Phrase | None] = [each for each in (*request.beneath, *phrases.values()) if each.word == kind.word]
        for phrase in own or ([] if kind.in_plan else [None]):
            so_far = replace(context, settings=defaults.under(analysis), written=phrases, so_far=analysis)
            with collector.step():
                if clause := kind.read(phrase, so_far) if phrase else kind.default(so_far):
                    earlier = next((each for each in analysis.clauses if each.key == clause.key), None)
                    analysis = analysis.having(clause.over(earlier) if earlier else clause)
    collector.finish()
    context.scope.warnings += check_analysis(analysis, defaults.under(analysis))
    return analysis


def check_analysis(analysis: Analysis, settings: Settings, members: Members | None = None) -> list[Problem]:
    """Refuse parts that do not fit each other, and return what is doubtful. With data, `members` settles families."""
    collector, doubts = Collector(), []
    with collector.step():
        _check_arms(analysis, settings)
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
        doubts += analysis.procedure.check(analysis, settings, members)
        for test in analysis.tests:
            check_design(test, analysis, settings)
    collector.finish()
    if settings.missing.keeps_missing_outcomes and not analysis.procedure.keeps_missing_outcomes:
        message = f"{analysis.procedure.noun} cannot weight for missing outcomes"
        message += f", so the plan will not run if `{analysis.name}` has any"
        doubts.append(Problem(message, analysis.span, "write `missing(outcome = drop)` under it"))
    return doubts


def _procedure(request: Request, context: Context) -> Procedure:
    """The one that the estimand or `using` names, unless the plan or a third party has taken that name."""
    offers = [each for each in context.registry.offers if each.kind == "procedure"]
    using = next((each.items[0] for each in request.clauses if each.word == "using"), None)
    names: dict[str, str | None] = {"default": None}
    if isinstance(using, Name | Call) and using.name not in context.registry.names("estimator"):
        names["using"] = using.name
    if not context.estimands.hides(request.estimand.name):
        names["estimand"] = request.estimand.name
    return next(
        each.value
        for place, name in reversed(names.items())
        for each in offers
        if each.value.chosen_by == place and name in (None, each.name)
    )


def _phrases(
    request: Request, procedure: Procedure, kinds: Mapping[str, type[Clause]], collector: Collector
) -> dict[str, Phrase]:
    """The clauses as written, by key."""
    found: dict[str, Phrase] = {}
    groupings = [word for word, kind in kinds.items() if issubclass(kind, Grouping)]
    for phrase in request.clauses:
        with collector.step():
            if (kind := kinds.get(phrase.word)) is None or not kind.in_analysis:
                message = f"`{phrase.word}` is a statement of the whole plan, and cannot stand under an analysis"
                raise PlanError(message, phrase.span, "give it a line of its own, with no indent")
            if phrase.word in procedure.refuses:
                raise PlanError(f"`{phrase.word}` has no effect on {procedure.noun}", phrase.span, "remove it")
            if (key := kind.key_of(phrase)) in found and kind.accumulates:
                phrase = replace(phrase, items=found[key].items + phrase.items)
            elif key in found:
                raise PlanError(f"this analysis already has `{key}`", phrase.span, kind.twice)
            elif key in groupings and found.keys() & groupings:
                words = joined(f"`{each}`" for each in groupings)
                raise PlanError(f"an analysis takes one of {words}", phrase.span, "write a second analysis")
            found[key] = phrase
    return found


def _estimand(call: Call, procedure: Procedure, context: Context) -> tuple[Estimand, tuple[Node, ...]]:
    estimand, written = procedure.estimand(call, context)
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


def _covariates(model: Call, procedure: Procedure, context: Context) -> tuple[Node, ...]:
    if model.name != (wanted := procedure.model_word):
        raise PlanError(
            f"`{wanted}(...)` belongs here, not `{model.name}`",
            model.name_span,
            advice(f"write `~ {show(replace(model, name=wanted))}`", [wanted], (model.name, wanted)),
        )
    written = [each for item in model.items for each in summands(item)]
    special = [each for each in written if isinstance(each, Call) and each.name in procedure.markers]
    plain = [each for each in written if each not in special] if special else model.items
    _refuse_markers(plain, procedure, context.registry)
    items = tuple(dict.fromkeys(context.scope.terms(plain)))
    expand(items)
    for each in special:
        variables = context.scope.values(each.items)
        if not variables or not all(map(names_in, variables)):
            raise PlanError(f"`{each.name}` needs a variable", each.span, f"write `{each.name}(x)`, for a column x")
        items += (Marked(variables, each.name, span=each.span),)
    return tuple(dict.fromkeys(items))


def _refuse_markers(terms: Sequence[Node], procedure: Procedure, registry: Registry) -> None:
    owners = {name: each.name for each in registry.offers if each.kind == "procedure" for name in each.value.markers}
    for call in (part for term in terms for part in walk(term) if isinstance(part, Call) and part.name in owners):
        if call.name in procedure.markers:
            raise PlanError(f"`{call.name}` must be a term of its own", call.span, "put it last, after a comma")
        cure = f"remove it, or use `{owners[call.name]}`"
        raise PlanError(f"{procedure.noun} takes no `{call.name}`", call.span, cure)
