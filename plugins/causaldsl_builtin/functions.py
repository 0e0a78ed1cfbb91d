"""The functions that features add to expressions."""

from causaldsl_builtin.people.aggregates import OverRows
from causaldsl_builtin.transforms import Asinh, Percentile, Winsorize
from causaldsl_builtin.visits.carried import Carried

FUNCTIONS = {
    **dict.fromkeys(("any", "count", "total", "first", "last"), OverRows()),
    "carried": Carried(),
    "asinh": Asinh(),
    "percentile": Percentile(),
    "winsorize": Winsorize(),
}
