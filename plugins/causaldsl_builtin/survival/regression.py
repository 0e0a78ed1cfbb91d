"""The families of `conditional` for times to event: `cox`, which is Andersen-Gill for recurrences, and `fine_gray`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from causaldsl.kit import Array, Undefined, counted
from causaldsl_builtin.regression.maximum import ModelRows, TreatmentFit
from causaldsl_builtin.survival.cox import Likelihood, fit_cox
from causaldsl_builtin.survival.follow_up import FollowUp, histories_of
from causaldsl_builtin.survival.modelling import HazardModel
from causaldsl_builtin.survival.risksets import RiskSets

_EVENTS_PER_TERM = 5
_FEW_PEOPLE = 20
_UNEVEN_CENSORING = 0.001
_FLAT = 1e-10
"""The information, for each event, below which there is none."""


def cox(given: ModelRows) -> TreatmentFit:
    (outcome,), notes, warnings = given.study.outcomes, [], []
    found, follow = _treatment(given, subdistribution=False), FollowUp.of(outcome)
    if histories := histories_of(outcome):
        notes.append("the model is Andersen and Gill's: every event counts, and the errors are robust by person")
        if follow.cause.any():
            notes.append("the ratio is of rates among the living, where `count_ratio` compares everyone's counts")
        if histories.has_doubles:
            notes.append("someone has two events at one time, so ties are handled by Breslow's method")
        arm = given.study.arm
        if 0 < (fewest := int(np.bincount(arm, histories.counts() > 0)[np.unique(arm)].min())) < _FEW_PEOPLE:
            warnings.append(f"only {fewest} in an arm had any event, so the robust error may be too small")
    elif (follow.cause == 2).any():
        notes.append("competing events count as censored, so the ratio is of cause-specific hazards")
    return replace(found, notes=tuple(notes), warnings=(*found.warnings, *warnings))


def fine_gray(given: ModelRows) -> TreatmentFit:
    """Its weights are estimated and its terms dependent, so its own covariance is a sandwich."""
    found, follow = _treatment(given, subdistribution=True), FollowUp.of(given.study.outcomes[0])
    note = "those with a competing event stay in the risk set, so the ratio describes cumulative incidence"
    warnings = found.warnings
    if not (follow.cause == 2).any():
        note = "no event competes, so this is a Cox model with Breslow's ties and robust errors"
    elif given.study.needs_errors and _censoring_depends(given, follow):
        warnings += (
            "censoring depends on the model's terms, while the weights take it to be the same for everyone, so the "
            "ratio may be biased; `incidence_ratio` allows for that",
        )
    return replace(found, covariance=found.deviations.T @ found.deviations, notes=(note,), warnings=warnings)


def _censoring_depends(given: ModelRows, follow: FollowUp) -> bool:
    """By a robust Wald test in a Cox model of the censoring that comes before the last event."""
    censored = (follow.cause == 0) & (follow.time < follow.time[follow.cause == 1].max())
    if censored.sum() < 2 * _EVENTS_PER_TERM * given.x.shape[1]:
        return False
    fit = fit_cox(RiskSets(follow.time, censored, early=follow.cause > 0), given.x, given.weights)
    if fit.diverging or not len(fit.kept):
        return bool(fit.diverging)
    root, slopes = given.study.design.by_unit, fit.coefficients[fit.kept]
    units = np.column_stack([root(each) for each in fit.influence()[:, fit.kept].T])
    statistic = slopes @ np.linalg.pinv(units.T @ units, hermitian=True) @ slopes
    return bool(special.chdtrc(len(slopes), statistic) < _UNEVEN_CENSORING)


def _treatment(given: ModelRows, subdistribution: bool) -> TreatmentFit:
    study, width = given.study, given.x.shape[1]
    stratum = study._marked.get("strata")
    model = HazardModel.of(study.outcomes[0], given.x, given.weights, stratum, given.offset, subdistribution)
    fit, arms, events = model.fit, list(range(width - given.arms, width)), int(model.sets.event.sum())
    unique = _determined(model, given.arms, np.zeros(len(model.x)))
    finite = _determined(model, given.arms, np.log(fit.likelihood.risk)) & ~np.isin(arms, fit.diverging)
    infinite = unique & ~finite
    if infinite.all():
        raise Undefined("the hazard ratio has no finite estimate, as where an arm has no events")
    if not (fit.converged or infinite.any()):
        raise Undefined("the fit does not converge")
    warnings = []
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
    unit, is_sandwich = study.design.unit if given.robust else None, given.robust or subdistribution
    inflation = model.inflation(unit, given.arms) if is_sandwich else 1.0
    return TreatmentFit(
        np.where(unique & finite, fit.coefficients[arms], np.nan),
        fit.covariance[np.ix_(arms, arms)],
        model.influence()[:, arms] * inflation,
        infinite,
        len(fit.kept),
        warnings=tuple(warnings),
        corrections=("SMALL_RISK_SETS",) * (inflation != 1),
    )


def _determined(model: HazardModel, arms: int, predictor: Array) -> Array:
    """Which arms' coefficients have no part in a direction along which the likelihood is flat, at this predictor.

    The fit holds one column of each such direction still. Where that is an arm's, it would stand in for control.
    """
    likelihood = Likelihood(model.sets, model.x, model.fit.likelihood.weights, None, predictor)
    sizes, axes = np.linalg.eigh(likelihood.information())
    flat = axes[:, sizes < _FLAT * likelihood.mass.sum()]
    return np.linalg.norm(flat[-arms:], axis=1) < 1e-3
