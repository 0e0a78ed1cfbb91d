"""The kinds of analysis whose numbers release 0.2.0 corrected. A run names those that an older lock holds."""

from enum import Enum

CORRECTED_IN = "0.2.0"


class Correction(Enum):
    BLOCKS = "randomisation in small strata"
    SPARSE_FACTOR = "a factor with a level that an arm lacks, or has once"
    GROUPS = "groups whose variable is not a covariate"
    DROPPED_ROWS = "a declared `p` after rows were dropped"
    LARGE_UNITS = "few or unequal clusters"
    CLUSTERED_CURVE = "a curve under clusters"
    CLUSTER_FACTOR = "cross-fitting with the cluster as a covariate"
    CLIPPING = "a clipped propensity of the arm that is averaged over"
    FEW_MISSING = "weights for few missing outcomes"
    SPREAD = "a comparison of variances on few rows or heavy tails"
    CROWDED_QUANTILE = "a quantile with many covariates or large clusters"
    FEW_EVENTS = "unadjusted risks with few events"
    SEPARATION = "a regression that predicts some rows perfectly"
    LEARNER = "the learner `forest` or `boosting`"


REBUILT_LEARNERS = ("forest", "boosting")
