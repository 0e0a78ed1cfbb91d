"""`looks(n = (...), ...)`: an analysis that is judged at several times, against boundaries."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Self

from causaldsl._base.errors import PlanError, Problem, choose
from causaldsl._language.choices import Multiplicity
from causaldsl._language.clause import Clause
from causaldsl._language.context import Context
from causaldsl._language.options import arguments_of, as_call, keywords_of, read_options
from causaldsl._language.plan import Analysis, CompiledPlan
from causaldsl._language.records import Record, Word, value_text
from causaldsl._language.syntax import Call, Keyword, Phrase
from causaldsl_builtin.families.members import one_sided
from causaldsl_builtin.looks.rule import LookRule
from causaldsl_builtin.looks.spending import FUNCTIONS

if TYPE_CHECKING:
    from causaldsl._base.occasions import Occasion
    from causaldsl._base.results import AnalysisResult, RunRecord
    from causaldsl._bind.bound import Bound
    from causaldsl._documents.document import Document
    from causaldsl._documents.prose import Prose
    from causaldsl._render.blocks import Block
    from causaldsl._simulate.drawing import Drawing
    from causaldsl._simulate.hooks import Analyse, Analysed

_MOST_LOOKS = 50
_SPENDING = ("spending", "futility")


class Looks(Clause[LookRule]):
    word, order, reads_estimand, topic = "looks", 325, True, None
    inherited, parameters = False, ("slip",)
    same_estimand = ("stagewise",)

    @classmethod
    def read(cls, phrase: Phrase, context: Context) -> Self:
        call = arguments_of(phrase)
        given = keywords_of(call, [*LookRule.declared(), *_SPENDING])
        plain = replace(call, items=tuple(each for key, each in given.items() if key not in _SPENDING))
        options = {"spending": Record("obrien_fleming"), **read_options(plain, LookRule.declared(), context.scope)}
        options |= {key: _function(given[key], context) for key in _SPENDING if key in given}
        rule = LookRule.of(call, options)
        _check_counts(rule, given)
        _check_statistic(rule, context)
        if side := one_sided(context.analysis):
            if rule.better not in (None, side[1]):
                message = f"the test has `better = {side[1]}`, and the looks have `better = {rule.better}`"
                raise PlanError(message, given["better"].span, "make them agree")
            rule = replace(rule, better=Word(side[1]))
        _check_futility(rule, given)
        return cls(rule)

    def text(self) -> str:
        return str(self.value)

    @property
    def statistic(self) -> str:
        return f"{self.value.key} {self.value.better}"

    def check_families(self, families: Sequence[Multiplicity]) -> None:
        for second in families[1:]:
            message = "an analysis with looks has one level to spend, so it can be in only one family"
            raise PlanError(message, second.span, "join the families in one `graph`")

    def check_rows(self, bound: Bound) -> None:
        from causaldsl_builtin.looks.counting import check_rows

        check_rows(bound, self.value)

    def check_occasion(self, bound: Sequence[Bound], occasion: Occasion) -> None:
        from causaldsl_builtin.looks.deciding import check_information

        check_information(bound, occasion)

    def monitor(self, result: AnalysisResult, bound: Bound, occasion: Occasion) -> AnalysisResult:
        from causaldsl_builtin.looks.deciding import ALONE, monitored

        return monitored([(result, bound)], ALONE, occasion)[0]

    def hypothesis(self, prose: Prose) -> str:
        from causaldsl_builtin.looks.words import hypothesis

        return hypothesis(self.value, prose)

    def under_heading(self, name: str, prose: Prose) -> Iterator[Block]:
        from causaldsl_builtin.looks.words import under_heading

        return under_heading(name, self.value, prose)

    def masked_report(
        self, plan: CompiledPlan, bound: Sequence[Bound], occasion: Occasion, record: RunRecord | None
    ) -> Document:
        from causaldsl_builtin.looks.committee import masked_report

        return masked_report(plan, bound, occasion, record)

    @property
    def last(self) -> tuple[str, int]:
        return self.value.key, self.value.counts[-1]

    def sized(self, tables: Sequence[Bound]) -> Self:
        from causaldsl_builtin.looks.counting import count_of

        mean = sum(count_of(each, self.value) for each in tables) / len(tables)
        return self.holding(self.value.ending_at(max(mean, 1)))

    def replay(self, plan: CompiledPlan, drawing: Drawing, analyse: Analyse) -> Analysed:
        from causaldsl_builtin.looks.replay import replay

        return replay(plan, drawing, analyse)


def _function(given: Keyword, context: Context) -> Record:
    call: Call = as_call(given.value, "a spending function")
    if call.name not in FUNCTIONS:
        raise PlanError(f"no spending function named `{call.name}`", call.name_span, choose(call.name, FUNCTIONS))
    return Record.of(call, read_options(call, FUNCTIONS[call.name].options, context.scope))


def _check_counts(rule: LookRule, given: Mapping[str, Keyword]) -> None:
    if ("n" in given) == ("events" in given) or not rule.counts:
        cure = "write `looks(n = (100, 200, 300))`, or the same with `events`"
        raise PlanError("`looks` needs either `n` or `events`, with the number at each look", rule.span, cure)
    written = given[rule.key].value
    if len(rule.counts) > _MOST_LOOKS:
        raise PlanError(f"a rule has at most {_MOST_LOOKS} planned looks", written.span, "further ones need no plan")
    for (earlier, later), node in zip(pairwise(rule.counts), written.children[1:], strict=False):
        if later <= earlier:
            cure = (
                f"list the totals so far, in rising order: `{rule.key} = {value_text(tuple(sorted(set(rule.counts))))}`"
            )
            raise PlanError(f"the looks are out of order: {later} comes after {earlier}", node.span, cure)


def _check_futility(rule: LookRule, given: Mapping[str, Keyword]) -> None:
    if rule.futility and not rule.better:
        cure = "add `better = higher` or `better = lower`"
        raise PlanError("a futility boundary needs to know which side is better", given["futility"].span, cure)
    if rule.futility and not rule.power:
        cure = "add the power of the design, as in `power = 0.9`"
        raise PlanError("`futility` spends beta, which is one less the power", given["futility"].span, cure)
    if rule.power and not rule.futility:
        cure = "add `futility = obrien_fleming`, or remove it"
        raise PlanError("`power` has no effect without a futility boundary", given["power"].span, cure)


def _check_statistic(rule: LookRule, context: Context) -> None:
    """One estimate, with one signed statistic whose increments are independent."""
    analysis: Analysis = context.analysis
    several = len(analysis.outcomes) > analysis.estimand.variables or analysis.estimand.variants or analysis.grouping
    if several or len(context.settings.treatment.treated) > 1 or not analysis.procedure.gives_effects:
        cure = "write an analysis for each outcome, group and pair of arms, and join them with `multiplicity`"
        raise PlanError("`looks` follows one estimate, and this analysis has several", rule.span, cure)
    if len(analysis.tests) > 1:
        raise PlanError("`looks` follows one test, and this analysis has several", rule.span, "keep one of them")
    for test in analysis.tests:
        if test.name == "logrank" and analysis.estimand.formula is not None:
            cure = "remove the test, so that the looks follow the estimate; or estimate `hazard_ratio`"
            raise PlanError("the looks of a log-rank test go with a hazard ratio", test.span, cure)
        if test.name not in ("no_effect", "logrank") and not one_sided(analysis):
            cure = "use `superiority`, `noninferiority` or `logrank`, or remove the test"
            raise PlanError(f"`looks` needs one signed z statistic, which `{test.name}` does not give", test.span, cure)
    if analysis.estimand.null is None and not analysis.tests:
        cure = "add a test, such as `test superiority(better = higher, null = 0.2)`"
        raise PlanError(f"`{analysis.estimand.name}` has no null value for the looks to test", rule.span, cure)
    if rule.n and any(each.name == "event" for each in analysis.compounds):
        message = "the information in a time to event grows with the events, so looks by `n` may miss their level"
        context.scope.warnings.append(Problem(message, rule.span, "count `events`"))
