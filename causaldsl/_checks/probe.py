"""A plugin under test, and plans that name it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from causaldsl._api import Plan
from causaldsl._base.errors import AnalysisError
from causaldsl._base.results import AnalysisResult
from causaldsl._language.compiler import compile_plan
from causaldsl._language.printer import name_text, show
from causaldsl._language.syntax import Text
from causaldsl._numerics.arrays import Array
from causaldsl._plugins.registry import Offer, Registry


@dataclass(frozen=True, eq=False)
class Probe:
    offer: Offer
    options: Mapping[str, Any]
    registry: Registry

    def call(self, *arguments: str) -> str:
        """The plugin as a plan writes it: these arguments, then the author's options."""
        declared = getattr(self.offer.value, "options", None) or {}
        own = [
            f"{key} = {value if key in declared and declared[key].kind in ('terms', 'expression') else _written(value)}"
            for key, value in self.options.items()
        ]
        return f"{name_text(self.offer.name)}({', '.join([*arguments, *own])})"

    def compile(self, text: str) -> Plan:
        return Plan(text, None, compile_plan(text, "check", self.registry), self.registry)

    def analyse(self, text: str, columns: Mapping[str, Array]) -> AnalysisResult:
        """The plan's one analysis, in which every row must have an estimate and a standard error."""
        import pandas as pd

        plan = self.compile(text)
        result = plan._run(pd.DataFrame(columns), jobs=None, scheduler=None, blind=False, locked=False)[0]
        require(result.error is None, str(result.error))
        for row in result.estimates:
            require(row.se is not None, row.undefined or "an estimate has no standard error")
        return result


def _written(value: Any) -> str:
    if isinstance(value, tuple | list):
        return f"({''.join(_written(each) + ', ' for each in value)})"
    return show(Text(value)) if isinstance(value, str) else str(value)


def figures(result: AnalysisResult, key: str = "estimate") -> Array:
    return np.array([getattr(row, key) for row in result.estimates])


def require(holds: Any, otherwise: str) -> None:
    if not holds:
        raise AnalysisError(otherwise)


def require_close(found: Any, wanted: Any, what: str, absolute: float = 1e-6, relative: float = 0.0) -> None:
    found, wanted = (np.ravel(each) for each in np.broadcast_arrays(found, wanted))
    excess = np.nan_to_num(np.abs(found - wanted) - relative * np.abs(wanted), nan=np.inf)
    worst = excess.argmax()
    require(excess[worst] <= absolute, f"{what} is {found[worst]:.7g} where {wanted[worst]:.7g} is due")
