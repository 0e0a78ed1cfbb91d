"""What every estimator must do.

In a finite population with one discrete covariate S, saturated models are exactly right and the estimand is
sum over s of P(s | target, group) E(Y | arm, s). So double robustness is an identity, with no sampling error.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from causaldsl._checks.probe import Probe, figures, require, require_close
from causaldsl._numerics.arrays import Array

_STRATA = 4
_RIGHT = "glm"
_WRONG = {"outcome": "known(guess)", "propensity": "known(chance)"}
_SUBGROUPS = "within(low: S <= 2, high: S >= 1)"
_MEAN = "mean(Y) ~ adjust(factor(S))"
_ATT = "mean(Y, among = treated) ~ adjust(factor(S))"
"""The two terms of `att`, apart, so that their errors cannot cancel."""
_QUESTIONS = {
    "each arm's mean": _MEAN,
    "`att`": _ATT,
    "overlapping subgroups": f"{_MEAN} {_SUBGROUPS}",
    "sampling weights": f"weights w\n{_MEAN}",
    "`att` in weighted subgroups": f"weights w\n{_ATT} {_SUBGROUPS}",
}


def checks(probe: Probe) -> Iterator[tuple[str, Callable[[], None]]]:
    probe.compile(_plan(probe, _MEAN, None))
    uses = probe.offer.value.nuisances
    for wrong, question in itertools.product((None, *uses) if len(uses) == 2 else (None,), _QUESTIONS):
        models = f"the {wrong} model is wrong" if wrong else "its models are right"
        yield f"it is exact for {question} when {models}", partial(_exact, probe, _QUESTIONS[question], wrong)
    for method in ("influence", "jackknife"):
        yield f"its {method} standard errors are the efficient ones", partial(_efficient, probe, method)
    yield "it gives the same answer twice", partial(_repeatable, probe)
    yield "it is exact for a variance and a median", partial(_other_primitives, probe)


def _population() -> dict[str, Array]:
    """Treatment and outcome both depend on S. `guess` and `chance` are wrong, but within the right ranges."""
    generator = np.random.default_rng(0)
    sizes = [260, 70, 150, 130, 80, 190, 50, 240]
    stratum, arm = np.divmod(np.repeat(np.arange(2 * _STRATA), sizes), 2)
    return {
        "S": stratum,
        "A": arm,
        "Y": stratum * (1 + arm) + generator.uniform(0, 3 + arm + stratum),
        "w": generator.uniform(0.5, 1.5, len(arm)) * (1 + stratum % 2 + arm * (stratum == 0)),
        "guess": np.array([6.0, 2.0, 7.5, 3.0])[stratum],
        "chance": np.array([0.6, 0.25, 0.45, 0.35])[stratum],
    }


def _plan(probe: Probe, question: str, wrong: str | None, inference: str = "") -> str:
    models = (f"{each} = {_WRONG[each] if each == wrong else _RIGHT}" for each in probe.offer.value.nuisances)
    return f"{question} using {probe.call(*models)} " + (f"inference {inference}" if inference else "")


def _standardised(people: Mapping[str, Array], arm: str | None, weight: Array, target: Array | float = 1.0) -> Array:
    """Each row's mass in the distribution of the potential outcome, for the rows in `target`."""
    stratum, own = people["S"], weight * (people["A"] == (arm == "1"))
    wanted = np.bincount(stratum, weight * target)
    return own * (wanted / wanted.sum() / np.bincount(stratum, own))[stratum]


def _exact(probe: Probe, question: str, wrong: str | None) -> None:
    people = _population()
    weight = people["w"] if "weights" in question else np.ones(len(people["S"]))
    groups: dict[str | None, Array | float] = {None: 1.0, "low": people["S"] <= 2, "high": people["S"] >= 1}
    for row in probe.analyse(_plan(probe, question, wrong), people).estimates:
        target = groups[row.group] * (people["A"] if _ATT in question else 1.0)
        require_close(row.estimate, _standardised(people, row.arm, weight, target) @ people["Y"], "an estimate")


def _efficient(probe: Probe, method: str) -> None:
    """With saturated models, every estimator that is exact has the influence function w (Y - m) + m - mean."""
    people = _population()
    stratum, y = people["S"], people["Y"]
    for row in probe.analyse(_plan(probe, _MEAN, None, method), people).estimates:
        own = people["A"] == (row.arm == "1")
        fitted = (np.bincount(stratum, y * own) / np.bincount(stratum, own))[stratum]
        scores = _standardised(people, row.arm, np.ones(len(y))) * len(y) * (y - fitted) + fitted
        tolerance = 0.03 if method == "jackknife" else 1e-3
        require_close(row.se, scores.std(ddof=1) / len(y) ** 0.5, "a standard error", relative=tolerance)


def _repeatable(probe: Probe) -> None:
    first, second = (figures(probe.analyse(_plan(probe, _MEAN, None), _population())) for _ in range(2))
    require(np.array_equal(first, second), "two runs differ; an estimator must not draw unseeded random numbers")


def _other_primitives(probe: Probe) -> None:
    """The median is found through `linear`, where the estimator has it, so this checks that the two forms agree."""
    people = _population()
    y = people["Y"] = np.floor(people["Y"] * 2) / 2
    order = np.argsort(y)
    uses = probe.offer.value.nuisances
    for estimand, models in (
        ("variance", {"outcome": "outcome = glm, second_moment = residual(glm)"}),
        ("median", {"outcome": "outcome = multinomial"}),
    ):
        call = probe.call(*(models[each] for each in uses if each in models))
        for row in probe.analyse(f"{estimand}(Y) ~ adjust(factor(S)) using {call}", people).estimates:
            mass = _standardised(people, row.arm, np.ones(len(y)))
            truth = {"variance": mass @ (y - mass @ y) ** 2, "median": y[order][np.cumsum(mass[order]) >= 0.5][0]}
            require_close(row.estimate, truth[estimand], f"a {estimand}", 1e-5)
