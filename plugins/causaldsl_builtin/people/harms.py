"""`harms(ae, terms = (CLASS, TERM)) ~ adjust()`: the table of adverse events."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from causaldsl import Option, Procedure
from causaldsl._base.errors import PlanError, Problem
from causaldsl._language.context import Context
from causaldsl._language.options import read_options
from causaldsl._language.plan import Analysis, Estimand, Settings
from causaldsl._language.printer import label, name_text, show
from causaldsl._language.syntax import Call, Node, names_in
from causaldsl._language.terms import Members
from causaldsl._language.wording import joined, sentences
from causaldsl._model.outline import Outline, Wording
from causaldsl_builtin.people.aggregates import Aggregate, of_a_row, table_named

if TYPE_CHECKING:
    from causaldsl._base.results import AnalysisResult
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.runtime import Runtime
    from causaldsl._documents.prose import Prose
    from causaldsl._render.blocks import TextTable
    from causaldsl.kit import Fit, Study

_FORM = "harms(TABLE, terms = (CLASS, TERM), when = CONDITION)"
_OPTIONS = {
    "terms": Option("expression", many=True),
    "when": Option("expression"),
    "severity": Option("expression"),
    "least": Option("number", minimum=0, maximum=1),
}
_DESCRIPTIVE = (
    "The table is descriptive. Its intervals are not adjusted for the number of terms, so some will exclude 0 by "
    "chance, and the risks take no account of time on treatment."
)


def _any_event(study: Study, **options: Any) -> Fit:
    from causaldsl_builtin.people.harms_counts import crude_differences

    return crude_differences(study)


class _Harms(Procedure):
    """Its outcome is whether a person has any event. The rows of the classes and the terms are added `after` that."""

    def estimand(self, call: Call, context: Context) -> tuple[Estimand, tuple[Node, ...]]:
        table, options = table_named(call, (1,), _FORM), read_options(call, _OPTIONS, context.scope, 1)
        nodes = {key: of_a_row(options[key]) for key in ("when", "severity") if key in options}
        terms = tuple(map(of_a_row, options.get("terms", ())))
        for each in (each for each in (*terms, *nodes.values()) if not names_in(each)):
            raise PlanError(f"`{show(each)}` names no column", each.span, "write the column without quotes")
        options |= nodes | ({"terms": terms} if terms else {})
        outcome = Aggregate.of("any", table, nodes.get("when"), None, None)
        outcome = replace(outcome, reads=(*terms, *nodes.values()), text=name_text(table.name), span=table.span)
        described = {"description": self.description, "note": _DESCRIPTIVE}
        return Estimand(call.name, None, options=tuple(sorted(options.items())), **described), (outcome,)  # type: ignore[arg-type]

    def outcome_types(self, estimand: Estimand) -> set[str]:
        return {""}

    def estimator(self, written: Node | None, context: Context) -> None:
        _refuse_clause(written, "using")

    def inference(self, written: Node | None, context: Context) -> None:
        _refuse_clause(written, "inference")

    def checked(self, analysis: Analysis, settings: Settings, members: Members | None) -> list[Problem]:
        cure = "for one kind of event, write an analysis such as `risk_difference(any(ae, CONDITION)) ~ adjust(X)`"
        if analysis.covariates or analysis.tests:
            message = "a table of harms counts people, so it is neither adjusted nor tested"
            raise PlanError(message, analysis.span, cure)
        for event in (each.value for each in settings.clauses if each.word == "intercurrent" and each.value.acts):
            raise PlanError(
                f"a table of harms counts the events that happened, so no strategy for `{event.name}` can act on it",
                analysis.span,
                "under it, give that event `strategy = treatment_policy`, and choose the events with `when`",
            )
        return []

    def after(self, result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
        from causaldsl_builtin.people.harms_counts import with_harms

        return with_harms(result, bound)

    def shells(self, prose: Prose, treated: Sequence[str], control: str) -> Iterator[TextTable]:
        from causaldsl_builtin.people.harms_tables import shell

        terms = [prose.titles.of(label(each)) for each in prose.analysis.options.get("terms", ())]
        if prose.settings.single_arm:
            treated, control = (), "All"
        yield shell(prose.analysis.name, terms, treated, control, prose.settings.alpha)


def _refuse_clause(written: Node | None, word: str) -> None:
    if written is not None:
        message = f"a table of harms has crude risks with score intervals, so it takes no `{word}`"
        raise PlanError(message, written.span, "remove the clause")


def _words(outline: Outline, **options: Any) -> Wording:
    terms, when, severity = options.get("terms", ()), options.get("when"), options.get("severity")
    levels = f", and by {joined(map(label, terms))}" if terms else ""
    design = outline.features & {"clusters", "weights"}
    return Wording(
        measure="difference in the risk of at least one event",
        estimand=f"Harms are the events{f' with {show(when)}' if when else ''}, counted for any event{levels}.",
        estimation=sentences(
            "Each row has the people with at least one such event, and the events, in each arm.",
            len(terms) > 1 and "A person counts once in each row, and the most frequent come first.",
            severity and f"People are also counted by their worst {label(severity)}.",
            options.get("least") and f"A row is left out unless its risk reaches {options['least']:.4g} in some arm.",
        ),
        inference=sentences(
            f"Risk differences have score intervals{outline.cite('Miettinen and Nurminen (1985)')}.",
            bool(design) and "Each arm counts by its effective size under the design.",
            "They are descriptive, with no test and no adjustment for the number of terms.",
        ),
    )


def _method(result: Any, covariates: tuple[str, ...], **options: Any) -> str:
    return "people with at least one event; risk differences with score intervals; descriptive"


HARMS = _Harms(
    _any_event,
    allows=("clusters", "weights", "arms"),
    refuses={"groups": "each of its rows is of everyone; give each group a table of its own, with `population`"},
    null=None,
    words=_words,
    description="risks of harms",
    _noun="a table of harms",
    _named=("crude", "score"),
    _method=_method,
    _section="harms",
    _describes_arms=True,
)
