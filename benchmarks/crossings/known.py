"""Crossings at which release 0.2.0 gave a wrong number. The tests judge each, so that none comes back."""

from benchmarks.crossings.features import FEATURES

_USUAL = "everyone one_covariate unweighted one_to_three once complete no_strategy aipw default"

KNOWN = {
    "a responder under a composite strategy": "risk_difference wide responder by_history composite",
    "Lee's bounds under imputation": "attrition by_covariate imputed",
    "a responder made by `if`": "risk_difference wide responder_by_if by_history",
    "a change from baseline, with dropout": "ate wide change by_history",
    "rescue by the outcome's own value": "ate wide continuous own_trigger",
    "an event recorded at visits, with dropout": "ate long continuous by_history composite",
    "a composite strategy with weights": "ate continuous by_covariate composite",
    "a composite written with `if`": "mann_whitney continuous by_covariate by_hand",
    "two kinds of censoring": "win_ratio ranked_time staggered",
    "censoring that differs by region": "win_ratio by ranked_time by_region",
    "survival by region": "survival_difference by event by_region ipw",
    "the dead have no score": "win_ratio grade_then_score by_earlier_component",
    "a score measured after rescue": "win_ratio score_then_time hypothetical",
    "refusers are lost": "late continuous by_uptake",
    "an instrument under a hypothetical strategy": "late continuous by_uptake hypothetical",
    "two allocation ratios": "ate two_ratios continuous",
    "few treated at a site": "att small_sites continuous gformula",
}


def features_of(case: str) -> list[str]:
    """The case's own features, and the usual one on each other axis."""
    axis = {each.name: each.axis for each in FEATURES}
    return list({axis[name]: name for name in f"{_USUAL} {KNOWN[case]}".split()}.values())
