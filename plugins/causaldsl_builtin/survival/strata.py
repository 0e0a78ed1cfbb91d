"""Cox models that do not fit, mended by strata with a baseline hazard and coefficients of their own.

Censoring is often of two kinds, the study's end and dropout, and regions or subgroups recruit at different times. One
proportional model then fits nobody, and its weights are wrong however large the study.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from causaldsl._base.corrections import Correction
from causaldsl._base.errors import listing
from causaldsl._formula.crossfit import Findings
from causaldsl._model.quantity import Rows
from causaldsl._numerics.arrays import Array
from causaldsl_builtin.survival.arm_models import ArmModels, Misfit
from causaldsl_builtin.survival.scores import Payoff

_MOST_STRATA = 12
_LEAST_ROWS = 30


@dataclass(frozen=True, eq=False)
class StratifiedModels:
    """One arm's models, in strata that divide the rows of all the arms."""

    rows: Array
    strata: Sequence[tuple[Array, ArmModels]]

    def scores(self, payoff: Payoff, corrects: bool, cells: int | None = None) -> tuple[Rows, Rows]:
        found = [(inside * 1.0, models.scores(payoff, corrects, cells)) for inside, models in self.strata]
        prediction, corrected = (_total([own[k] * inside for inside, own in found]) for k in (0, 1))
        return prediction, corrected

    def inverse_chance(self, horizon: float, cells: int | None = None) -> Rows:
        return _total([models.inverse_chance(horizon, cells) for _, models in self.strata])

    def inverse_entry(self) -> Rows:
        return _total([models.inverse_entry() for _, models in self.strata])


def _total(parts: Sequence[Rows]) -> Rows:
    return sum(parts[1:], start=parts[0])


def stratified(whole: ArmModels) -> ArmModels | StratifiedModels:
    """The models, split by the covariate that is furthest from proportional for as long as a test rejects them."""
    strata = [(np.ones(len(whole.rows), dtype=bool), whole)]
    names: list[str] = []
    unmended: list[str] = []
    pending = list(strata)
    while pending:
        inside, models = stratum = pending.pop(0)
        if (misfit := models.misfit()) is None:
            continue
        halves = _halves(inside, models, misfit) if len(strata) < _MOST_STRATA else []
        (names if halves else unmended).append(misfit.name)
        if halves:
            # What each model has to say of its columns was said by the first.
            quiet = replace(whole.fitting, findings=Findings())
            parts = [(each, whole.within(each, quiet)) for each in halves]
            strata = [*(each for each in strata if each is not stratum), *parts]
            pending += parts
    if unmended:
        whole.fitting.note(
            f"the hazards are not proportional in {listing(dict.fromkeys(unmended))}, and strata cannot mend that, so "
            "the estimate may be biased; choose an earlier horizon, or a flexible learner for `censoring` or `outcome`",
            f"the Cox models of {whole.name}",
        )
    if not names:
        return whole
    whole.fitting.findings.corrections[Correction.NOT_PROPORTIONAL] = (
        "A Cox model's hazards are not proportional in some covariate, so it is fitted in strata of that covariate."
    )
    return StratifiedModels(whole.rows, strata)


def _halves(inside: Array, models: ArmModels, misfit: Misfit) -> list[Array]:
    """The stratum cut at the covariate's median, if each half has enough rows, and someone followed to the end."""
    own = misfit.values[models.rows]
    middle = np.median(own)
    low = misfit.values <= middle if middle < own.max() else misfit.values < middle
    halves = [inside & low, inside & ~low]
    for half in halves:
        follow = models.follow[half & models.rows]
        if len(follow.time) < _LEAST_ROWS or (
            follow.time.max() < models.until and not follow.cause[follow.time.argmax()]
        ):
            return []
    return halves
