"""A check shared by the tests that need each group's own rows."""

from __future__ import annotations

from causaldsl._base.errors import PlanError
from causaldsl._language.choices import TestChoice
from causaldsl._language.plan import Analysis, Settings


def refuse_curves(choice: TestChoice, analysis: Analysis, settings: Settings) -> None:
    if analysis.grouping and analysis.grouping.needs_model:
        message = f"`{choice.name}` cannot test the points of a curve"
        raise PlanError(message, choice.span, "form subgroups with `within`")
