"""What a clause, a procedure or one of a result's findings may show."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from causaldsl._base.results import AnalysisResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from causaldsl._render.canvas import Heading


@dataclass(frozen=True)
class Drawn:
    """A plot that has yet to be drawn."""

    name: str
    caption: str
    draw: Callable[[Heading], Figure]


class Draws(Protocol):
    def plots(self, result: AnalysisResult) -> Iterator[Drawn]:
        """Pictures of what it added to the result."""
