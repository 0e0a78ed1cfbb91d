"""Plan text to a compiled plan."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import cast

from causaldsl._base.errors import Collector, PlanError, Source, choose
from causaldsl._language.analyses import clause_kinds, compile_analysis
from causaldsl._language.baseline import check_no_other_outcomes
from causaldsl._language.choices import Multiplicity
from causaldsl._language.clause import offering
from causaldsl._language.context import Context
from causaldsl._language.estimands import Estimands
from causaldsl._language.hooks import DoubtsPlan, LimitsFamilies
from causaldsl._language.likeness import LIKE, in_its_own_name, lineage, written_out
from causaldsl._language.parser import parse
from causaldsl._language.plan import Analysis, CompiledPlan
from causaldsl._language.printer import label
from causaldsl._language.scenarios import compile_scenario
from causaldsl._language.scope import Scope
from causaldsl._language.settings import compile_settings
from causaldsl._language.syntax import Call, Definition, Let, Name, Phrase, Request, ScenarioBlock
from causaldsl._language.text import tidy
from causaldsl._language.work import check_work
from causaldsl._plugins.registry import Registry


def compile_plan(text: str, name: str, registry: Registry) -> CompiledPlan:
    """The plan, or a PlanError with every problem that can be found without data. Messages call the text `name`."""
    collector = Collector()
    plan = compile_what_stands(text, name, registry, collector)
    collector.finish()
    return plan


def compile_what_stands(text: str, name: str, registry: Registry, collector: Collector) -> CompiledPlan:
    """The plan without its faulty statements, whose problems go to the collector."""
    statements = parse(Source(name, tidy(text)), collector)
    all_parsed = not collector.problems
    types = {each.name: each.value for each in registry.offers if each.kind == "outcome"}
    functions = {each.name: each.value for each in registry.offers if each.kind == "function"}
    scope = Scope((each for each in statements if isinstance(each, Let)), collector, types, functions)
    for let in scope.names:
        with collector.step():
            scope.check(let)
    phrases = [each for each in statements if isinstance(each, Phrase)]
    estimands = Estimands((each for each in statements if isinstance(each, Definition)), registry, scope, collector)
    context = Context(scope, estimands, registry)
    settings = compile_settings(phrases, context, collector)
    context = replace(context, settings=settings)
    requests = [each for each in statements if isinstance(each, Request)]
    names = _names(requests, collector)
    analyses = _analyses(requests, names, context, collector, all_parsed)
    families, scenarios = [], {}
    words = {phrase.word for each in requests for phrase in each.clauses}
    parameters = [name for word, kind in clause_kinds(registry).items() if word in words for name in kind.parameters]
    for statement in statements:
        with collector.step():
            if isinstance(statement, Phrase) and statement.word == "multiplicity" and all_parsed:
                families.append(_family(statement, names, analyses, context))
            elif isinstance(statement, ScenarioBlock):
                if statement.head.name in scenarios:
                    raise PlanError(
                        f"two scenarios are named `{statement.head.name}`", statement.head.span, "rename one"
                    )
                scenarios[statement.head.name] = compile_scenario(statement, parameters)
    for analysis in analyses:
        for own in offering(analysis.clauses, LimitsFamilies):
            with collector.step():
                own.check_families([each for each in dict.fromkeys(families) if Name(analysis.name) in each.members])
    with collector.step():
        if not requests and not collector.problems:
            raise PlanError(f"{name} has no analysis", help="add one, such as `ate(Y) ~ adjust(X)`")
    plan = CompiledPlan(settings, tuple(analyses), tuple(sorted(set(families), key=str)), tuple(scenarios.values()))
    doubting = [] if collector.problems else offering(settings.clauses, DoubtsPlan)
    doubts = [each for clause in doubting for each in clause.doubts(plan)]
    return replace(plan, warnings=tuple(dict.fromkeys([*scope.warnings, *check_no_other_outcomes(analyses), *doubts])))


def _analyses(
    requests: list[Request], names: list[str], context: Context, collector: Collector, all_parsed: bool
) -> list[Analysis]:
    """Those that compile, in the order of the text. A copy of a faulty one is left out, and the fault told once."""
    by_name, kinds = dict(zip(names, requests, strict=True)), clause_kinds(context.registry)
    pending: list[tuple[int, int, str | None]] = []
    for position, (request, name) in enumerate(zip(requests, names, strict=True)):
        if request.estimand.name != LIKE or context.estimands.hides(LIKE):
            pending.append((1, position, None))
            continue
        # The other may be among the statements that did not parse.
        with (collector if all_parsed else Collector()).step():
            line = lineage(name, {**by_name, name: request})
            pending.append((len(line), position, line[1]))
    sound: dict[str, Request] = {}
    compiled: dict[int, Analysis] = {}
    for _, position, other in sorted(pending):
        if other is not None and other not in sound:
            continue
        request = requests[position] if other is None else written_out(requests[position], sound[other], kinds)
        with collector.step():
            try:
                compiled[position] = compile_analysis(request, names[position], context)
            except PlanError as error:
                raise PlanError(in_its_own_name(each, request) for each in error.problems) from None
            check_work(compiled[position])
            sound[names[position]] = request
    return [compiled[position] for position in sorted(compiled)]


def _names(requests: list[Request], collector: Collector) -> list[str]:
    """Each analysis's name. One without a name takes its estimand's, numbered from the second on."""
    taken: set[str] = set()
    for name in (request.name for request in requests if request.name):
        with collector.step():
            if name.name in taken:
                raise PlanError(f"two analyses are named `{name.name}`", name.span, "rename one")
        taken.add(name.name)
    names = []
    counts: Counter[str] = Counter()
    for request in requests:
        stem = chosen = request.name.name if request.name else request.estimand.name
        while not request.name and chosen in taken:
            counts[stem] += 1
            chosen = f"{stem}_{counts[stem] + 1}"
        taken.add(chosen)
        names.append(chosen)
    return names


def _family(phrase: Phrase, names: list[str], analyses: list[Analysis], context: Context) -> Multiplicity:
    method, call = label(phrase.items[0]), cast(Call, phrase.items[1])
    if method not in (known := context.registry.names("rule")):
        raise PlanError(f"no multiplicity method named `{method}`", phrase.items[0].span, choose(method, known))
    compiled = dict.fromkeys(names) | {each.name: each for each in analyses}
    read = context.registry.offer("rule", method).value
    return read(replace(call, name=method), compiled, context.settings, context.scope)
