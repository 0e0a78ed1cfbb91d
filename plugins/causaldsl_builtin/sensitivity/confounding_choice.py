"""The options of `sensitivity confounding`, which its numerical work reads too."""

from __future__ import annotations

from dataclasses import dataclass

from causaldsl._language.plan import Estimand, PrimitiveCall
from causaldsl._language.printer import number_text
from causaldsl._language.records import Terms, option
from causaldsl._model.declarations import Option
from causaldsl_builtin.sensitivity.kind import SensitivityKind


@dataclass(frozen=True)
class ConfoundingChoice(SensitivityKind):
    outcome: float = option(Option("number", 0.03, minimum=0, maximum=1, exclusive=True))
    """The share of the outcome's residual variance that the confounder explains."""
    treatment: float = option(Option("number", 0.03, minimum=0, maximum=1, exclusive=True))
    """The share of the mean squared weight that would be owed to it."""
    benchmark: Terms | None = option(Option("terms"))
    times: float | None = option(Option("number", minimum=0, exclusive=True))

    @property
    def multiple(self) -> str:
        times = number_text(self.times or 1)
        return {"1": "just", "2": "twice"}.get(times, f"{times} times")


def biased_means(estimand: Estimand) -> list[PrimitiveCall]:
    """The primitives that a confounder may move: all but those of a scale."""
    return [each for each in estimand.primitives if not each.sets_scale]
