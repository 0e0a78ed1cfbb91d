"""`hazard_ratio(T) ~ adjust(X)`: a trial's marginal hazard ratio, made more precise by the covariates."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from causaldsl import Option, Procedure
from causaldsl.kit import Outline, Wording, joined, sentences
from causaldsl_builtin.regression.conditional import refuse_own_errors

if TYPE_CHECKING:
    from causaldsl.kit import Fit, Study


_CHECKS = (
    "Proportional hazards are checked by a score test; if it rejects, the ratio is also shown in successive periods."
)


def _fit(study: Study, covariance: str | None = None) -> Fit:
    from causaldsl_builtin.survival.comparing import hazard_ratios

    return hazard_ratios(study, covariance)


def _truth(study: Study, covariance: str | None = None) -> Fit:
    """The covariates do not change what is estimated."""
    return _fit(replace(study, covariates=study.covariates[:, :0]))


def _check(outline: Outline, covariance: str | None = None) -> None:
    refuse_own_errors(outline, covariance)
    refuse_adjusting_late_entry(outline)


def refuse_adjusting_late_entry(outline: Outline) -> None:
    if "entry" in outline.features and any(not each.has_treatment for each in outline.terms):
        raise outline.refuse(
            "the adjusted log-rank score takes the arms to differ by chance alone, but with late entry only those who "
            "lasted long enough are seen",
            "remove the covariates, or rely on `conditional(T, family = cox)` and its own test",
        )


def _method(result: Any, covariates: tuple[str, ...], covariance: str | None = None) -> str:
    how = "the root of the covariate-adjusted log-rank score" if covariates else "Cox model, unadjusted"
    return f"{how}; robust (sandwich) standard errors" if result.inference == "sandwich" else how


def _words(outline: Outline, covariance: str | None = None) -> Wording:
    strata, covariates, features = outline.strata, outline.covariates, outline.features
    within = f" within the strata of {joined(each.words for each in strata)}" if strata else ""
    errors = "the variance of the log-rank score"
    if covariance == "robust" or features & {"clusters", "weights"}:
        errors = f"the sandwich estimator{outline.cite('Lin and Wei (1989)')}"
        errors += ", summed over clusters" if "clusters" in features else ""
    fits = []
    for outcome in outline.outcomes:
        where = f", within {', '.join(each.text for each in strata)}" if strata else ""
        fits.append(f"hazard of {outcome} on {outline.treatment}{where}")
        if terms := ", ".join(each.text for each in covariates):
            fits.append(f"log-rank scores of {outcome}, in each arm: least squares on {terms}")
    return Wording(
        measure=("cause-specific " if "competing" in features else "") + f"marginal hazard ratio{within}",
        estimation=sentences(
            f"The estimate comes from a proportional hazards model{outline.cite('Cox (1972)')} with the treatment as "
            "its only term, and Breslow's handling of ties.",
            covariates
            and f"The model's score is adjusted for {joined(each.words for each in covariates)}, which adds precision "
            f"and leaves the estimand as it is{outline.cite('Ye, Shao and Yi (2024)')}.",
        ),
        inference=f"Standard errors come from {errors}.",
        formula_lead="In potential outcomes, the estimand is:",
        formula="h(t)[T(1)] / h(t)[T(0)]",
        formula_key="h(t) is the hazard at time t, of T(1) under treatment and of T(0) under control. "
        "With no effect, the ratio is 1.",
        models="The hazards are proportional. If not, the ratio is an average that depends on follow-up.",
        checks=_CHECKS,
        fits=tuple(fits),
    )


HAZARD_RATIO = Procedure(
    _fit,
    options={"covariance": Option("word", choices=("model", "robust"))},
    allows=("clusters", "weights", "arms", "entry"),
    refuses={
        "observational": "it is valid only where treatment was randomised; add `design randomized` if it was; "
        "otherwise use `rmst_difference` or `survival_difference`, or `conditional(T, family = cox)`"
    },
    null=1.0,
    scale="log",
    outcome="event",
    check=_check,
    truth=_truth,
    words=_words,
    description="marginal hazard ratio",
    _noun="a hazard ratio",
    _named=("logrank", "model"),
    _method=_method,
    _within_strata=True,
)
