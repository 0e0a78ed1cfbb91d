"""Boileau et al. (2025): the three studies, whose results are published as plots, and study 3 under the defaults."""

from __future__ import annotations

from collections.abc import Iterator

from benchmarks.replicate.studies import Simulator
from benchmarks.replicate.tables import Table, ours, target

_ESTIMATORS = {"one_step": "one-step", "tmle": "TMLE", "cf_one_step": "CF one-step", "cf_tmle": "CF TMLE"}
_STUDY_1 = {125: 200, 500: 200, 2000: 100}
"""Our draws at each n."""
_STUDY_2 = {250: 80, 1000: 60}
_MISMEASURED = {"0": 0, "1/3": 1 / 3, "2/3": 2 / 3, "1": 1}
_NULL = {"modification": 0}


def tables(simulate: Simulator) -> Iterator[tuple[str, Table]]:
    yield "1", _double_robustness(simulate)
    yield "2", _asymptotic_linearity(simulate)
    yield "3", _power(simulate)
    yield "sd_difference", _defaults(simulate)


def _double_robustness(simulate: Simulator) -> Table:
    studies = {n: simulate("boileau-1", n, draws) for n, draws in _STUDY_1.items()}
    rows = [
        [right, str(n), *(ours(study.estimate(f"{each}_{right}", "bias"), 2, False) for each in _ESTIMATORS)]
        for right in ("both", "trt", "out", "none")
        for n, study in studies.items()
    ]
    return Table(["right", "n", *_ESTIMATORS.values()], rows)


def _asymptotic_linearity(simulate: Simulator) -> Table:
    rows = []
    for n, draws in _STUDY_2.items():
        study = simulate("boileau-2", n, draws)
        for name, label in _ESTIMATORS.items():
            bias, sd, se = (ours(study.estimate(name, each), 3, False) for each in ("bias", "sd", "mean_se"))
            rows.append([str(n), label, bias, sd, se, ours(study.estimate(name, "coverage"))])
    return Table(["n", "estimator", "bias", "SD", "mean SE", "coverage, %"], rows)


def _power(simulate: Simulator) -> Table:
    settings = {f"power, m = {label}": {"m": m} for label, m in _MISMEASURED.items()} | {"size": _NULL}
    rows = []
    for n in (125, 250, 500):
        for label, values in settings.items():
            study = simulate("boileau-3", n, 500, set=values)
            rows.append([str(n), label, *(ours(study.estimate(each, "rejection_rate")) for each in _ESTIMATORS)])
    return Table(["n", "rejections, %", *_ESTIMATORS.values()], rows)


def _defaults(simulate: Simulator) -> Table:
    size = simulate("boileau-defaults", 250, 10_000, set=_NULL).estimate("default", "rejection_rate")
    power = simulate("boileau-defaults", 250, 2000).estimate("default", "rejection_rate")
    return Table(
        ["n = 250", "target, %", "measured, %"],
        [["size", "at most 6.5", target(size, high=0.065)], ["power, m = 1", "at least 80", target(power, low=0.8)]],
    )
