"""The options of `sensitivity tipping`, which its numerical work reads too."""

from __future__ import annotations

from dataclasses import dataclass

from causaldsl._language.plan import Estimand, PrimitiveCall, Slot
from causaldsl._language.records import option
from causaldsl._model.declarations import Option
from causaldsl_builtin.sensitivity.kind import SensitivityKind


@dataclass(frozen=True)
class TippingChoice(SensitivityKind):
    arm: str = option(Option("word", "treated", choices=("treated", "control")))
    delta: tuple[float, ...] | None = option(Option("number", many=True))


def shifted_means(estimand: Estimand, arm: str) -> list[PrimitiveCall]:
    """The means of the first variable in this arm."""
    return [
        each for each in estimand.primitives if each.primitive._is_mean and each.arm == arm and each.value == Slot(0)
    ]
