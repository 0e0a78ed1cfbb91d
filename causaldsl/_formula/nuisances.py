"""An analysis's nuisances: propensities, chances of being observed, outcome means and second moments."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Final, Literal

import numpy as np

from causaldsl._base.corrections import Correction
from causaldsl._base.errors import AnalysisError, counted
from causaldsl._formula.averaging import Averager
from causaldsl._formula.crossfit import CrossFit, Fitting, Target
from causaldsl._language.choices import EstimatorChoice, LearnerChoice
from causaldsl._language.methods import all_parametric
from causaldsl._language.records import parts
from causaldsl._language.syntax import Node
from causaldsl._model.groups import EVERYONE
from causaldsl._model.outcome import Outcome
from causaldsl._model.quantity import Rows
from causaldsl._numerics.arrays import Array, is_binary

OVERLAP: Final = "overlap"
Among = int | Literal["overlap"] | None
"""Whom an average is over: an arm, the overlap population, or everyone."""

_OBSERVED_FLOOR = 0.01
_UNLIKELY = 0.05
_EDGE = 1e-12
_EVENTS_PER_TERM = 5


@dataclass(frozen=True, eq=False)
class Stage:
    """A visit on the way to an outcome."""

    name: str
    known: tuple[Outcome, ...]
    """What was measured before it."""
    before: Array
    seen: Array
    """Who was seen at every earlier visit, and who at this one too."""
    settled: Array
    """Those whose outcome an intercurrent event had fixed by this visit. They need no model, and cannot leave."""


@dataclass(frozen=True, eq=False)
class Response:
    """An outcome as the models take it. Where it is not `present`, `values` holds one that is."""

    key: Hashable
    label: str
    values: Array
    present: Array
    stages: tuple[Stage, ...] = ()
    """Where earlier visits account for dropout."""

    @staticmethod
    def of(key: Hashable, label: str, values: Array) -> Response:
        present = ~np.isnan(values)
        return Response(
            key, label, values if present.all() else np.where(present, values, values[present.argmax()]), present
        )

    @cached_property
    def binary(self) -> bool:
        return is_binary(self.values)

    @cached_property
    def bounds(self) -> tuple[float, float]:
        return float(self.values.min()), float(self.values.max())

    @cached_property
    def pattern(self) -> bytes:
        """Identifies the rows that are present."""
        return np.packbits(self.present).tobytes()

    @cached_property
    def support(self) -> tuple[Array, Array]:
        """The distinct values in order, and each row's position among them."""
        return np.unique(self.values, return_inverse=True)


def clipped(chance: Rows, clip: float | None) -> Rows:
    return chance if clip is None else chance.clip(max(clip, _EDGE), 1 - max(clip, _EDGE))


class Nuisances:
    """Fits each nuisance when it is first asked for. `predictions` gathers them by name."""

    def __init__(self, fitting: Fitting, estimator: EstimatorChoice, averager: Averager) -> None:
        self.fitting, self.estimator, self.sample, self._averager = fitting, estimator, fitting.bound.sample, averager
        self.predictions: dict[str, Array] = {}
        self.in_arm = [self.sample.arm == arm for arm in range(len(self.sample.arm_labels))]
        self._models: dict[Hashable, CrossFit] = {}
        self._weights: dict[Hashable, tuple[Rows, Rows]] = {}

    @property
    def outcome_choice(self) -> LearnerChoice:
        assert self.estimator.outcome is not None
        return self.estimator.outcome

    def observed(self, outcome: Response, arm: int) -> Array:
        return self.in_arm[arm] & outcome.present

    def shares_effects(self, choice: LearnerChoice, arm: int) -> bool:
        """Whether this arm takes its predictions from one model of all the arms, as a sparse factor requires."""
        sharing = self.fitting.bound.sharing
        return choice is self.estimator.outcome and sharing is not None and arm not in sharing.apart

    @cached_property
    def weighs_in_stages(self) -> bool:
        """Whether the model of who is observed, if there is one, can take what was measured after treatment."""
        choice = self.estimator.missingness
        return choice is None or self.fitting.registry.learner(choice.name).inputs != "column"

    def model(self, choice: LearnerChoice, outcome: Response, arm: int) -> CrossFit:
        """The learner on the rows that show this outcome: those of the arm, or all of them if it is pooled."""
        shared = self.shares_effects(choice, arm)
        where = None if shared or choice.pooled else arm
        if (key := (id(choice), outcome.pattern, where)) not in self._models:
            rows = outcome.present if where is None else self.observed(outcome, arm)
            self._models[key] = CrossFit(self.fitting, choice, rows, f"outcome {where}", shared)
        return self._models[key]

    def describe(self, role: str, outcome: Response, arm: int, model: CrossFit) -> str:
        return f"the {role} of `{outcome.label}`" + ("" if model.pooled else f" in arm `{self.sample.arm_labels[arm]}`")

    def _mean_target(self, outcome: Response, arm: int) -> tuple[CrossFit, Target]:
        model = self.model(self.outcome_choice, outcome, arm)
        what = self.describe("model", outcome, arm, model)
        return model, model.target(outcome.key, what, outcome.values, outcome.binary, outcome.present)

    def prepare_means(self, wanted: Sequence[tuple[Response, int]]) -> None:
        """Fit the means of many outcomes together."""
        batches: dict[CrossFit, list[Target]] = {}
        for outcome, arm in (each for each in wanted if not each[0].stages):
            model, target = self._mean_target(outcome, arm)
            batches.setdefault(model, []).append(target)
        for model, targets in batches.items():
            model.prepare(targets)

    def mean(self, outcome: Response, arm: int) -> Rows:
        """E(Y | X, arm)."""
        model, target = self._mean_target(outcome, arm)
        predictions = model.rows(target, arm)
        self._warn_of_far_predictions(predictions.value, outcome, target.what)
        return self.keep("outcome", outcome, arm, predictions)

    def _warn_of_far_predictions(self, predictions: Array, outcome: Response, what: str) -> None:
        """Far is more than the outcomes' whole range beyond either end of it."""
        low, high = outcome.bounds
        beyond = max(predictions.max() - high, low - predictions.min())
        if beyond > high - low > 0:
            row = int(np.abs(predictions - (low + high) / 2).argmax())
            self.fitting.note(
                f"data row {self.sample.data_rows[row] + 1:,} is predicted at {predictions[row]:,.4g}, far beyond the "
                f"outcomes ({low:,.4g} to {high:,.4g}); check its covariates, transform them, or use fewer terms",
                what,
            )

    def conditional_variance(self, outcome: Response, arm: int, mean: Rows) -> Rows:
        """Var(Y | X, arm): a model of the squared residuals, or a model of Y squared less the squared mean."""
        form = self.estimator.second_moment
        assert form is not None
        model = self.model(form.learner, outcome, arm)
        what = self.describe("second-moment model", outcome, arm, model)
        if form.name == "direct":
            squares = model.target(("squared", outcome.key), what, outcome.values**2, outcome.binary)
            return self.keep("variance", outcome, arm, model.rows(squares, arm) - mean * mean)
        first, target = self._mean_target(outcome, arm)
        if model.pooled and not first.pooled:
            raise AnalysisError(
                "a pooled model of the residuals needs a pooled outcome model", form.span, "pool both, or neither"
            )
        residuals = first.residuals(target)

        def squared(k: int) -> Array:
            own = residuals[k] if first.pooled == model.pooled else residuals[k][self.in_arm[arm][first.trains[k]]]
            return own**2

        variance = model.rows(Target(("residual", first.key, outcome.key), what, squared), arm)
        return self.keep("variance", outcome, arm, variance if variance.value.min() >= 0 else variance.clip(0, np.inf))

    def keep(self, role: str, outcome: Response, arm: int, rows: Rows) -> Rows:
        self.predictions[f"{role}[{outcome.label}, {self.sample.arm_labels[arm]}]"] = rows.value
        return rows

    @cached_property
    def raw_propensities(self) -> list[Rows]:
        """Each arm's probability, before clipping."""
        choice, declared = self.estimator.propensity, self.fitting.bound.shares
        if len(self.in_arm) == 1:
            return [Rows(np.ones(len(self.sample)))]
        if choice is not None:
            treated = self._fitted_propensities(choice)
        elif self.sample.within_periods and self._averager.tracking.follows_models:
            treated = [self._share_of_period(rows) for rows in self.in_arm[1:]]
        elif self.sample.own_chances is not None:
            treated = [Rows(np.ascontiguousarray(each)) for each in self.sample.own_chances.T]
        elif declared:
            treated = [Rows(np.full(len(self.sample), p)) for p in declared]
        else:
            treated = [self._averager.per_row(self._averager.average(rows * 1.0, EVERYONE)) for rows in self.in_arm[1:]]
        return [1 - sum(treated[1:], start=treated[0]), *treated]

    def _share_of_period(self, rows: Array) -> Rows:
        """Taken as known, the shares would leave the differences between periods in a weighted mean's error."""
        assert self.sample.period is not None
        periods = (1.0 * (self.sample.period == each) for each in np.unique(self.sample.period))
        shares = [self._averager.per_row(self._averager.average(rows * own, EVERYONE, own)) * own for own in periods]
        share = sum(shares[1:], start=shares[0])
        # An outcome model's held-out residuals already allow for a unit's part in its period.
        return Rows(share.value, share.partials) if self.estimator.outcome else share

    def _fitted_propensities(self, choice: LearnerChoice) -> list[Rows]:
        """Each treated arm against control; with several, joined as a multinomial logit (Begg and Gray 1984)."""
        several = len(self.in_arm) > 2
        if several and any(isinstance(part, Node) for part in parts(choice)):
            message = "a column gives one probability, and there are several treated arms"
            raise AnalysisError(message, choice.span, "fit the propensity, or give `p` in the design")
        chances = []
        for arm, rows in list(enumerate(self.in_arm))[1:]:
            model = CrossFit(self.fitting, choice, rows | self.in_arm[0], f"propensity {arm}")
            what = f"the propensity model of `{self.sample.arm_labels[arm]}`" if several else "the propensity model"
            chances.append(model.rows(model.target(("arm", arm), what, rows * 1.0, binary=True), 0))
        if not several:
            return chances
        odds = [each.clip(_EDGE, 1 - _EDGE).apply("logit").apply("exp") for each in chances]
        total = sum(odds[1:], start=odds[0]) + 1
        return [each / total for each in odds]

    @cached_property
    def propensities(self) -> list[Rows]:
        chances = [clipped(each, self.estimator.clip) for each in self.raw_propensities]
        for name, each in zip(self.sample.arm_labels, chances, strict=True):
            self.predictions[f"propensity[{name}]"] = each.value
        return chances

    @cached_property
    def _overlap_weights(self) -> tuple[Rows, list[Rows]]:
        """h = 1 / (sum of 1 / propensity), which for two arms is p (1 - p); and h / propensity for each arm."""
        inverses = [1 / each.clip(_EDGE, 1) for each in self.raw_propensities]
        tilt = 1 / sum(inverses[1:], start=inverses[0])
        return tilt, [tilt * each for each in inverses]

    def population(self, among: Among) -> Rows:
        """How much each row counts in the population that is averaged over.

        For overlap that is h. A flexible propensity's error has no formula, so h plus its first-order correction
        stands in its place. That comes to the square of the row's own weight, and its mean given X is h.
        """
        if among != OVERLAP:
            return Rows(np.ones(len(self.sample)) if among is None else self.in_arm[among] * 1.0)
        tilt, weights = self._overlap_weights
        if all_parametric(self.estimator, self.fitting.registry):
            return tilt
        return Rows(np.choose(self.sample.arm, [each.value for each in weights]) ** 2)

    def inverse_propensity(self, arm: int, among: Among) -> Rows:
        """P(among | X) / P(arm | X). Only what is divided by is kept from 0."""
        divisor, clip = self.propensities[arm], self.estimator.clip
        if among is None:
            return 1 / divisor
        if among == OVERLAP:
            return self._overlap_weights[1][arm]
        if among == arm:
            return Rows(np.ones(len(self.sample)))
        chance, divisor = self.raw_propensities[among], self.raw_propensities[arm]
        if clip is None:
            return chance / divisor
        if chance.value.min() < clip:
            self.fitting.findings.corrections[Correction.CLIPPING] = None
        return chance.clip(0, 1 - max(clip, _EDGE)) / divisor.clip(max(clip, _EDGE), 1)

    def weights(self, outcome: Response, arm: int, among: Among) -> tuple[Rows, Rows]:
        """P(among | X) / P(arm, observed | X) for every row, and the same with 0 for the rows not observed."""
        if (key := (outcome.pattern, arm, among)) not in self._weights:
            inverse = self.inverse_propensity(arm, among)
            observed = self.observed(outcome, arm)
            if (observed != self.in_arm[arm]).any():
                inverse = inverse / self._chance_observed(outcome, arm)
            self._weights[key] = inverse, inverse * (observed * 1.0)
        return self._weights[key]

    def _chance_observed(self, outcome: Response, arm: int) -> Rows:
        assert self.estimator.missingness is not None
        model = CrossFit(self.fitting, self.estimator.missingness, self.in_arm[arm], f"missingness {arm}")
        what = self.describe("missingness model", outcome, arm, model)
        chance = self.chance_of(outcome.present, self.in_arm[arm], model, what)
        self.warn_of_unlikely(chance.value, self.observed(outcome, arm), what)
        return self.keep("observed", outcome, arm, chance)

    def chance_of(self, present: Array, at_risk: Array, model: CrossFit, what: str) -> Rows:
        """Each row's chance of being present, from a model of those at risk."""
        key, steadied = ("present", np.packbits(present).tobytes()), self._steadied(present * 1.0, at_risk, model)
        return model.rows(model.target(key, what, steadied, binary=True), 0).clip(_OBSERVED_FLOOR, 1)

    def warn_of_unlikely(self, chance: Array, observed: Array, what: str) -> None:
        if low := int(((chance < _UNLIKELY) & observed).sum()):
            self.fitting.note(
                f"the chance of being observed is below {_UNLIKELY} for {counted(low, 'observed row')}, whose weight "
                "can dominate the estimate; give `missingness` fewer terms",
                what,
            )

    def _steadied(self, present: Array, at_risk: Array, model: CrossFit) -> Array:
        """Who is observed; or where few are missing, that shrunk towards its mean by events / (events + terms).

        For a logistic model this is a penalty that needs no scale and rules out separation (Huang et al. 2020).
        """
        own, terms = present[at_risk], len(model.matrix.names)
        events = min(own.sum(), len(own) - own.sum())
        if events >= _EVENTS_PER_TERM * terms or not model.takes_fractions:
            return present
        note = "Few outcomes are missing, so the model of who is observed is shrunk towards a constant."
        self.fitting.findings.corrections[Correction.FEW_MISSING] = note
        return own.mean() + (present - own.mean()) * events / (events + terms)
