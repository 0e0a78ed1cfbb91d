"""The built-in tests: of the estimates in `wald.py` and `trend.py`, and of a trial's rows in the other modules."""

from causaldsl_builtin.repeaters.permutation import PERMUTATION
from causaldsl_builtin.tests import wald
from causaldsl_builtin.tests.cmh import CMH
from causaldsl_builtin.tests.fisher import FISHER
from causaldsl_builtin.tests.logrank import LOGRANK
from causaldsl_builtin.tests.residual_rank import RESIDUAL_RANK
from causaldsl_builtin.tests.trend import TREND

TESTS = {
    **wald.TESTS,
    "cmh": CMH,
    "residual_rank": RESIDUAL_RANK,
    "fisher": FISHER,
    "logrank": LOGRANK,
    "trend": TREND,
    "permutation": PERMUTATION,
}
