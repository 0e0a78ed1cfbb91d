"""The options of `along`."""

from __future__ import annotations

from dataclasses import dataclass

from causaldsl._language import limits
from causaldsl._language.records import Record, Terms, option
from causaldsl._language.syntax import Node
from causaldsl._model.declarations import Option


@dataclass(frozen=True)
class Curve(Record):
    """Its one member is the variable."""

    smoother: str = option(Option("word", "spline", choices=("spline", "linear", "local")))
    df: int | None = option(Option("integer", 4, minimum=1, maximum=50))
    fraction: float | None = option(Option("number", 0.5, minimum=0.01, maximum=1), key="span")
    points: int | None = option(Option("integer", 19, minimum=2, maximum=limits.POINTS))
    at: tuple[float, ...] | None = option(Option("number", many=True))
    sd: str | None = option(Option("word", "conditional", choices=("conditional", "marginal")))
    projection: Terms | None = option(Option("terms"))

    @property
    def variable(self) -> Node:
        return self.members[0]
