"""Executable analysis plans for causal inference."""

from typing import TYPE_CHECKING, Any

from causaldsl._base.errors import CausalDSLError
from causaldsl._model.declarations import Estimator, Learner, Option, Primitive, Test
from causaldsl._plugins.hooks import hookimpl
from causaldsl._version import VERSION as __version__

if TYPE_CHECKING:
    from causaldsl._api import Plan, Results, compile, run, simulate

__all__ = [
    "CausalDSLError",
    "Estimator",
    "Learner",
    "Option",
    "Plan",
    "Primitive",
    "Results",
    "Test",
    "__version__",
    "compile",
    "hookimpl",
    "run",
    "simulate",
]


def load_ipython_extension(shell: Any) -> None:
    """IPython calls this on `%load_ext causaldsl`."""
    from causaldsl._editor.magic import PlanMagics

    shell.register_magics(PlanMagics)


def __getattr__(name: str) -> Any:
    """Load the rest on first use, so that a plugin and `--help` import next to nothing."""
    import importlib

    if name == "testing":
        return importlib.import_module("causaldsl.testing")
    if name in __all__:
        return getattr(importlib.import_module("causaldsl._api"), name)
    raise AttributeError(f"module 'causaldsl' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
