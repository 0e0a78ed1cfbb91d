"""The kinds of `design`, each a subclass of `kind.py`."""

from causaldsl_builtin.designs.crossover import Crossover
from causaldsl_builtin.designs.kind import DesignKind
from causaldsl_builtin.designs.longitudinal import Longitudinal
from causaldsl_builtin.designs.observational import Observational
from causaldsl_builtin.designs.panel import Panel
from causaldsl_builtin.designs.randomized import Randomized
from causaldsl_builtin.designs.single_arm import SingleArm
from causaldsl_builtin.designs.stepped_wedge import SteppedWedge

KINDS: tuple[type[DesignKind], ...] = (
    Observational,
    Randomized,
    SingleArm,
    Crossover,
    SteppedWedge,
    Panel,
    Longitudinal,
)
