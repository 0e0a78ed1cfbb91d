"""The kinds of sensitivity analysis that the clause `sensitivity` can name."""

from causaldsl_builtin.sensitivity.attrition import Attrition
from causaldsl_builtin.sensitivity.confounding import Confounding
from causaldsl_builtin.sensitivity.e_value import EValue
from causaldsl_builtin.sensitivity.kind import SensitivityKind
from causaldsl_builtin.sensitivity.tipping import Tipping

KINDS: dict[str, type[SensitivityKind]] = {
    "attrition": Attrition,
    "confounding": Confounding,
    "e_value": EValue,
    "tipping": Tipping,
}
