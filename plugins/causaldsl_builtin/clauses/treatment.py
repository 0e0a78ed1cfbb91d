"""`treatment COLUMN (treated = ..., control = ...)`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Protocol, Self

from causaldsl._base.errors import PlanError, Problem
from causaldsl._language.choices import Treatment
from causaldsl._language.clause import Setting, offering
from causaldsl._language.context import Context
from causaldsl._language.differences import value_changes
from causaldsl._language.options import arguments_of, read_options, read_variable
from causaldsl._language.printer import show
from causaldsl._language.records import Word, plain_value, value_text
from causaldsl._language.syntax import Name, Phrase
from causaldsl._language.wording import defined, joined
from causaldsl._model.declarations import Option

if TYPE_CHECKING:
    from causaldsl._documents.prose import Prose

_ARMS = {"treated": Option("any", many=True), "control": Option("any")}


class SetsTreatment(Protocol):
    """A procedure that compares something else than the treatment column's arms."""

    def treatment_words(self, prose: Prose) -> str: ...


class Arms(Setting[Treatment]):
    word, order, in_estimand, topic = "treatment", 30, True, "treatment"
    in_analysis = True

    @classmethod
    def read(cls, phrase: Phrase, context: Context) -> Self:
        if _is_single_arm(context):
            raise PlanError("a single-arm study has no treatment column", phrase.span, "remove this, or the `design`")
        arms = read_options(arguments_of(phrase), _ARMS, context.scope)
        treated, control = plain_value(arms.get("treated", ())), plain_value(arms.get("control"))
        if isinstance(control, tuple) or None in treated or ("treated" in arms and not treated):
            message = "there must be one control arm and at least one treated arm"
            raise PlanError(message, phrase.span, "give each arm's label in quotes")
        if len({*treated, control}) <= len(treated):
            raise PlanError("one label is given to two arms", phrase.span, "give each arm its own label")
        treatment = Treatment(read_variable(phrase, context.scope), treated, control, phrase.span)
        if context.so_far is not None and "design" not in context.written:
            _check_shares(treatment, context)
        return cls(treatment)

    @classmethod
    def default(cls, context: Context) -> Self | None:
        return None if _is_single_arm(context) else cls(Treatment(context.scope.value(Name("A"))))

    def text(self) -> str:
        arms = (("treated", self.value.treated or None), ("control", self.value.control))
        labels = ", ".join(f"{key} = {value_text(value)}" for key, value in arms if value is not None)
        return f"treatment {show(self.value.column)}" + (f" ({labels})" if labels else "")

    @classmethod
    def changes(cls, old: Self | None, new: Self | None) -> Iterator[str]:
        return value_changes(cls.word, *(each and Word(each.text().partition(" ")[2]) for each in (old, new)))

    def substance(self, later: Self | None) -> Self:
        """Once one side is named, the other can only be the values that are left. 1 against 0 goes without saying."""
        arms = self.value
        if later and arms.treated and arms.control is None:
            arms = replace(arms, control=later.value.control)
        elif later and arms.control is not None and not arms.treated and len(later.value.treated) == 1:
            arms = replace(arms, treated=later.value.treated)
        usual = arms.treated in ((), (1,), ("1",)) and arms.control in (None, 0, "0")
        return self.holding(Treatment(arms.column) if usual else arms)

    def words(self, prose: Prose) -> str:
        arms, column = self.value, defined(self.value.column)
        for own in offering([prose.analysis.procedure.declared], SetsTreatment):
            return own.treatment_words(prose)
        if not arms.treated and arms.control is None:
            return f"Treated (1, true or yes) is compared with control (0, false or no), as recorded in {column}."
        treated = joined(map(value_text, arms.treated)) or "the other arm"
        control = "the other arm" if arms.control is None else value_text(arms.control)
        subject = f"Each of {treated}" if len(arms.treated) > 1 else f"The treatment, {treated},"
        return f"{subject} is compared with the control, {control}, as recorded in {column}."


def _is_single_arm(context: Context) -> bool:
    if context.so_far is not None:
        return context.settings.single_arm
    return "design" in context.written and context.written["design"].items[0] == Name("single_arm")


def _check_shares(own: Treatment, context: Context) -> None:
    """An analysis with its own treatment takes the plan's `p`, which was written for the plan's arms."""
    design, usual = context.settings.design, context.settings.treatment
    shares = design.p or design.own_chances
    if not shares:
        return
    cure = "give the analysis its own, such as `design randomized(p = 0.5)`, or `design randomized` for any shares"
    if len(shares) != (count := max(1, len(own.treated))):
        message = f"the plan's `design` gives probabilities for {len(shares) + 1} arms, and this has {count + 1}"
        raise PlanError(message, own.span, cure)
    same = (own.treated, own.control) == (usual.treated, usual.control) and (own.treated or own.column == usual.column)
    if not same and (not design.p or any(abs(each - 1 / (count + 1)) > 0.01 for each in design.p)):
        message = f"these arms take `p = {value_text(shares)}` from the plan's `design`, which describes other arms"
        context.scope.warnings.append(Problem(message, own.span, cure))
