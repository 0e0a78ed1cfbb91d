"""The kinds of `design`, each a subclass of `kind.py`."""

from causaldsl_builtin.designs.kind import DesignKind
from causaldsl_builtin.designs.observational import Observational
from causaldsl_builtin.designs.randomized import Randomized
from causaldsl_builtin.designs.single_arm import SingleArm

KINDS: tuple[type[DesignKind], ...] = (
    Observational,
    Randomized,
    SingleArm,
)
