"""The built-in names of release 0.1.0. Any later one gives way to a plan's or a third party's of the same name."""

OFFERED = {
    "learner": "glm mean known lasso ridge gam forest boosting ensemble multinomial ordinal boxcox gpi",
    "estimator": "aipw ipw gformula tmle itmle",
    "estimand": "sd median ate att risk_difference risk_ratio odds_ratio scaled_mean quantile_effect scaled_median "
    "sd_difference variance_ratio mann_whitney net_benefit win_odds win_ratio",
    "test": "homogeneity pairwise no_effect noninferiority",
}
"""A third party's offer of one of these is a clash."""
RESERVED = {
    "primitive": "mean variance quantile pair_mean",
    "procedure": "regression",
    "test": "cmh residual_rank effect_modification",
    "function": "log exp sqrt abs sign expit logit is_missing I min max if ordered",
}
"""These win over a third party's."""


def is_offered(kind: str, name: str) -> bool:
    return name in OFFERED.get(kind, "").split()


def is_reserved(kind: str, name: str) -> bool:
    return name in RESERVED.get(kind, "").split()
