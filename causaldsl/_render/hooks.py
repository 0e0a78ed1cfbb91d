"""What a clause or a procedure may show."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from causaldsl._base.results import AnalysisResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from causaldsl._bind.bound import Bound
    from causaldsl._language.plan import Analysis, Settings
    from causaldsl._plugins.registry import Registry
    from causaldsl._render.canvas import Heading


@dataclass(frozen=True)
class Drawn:
    """A plot that has yet to be drawn."""

    name: str
    caption: str
    draw: Callable[[Heading], Figure]
    content: object = None
    """What it shows. A report has only the first of the plots with the same name and content."""
    is_check: bool = False
    """A report has it among the diagnostics."""
    in_report: bool = True


class ExplainsItself(Protocol):
    """The procedure of formulas has this. Any other is explained from its declaration."""

    def method(self, analysis: Analysis, result: AnalysisResult) -> str:
        """One line on how, for the head of a table."""

    def fits(self, analysis: Analysis, settings: Settings, registry: Registry, bound: Bound | None) -> Iterator[str]:
        """The models to be fitted, for `explain`."""


class Draws(Protocol):
    def plots(self, result: AnalysisResult) -> Iterator[Drawn]:
        """Pictures of what it added to the result."""
