"""Fitting `conditional` to correlated rows, and the warnings that such a fit may need."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from causaldsl.kit import Array, Study, Undefined, counted
from causaldsl_builtin.regression.correlated import FEW_CLUSTERS, ModelChoice
from causaldsl_builtin.regression.fixed_part import FixedPart, NoMinimum
from causaldsl_builtin.regression.gee import correlated_rows, fit_gee
from causaldsl_builtin.regression.maximum import ModelRows, TreatmentFit
from causaldsl_builtin.regression.random_layout import RandomLayout

_FEW_EVENTS = 10
_FEWEST_IN_ARM = 4
_FEW_DF = 12
_UNDERSTATED = 1.2
_UNEQUAL_WEIGHTS = (
    "the weights differ within a cluster, and a working correlation would then bias the estimate",
    "write `correlation = independence`",
)


def fit_correlated(given: ModelRows, choice: ModelChoice) -> TreatmentFit:
    study, fixed = given.study, FixedPart.of(given, choice.family)
    is_few = study.design.units < FEW_CLUSTERS
    corrected = choice.covariance == "corrected" or (choice.covariance != "robust" and is_few)
    if not fixed.known.any():
        return fixed.result(fixed.start, np.eye(given.arms), np.zeros((len(fixed.y), given.arms)))
    if choice.correlation:
        if _has_unusable_weights(study, choice.correlation):
            raise Undefined(*_UNEQUAL_WEIGHTS)
        found = fit_gee(fixed, choice.correlation, corrected)
    else:
        found = _fit_mixed(fixed, choice, corrected)
    doubts = _doubts(given, found, choice, corrected) if study.needs_errors else ()
    return replace(found, warnings=(*found.warnings, *doubts), corrected=corrected and given.robust)


def _fit_mixed(fixed: FixedPart, choice: ModelChoice, corrected: bool) -> TreatmentFit:
    from causaldsl_builtin.regression.generalised_mixed import fit_generalised_mixed
    from causaldsl_builtin.regression.linear_mixed import fit_linear_mixed

    layout = RandomLayout(fixed.given.study, fixed.rows)
    try:
        if choice.family == "linear":
            return fit_linear_mixed(fixed, layout, choice.df == "kenward_roger", corrected)
        return fit_generalised_mixed(fixed, layout, corrected)
    except (NoMinimum, np.linalg.LinAlgError):
        cure = "use fewer random effects, or a working `correlation` in their place"
        raise Undefined("the mixed model does not converge", cure) from None


def _is_within(inner: Array, outer: Array) -> bool:
    """Whether the rows of each code of `inner` share a value of `outer`."""
    value = np.zeros(inner.max() + 1, outer.dtype)
    value[inner] = outer
    return np.array_equal(value[inner], outer)


def _has_unusable_weights(study: Study, correlation: str) -> bool:
    return correlation != "independence" and not _is_within(correlated_rows(study.design, correlation), study.weights)


def check_rows(study: Study, choice: ModelChoice) -> None:
    """Refuse a table that the model does not describe."""
    design, outline, refuse = study.design, study.outline, study.outline.refuse
    assert design.cluster is not None
    is_weighted = design.weights is not None and outline.features & {"missing", "weights"} == {"missing"}
    if is_weighted and choice.correlation != "independence":
        cause = "weights for missing outcomes do not fit a model that links a cluster's rows"
        other = ", or `correlation = independence`" if choice.correlation else ", and the model uses the other rows"
        raise refuse(cause, f"write `missing(outcome = drop)` under the analysis{other}")
    if choice.correlation and _has_unusable_weights(study, choice.correlation):
        raise refuse(*_UNEQUAL_WEIGHTS)
    if choice.correlation in ("ar1", "unstructured") and design.person is None:
        assert design.period is not None
        if (
            np.bincount(correlated_rows(design, choice.correlation) * (design.period.max() + 1) + design.period).max()
            > 1
        ):
            cause = f"`{choice.correlation}` needs one row at each time, and a cluster has several in one period"
            raise refuse(cause, "write `correlation = exchangeable`, or give each period a random effect")
    is_resampled = "bootstrap" in outline.features
    for mention, term in zip(outline._random, study._random, strict=True):
        if (is_resampled or choice.is_robust(outline)) and not _is_within(term.level, design.cluster):
            cause = f"the levels of `{mention.whole}` span clusters, so the clusters are not independent"
            cure = "write `covariance = model`; or name the larger grouping after `cluster`; or, if labels repeat "
            raise refuse(cause, f"{cure}from one cluster to the next, join the two with `:`", mention.whole)
    if design.clusters < 2 and study._random and (is_resampled or choice.is_robust(outline)):
        cause = "the random effects link all the rows, so there are no independent clusters"
        raise refuse(cause, "use the model's own errors")


def _doubts(given: ModelRows, found: TreatmentFit, choice: ModelChoice, corrected: bool) -> Iterator[str]:
    study, design = given.study, given.study.design
    arms = [design.arm == arm for arm in np.unique(design.arm)]
    if choice.family != "linear":
        y = given.y if choice.family == "poisson" or given.y.mean() <= 0.5 else 1 - given.y
        if (events := int(min(y[rows].sum() for rows in arms))) < _FEW_EVENTS:
            yield (
                f"an arm has only {counted(events, 'event')}, so the interval is approximate; in a trial, "
                "`test permutation` keeps its level"
            )
    fewest = min(map(design.count_units, arms))
    if corrected and given.robust and fewest < _FEWEST_IN_ARM:
        yield (
            f"with {counted(fewest, design.unit_noun)} in an arm, even corrected errors are approximate; in a trial, "
            "`test permutation` keeps its level"
        )
    if not given.robust and isinstance(found.df, int) and found.df < _FEW_DF:
        yield (
            f"with {counted(found.df, 'degree')} of freedom between clusters, maximum likelihood understates their "
            "variance, so the interval may be too narrow; write `covariance = corrected`"
        )
    if given.robust or design.units < 2 * _FEWEST_IN_ARM:
        return
    if not _is_within(design.by_row(np.arange(design.units)), study._linked) and design.units == design.clusters:
        yield (
            "the model's own errors take the rows of a cluster to be independent but for the random effects; give "
            "the cluster a random effect, or remove `covariance = model`"
        )
    elif _is_within(study._linked, design.by_row(np.arange(design.units))):
        # Under the model, the sandwich over its own variance is about a chi-square over its degrees of freedom.
        robust = [np.square(design.by_unit(each)).sum() for each in found.deviations.T]
        ratio = np.nan_to_num(robust / found.covariance.diagonal()).max()
        df = max(min(fewest, design.units // 2) - 1, 1)
        if ratio > max(_UNDERSTATED**2, special.chdtri(df, 0.01) / df):
            yield (
                f"robust standard errors are {np.sqrt(ratio):.1f} times the model's, so its random effects may miss "
                "some of the correlation; add a random slope, or write `covariance = corrected`"
            )
