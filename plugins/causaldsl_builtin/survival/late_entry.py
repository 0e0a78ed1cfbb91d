"""A time to event under late entry, where only those who lasted until their entry are seen."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from causaldsl._base.errors import AnalysisError, DataError
from causaldsl._bind.bound import Bound
from causaldsl._formula.nuisances import Among
from causaldsl._formula.potential import Method
from causaldsl._language.syntax import Node
from causaldsl._model.groups import Group
from causaldsl._model.quantity import Quantity, Rows
from causaldsl_builtin.survival.arm_models import ArmModels
from causaldsl_builtin.survival.crude import CrudeCurve
from causaldsl_builtin.survival.fitting import follow_up_of
from causaldsl_builtin.survival.potential import EventPotential
from causaldsl_builtin.survival.scores import Payoff
from causaldsl_builtin.survival.strata import stratified

_HEAVY = 0.05
"""The share of all the weight above which one person has too much."""


def event_potential(
    node: Node, method: Method, arm: int, among: Among, groups: Sequence[Group], until: float | None = None
) -> EventPotential:
    late = follow_up_of(method.nuisances.sample, node).entry is not None
    return (LatePotential if late else EventPotential)(node, method, arm, among, groups, until)


def refuse_intervals(bound: Bound) -> None:
    """The weights take each row to be someone who entered late, and not the rest of an earlier row's follow-up."""
    if (person := bound.settings.person) is None:
        return
    who = bound.sample.column(person).values
    for follow in (follow_up_of(bound.sample, each) for each in bound.analysis.outcomes):
        order = np.lexsort((follow.time, who))
        own = follow[order]
        if own.entry is not None and ((np.diff(who[order]) == 0) & (own.entry[1:] == own.time[:-1])).any():
            raise DataError(
                "some rows continue the same person's follow-up, and under late entry each would be weighted as a "
                "further person",
                bound.analysis.span,
                "give each person one row; or use `adjust()`, or `conditional` with `family = cox`",
            )


class LatePotential(EventPotential):
    """Without covariates it is the product-limit estimate.

    With them it is the mean of a hazard model's predictions, each weighted by 1 / S(entry | X, arm). Those who had
    their event before they could enter are not in the table, and the weights restore their covariates.
    """

    def __init__(
        self, node: Node, method: Method, arm: int, among: Among, groups: Sequence[Group], until: float | None = None
    ) -> None:
        super().__init__(node, method, arm, among, groups, until)
        assert self.follow.entry is not None
        self._enters = self.follow.entry < self.follow.time
        self.followed = self.followed & self._enters
        self._reach = max(self.until, float(self.follow.entry[self._enters].max(initial=0)))

    def require_follow_up(self, horizon: float, group: Group) -> None:
        entries = self.follow[self.followed].entry
        if entries is not None and len(entries) and 0 < entries.min() >= horizon:
            fact = f"no one of {self.name} enters before {entries.min():.10g}, and the horizon is {horizon:.10g}"
            raise AnalysisError(fact, help="choose a later one: it counts from the origin of time, and not from entry")
        super().require_follow_up(horizon, group)

    def models_until(self) -> float:
        return self._reach

    def _summarise(self, payoff: Payoff, groups: Sequence[Group], cells: int | None) -> list[Quantity]:
        if not self.method.nuisances.fitting.bound.adjusted_terms:
            return [self._product_limit(payoff, each) for each in groups]
        if self.method.offer.name != "gformula":
            raise AnalysisError("this design needs models, and there is late entry", help="write `using gformula`")
        self._check_risk_sets(CrudeCurve.of_first_events(self.follow, self.followed * 1.0), payoff.horizon, None)
        prediction, weight = self.models().scores(payoff, False, cells)[0], self._inverse_entry * self.target
        self._nuisances.keep("outcome", self.outcome, self.arm, prediction)
        return [self._averager.average(prediction * weight, each, per=weight) for each in groups]

    def _product_limit(self, payoff: Payoff, group: Group) -> Quantity:
        curve = self.cache.fetch(CrudeCurve, group, lambda: CrudeCurve.of_first_events(self.follow, self._mass(group)))
        own = self.follow[curve.records.person]
        gain = np.where(own.cause == 1, payoff.after(1, own.time), payoff.after(2, own.time))
        self._check_risk_sets(curve, payoff.horizon, group)
        return self._crude_mean(curve, payoff.horizon, gain, payoff.spared, group)

    @cached_property
    def _inverse_entry(self) -> Rows:
        """Over all the arms."""
        nuisances, total = self._nuisances, Rows(np.zeros(len(self.followed)))
        if not self.outcome.present.all():
            message = "under late entry each row is weighted by its chance of entering, which one with no outcome lacks"
            raise AnalysisError(message, help="write `missing(outcome = drop)`")
        for name, rows in zip(nuisances.sample.arm_labels, nuisances.in_arm, strict=True):
            about = f"`{self.outcome.label}` in arm `{name}`"
            models = ArmModels(self.method, about, self.follow, rows & self._enters, self._reach, False, True)
            total = total + stratified(models).inverse_entry()
        if total.value.max() > max(_HEAVY, 10 / len(total.value)) * total.value.sum():
            nuisances.fitting.note(
                "some were very unlikely to last until their entry, so a few rows can dominate the estimate; leave "
                "out the latest entries with `population`",
                f"`{self.outcome.label}`",
            )
        return total
