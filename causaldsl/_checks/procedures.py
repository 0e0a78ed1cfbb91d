"""What every procedure must do, and what follows from each thing that it `allows`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from causaldsl._base.errors import CausalDSLError, PlanError
from causaldsl._base.results import AnalysisResult
from causaldsl._checks.probe import Probe, figures, require, require_close
from causaldsl._language.plan import Analysis
from causaldsl._numerics.arrays import Array

_TRIAL = "design randomized\n"
_Columns = Mapping[str, Array]
_OUTCOMES: Mapping[str, Callable[[Array, np.random.Generator], Array]] = {
    "number": lambda index, rng: rng.normal(index),
    "count": lambda index, rng: rng.poisson(np.exp(index)),
    "binary": lambda index, rng: 1 * (rng.logistic(index) > 0),
    "positive": lambda index, rng: rng.exponential(np.exp(-index)),
}


def checks(probe: Probe) -> Iterator[tuple[str, Callable[[], None]]]:
    if probe.offer.value._formula:
        raise PlanError(f"`{probe.offer.name}` is made of primitives", help="check those with `check_primitive`")
    trials, allows = _suitable(probe), probe.offer.value.allows
    has_null = trials.analysis.procedure.gives_effects and trials.analysis.estimand.null is not None
    yield "the order of the rows changes nothing", trials.order
    yield "its standard error agrees with the bootstrap", trials.bootstrap
    if has_null:
        yield "it has its `null` value where the arms are alike", trials.null_value
    if "weights" in allows:
        yield "a row of weight 2 counts as two rows", trials.weights
        yield "its standard error under weights agrees with the bootstrap", trials.weighted_bootstrap
    if "clusters" in allows:
        yield "copies of a row within its cluster add no precision", trials.clusters
    if "arms" in allows and has_null:
        yield "each of several arms has its own estimate", trials.arms
    if "observational" in allows and has_null:
        yield "it finds no effect where a covariate alone links treatment and outcome", trials.confounding


def _suitable(probe: Probe) -> _Trials:
    """With the first kind of outcome that the procedure does not refuse."""
    estimand = _Trials(probe, "number").analysis.estimand
    candidates = [_Trials(probe, kind) for kind in (["positive"] if estimand.outcome_type else _OUTCOMES)]
    for trials in candidates:
        with suppress(CausalDSLError):
            trials.run(trials.data(200))
            return trials
    return candidates[0]


def _take(columns: _Columns, rows: Array) -> dict[str, Array]:
    return {name: values[rows] for name, values in columns.items()}


@dataclass(frozen=True)
class _Trials:
    probe: Probe
    kind: str

    def plan(self, outcome: str) -> str:
        declared = self.probe.offer.value
        if declared.form == "using":
            return f"ate({outcome}) ~ adjust(X) using {self.probe.call()}"
        return f"{self.probe.call(outcome)} ~ {'model(A + X)' if declared.form == 'model' else 'adjust(X)'}"

    @property
    def text(self) -> str:
        """The analysis, of a plain outcome if it takes one."""
        if self.probe.offer.value._models_visits:
            return "let y = repeated(Y, Later)\n" + self.plan("y[2]")
        try:
            self.probe.compile(_TRIAL + self.plan("Y"))
        except PlanError as refusal:
            try:
                self.probe.compile(_TRIAL + self.plan("event(Y, Seen == 1)"))
            except PlanError:
                raise refusal from None
            return self.plan("event(Y, Seen == 1)")
        return self.plan("Y")

    @property
    def analysis(self) -> Analysis:
        return self.probe.compile(_TRIAL + self.text).analyses[0]

    def data(self, rows: int, effect: float = 0.5, confounded: bool = False) -> dict[str, Array]:
        """With outcomes from the usual model for their kind."""
        rng = np.random.default_rng(0)
        x = rng.normal(size=rows)
        a = 1 * (x + rng.logistic(size=rows) > 0) if confounded else np.arange(rows) % 2
        index = x / 2 + effect * a
        y = _OUTCOMES[self.kind](index, rng)
        more = {"Later": y + rng.normal(size=rows), "Seen": 1 * (rng.random(rows) < 0.8)}
        return {"X": x, "A": a, "Y": y, "W": 1 + (np.abs(x) > 0.7) * 3, "Id": np.arange(rows), **more}

    def run(self, columns: _Columns, head: str = _TRIAL, tail: str = "") -> AnalysisResult:
        return self.probe.analyse(head + self.text + tail, columns)

    def order(self) -> None:
        data = self.data(200)
        first, second = self.run(data), self.run(_take(data, np.random.default_rng(0).permutation(200)))
        require_close(figures(second), figures(first), "an estimate")
        require_close(figures(second, "se"), figures(first, "se"), "a standard error")

    def bootstrap(self, head: str = _TRIAL) -> None:
        data = self.data(600)
        found, wanted = (figures(self.run(data, head, how), "se") for how in ("", " inference bootstrap(reps = 200)"))
        require_close(found, wanted, "a standard error", absolute=0, relative=0.2)

    def weighted_bootstrap(self) -> None:
        self.bootstrap(_TRIAL + "weights W\n")

    def null_value(self) -> None:
        alike = _take(self.data(100), np.arange(200) // 2) | {"A": np.arange(200) % 2}
        require_close(figures(self.run(alike)), self.analysis.estimand.null, "the estimate")

    def weights(self) -> None:
        data = self.data(400)
        copies = self.run(_take(data, np.repeat(data["Id"], data["W"])))
        found = self.run(data, _TRIAL + "weights W\n")
        # A correction for degrees of freedom, or for ties, may move it a little.
        require_close(figures(found), figures(copies), "an estimate", absolute=0.05 * figures(copies, "se").min())

    def clusters(self) -> None:
        data, head = self.data(200), _TRIAL + "cluster Id\n"
        alone, copies = self.run(data, head), self.run(_take(data, np.arange(600) // 3), head)
        require_close(figures(alone), figures(self.run(data)), "with clusters of one, an estimate")
        require_close(figures(copies, "se"), figures(alone, "se"), "a standard error", absolute=0, relative=0.03)

    def arms(self) -> None:
        data = self.data(400)
        control = np.flatnonzero(data["A"] == 0)
        three = _take(data, np.concatenate([data["Id"], control]))
        three["A"][400:] = 2
        other, like_control = self.run(three, _TRIAL + "treatment A (treated = (1, 2), control = 0)\n").estimates
        require_close(like_control.estimate, self.analysis.estimand.null, "the estimate for a copy of control")
        two = self.run(data).estimates[0]
        require_close(other.estimate, two.estimate, "the other arm's estimate", absolute=two.se or 0)

    def confounding(self) -> None:
        row = self.run(self.data(2000, effect=0, confounded=True), head="").estimates[0]
        require((row.p_value or 0) > 1e-4, f"the estimate is {row.estimate:.3g}, with a standard error of {row.se:.2g}")
