"""Compiling one analysis and its clauses."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

from causaldsl._errors import Collector, PlanError, Problem, choose, counted
from causaldsl._language import limits, trials
from causaldsl._language.baseline import check_baseline
from causaldsl._language.estimands import Estimands
from causaldsl._language.methods import compile_estimator, compile_inference
from causaldsl._language.options import as_call, choice_of, read_choice, read_options, read_value
from causaldsl._language.plan import Analysis, Choice, Estimand, Settings, plain_value
from causaldsl._language.printer import label, name_text, show
from causaldsl._language.risks import score_obstacle
from causaldsl._language.scope import Scope
from causaldsl._language.syntax import Call, Keyword, Name, Node, Phrase, Request, names_in
from causaldsl._language.terms import expand
from causaldsl._plugins.declarations import Option, Test
from causaldsl._plugins.registry import Registry

_ROLE = Option("word", choices=("primary", "secondary", "sensitivity", "exploratory"))
_ALONG = {
    "smoother": Option("word", "spline", choices=("spline", "linear", "local")),
    "df": Option("integer", 4, minimum=1, maximum=50),
    "span": Option("number", 0.5, minimum=0.01, maximum=1),
    "points": Option("integer", 19, minimum=2, maximum=limits.POINTS),
    "at": Option("number", many=True),
    "sd": Option("word", "conditional", choices=("conditional", "marginal")),
    "projection": Option("terms"),
}
_SUMMARIES = {"average": {"weights": Option("expression", many=True)}, "selected": {}}


@dataclass(frozen=True)
class Context:
    """What every analysis of one plan is compiled against."""

    settings: Settings
    scope: Scope
    estimands: Estimands
    registry: Registry


def compile_analysis(request: Request, name: str, context: Context) -> Analysis:
    """The analysis, or an error with every problem that can be found in it."""
    scope, collector = context.scope, Collector()
    clauses = _clauses(request, collector)
    regression = request.estimand.name == "regression"
    fields: dict[str, Any] = {}

    def settle(key: str, read: Callable[[], Any], when: bool = True) -> None:
        with collector.step():
            if when:
                fields[key] = read()

    def single(word: str) -> Node | None:
        return clauses[word].items[0] if word in clauses else None

    settle("estimand", lambda: _estimand(request.estimand, context))
    settle("covariates", lambda: _covariates(request.model, regression, scope))
    settle("by", lambda: _variables(clauses["by"].items, scope), "by" in clauses)
    settle("within", lambda: _subgroups(clauses["within"], scope), "within" in clauses)
    settle("role", lambda: read_value(clauses["role"].items[0], _ROLE, "role", scope), "role" in clauses)
    settle("note", lambda: read_value(clauses["note"].items[0], Option("text"), "note", scope), "note" in clauses)
    if "estimand" not in fields:
        collector.finish()
    estimand, fields["outcomes"] = fields.pop("estimand")
    settle("along", lambda: _along(cast(Call, single("along")), estimand, scope), "along" in clauses)
    settle("tests", lambda: _tests(clauses.get("test"), estimand, context))
    settle("summaries", lambda: _summaries(clauses["summarize"], estimand, clauses, scope), "summarize" in clauses)
    if regression:
        fields.update(estimator=None, inference=Choice("sandwich"))
    else:
        using = single("using") or Name("aipw", span=request.estimand.span)
        adjusted = bool(request.model.items)
        settle(
            "estimator", lambda: compile_estimator(using, estimand, context.settings, adjusted, context.registry, scope)
        )
        settle(
            "inference",
            lambda: compile_inference(single("inference"), estimand, fields["estimator"], context.registry, scope),
            "estimator" in fields,
        )
    collector.finish()
    analysis = Analysis(name, estimand, span=request.estimand.span, **fields)
    with collector.step():
        scope.warnings += check_baseline(analysis, context.settings)
    with collector.step():
        trials.check_trial(analysis, context.settings)
    with collector.step():
        if analysis.inference.name == "score" and (reason := score_obstacle(analysis, context.settings)):
            raise PlanError(f"`score` is not valid here: {reason}", analysis.inference.span, "remove the clause")
    collector.finish()
    if (
        analysis.covariates
        and analysis.estimator
        and not any(analysis.estimator[role] for role in ("outcome", "propensity", "missingness"))
    ):
        message = f"`{name}` is not adjusted: under randomisation `{analysis.estimator.name}` fits no model"
        scope.warnings.append(Problem(message, request.model.span, "add `propensity = glm`, or use `aipw`"))
    if regression and context.settings.missing["outcome"] == "weight":
        message = f"a regression cannot weight for missing outcomes, so the plan will not run if `{name}` has any"
        scope.warnings.append(
            Problem(message, analysis.span, "use `missing(outcome = drop)`, or move it to another plan")
        )
    return analysis


def _clauses(request: Request, collector: Collector) -> dict[str, Phrase]:
    clauses: dict[str, Phrase] = {}
    for clause in request.clauses:
        word = clause.word
        with collector.step():
            if request.estimand.name == "regression" and word not in ("test", "role", "note"):
                raise PlanError(f"`{word}` has no effect on a regression test", clause.span, "remove it")
            if word in ("test", "summarize") and word in clauses:
                clause = replace(clause, items=clauses[word].items + clause.items)
            elif word in clauses:
                raise PlanError(f"this analysis already has `{word}`", clause.span, "keep one")
            elif word in ("by", "within", "along") and clauses.keys() & {"by", "within", "along"}:
                raise PlanError(
                    "an analysis takes one of `by`, `within` and `along`", clause.span, "write a second analysis"
                )
            elif word in ("using", "inference", "role", "note") and len(clause.items) > 1:
                raise PlanError(
                    f"`{word}` takes one item", clause.items[1].span, "clauses are separated by spaces, not commas"
                )
            clauses[word] = clause
    return clauses


def _estimand(call: Call, context: Context) -> tuple[Estimand, tuple[Node, ...]]:
    regression = call.name == "regression"
    estimand, written = (
        trials.compile_regression(call, context.scope) if regression else context.estimands.compile(call)
    )
    outcomes = context.scope.values(written)
    if not outcomes or (estimand.variables > 1 and len(outcomes) != estimand.variables):
        raise PlanError(
            f"`{call.name}` takes {counted(estimand.variables, 'variable')}", call.span, f"it has {len(outcomes)} here"
        )
    named = {arm for each in estimand.primitives for arm in (each.arm or "treated", each.among)}
    if {"each", "treated"} <= named and len(context.settings.treatment.treated) > 1:
        message = "with several treated arms, it is not clear which `treated` means in the control arm's row"
        raise PlanError(message, call.span, f"name an arm, as in `{name_text(call.name)}(Y | control)`")
    seen = set()
    for outcome in outcomes if estimand.variables == 1 else ():
        if outcome in seen:
            raise PlanError(f"`{label(outcome)}` is listed twice", outcome.span, "remove one")
        seen.add(outcome)
    return estimand, outcomes


def _covariates(model: Call, regression: bool, scope: Scope) -> tuple[Node, ...]:
    wanted = "model" if regression else "adjust"
    if model.name != wanted:
        raise PlanError(
            f"`{wanted}(...)` belongs here, not `{model.name}`",
            model.name_span,
            f"write `~ {show(replace(model, name=wanted))}`",
        )
    items = tuple(dict.fromkeys(scope.terms(model.items)))
    expand(items)
    return items


def _variables(nodes: tuple[Node, ...], scope: Scope) -> tuple[Node, ...]:
    values = scope.values(nodes)
    for value in values or nodes:
        if not values or not names_in(value):
            raise PlanError(f"`{label(value)}` names no column", value.span, "write the column without quotes")
    return values


def _subgroups(clause: Phrase, scope: Scope) -> tuple[Keyword, ...]:
    found: dict[str, Keyword] = {}
    for subgroup in cast(tuple[Keyword, ...], clause.items):
        if subgroup.key in found:
            raise PlanError(f"two subgroups are named `{subgroup.key}`", subgroup.span, "rename one")
        found[subgroup.key] = replace(subgroup, value=scope.value(subgroup.value))
    return tuple(found.values())


def _along(call: Call, estimand: Estimand, scope: Scope) -> Choice:
    options = read_options(call, _ALONG, scope, 1)
    if not call.positional:
        raise PlanError("`along` needs a variable", call.span, "write `along(age)`")
    variable = scope.value(call.positional[0])
    useless = {
        "df": options["smoother"] != "spline" and "the smoother is not a spline",
        "span": options["smoother"] != "local" and "the smoother is not local",
        "points": "at" in options and "`at` gives the points",
        "sd": not any(each.sets_scale for each in estimand.primitives)
        and f"`{estimand.name}` is not a scaled estimand",
    }
    for keyword in call.keywords:
        if useless.get(keyword.key):
            raise PlanError(f"`{keyword.key}` has no effect here: {useless[keyword.key]}", keyword.span, "remove it")
    if "at" in options:
        options["at"] = tuple(sorted(set(options["at"])))
        if not options["at"]:
            raise PlanError("`at` is empty", call.span, "list the points, as in `at = (40, 50, 60)`")
        if len(options["at"]) > limits.POINTS:
            raise PlanError(f"`at` has more than {limits.POINTS} points", call.span, "list fewer")
    for name in names_in(*options["projection"].items) if "projection" in options else ():
        if name not in names_in(variable):
            raise PlanError(
                f"the projection cannot use `{name.name}`", name.span, f"its terms are functions of `{label(variable)}`"
            )
    return choice_of(call, {key: value for key, value in options.items() if not useless.get(key)}, [variable])


def _tests(clause: Phrase | None, estimand: Estimand, context: Context) -> tuple[Choice, ...]:
    regression = estimand.formula is None
    written = clause.items if clause else (Name("no_effect"),) * regression
    collector, tests = Collector(), []
    for node in written:
        with collector.step():
            test = _test(as_call(node, "a test"), estimand, context)
            if test in tests:
                raise PlanError(f"`{test.name}` is asked for twice", node.span, "remove one")
            tests.append(test)
    collector.finish()
    return tuple(sorted(tests, key=str))


def _test(call: Call, estimand: Estimand, context: Context) -> Choice:
    regression = estimand.formula is None
    if call.name in trials.COMPARATORS or (regression and call.name in trials.COEFFICIENT_TESTS):
        return trials.compile_trial_test(call, context.settings, context.scope)
    if regression:
        raise PlanError(
            f"a regression has no test `{call.name}`",
            call.name_span,
            choose(call.name, [*trials.COEFFICIENT_TESTS, *trials.COMPARATORS]),
        )
    if call.name == "effect_modification":
        raise PlanError("`effect_modification` tests a `regression`", call.span, "here, write `by V test homogeneity`")
    test: Test = context.registry.offer("test", call.name, call.name_span, also=trials.COMPARATORS).value
    if test.needs_null and estimand.null is None:
        cure = "choose a contrast such as `ate`, or add `with(null = 0)` to the estimand's definition"
        raise PlanError(f"`{estimand.name}` has no null value, which `{call.name}` needs", call.span, cure)
    choice = read_choice(call, test.options, context.scope)
    try:
        if test.check:
            test.check(estimand.null, estimand.scale, **dict(plain_value(choice.options)))
    except Exception as error:
        cause, _, cure = str(error).partition("; ")
        raise PlanError(cause, call.span, cure or None) from error
    return choice


def _summaries(clause: Phrase, estimand: Estimand, clauses: dict[str, Phrase], scope: Scope) -> tuple[Choice, ...]:
    if clauses.keys() & {"within", "along"}:
        raise PlanError("a summary needs strata that hold each row once", clause.span, "use `by` to form them")
    if estimand.variables > 1:
        raise PlanError(f"`{estimand.name}` joins its variables in one estimate", clause.span, "remove the summary")
    summaries = []
    for node in clause.items:
        call = as_call(node, "a summary")
        if call.name not in _SUMMARIES:
            raise PlanError(f"no summary named `{call.name}`", call.name_span, choose(call.name, _SUMMARIES))
        options = read_options(call, _SUMMARIES[call.name], scope, int(call.name == "selected"))
        if call.name == "selected" and not call.positional:
            raise PlanError(
                "`selected` needs the column that names each row's outcome", call.span, "write `selected(V)`"
            )
        summaries.append(choice_of(call, options, map(scope.value, call.positional)))
    return tuple(sorted(set(summaries), key=str))
