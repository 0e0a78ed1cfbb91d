"""`missing(outcome = ..., covariate = ..., treatment = ...)`: what becomes of rows with gaps."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Self

from causaldsl._base.errors import Collector, DataError, counted
from causaldsl._bind.history import visits_in
from causaldsl._language.choices import MissingRules
from causaldsl._language.clause import Setting
from causaldsl._language.context import Context
from causaldsl._language.differences import option_changes
from causaldsl._language.options import arguments_of, read_record
from causaldsl._language.printer import label
from causaldsl._language.repeats import is_sequential, may_repeat
from causaldsl._language.syntax import Call, Node, Phrase
from causaldsl._language.wording import joined, sentences

if TYPE_CHECKING:
    from causaldsl._base.results import AnalysisResult
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.ledger import Ledger, Needs
    from causaldsl._bind.runtime import Runtime
    from causaldsl._documents.prose import Prose
    from causaldsl._numerics.arrays import Array

_WORDS = {
    ("outcome", "drop"): "Participants who lack any outcome of an analysis are left out of that analysis.",
    ("outcome", "weight"): "Participants whose row lacks the outcome are kept, and the outcome is taken to be missing "
    "at random given {given}. Anyone who has no row is not counted.",
    ("outcome", "sequential"): "Participants with a missing outcome are kept.",
    ("outcome", "impute"): "Missing outcomes are multiply imputed.",
    ("covariate", "impute"): "Missing covariates are multiply imputed.",
    ("covariate", "drop"): "Participants who lack a covariate are left out of the analyses that use it.",
    ("covariate", "indicator"): "Missing covariates are handled by the missing-indicator method.",
    ("treatment", "drop"): "Participants whose treatment is missing are left out.",
}
_MOST_NAMED = 8


class Missing(Setting[MissingRules]):
    word, order, topic = "missing", 60, "missing"
    in_analysis = stacks = True

    @classmethod
    def read(cls, phrase: Phrase, context: Context) -> Self:
        """Under an analysis, the options that it leaves out are those that would hold without it."""
        rules = read_record(MissingRules, call := arguments_of(phrase), context.scope)
        if context.so_far is None:
            return cls(rules)
        given = {key: value for key, value in rules.options if any(each.key == key for each in call.keywords)}
        return cls(MissingRules.of(call, {**dict(context.settings.missing.options), **given}))

    @classmethod
    def default(cls, context: Context) -> Self:
        return cls(read_record(MissingRules, Call((), cls.word), context.scope))

    def text(self) -> str:
        return str(self.value)

    @classmethod
    def changes(cls, old: Self | None, new: Self | None) -> Iterator[str]:
        return option_changes("rule for a missing ", old.value if old else None, new.value if new else None)

    def asked(self) -> Self:
        """The truth leaves no one out for a missing value."""
        return self.holding(replace(self.value, outcome="weight", covariate="indicator", treatment="drop"))

    def keep(self, ledger: Ledger, needs: Needs) -> None:
        rules, weighable = self.value, needs.procedure.keeps_missing_outcomes
        keeping = ["sequential"] if any(map(visits_in, needs.outcomes)) else []
        # Weights from the covariates alone would pass over the earlier visits that `sequential` asks for.
        ignores_visits = bool(keeping) and needs.procedure.weights_for_missing
        keeping = [] if ignores_visits else keeping
        keeping += [] if needs.procedure.models_visits else ["weight"]
        roles = [
            ("treatment", [needs.treatment], False, ["drop"]),
            ("covariate", needs.exact, False, ["drop"]),
            (
                "covariate",
                needs.covariates,
                rules.covariate in ("indicator", "impute"),
                ["drop", "indicator", "impute"],
            ),
            (
                "outcome",
                needs.outcomes,
                rules.outcome == "impute"
                or (
                    weighable
                    and rules.keeps_missing_outcomes
                    and not (ignores_visits and rules.outcome == "sequential")
                ),
                ["drop", *keeping] if weighable else ["drop"],
            ),
        ]
        refusals, collector = [], Collector()
        for role, nodes, tolerated, remedies in roles:
            with collector.step():
                _check_flags(
                    ledger, nodes, refused=role == "outcome" or not (tolerated or getattr(rules, role) == "drop")
                )
            gaps = {} if tolerated else {node: ledger.gaps(node) for node in nodes}
            if getattr(rules, role) != "drop":
                refusals.append((role, gaps, remedies))
                continue
            for rows in gaps.values():
                ledger.leave(rows, f"missing {role}")
        why = "" if weighable else f", since {needs.procedure.why_not_missing}"
        collector.finish()
        used = ledger.kept & (ledger.numbers(needs.weights) != 0) if needs.weights else ledger.kept
        for role, gaps, remedies in refusals:
            with collector.step():
                self._refuse(ledger, role, {node: rows & used for node, rows in gaps.items()}, remedies, why)
        collector.finish()

    def _refuse(self, ledger: Ledger, role: str, gaps: dict[Node, Array], remedies: list[str], why: str) -> None:
        gaps = {node: rows for node, rows in gaps.items() if rows.any()}
        if not gaps:
            return
        (first, rows), stated = next(iter(gaps.items())), getattr(self.value, role)
        counts = [f"`{label(node)}` in {int(each.sum()):,}" for node, each in gaps.items()]
        more = f" and {len(counts) - _MOST_NAMED} more variables" if len(counts) > _MOST_NAMED else ""
        lines = " or ".join(f"`{self._with(role, each)}`" for each in remedies)
        raise DataError(
            f"missing values, of {counted(int(ledger.kept.sum()), 'row')}: {', '.join(counts[:_MOST_NAMED])}{more} "
            f"(first in {ledger.place(rows)})",
            first.span,
            f"say how to treat them: write {lines}"
            if stated == "error"
            else f"`{stated}` cannot serve here{why * (role == 'outcome')}; write {lines}",
        )

    def _with(self, role: str, remedy: str) -> str:
        """This statement, with one option changed."""
        options = {**dict(self.value.options), role: remedy}
        return f"missing({', '.join(f'{key} = {value}' for key, value in options.items() if value != 'error')})"

    def after(self, result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
        doubts = *_unmatched_follow_up(bound), *self._without_visits(bound), *_complete_cases(bound)
        result = replace(result, warnings=(*result.warnings, *doubts))
        # In a long table that the plan does not describe, those who left may have no row to keep.
        unused = self.value.keeps_missing_outcomes and not bound.rows.missing_outcomes
        may_be_long = bound.settings.population or bound.settings.cluster or self.value.outcome == "sequential"
        if not (unused and may_be_long) or bound.analysis.compounds or may_repeat(bound.analysis, bound.settings):
            return result
        note = (
            "No analysed row lacks an outcome, so none is weighted for. If people who left have no row, they are not "
            "counted: a table with a row for each visit needs the statement `visits`."
        )
        return replace(result, notes=(*result.notes, note))

    def _without_visits(self, bound: Bound) -> Iterator[str]:
        """Where `sequential` has no earlier visits to work with, it is `weight`."""
        has_own_order = bound.analysis.procedure.declared._models_missing
        for each in bound.analysis.outcomes if self.value.outcome == "sequential" and not has_own_order else ():
            repeats = bool(visits_in(each))
            if label(each) in bound.rows.missing_outcomes and (bound.analysis.compounds or not repeats):
                reason = "is a composite, which cannot use earlier visits" if repeats else "has no earlier visits"
                cure = "" if repeats or bound.analysis.compounds else "declare them with `repeated` or `visits`, or "
                yield (
                    f"`{label(each)}` {reason}, so its missing values are weighted for by the covariates alone; "
                    f"{cure}accept that with `missing(outcome = weight)` under the analysis"
                )

    def words(self, prose: Prose) -> str:
        rules = dict(self.value.options)
        if self.value.keeps_missing_outcomes and not prose.analysis.procedure.keeps_missing_outcomes:
            rules["outcome"] = "error"
        if rules["outcome"] == "sequential" and prose.analysis.procedure.weights_for_missing:
            rules["outcome"] = "error" if is_sequential(prose.analysis, prose.settings) else "weight"
        if rules["outcome"] == "sequential" and not is_sequential(prose.analysis, prose.settings):
            rules["outcome"] = "weight"
        kinds = [each for each in ("outcome", "covariate", "treatment") if each != "covariate" or prose.has_covariates]
        refused = [kind for kind in kinds if rules[kind] == "error"]
        said = sentences(*(_WORDS.get((kind, rules[kind]), "").format(given=prose.given) for kind in kinds))
        is_long = prose.settings.places.person or prose.analysis.random_effects
        return sentences(
            said.replace("Participants who lack", "Rows that lack") if is_long else said,
            refused and f"A missing {joined(refused, 'or')} value is not allowed, and stops the analysis.",
        )

    def assumptions(self, prose: Prose) -> Iterator[str]:
        if self.value.keeps_missing_outcomes and not is_sequential(prose.analysis, prose.settings):
            yield f"Outcomes are missing at random, given {prose.given}."
        rules = [each for each in self.value.options if each[0] != "covariate" or prose.has_covariates]
        if dropped := [kind for kind, rule in rules if rule == "drop"]:
            members = f"{prose.settings.design.member.title()}s"
            yield f"{members} left out for a missing {joined(dropped, 'or')} do not differ from those analysed."
        if ("covariate", "indicator") in rules and not prose.settings.randomized:
            yield "A covariate confounds only where it was recorded, as the missing-indicator method needs."


def _check_flags(ledger: Ledger, nodes: Sequence[Node], refused: bool) -> None:
    """A column of `Y` and blanks has no missing values: without its blanks, everyone would have had the event."""
    from causaldsl_builtin.people.flags import unflagged

    for node in (each for each in nodes if (ledger.gaps(each) & ledger.kept).any()):
        for problem in unflagged(node, ledger.headers):
            if refused:
                raise DataError([problem])
            ledger.doubts.append(problem)


def _unmatched_follow_up(bound: Bound) -> Iterator[str]:
    """A rate's count and time are weighted apart, so the short time of one who left would divide a whole count."""
    import numpy as np

    estimand = bound.analysis.estimand
    if not (bound.rows.missing_outcomes and estimand.nonnegative and estimand.variables == 2):
        return
    count, time = (bound.sample.column(each) for each in bound.analysis.outcomes)
    apart = int((np.isnan(count.values) != np.isnan(time.values)).sum())
    if apart and len(time.levels()) > 1:
        first, second = map(label, bound.analysis.outcomes)
        yield (
            f"only one of `{first}` and `{second}` is known in {counted(apart, 'row')}, and each is weighted on its "
            "own, which biases the rates if those people were followed for less time; make both missing in those "
            "rows, or use `missing(outcome = drop)`"
        )


def _complete_cases(bound: Bound) -> Iterator[str]:
    if bound.analysis.procedure.models_visits and (dropped := bound.rows.excluded.get("missing outcome")):
        yield (
            f"`missing(outcome = drop)` leaves out those who lack a reported visit ({dropped:,}), so the model of all "
            "the visits has the bias of complete cases; write `missing(outcome = sequential)`"
        )
