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
    FEW_CENSORED_EVENTS = "0.3.0", "unadjusted risks by a horizon, with few events"
    CORRELATED_VISITS = "0.3.0", "a mixed model of almost perfectly correlated visits"
    DECIMALS = "0.3.0", "decimals that lie on a threshold, or are tied"
    FILE = "0.3.0", "a file with a time zone, a far date, widened numbers or a row of totals"
    HISTORY = "0.3.0", "dropout from an outcome that is derived from other measurements"
    EVENT_AT_VISIT = "0.3.0", "a composite strategy whose event is unknown at a missed visit"
    OWN_TRIGGER = "0.3.0", "an intercurrent event that the outcome itself brings about"
    FIXED_AND_LOST = "0.3.0", "a composite strategy with weights for missing outcomes"
    UPTAKE = "0.3.0", "`late` with missing outcomes"
    RANKED_BLANKS = "0.3.0", "a ranked composite with blanks in a later component"
    RANKED_AFTER_EVENT = "0.3.0", "a ranked composite whose first component is measured after an intercurrent event"
    NOT_PROPORTIONAL = "0.3.0", "a Cox model of censoring or of the event whose hazards are not proportional"
    UNEQUAL_ALLOCATION = "0.3.0", "an allocation ratio that differs between strata"
    OWN_ARM = "0.3.0", "`att` or `atc` with a factor that is sparse only in the arm that is averaged over"
    TARGETING = "0.3.0", "targeting on a few heavily weighted rows, with flexible learners"
    SMALL_RISK_SETS = "0.3.0", "a Cox model's robust errors in small strata"
    CLASS_ORDER = "0.3.0", "a classifier whose `classes_` are (1, 0)"
    WEIGHTED_SEARCH = "0.3.0", "a search, under weights, of a model whose `score` takes none"

    def __init__(self, release: str, kind: str) -> None:
        self.release, self.kind = release, kind


REBUILT_LEARNERS = ("forest", "boosting")
