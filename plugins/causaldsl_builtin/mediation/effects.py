"""E Y(a, M(b)), multiply robust (Tchetgen Tchetgen and Shpitser 2012; Farbmacher et al. 2022).

It is a sequential regression in two stages. The outcome is regressed on M and X in arm a, and that prediction on X in
arm b. With p the chance of an arm, the weights are 1(A = b) / p(b | X) and then
1(A = a) p(b | M, X) / p(a | M, X) p(b | X).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from causaldsl._model.fit import Row
from causaldsl._model.quantity import Rows
from causaldsl._model.study import Study
from causaldsl._numerics.arrays import Array, is_binary
from causaldsl._running.dropout import cannot_be_missing
from causaldsl_builtin.learning.fits import LearnedFit, influence_of, welch_df
from causaldsl_builtin.learning.fitting import Fitter, Learning, Predicted
from causaldsl_builtin.learning.stages import RegressionStep, sequential_mean, with_dropout

TOTAL, DIRECT, INDIRECT = "total effect", "direct effect", "indirect effect"


@dataclass(frozen=True, eq=False)
class Weighting:
    """Over the study's rows, for the diagnostics."""

    propensity: Array
    with_mediator: Array
    crossed: Array
    """The weights that give the treated the controls' mediators."""
    clipped: int


def natural_effects(study: Study, fitter: Fitter, rows: Array) -> LearnedFit:
    analysis, arm, everyone = fitter.bound.analysis, study.arm, np.ones(len(study), dtype=bool)
    outcome, mediators, labels = study.outcomes[0], analysis.outcomes[1:], study.design.arm_labels
    has_mediator = np.all([each.present for each in study.outcomes[1:]], axis=0)
    complete, risk = has_mediator & outcome.present, is_binary(outcome.values)
    exempt = cannot_be_missing(outcome) & has_mediator & (has_mediator & ~complete).any()
    learning = Learning(fitter, rows, fitter.folds(rows, arm), study.weights)

    @cache
    def propensity(with_mediator: bool) -> Rows:
        what = "the propensity model" + " with the mediator" * with_mediator
        among, further = (has_mediator, mediators) if with_mediator else (everyone, ())
        return learning.chance("propensity", what, arm == 1, among, further)

    def chance(a: int, with_mediator: bool) -> Rows:
        return propensity(with_mediator) if a else 1 - propensity(with_mediator)

    @cache
    def standing_for(b: int) -> Rows:
        """1 / P(A = b and the mediator is seen | X), in every row."""
        what = f"the chance that the mediator is observed in arm `{labels[b]}`"
        seen = learning.chance("missingness", what, has_mediator, arm == b)
        return learning.inverse(chance(b, False), everyone) * learning.inverse(seen, everyone)

    @cache
    def completing(a: int) -> Rows:
        what = f"the chance that `{outcome.label}` is observed in arm `{labels[a]}`"
        seen = learning.chance("missingness", what, complete, has_mediator & (arm == a) & ~exempt, mediators)
        return learning.inverse(seen, complete & (arm == a) & ~exempt) + (exempt & (arm == a))

    @cache
    def weights(a: int, b: int) -> tuple[Rows | None, Rows | None, Rows | None]:
        """Of arm b; of arm a, with the mediators of arm b; and of those in it who have the outcome."""
        if not fitter.choice.propensity:
            return None, None, None
        inside = has_mediator & (arm == a)
        ratio = chance(b, True) * learning.inverse(chance(a, True), inside) if a != b else 1.0 * inside
        crossed = standing_for(b) * ratio
        return standing_for(b) * (1.0 * has_mediator * (arm == b)), crossed, crossed * completing(a)

    def of_outcome(a: int, usable: Array, target: Predicted) -> Predicted:
        what = f"the model of `{outcome.label}` in arm `{labels[a]}`"
        return learning.predict("outcome", what, target, usable & has_mediator & (arm == a), mediators, risk)

    def averaged(a: int, b: int, target: Predicted) -> Predicted:
        what = f"the model of `{outcome.label}` in arm `{labels[a]}` over the mediators of arm `{labels[b]}`"
        return learning.predict("outcome", what, target, has_mediator & (arm == b), risk=risk)

    def mean(a: int, b: int) -> Rows:
        first, *later = weights(a, b)
        stages = [RegressionStep(partial(averaged, a, b), first)]
        stages += with_dropout(
            partial(of_outcome, a), (later[0], later[1]), outcome.values, complete, exempt, ~everyone
        )
        return sequential_mean(learning, stages, outcome.values, partial(learning.mean, weights=Rows(everyone * 1.0)))

    treated, crossed, control = mean(1, 1), mean(1, 0), mean(0, 0)
    effects = {TOTAL: treated - control, DIRECT: crossed - control, INDIRECT: treated - crossed}
    estimates = [effects[DIRECT if analysis.estimand.name == "natural_direct" else INDIRECT], *effects.values()]
    influence, dfs, details = None, [None] * len(estimates), None
    if fitter.errors:
        deviations = list(map(learning.deviations, estimates))
        influence = influence_of(deviations, study.design, fitter.deleting)
        masses = [study.weights * (arm == a) * (w.value if (w := weights(a, 0)[2]) else 1) for a in (1, 0)]
        dfs = [welch_df(each, study.design, masses) if fitter.deleting else None for each in deviations]  # type: ignore[misc]
    if weight := weights(1, 0)[2]:
        details = Weighting(propensity(False).value, propensity(True).value, weight.value, int(learning.clipped.sum()))
    return LearnedFit(
        [float(each.value) for each in estimates],
        influence,
        corrected=fitter.deleting,
        rows=[Row(None if name else 1, name=name, _df=df) for name, df in zip((None, *effects), dfs, strict=True)],
        details=details,
    )
