"""`design randomized(p, strata, scheme)`: a trial with parallel arms."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Self

from causaldsl._base.errors import PlanError
from causaldsl._language.choices import DesignChoice
from causaldsl._language.context import Context
from causaldsl._language.options import keywords_of
from causaldsl._language.records import Word
from causaldsl._language.syntax import Call, names_in
from causaldsl._language.wording import joined, named
from causaldsl_builtin.designs.kind import DesignKind
from causaldsl_builtin.designs.observational import Observational

if TYPE_CHECKING:
    from causaldsl._documents.prose import Prose


class Randomized(DesignKind):
    name, options, randomized = "randomized", DesignChoice.declared(), True

    @classmethod
    def of(cls, call: Call, context: Context) -> Self:
        given = next((context.scope.values([each.value]) for each in call.keywords if each.key == "p"), ())
        if names_in(*given):
            rest = replace(call, items=tuple(each for each in call.items if getattr(each, "key", None) != "p"))
            keywords_of(call, cls.options)
            design = replace(super().of(rest, context).value, extra=(("p", given),))
        else:
            design = super().of(call, context).value
        design = replace(design, scheme=design.scheme or Word("blocks" if design.strata else "simple"))
        return cls(_with_shares(design, max(1, len(context.settings.treatment.treated))))

    def asked(self) -> DesignKind:
        """How the arms were assigned is no part of the question."""
        return Observational(DesignChoice(Observational.name))

    def words(self, prose: Prose) -> str:
        design = self.value
        text = "Treatment is randomised in blocks" if design.in_blocks else "Treatment is randomised"
        if design.strata:
            text += f" within strata of {named(design.strata)}"
        if design.p:
            arms = "treatment" if len(design.p) == 1 else "the treated arms"
            text += f", with probability {joined(f'{share:.4g}' for share in design.p)} of {arms}"
        if design.own_chances:
            text += f", with the probability that {named(design.own_chances)} gives for each participant"
        return f"{text}."

    def identification(self, prose: Prose) -> Iterator[str]:
        yield "Exchangeability and positivity hold by randomisation."


def _with_shares(design: DesignChoice, arms: int) -> DesignChoice:
    """The design with one probability for each treated arm."""
    cure = "give each treated arm's probability, in the order of `treated`, and leave the rest for control"
    if design.own_chances:
        own = design.own_chances * arms if len(design.own_chances) == 1 else design.own_chances
        if len(own) != arms:
            raise PlanError(f"`p` does not fit a trial with {arms + 1} arms", design.span, cure)
        return replace(design, extra=(("p", own),))
    if design.p is None:
        return design
    shares = design.p * arms if len(design.p) == 1 else design.p
    if len(shares) != arms or sum(shares) >= 1 - 1e-9:
        raise PlanError(f"`p` does not fit a trial with {arms + 1} arms", design.span, cure)
    return replace(design, p=shares)
