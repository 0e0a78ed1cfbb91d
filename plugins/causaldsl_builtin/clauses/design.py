"""`design`: how the study assigned its treatment. Each kind is a module of `designs/`."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from causaldsl._base.errors import PlanError, choose
from causaldsl._language.choices import DesignChoice
from causaldsl._language.context import Context
from causaldsl._language.options import arguments_of
from causaldsl._language.printer import label
from causaldsl._language.syntax import Phrase
from causaldsl_builtin.designs import KINDS, Observational, Randomized, SingleArm
from causaldsl_builtin.designs.kind import DesignKind

if TYPE_CHECKING:
    pass


class StudyDesign(DesignKind):
    """Reads the statement as one of the kinds."""

    @classmethod
    def read(cls, phrase: Phrase, context: Context) -> DesignKind:  # type: ignore[override]
        word, kinds = label(phrase.items[0]), {each.name: each for each in KINDS}
        if (kind := kinds.get(word.replace("randomised", "randomized"))) is None:
            raise PlanError(f"no design named `{word}`", phrase.items[0].span, choose(word, kinds))
        if context.so_far is not None and (kind is SingleArm) != context.settings.single_arm:
            once = "write `design single_arm` once, with no indent, in a plan that compares no arms"
            raise PlanError("either every analysis of a plan has a single arm, or none has", phrase.span, once)
        return kind.of(replace(arguments_of(phrase), name=kind.name), context)

    @classmethod
    def default(cls, context: Context) -> DesignKind:  # type: ignore[override]
        """A design that is at fault stands as a trial, so that it causes no further errors."""
        kind = Randomized if cls.word in context.written else Observational
        return kind(DesignChoice(kind.name, randomized=kind.randomized))
