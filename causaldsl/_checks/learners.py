"""What every learner must do, for each kind of model that it offers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from causaldsl._base.errors import PlanError
from causaldsl._base.results import AnalysisResult
from causaldsl._checks.probe import Probe, figures, require, require_close
from causaldsl._model.declarations import Learner
from causaldsl._numerics.arrays import Array
from causaldsl._parallel.tasks import pack

_ROWS = 400
_USES = {"regressor": "ate(Y)", "classifier": "ate(D)", "distribution": "ate(G)", "pairs": "mann_whitney(G)"}
_MEANS = ("regressor", "classifier")


def checks(probe: Probe) -> Iterator[tuple[str, Callable[[], object]]]:
    """Each claim and its check, which must be run before the next is asked for."""
    learner: Learner = probe.offer.value
    kinds = [kind for kind in _USES if getattr(learner, kind)]
    yield "it offers a model", partial(require, kinds, "give a regressor, a classifier, a distribution or pairs")
    yield "it can be sent to workers", partial(pack, learner)
    for kind in kinds:
        model = _Model(probe, kind)
        if kind in _MEANS and learner.distribution:
            model = replace(model, probe=_without_distribution(probe))
        probe.compile(model.plan())
        yield f"its {kind} model runs in a plan", model.run
        if model.result is None:
            continue  # The others would fail for the same reason.
        yield f"its {kind} model gives the same answer twice", model.repeatable
        if learner.inputs == "column":
            continue
        if learner.inputs != "nothing" and kind != "pairs":
            yield f"its {kind} model learns a strong linear signal", model.learns
        if learner.frame:
            yield f"its {kind} model takes a factor and gaps", model.takes_a_frame
        if model.takes_weights():
            yield f"its {kind} model heeds sampling weights", model.heeds_weights
        if learner.parametric:
            yield f"its {kind} model tells how it depends on each row", model.influence
        if learner.multi_output and kind == "regressor":
            yield "it fits several outcomes as it fits each alone", model.several_outcomes


def _without_distribution(probe: Probe) -> Probe:
    """The engine prefers a learner's distribution, which would hide its models of the mean."""
    offer = replace(probe.offer, value=replace(probe.offer.value, distribution=None))
    offers = tuple(offer if each is probe.offer else each for each in probe.registry.offers)
    return replace(probe, offer=offer, registry=replace(probe.registry, offers=offers))


def _study() -> dict[str, Array]:
    """Outcomes that are positive (Y, Z), 0/1 (D) and graded (G). All rise with X1, and so does the chance P."""
    generator = np.random.default_rng(0)
    x1, x2, noise, other = generator.normal(size=(4, _ROWS))
    latent = 1.5 * x1 + 0.5 * x2 + noise
    return {
        "X1": x1,
        "X2": x2,
        "A": np.arange(_ROWS) % 2,
        "Y": special.expit(latent / 3),
        "Z": special.expit(x1 + other),
        "D": (latent > 0) * 1.0,
        "G": 1.0 + np.digitize(latent, [-2, -0.6, 0.6, 2]),
        "P": special.expit(x1),
        "w": np.where(noise > 0, 10.0, 1.0),
    }


@dataclass(eq=False)
class _Model:
    probe: Probe
    kind: str
    result: Any = None
    """Of the plain plan, once `run` has passed."""

    def plan(self, estimand: str | None = None, estimator: str = "aipw") -> str:
        learner: Learner = self.probe.offer.value
        inputs = {"column": ("P",), "learner": ("ridge",)}.get(learner.inputs, ("glm", "ridge") * learner._has_members)
        folds = 1 if learner.parametric or self.kind == "pairs" else 2
        using = f"{estimator}(outcome = {self.probe.call(*inputs)}, folds = {folds})"
        inference = "influence" if learner.parametric or estimator == "aipw" else "bootstrap(reps = 20)"
        return f"{estimand or _USES[self.kind]} ~ adjust(X1, X2) using {using} inference {inference}"

    def run(self) -> None:
        self.result = self.probe.analyse(self.plan(), _study())

    def repeatable(self) -> None:
        require(
            np.array_equal(figures(self.result), figures(self.probe.analyse(self.plan(), _study()))),
            "two runs differ; give the model `random_state = None`, which the engine sets, and draw from that",
        )

    def learns(self) -> None:
        correlation = min(_correlation(each, _study()["X1"]) for each in _predictions(self.result))
        require(correlation > 0.3, f"its predictions have a correlation of {correlation:.2f} with the main predictor")

    def takes_a_frame(self) -> None:
        study = _study()
        study["X1"] = np.where(np.arange(_ROWS) % 11 == 0, np.nan, study["X1"])
        study["X2"] = np.array(["low", "middle", "high"])[np.digitize(study["X2"], [-0.5, 0.5])]
        self.probe.analyse(f"missing(covariate = indicator)\n{self.plan()}", study)

    def takes_weights(self) -> bool:
        try:
            self.probe.compile(f"weights w\n{self.plan()}")
        except PlanError:
            return False
        return True

    def heeds_weights(self) -> None:
        """Rows that lie above their mean weigh ten times as much, so the fit must rise."""
        study = _study()
        if self.kind == "pairs":
            study["w"] = np.where(study["A"] == 1, study["w"], 1.0)
            plan = self.plan(estimator="gformula")
            rise = figures(self.probe.analyse(f"weights w\n{plan}", study)) - figures(self.probe.analyse(plan, study))
        else:
            # A fully grown tree fits every row whatever its weight, unless rows with the same covariates disagree.
            study |= {name: np.sign(study[name]) for name in ("X1", "X2")}
            plain, weighted = (
                _predictions(self.probe.analyse(line + self.plan(), study)) for line in ("", "weights w\n")
            )
            rise = (weighted - plain) / plain.mean()
        require(rise.mean() > 0.02, "heavy rows do not pull its fit; use the weights, or declare `weights=False`")

    def influence(self) -> None:
        """With weights 1 + e v, the estimate moves by e sum(v x influence) / n, to first order."""
        plan, study = self.plan(estimator="gformula"), _study()
        result = self.probe.analyse(plan, study)
        if not self.takes_weights():
            return
        values = np.asarray(result.influence).ravel()
        direction, step = np.clip(values / values.std(), -3, 3), 0.01
        up, down = (
            figures(self.probe.analyse(f"weights w\n{plan}", {**study, "w": 1 + sign * step * direction}))
            for sign in (1, -1)
        )
        moved = (up - down) / (2 * step)
        require_close(direction @ values / _ROWS, moved, "the estimate's slope in the rows' weights", 0, 0.03)

    def several_outcomes(self) -> None:
        study = _study()
        together = figures(self.probe.analyse(self.plan("ate(Y, Z)"), study))
        alone = [figures(self.probe.analyse(self.plan(f"ate({each})"), study))[0] for each in "YZ"]
        require_close(together, alone, "an estimate")


def _predictions(result: AnalysisResult) -> Array:
    return np.array([values for name, values in result.nuisances.items() if name.startswith("outcome")])


def _correlation(a: Array, b: Array) -> float:
    return float(np.corrcoef(a, b)[0, 1]) if np.ptp(a) else 0.0
