"""What every primitive, estimand and test must do."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from causaldsl._checks.probe import Probe, figures, require, require_close
from causaldsl._language.plan import Analysis
from causaldsl._numerics.arrays import Array

_Checks = Iterator[tuple[str, Callable[[], None]]]
_TRIAL = "design randomized\n"
_NULL_DRAWS = 200
_MOST_REJECTIONS = 0.11
"""A test of level 5% passes this with a chance above 99.9%, and one of level 20% fails it as surely."""


def _trial(rows: int, seed: int, binary: bool = False, effect: float = 0.5) -> dict[str, Array]:
    rng = np.random.default_rng(seed)
    x, a = rng.normal(size=rows), np.arange(rows) % 2
    columns = {"X": x, "A": a}
    for number in (1, 2, 3):
        y = x / 2 + effect * a + rng.normal(size=rows)
        columns[f"Y{number}"] = (y > 0) * 1.0 if binary else np.exp(y / 4)
    return columns


def _request(probe: Probe) -> tuple[str, Analysis]:
    """The estimand as a plan calls it, with as many outcomes as it takes."""
    head = probe.offer.value.partition("(")[2].partition(")")[0] if probe.offer.kind == "estimand" else "Y"
    count = max(1, sum("=" not in each for each in head.split(",")))
    text = probe.call(*(f"Y{number}" for number in range(1, count + 1)))
    return text, probe.compile(f"{_TRIAL}{text} ~ adjust(X)").analyses[0]


def primitive_checks(probe: Probe) -> _Checks:
    text, analysis = _request(probe)
    yield "its estimate with no covariates is its `truth` of the arms' own outcomes", partial(_plug_in, probe, analysis)
    yield from _error_checks(probe, text, binary=False)


def estimand_checks(probe: Probe) -> _Checks:
    text, analysis = _request(probe)
    if analysis.estimand.null is not None:
        yield "it has its `null` value where the arms are alike", partial(_null_value, probe, text, analysis)
    yield from _error_checks(probe, text, analysis.estimand.risk)


def _error_checks(probe: Probe, text: str, binary: bool) -> _Checks:
    yield "its standard error agrees with the bootstrap", partial(_bootstrap, probe, text, binary)
    yield "it gives the same answer twice", partial(_repeatable, probe, f"{text} ~ adjust(X)", binary)


def _plug_in(probe: Probe, analysis: Analysis) -> None:
    from causaldsl._formula.formulas import true_value

    trial, call = _trial(402, 0), analysis.estimand.primitives[0]
    values, position = np.unique(trial["Y1"], return_inverse=True)
    control, treated = (np.bincount(position, trial["A"] == arm) / 201 for arm in (0, 1))
    masses = [[treated, control]] if call.primitive.compares_arms else [[control], [treated]]
    found = figures(probe.analyse(f"{_TRIAL}{probe.call('Y1')} ~ adjust()", trial))
    require_close(found, [true_value(call, values, each) for each in masses], "an estimate")


def _null_value(probe: Probe, text: str, analysis: Analysis) -> None:
    trial = {name: np.repeat(values, 2) for name, values in _trial(101, 0, analysis.estimand.risk).items()}
    found = figures(probe.analyse(f"{_TRIAL}{text} ~ adjust()", {**trial, "A": np.arange(202) % 2}))
    require_close(found, analysis.estimand.null, "the estimate")


def _bootstrap(probe: Probe, text: str, binary: bool) -> None:
    trial, plan = _trial(1000, 0, binary), f"{_TRIAL}{text} ~ adjust()"
    found, wanted = (
        figures(probe.analyse(plan + how, trial), "se") for how in ("", " inference bootstrap(reps = 200)")
    )
    smooth = not probe.compile(plan).analyses[0].estimand.rough
    require_close(found, wanted, "a standard error", absolute=0, relative=0.2 if smooth else 0.5)


def _repeatable(probe: Probe, plan: str, binary: bool) -> None:
    first, second = (probe.analyse(_TRIAL + plan, _trial(200, 0, binary)) for _ in range(2))
    require((first.estimates, first.tests) == (second.estimates, second.tests), "two runs differ")


def hypothesis_checks(probe: Probe) -> _Checks:
    outcomes = "Y1..Y3" if probe.offer.value.compares else "Y1"
    plan = f"ate({outcomes}) ~ adjust(X) test {probe.call()}"
    probe.compile(_TRIAL + plan)
    yield "it gives the same answer twice", partial(_repeatable, probe, plan, True)
    yield "it keeps its level in a trial with no effect", partial(_level, probe, plan)


def _level(probe: Probe, plan: str) -> None:
    rejected = []
    for seed in range(_NULL_DRAWS):
        tests = probe.analyse(_TRIAL + plan, _trial(120, seed, binary=True, effect=0)).tests
        require(tests and tests[0].p_value is not None, "it gives no p-value")
        rejected.append(tests[0].p_value <= 0.05)  # type: ignore[operator]
    require(np.mean(rejected) <= _MOST_REJECTIONS, f"it rejects at the 5% level in {np.mean(rejected):.0%} of trials")
