"""Executable analysis plans for causal inference."""

from typing import TYPE_CHECKING, Any

from causaldsl._version import VERSION as __version__

if TYPE_CHECKING:
    from causaldsl._api import Plan, Results, compile, run, simulate
    from causaldsl._base.errors import CausalDSLError
    from causaldsl._lifecycle.registering import amend, freeze
    from causaldsl._lifecycle.reproducing import reproduce
    from causaldsl._lifecycle.verifying import verify
    from causaldsl._lifecycle.writing import sap
    from causaldsl._model.declarations import Estimator, Learner, Option, Primitive, Procedure, Test
    from causaldsl._plugins.hooks import hookimpl

_MODULES = (
    "_base.errors",
    "_model.declarations",
    "_plugins.hooks",
    "_api",
    *(f"_lifecycle.{each}" for each in ("registering", "verifying", "reproducing", "writing")),
)
"""Where the public names are defined, the lightest first."""

__all__ = [
    "CausalDSLError",
    "Estimator",
    "Learner",
    "Option",
    "Plan",
    "Primitive",
    "Procedure",
    "Results",
    "Test",
    "__version__",
    "amend",
    "compile",
    "freeze",
    "hookimpl",
    "reproduce",
    "run",
    "sap",
    "simulate",
    "verify",
]


def load_ipython_extension(shell: Any) -> None:
    """IPython calls this on `%load_ext causaldsl`."""
    from causaldsl._editor.magic import PlanMagics

    shell.register_magics(PlanMagics)


def __getattr__(name: str) -> Any:
    """Load each name on first use, so that a plugin and the command start with next to nothing."""
    import importlib

    if name in ("kit", "testing"):
        return importlib.import_module(f"causaldsl.{name}")
    for module in _MODULES if name in __all__ else ():
        if (found := getattr(importlib.import_module(f"causaldsl.{module}"), name, None)) is not None:
            return found
    raise AttributeError(f"module 'causaldsl' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
