"""Executable analysis plans for causal inference."""

from causaldsl._errors import CausalDSLError
from causaldsl._plugins.declarations import Estimator, Learner, Option, Test
from causaldsl._plugins.hooks import hookimpl

__all__ = ["CausalDSLError", "Estimator", "Learner", "Option", "Test", "hookimpl"]
