"""The built-in tests: of the estimates in `wald.py`, `one_sided.py` and `trend.py`, and of a trial's rows elsewhere."""

from causaldsl_builtin.repeaters.permutation import PERMUTATION
from causaldsl_builtin.tests import one_sided, wald
from causaldsl_builtin.tests.cmh import CMH
from causaldsl_builtin.tests.fisher import FISHER
from causaldsl_builtin.tests.hazards import GRAY, PROPORTIONAL_HAZARDS
from causaldsl_builtin.tests.logrank import LOGRANK
from causaldsl_builtin.tests.residual_rank import RESIDUAL_RANK
from causaldsl_builtin.tests.trend import TREND

TESTS = {
    **wald.TESTS,
    **one_sided.TESTS,
    "cmh": CMH,
    "residual_rank": RESIDUAL_RANK,
    "fisher": FISHER,
    "logrank": LOGRANK,
    "gray": GRAY,
    "proportional_hazards": PROPORTIONAL_HAZARDS,
    "trend": TREND,
    "permutation": PERMUTATION,
}
