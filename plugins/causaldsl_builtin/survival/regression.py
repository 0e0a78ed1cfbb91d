"""`conditional(T, family = cox)`: Efron's ties, and a check of proportional hazards."""

from __future__ import annotations

import numpy as np
from scipy import special

from causaldsl.kit import Array, Undefined, counted
from causaldsl_builtin.regression.maximum import ModelRows, TreatmentFit
from causaldsl_builtin.survival.cox import CoxFit, Likelihood, fit_cox, proportionality
from causaldsl_builtin.survival.risksets import RiskSets

_EVENTS_PER_TERM = 5
_DOUBTFUL = 0.05
_FLAT = 1e-10
"""The information, for each event, below which there is none."""


def cox(given: ModelRows) -> TreatmentFit:
    (outcome,), width = given.study.outcomes, given.x.shape[1]
    time, (cause,) = outcome.values, outcome.parts
    if not (events := int(np.count_nonzero(cause == 1))):
        raise Undefined("there are no events")
    stratum = given.study._marked.get("strata")
    fit = fit_cox(RiskSets(time, cause == 1, stratum), given.x, given.weights, efron=True, offset=given.offset)
    arms = list(range(width - given.arms, width))
    unique = _determined(given, fit, np.zeros(len(given.x)))
    finite = _determined(given, fit, np.log(fit.likelihood.risk)) & ~np.isin(arms, fit.diverging)
    infinite = unique & ~finite
    if infinite.all():
        raise Undefined("the hazard ratio has no finite estimate, as where an arm has no events")
    if not (fit.converged or infinite.any()):
        raise Undefined("the fit does not converge")
    notes, warnings = [], []
    if (cause == 2).any():
        notes.append("competing events count as censored, so the ratio is of cause-specific hazards")
    if set(fit.diverging) - set(arms):
        warnings.append(
            "a covariate's coefficient runs to infinity, as in a level with no events; the treatment's has a finite "
            "limit, which is reported"
        )
    if events < _EVENTS_PER_TERM * len(fit.kept):
        warnings.append(
            f"{counted(events, 'event')} are few for {counted(len(fit.kept), 'coefficient')}, "
            "so the interval is approximate"
        )
    if not given.study.design.is_simple:
        notes.append("proportional hazards are not checked, since that test takes no clusters or weights")
    elif not fit.diverging and (unique & finite).any():
        tests = (proportionality(fit, time, each) for each in (arms, list(range(width))))
        own, whole = (float(special.chdtrc(df, statistic)) for statistic, df in tests)
        if np.isfinite(own):
            rest = f", and {whole:.2g} for the whole model" if len(fit.kept) > given.arms else ""
            notes.append(f"the test of proportional hazards has p = {own:.2g} for the treatment{rest}")
        if own < _DOUBTFUL:
            warnings.append(
                f"the hazard ratio seems to change with time (p = {own:.2g}), so it is an average that depends on "
                "follow-up; see the curves, and consider `rmst_difference`"
            )
    return TreatmentFit(
        np.where(unique & finite, fit.coefficients[arms], np.nan),
        fit.covariance[np.ix_(arms, arms)],
        fit.influence()[:, arms],
        infinite,
        len(fit.kept),
        notes=tuple(notes),
        warnings=tuple(warnings),
    )


def _determined(given: ModelRows, fit: CoxFit, predictor: Array) -> Array:
    """Which arms' coefficients have no part in a direction along which the likelihood is flat, at this predictor.

    The fit holds one column of each such direction still. Where that is an arm's, it would stand in for control.
    """
    likelihood = Likelihood(fit.likelihood.sets, given.x, given.weights, None, predictor)
    sizes, axes = np.linalg.eigh(likelihood.information())
    flat = axes[:, sizes < _FLAT * likelihood.mass.sum()]
    return np.linalg.norm(flat[-given.arms :], axis=1) < 1e-3
