"""The kinds of analysis whose numbers a release corrected. A run names those that an older lock holds."""

from enum import Enum


class Correction(Enum):
    """Each is the release that made it, and the kind of analysis."""

    BLOCKS = "0.2.0", "randomisation in small strata"
    SPARSE_FACTOR = "0.2.0", "a factor with a level that an arm lacks, or has once"
    GROUPS = "0.2.0", "groups whose variable is not a covariate"
    DROPPED_ROWS = "0.2.0", "a declared `p` after rows were dropped"
    LARGE_UNITS = "0.2.0", "few or unequal clusters"
    CLUSTERED_CURVE = "0.2.0", "a curve under clusters"
    CLUSTER_FACTOR = "0.2.0", "cross-fitting with the cluster as a covariate"
    CLIPPING = "0.2.0", "a clipped propensity of the arm that is averaged over"
    FEW_MISSING = "0.2.0", "weights for few missing outcomes"
    SPREAD = "0.2.0", "a comparison of variances on few rows or heavy tails"
    CROWDED_QUANTILE = "0.2.0", "a quantile with many covariates or large clusters"
    FEW_EVENTS = "0.2.0", "unadjusted risks with few events"
    SEPARATION = "0.2.0", "a regression that predicts some rows perfectly"
    LEARNER = "0.2.0", "the learner `forest` or `boosting`"
    DECIMALS = "0.3.0", "decimals that lie on a threshold, or are tied"
    FILE = "0.3.0", "a file with a time zone, a far date, widened numbers or a row of totals"

    def __init__(self, release: str, kind: str) -> None:
        self.release, self.kind = release, kind


REBUILT_LEARNERS = ("forest", "boosting")
