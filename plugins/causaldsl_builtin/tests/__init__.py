"""The built-in tests: of the estimates in `wald.py`, and of a trial's rows in the other modules."""

from causaldsl_builtin.tests import wald
from causaldsl_builtin.tests.cmh import CMH
from causaldsl_builtin.tests.residual_rank import RESIDUAL_RANK

TESTS = {**wald.TESTS, "cmh": CMH, "residual_rank": RESIDUAL_RANK}
