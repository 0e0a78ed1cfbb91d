"""`multiplicity`: decision rules over a family of finished results."""

from causaldsl_builtin.families.methods import METHODS
from causaldsl_builtin.families.reading import read_family

RULES = dict.fromkeys(METHODS, read_family)
