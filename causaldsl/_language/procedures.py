"""Compiling a procedure from its declaration, and refusing what it does not declare."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

from causaldsl._base.errors import PlanError, Problem, choose
from causaldsl._language.choices import InferenceChoice
from causaldsl._language.clause import offering
from causaldsl._language.context import Context
from causaldsl._language.options import as_call, read_options
from causaldsl._language.outlines import features_of, outline_of, refusing
from causaldsl._language.plan import Analysis, Estimand, Settings
from causaldsl._language.printer import show, show_list
from causaldsl._language.procedure import ProcedureChoice
from causaldsl._language.records import Record, Terms, plain_value
from causaldsl._language.risks import compares_logs, risk_measure
from causaldsl._language.syntax import Call, Given, Node
from causaldsl._language.terms import Members

NOUNS = {"arms": "more than two arms", "clusters": "clusters", "weights": "sampling weights", "entry": "late entry"}
"""The features that change what a procedure or a test of the rows has to do."""

_CURVE = "it is fitted to each group's own rows, and a point on a curve has none; form subgroups with `within`"
_OTHER_INFERENCE = {
    "jackknife": "the closed-form jackknife follows an estimator's nuisance models, and it has none",
    "influence": "its own errors already come from its model or its influence values",
    "score": "score intervals are for unadjusted risks",
}


class CompilesItself(Protocol):
    """The procedure of formulas has this. Any other is compiled from its declaration."""

    def estimand(self, call: Call, context: Context) -> tuple[Estimand, tuple[Node, ...]]:
        """The estimand, and its outcomes as written."""

    def outcome_types(self, estimand: Estimand) -> set[str]:
        """The names of those that it can take. The empty name is a plain value."""

    def estimator(self, written: Node | None, context: Context) -> Record | None: ...

    def inference(self, written: Node | None, context: Context) -> InferenceChoice | None: ...

    def checked(self, analysis: Analysis, settings: Settings, members: Members | None) -> list[Problem]:
        """Refuse what it cannot do, and return what is doubtful. It runs again, with `members`, once there are data."""


def compiler_of(procedure: ProcedureChoice) -> CompilesItself:
    return next(iter(offering([procedure.declared], CompilesItself)), _FromDeclaration(procedure))


def check_features(analysis: Analysis, settings: Settings) -> list[Problem]:
    """Refuse what the procedure does not declare. Outside a trial it runs, with a warning, unless it refuses."""
    procedure, features = analysis.procedure, features_of(analysis, settings)
    if procedure.is_formula:
        return []
    allows, reasons = procedure.declared.allows, {"curve": _CURVE}
    for feature in (each for each in NOUNS if each not in allows):
        reasons[feature] = "it does not declare that it can; use an estimand such as `ate`, or ask its author"
    for feature, reason in (reasons | dict(procedure.declared.refuses)).items():
        # Missing outcomes are refused only if there turn out to be some.
        if feature in features and feature != "missing":
            cause, _, cure = reason.partition("; ")
            what = {**NOUNS, "observational": "an observational study", "curve": "`along`"}.get(feature, feature)
            span = analysis.grouping.span if analysis.grouping and feature in ("groups", "curve") else None
            raise PlanError(f"`{procedure.name}` cannot allow for {what}: {cause}", span or analysis.span, cure or None)
    if "observational" in features and "observational" not in allows:
        message = f"`{procedure.name}` does not declare that it removes confounding, and the study is observational"
        return [Problem(message, analysis.span, "add `design randomized` if treatment was randomised")]
    return []


@dataclass(frozen=True)
class _FromDeclaration:
    procedure: ProcedureChoice

    def estimand(self, call: Call, context: Context) -> tuple[Estimand, tuple[Node, ...]]:
        declared, name = self.procedure.declared, self.procedure.name
        if declared.form == "using":
            estimand, outcomes = context.estimands.compile(call)
            if risk_measure(estimand) != "difference" and not (declared._takes_logs and compares_logs(estimand)):
                message = f"`{name}` estimates differences in means, which `{call.name}` is not"
                raise PlanError(message, call.name_span, "write `ate`, or use `aipw`")
            return estimand, outcomes
        options = Record.of(call, read_options(call, declared.options, context.scope, None)).options
        if not call.positional:
            model = "model(A + X)" if declared.form == "model" else "adjust(X)"
            raise PlanError(f"`{name}` needs an outcome", call.span, f"write `{name}(Y) ~ {model}`")
        for given in (each for each in call.positional if isinstance(each, Given)):
            raise PlanError(
                f"`{name}` compares the arms, so it takes none", given.arm.span, f"remove `| {show(given.arm)}`"
            )
        own: dict[str, Any] = {
            key: getattr(declared, key) for key in ("null", "scale", "outcome", "description", "note")
        }
        with refusing(PlanError, call.span):
            written = {key: show_list(each.items) if isinstance(each, Terms) else each for key, each in options}
            own |= declared.varies(**dict(plain_value(tuple(written.items())))) if declared.varies else {}
        kind = own.pop("outcome")
        estimand = Estimand(
            name,
            None,
            options=options,
            risk=kind == "risk",
            nonnegative=kind == "nonnegative",
            of_ranks=kind == "ordered",
            outcome_type=kind if kind in context.scope.types else "",
            reference=declared.reference,
            **own,
        )
        return estimand, call.positional

    def outcome_types(self, estimand: Estimand) -> set[str]:
        further = self.procedure.declared.allows if estimand.outcome_type else ()
        return {estimand.outcome_type, *further}

    def estimator(self, written: Node | None, context: Context) -> Record | None:
        if written is None:
            return None
        if self.procedure.chosen_by != "using":
            message = f"`using` chooses an estimator of potential outcomes, and {self.procedure.noun} is its own"
            raise PlanError(message, written.span, "remove it, or use an estimand such as `ate`")
        call = as_call(written, "an estimator")
        return Record.of(call, read_options(call, self.procedure.declared.options, context.scope))

    def inference(self, written: Node | None, context: Context) -> InferenceChoice | None:
        if written is None:
            return None
        call = as_call(written, "a method of inference")
        if reason := _OTHER_INFERENCE.get(call.name):
            message = f"`{call.name}` is not valid for {self.procedure.noun}: {reason}"
            raise PlanError(message, call.span, "remove the clause, or use `inference bootstrap`")
        if call.name != "bootstrap":
            raise PlanError(
                f"no method of inference named `{call.name}`", call.name_span, choose(call.name, ["bootstrap"])
            )
        return InferenceChoice.of(call, read_options(call, InferenceChoice.declared(), context.scope))

    def checked(self, analysis: Analysis, settings: Settings, members: Members | None) -> list[Problem]:
        if self.procedure.chosen_by == "using" and analysis.using is None:
            return []  # A simulation's truth asks only for the estimand.
        span = analysis.using.span if analysis.using else analysis.span
        if self.procedure.models_visits and "visits" not in features_of(analysis, settings):
            cure = "for a row at each visit, write `visits VISIT (person = ID, order = (1, 2, 3))`; "
            cure += "for a column at each, `let y = repeated(Y1..Y3)`"
            raise PlanError(f"`{self.procedure.name}` needs an outcome with visits", span, cure)
        # A simulation binds its complete data under `weight`, so this is asked of the plan alone.
        if self.procedure.models_visits and settings.missing.outcome == "weight" and members is None:
            message = f"`{self.procedure.name}` accounts for dropout by the other visits, and not by weights"
            raise PlanError(message, span, "write `missing(outcome = sequential)`")
        if check := self.procedure.declared.check:
            with refusing(PlanError, span):
                check(outline_of(analysis, settings, members), **analysis.options)
        return []
