"""Whether the treatment's hazard ratio is constant: the score test, and the ratio in successive periods."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from causaldsl.kit import Array, Design, Fit, Observations, Study, TestResult, Undefined, wald_test
from causaldsl_builtin.survival.cox import Likelihood, proportionality, time_scale
from causaldsl_builtin.survival.modelling import HazardModel

_EVENTS_PER_PERIOD, _MOST_PERIODS = 25, 8
_LARGEST = 8.0


@dataclass(frozen=True, eq=False)
class Constancy:
    """The model behind one group's hazard ratio. The treated arms' columns come last."""

    model: HazardModel
    design: Design

    @staticmethod
    def of(study: Study, members: Array | None) -> Constancy:
        """The analysis's own model if it has one, and otherwise that of the treatment within the design's strata."""
        rows = study.outcomes[0].present & (True if members is None else members > 0)
        study = study if rows.all() else study.take(np.flatnonzero(rows))
        family, design = study.outline._options.get("family"), study.design
        x = study.arm[:, None] == np.arange(1, len(design.arm_labels))
        x = np.column_stack([study.covariates if family else study.covariates[:, :0], x])
        stratum = study._marked.get("strata") if family else design.stratum
        offset = study._marked.get("offset", np.zeros(len(study)))
        model = HazardModel.of(
            study.outcomes[0], x, study.weights, stratum, offset, family == "fine_gray", efron=family == "cox"
        )
        found = Constancy(model, design)
        if not found.arms or set(found.arms) & set(model.fit.diverging):
            raise Undefined("the hazard ratio has no finite estimate")
        return found

    @property
    def arms(self) -> list[int]:
        """The columns of those that have a coefficient."""
        first = self.model.x.shape[1] - len(self.design.arm_labels) + 1
        return [each for each in self.model.fit.kept.tolist() if each >= first]

    @property
    def is_robust(self) -> bool:
        return not (self.model.is_likelihood and self.design.is_simple)

    def test(self, columns: list[int]) -> TestResult:
        """Against a trend in the Kaplan-Meier curve. The robust test takes the score's variance from its residuals."""
        model, fit = self.model, self.model.fit
        if len(np.unique(model.sets.times)) < 2:
            return TestResult(detail="undefined: all the events are at one time")
        scale = time_scale(model.time, model.sets.event, model.entry, recurrent=model.person is not None)
        if not self.is_robust:
            statistic, df = proportionality(fit, scale, columns)
            if not df:
                return TestResult(detail="undefined: the arms are at risk together at too few times")
            return replace(wald_test(np.full(df, np.sqrt(statistic / df)), np.eye(df), None), statistic=statistic)
        likelihood, own = fit.likelihood, np.flatnonzero(np.isin(fit.kept, columns))
        explained = fit.root @ (likelihood.information(scale)[own] @ fit.root).T
        terms = likelihood.score_residuals(scale)[:, own] - likelihood.score_residuals() @ explained
        found = self._spread(terms)
        test = wald_test(likelihood.score(scale)[own], *found)
        return replace(test, detail=test.detail or "robust")

    def _spread(self, terms: Array) -> tuple[Array, float | None]:
        terms = self.model.by_person(terms) * self.model.inflation(self.design.unit, len(self.design.arm_labels) - 1)
        found = self.design.covariance(Fit(np.zeros(terms.shape[1]), (terms - terms.mean(axis=0)) * len(terms)))
        return found.matrix, found.df

    def periods(self) -> Iterator[tuple[int, float, float, float, float]]:
        """For each arm, in periods with equally many events: the arm, the period's ends, the log ratio and its error.

        The other coefficients stay as they are. A period in which the ratio has no finite estimate is left out.
        """
        model, fit = self.model, self.model.fit
        times, shared = model.time[model.sets.event], fit.likelihood
        count = int(np.clip(len(times) // (_EVENTS_PER_PERIOD * len(self.arms)), 2, _MOST_PERIODS))
        ends = np.unique(np.quantile(times, np.arange(1, count + 1) / count, method="inverted_cdf"))
        first = 0.0 if model.entry is None else max(float(model.entry.min()), 0.0)
        x, overall = model.x[:, self.arms], fit.coefficients[self.arms]
        for k, end in enumerate(ends.tolist()):
            inside, change = (np.searchsorted(ends, times) == k) * 1.0, np.zeros(len(self.arms))
            for _ in range(20):
                own = Likelihood(model.sets, x, shared.weights, None, np.log(shared.risk) + x @ change)
                inverse = np.linalg.pinv(own.information(inside), hermitian=True)
                change += (move := np.clip(inverse @ own.score(inside), -1, 1))
                if np.abs(move).max() < 1e-4:
                    break
            variance = self._spread(own.score_residuals(inside) @ inverse)[0] if self.is_robust else inverse
            for j, column in enumerate(self.arms):
                if abs(change[j]) < _LARGEST and variance[j, j] > 0:
                    arm = column - model.x.shape[1] + len(self.design.arm_labels)
                    start = float(ends[k - 1]) if k else first
                    yield arm, start, end, float(overall[j] + change[j]), float(np.sqrt(variance[j, j]))


def proportional_hazards_tests(rows: Observations) -> Iterator[TestResult]:
    """One in each group, of all the treated arms together."""
    for group in rows.study.groups:
        try:
            constancy = Constancy.of(rows.study, group.rows)
        except Undefined as reason:
            yield TestResult(group=group.label, detail=f"undefined: {reason}")
        else:
            yield replace(constancy.test(constancy.arms), group=group.label)
