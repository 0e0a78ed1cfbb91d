"""`design observational`: no one assigned the treatment."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from causaldsl._language.wording import named
from causaldsl_builtin.designs.kind import DesignKind

if TYPE_CHECKING:
    from causaldsl._documents.prose import Prose


class Observational(DesignKind):
    name = "observational"

    def words(self, prose: Prose) -> str:
        return "The study is observational."

    def identification(self, prose: Prose) -> Iterator[str]:
        covariates = prose.analysis.covariates
        given = f"Given {named(covariates)}" if covariates else "With no covariates listed"
        yield (
            f"No unmeasured confounding. {given}, treatment is independent of the potential outcomes. "
            "The data cannot test this."
        )
        if prose.is_adjusted:
            yield "Positivity: every arm has a chance of being received at all values of the covariates."
