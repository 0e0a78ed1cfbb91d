"""Numerical building blocks for plugin authors. Import this inside a factory, to keep `check` fast."""

from causaldsl._numerics.arrays import Array
from causaldsl._numerics.glm import GlmFit, fit_glm
from causaldsl._numerics.lattice import ShiftedDistribution

__all__ = ["Array", "GlmFit", "ShiftedDistribution", "fit_glm"]
