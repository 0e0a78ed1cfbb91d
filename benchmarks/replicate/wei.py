"""Wei et al. (2023): section 6, whose results are published as plots, and its design under the defaults."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from benchmarks.replicate.studies import Figure, Simulator, Study
from benchmarks.replicate.tables import Cell, Table, ours, target

_GROUPS = {"overlapping": ("A1", "A2", "A3", "A4"), "deciles": tuple(f"decile={j}" for j in range(1, 11))}
_RUNS = (("glm", 1000, 300), ("boosting", 1000, 200), ("forest", 1000, 300), ("forest", 4000, 100))
"""The learner, n and our draws."""
_BOOTSTRAPPED_DRAWS = 30
_ESTIMATORS = {"itmle": "`itmle`", "aipw": "`aipw`", "cf_itmle": "CF `itmle`", "cf_aipw": "CF `aipw`"}


def tables(simulate: Simulator) -> Iterator[tuple[str, Table]]:
    for kind in _GROUPS:
        yield kind, _comparison(simulate, kind)
    yield "decile coverage", _decile_coverage(simulate)
    yield "subgroups", _defaults(simulate)


def _comparison(simulate: Simulator, kind: str) -> Table:
    rows = []
    for learner, n, draws in _RUNS:
        study = simulate(f"wei-{learner}", n, draws)
        names = _ESTIMATORS | ({"gformula": "`gformula`"} if learner == "glm" else {})
        for name, label in names.items():
            covered = study.estimate(f"{name}_{kind}", "simultaneous_coverage", group=_GROUPS[kind][0])
            errors = ours(replace(covered, value=1 - covered.value))
            rows.append([f"`{learner}`", str(n), label, *_sums(study, f"{name}_{kind}", kind, n), errors])
        if "gformula" not in names and n == 1000:
            study = simulate("wei-gformula", n, _BOOTSTRAPPED_DRAWS)
            rows.append([f"`{learner}`", str(n), "`gformula`", *_sums(study, f"{learner}_{kind}", kind, n), ""])
    return Table(["learner", "n", "estimator", "√n Σ bias", "√n Σ SD", "FWER, %"], rows)


def _sums(study: Study, analysis: str, kind: str, n: int) -> Iterator[Cell]:
    """The paper's two measures. The sum of the subgroups' errors is an upper bound on that of their sum."""
    for measure in ("bias", "sd"):
        parts = [study.estimate(analysis, measure, group=group) for group in _GROUPS[kind]]
        fewest = min(parts, key=lambda each: each.draws)
        total = Figure(sum(p.value for p in parts), sum(p.error for p in parts), fewest.draws, lost=fewest.lost)
        yield ours(total.times(math.sqrt(n)), 2, False)


def _decile_coverage(simulate: Simulator) -> Table:
    study = simulate("wei-glm", *_RUNS[0][1:])
    rows = [
        [
            group.removeprefix("decile="),
            f"{study.estimate('itmle_deciles', 'truth', group=group).value:.4f}",
            *(ours(study.estimate(f"{each}_deciles", "coverage", group=group)) for each in ("itmle", "aipw")),
        ]
        for group in _GROUPS["deciles"]
    ]
    return Table(["decile", "true risk", "`itmle`, %", "`aipw`, %"], rows)


def _defaults(simulate: Simulator) -> Table:
    study = simulate("wei-defaults", 1000, 2000)
    rows = [
        [label, "at least 93", target(study.estimate(name, "simultaneous_coverage", group="A1"), low=0.93)]
        for name, label in (("default", "`aipw`, the default"), ("itmle", "`itmle`"))
    ]
    return Table(["n = 1000", "target, %", "simultaneous coverage, %"], rows)
