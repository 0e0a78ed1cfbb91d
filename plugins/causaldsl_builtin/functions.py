"""The functions that features add to expressions."""

from causaldsl_builtin.people.aggregates import OverRows
from causaldsl_builtin.visits.carried import Carried

FUNCTIONS = {**dict.fromkeys(("any", "count", "total", "first", "last"), OverRows()), "carried": Carried()}
