"""The built-in primitives. Each module has one: its options, its estimate, its true value and its words."""

from causaldsl_builtin.primitives.event_times import INCIDENCE, RMST, SURVIVAL
from causaldsl_builtin.primitives.mean import MEAN
from causaldsl_builtin.primitives.mean_count import MEAN_COUNT
from causaldsl_builtin.primitives.pair_mean import PAIR_MEAN
from causaldsl_builtin.primitives.quantile import QUANTILE
from causaldsl_builtin.primitives.survival_time import SURVIVAL_TIME
from causaldsl_builtin.primitives.variance import VARIANCE

PRIMITIVES = {
    "mean": MEAN,
    "variance": VARIANCE,
    "quantile": QUANTILE,
    "pair_mean": PAIR_MEAN,
    "survival": SURVIVAL,
    "incidence": INCIDENCE,
    "rmst": RMST,
    "survival_time": SURVIVAL_TIME,
    "mean_count": MEAN_COUNT,
}
