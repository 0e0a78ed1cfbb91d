"""`conditional(T, family = cox)`: Efron's ties, and a check of proportional hazards."""

from __future__ import annotations

import numpy as np
from scipy import special

from causaldsl._bind.sample import crossed
from causaldsl._errors import counted
from causaldsl_builtin.procedures.conditional import marked
from causaldsl_builtin.procedures.maximum import ModelRows, TreatmentFit
from causaldsl_builtin.procedures.sandwich import NoFit
from causaldsl_builtin.survival.cox import fit_cox, proportionality
from causaldsl_builtin.survival.fitting import follow_up_of
from causaldsl_builtin.survival.risksets import RiskSets

_EVENTS_PER_TERM = 5
_DOUBTFUL = 0.05


def cox(given: ModelRows) -> TreatmentFit:
    sample, width = given.bound.sample, given.x.shape[1]
    follow, strata = follow_up_of(sample, given.outcome)[given.rows], marked(given.bound.analysis, "strata")
    if not (events := int(np.count_nonzero(follow.cause == 1))):
        raise NoFit("there are no events")
    stratum = crossed([sample.column(each) for each in strata])[0][given.rows] if strata else None
    fit = fit_cox(
        RiskSets(follow.time, follow.cause == 1, stratum), given.x, given.weights, efron=True, offset=given.offset
    )
    arms = list(range(width - given.arms, width))
    if running := set(arms) & set(fit.diverging):
        if len(running) == given.arms:
            raise NoFit("the hazard ratio has no finite estimate, as where an arm has no events")
    elif not fit.converged:
        raise NoFit("the fit does not converge")
    notes, warnings = [], []
    if (follow.cause == 2).any():
        notes.append("competing events count as censored, so the ratio is of cause-specific hazards")
    if set(fit.diverging) - running:
        warnings.append(
            "a covariate's coefficient runs to infinity, as in a level with no events; the treatment's has a finite "
            "limit, which is reported"
        )
    if events < _EVENTS_PER_TERM * len(fit.kept):
        warnings.append(
            f"{counted(events, 'event')} are few for {counted(len(fit.kept), 'coefficient')}, "
            "so the interval is approximate"
        )
    if sample.cluster is not None or sample.weights is not None:
        notes.append("proportional hazards are not checked, since that test takes no clusters or weights")
    elif not fit.diverging:
        tests = (proportionality(fit, follow.time, each) for each in (arms, list(range(width))))
        own, whole = (float(special.chdtrc(df, statistic)) for statistic, df in tests)
        if np.isfinite(own):
            rest = f", and {whole:.2g} for the whole model" if len(fit.kept) > given.arms else ""
            notes.append(f"the test of proportional hazards has p = {own:.2g} for the treatment{rest}")
        if own < _DOUBTFUL:
            warnings.append(
                f"the hazard ratio seems to change with time (p = {own:.2g}), so it is an average that depends on "
                "follow-up; see the curves, and consider `rmst_difference`"
            )
    infinite = np.isin(arms, fit.diverging)
    return TreatmentFit(
        np.where(infinite, np.nan, fit.coefficients[arms]),
        fit.covariance[np.ix_(arms, arms)],
        fit.influence()[:, arms],
        infinite,
        len(fit.kept),
        notes=tuple(notes),
        warnings=tuple(warnings),
    )
