"""`using mmrm` in one group: each visit's effects and adjusted means, with their covariance."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from causaldsl.kit import Array, Fit, Mention, Row, Status, Study, Undefined, is_binary, listing
from causaldsl_builtin.visits.common import is_common
from causaldsl_builtin.visits.imputation import impute, missing_share
from causaldsl_builtin.visits.mixed import MixedModel, Trial, fit_mixed
from causaldsl_builtin.visits.patterns import Whitened
from causaldsl_builtin.visits.reml import NotFitted

ADJUSTED_MEAN = "adjusted mean"
_UNEVEN_ARMS, _UNEVEN_VARIANCES = 1.4, 1.5
_NEARLY_SINGULAR = 1e-5


def estimates(study: Study, structures: Sequence[str], dropout: str | None, anchored: bool) -> Fit:
    """A visit's cells are each arm's mean, and then each treated arm's difference from control."""
    people, arms = len(study), len(study.design.arm_labels)
    y = np.column_stack([each.values for each in study.outcomes])
    influence = covariance = None
    try:
        if len(np.unique(study.arm)) < arms:
            raise NotFitted("an arm has nobody in it")
        common = np.array([is_common(term, study.outline) for _, term in study._columns], dtype=bool)
        trial = Trial(y, study.arm, study.covariates, study.design.weights, common if common.any() else None)
        model = fit_mixed(trial, structures)
        if dropout:
            values, deviations = impute(model, dropout, anchored, study.map if study.needs_errors else None)
        else:
            values, deviations = model.values, None
    except NotFitted as reason:
        cure = "name simpler structures to fall back on, as in `covariance = (unstructured, toeplitz, ar1)`"
        cure = cure if "with `" in str(reason) else "check who was seen at each visit"
        raise Undefined(f"the mixed model cannot be fitted: {reason}", cure) from None
    exact = np.setdiff1d(np.arange(len(values)), model.visits)
    values[exact] = values[exact].round(10) + 0.0
    kept = np.ones(values.shape, dtype=bool)
    kept[exact, :arms] = False
    if deviations is not None:
        deviations[:, exact] = 0
        influence = (deviations - deviations.mean(axis=0))[:, kept] * people
        covariance = influence.T @ influence * (people - 1) / people**3
    elif study.needs_errors:
        influence = model.influence()[:, kept] * people
        covariance = model.estimates()[1][np.ix_(kept.ravel(), kept.ravel())] if study.design.is_simple else None

    def degrees_of_freedom(weights: Array) -> float:
        whole = np.zeros(values.shape)
        whole[kept] = weights
        return model.degrees_of_freedom(whole)

    return Fit(
        values[kept],
        influence,
        covariance=covariance,
        df=None if dropout else degrees_of_freedom,
        rows=[
            _row(visit, cell, arms, values[visit, cell], visit in exact) for visit, cell in np.argwhere(kept).tolist()
        ],
        notes=list(_notes(study, model, dropout)),
        warnings=list(_doubts(study, model, dropout)),
        _findings={"covariance_structure": model.structure, "inference": "jackknife" if dropout else "kenward_roger"},
        _corrected=("CORRELATED_VISITS",) * (model.fit.smallest_axis < _NEARLY_SINGULAR),
        _slopes=partial(_slopes, model.trial, kept),
    )


def _row(visit: int, cell: int, arms: int, value: float, is_exact: bool) -> Row:
    undefined = "too few were seen at this visit for the model's terms" if np.isnan(value) else None
    cautions = ("the model's terms give the outcome exactly, so there is no standard error",)
    if cell < arms:
        return Row(cell, outcome=visit, name=ADJUSTED_MEAN, undefined=undefined)
    return Row(cell - arms + 1, outcome=visit, undefined=undefined, cautions=cautions * (is_exact and not undefined))


def _slopes(trial: Trial, kept: Array, arm: int) -> Fit:
    slopes, deviations = missing_share(trial, arm)
    return Fit(slopes[kept], (deviations - deviations.mean(axis=0))[:, kept] * len(deviations))


def _notes(study: Study, model: MixedModel, dropout: str | None) -> Iterator[str]:
    outline, group = study.outline, study.groups[0].label
    adjusted = frozenset().union(*(each.columns for each in outline.terms))
    if strata := [each for each in outline.strata if each.columns - adjusted]:
        yield f"The model leaves out the strata of {listing(strata)}, so its intervals may be too wide."
    if model.failures:
        reasons = "; ".join(f"with `{name}` {reason}" for name, reason in model.failures)
        where = f"In {group}, the" if group else "The"
        yield f"{where} covariance is `{model.structure}`, the plan's first that could be fitted: {reasons}."
    if (unseen := int(np.isnan(model.trial.y).all(axis=1).sum())) and not dropout:
        people = f"the people in {group}" if group else "the people"
        yield f"{unseen:,} of {people} have no outcome at any visit, and so add nothing to the estimated effects."


def _lost_terms(study: Study, model: MixedModel) -> Iterator[str]:
    """Name the terms, such as a site that has closed, whose effects those seen at a visit cannot give."""

    def rank(term: Mention, rows: Array) -> int:
        x = study.covariates[rows][:, [each == term for _, each in study._columns]]
        return Whitened.of(x, np.ones(len(x))).z.shape[1]

    terms, everyone = dict.fromkeys(term for _, term in study._columns), np.ones(len(study), dtype=bool)
    for k in (k for k in model.visits if not model.defined[k].all()):
        seen = ~np.isnan(model.trial.y[:, k])
        if lost := [term for term in terms if rank(term, seen) < rank(term, everyone)]:
            yield (
                f"at `{study.outcomes[k].label}` nobody was seen with some values of {listing(lost)}, so there are no "
                "adjusted means at that visit; join those values with others, or list the term in `common`"
            )


def _doubts(study: Study, model: MixedModel, dropout: str | None) -> Iterator[str]:
    trial = model.trial
    yield from _lost_terms(study, model)
    if is_binary(trial.y.ravel()):
        yield "the outcome is 0 or 1, and a mixed model takes it to be normal; `using aipw` estimates risks"
    if not dropout and study.design.is_simple and study.needs_errors:
        yield from _doubts_of_own_errors(model)
    if any((each.status == Status.FIXED).any() for each in study.outcomes):
        yield (
            "the mixed model takes the values that a composite strategy gives as ordinary outcomes, which can bias "
            "what it assumes of those who left; `using aipw` keeps them apart"
        )
    if "observational" in study.outline.features:
        yield "outside a trial, the mixed model removes confounding only if it is right; `using aipw` is doubly robust"


def _doubts_of_own_errors(model: MixedModel) -> Iterator[str]:
    trial = model.trial
    if model.structure != "unstructured" and len(model.visits) > 1:
        yield f"the standard errors are right only if the covariance really is `{model.structure}`"
    sizes = np.array([np.bincount(trial.arm, seen) for seen in ~np.isnan(model.y.T)])
    variances = np.bincount(trial.arm, np.nansum(model.y**2, axis=1)) / np.maximum(sizes.sum(axis=0), 1)
    uneven = (sizes.max(axis=1) > _UNEVEN_ARMS * sizes.min(axis=1)).any()
    if uneven and variances.max() > _UNEVEN_VARIANCES * variances.min():
        yield (
            "the arms differ in both size and variance, and the model gives them one variance, so its intervals "
            "may be wrong; `using aipw` allows for that"
        )
