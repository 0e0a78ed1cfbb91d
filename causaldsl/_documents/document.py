"""A document before it is numbered and written in a format."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from causaldsl._render.blocks import Block


@dataclass(frozen=True)
class Document:
    kind: str
    """It stands over the title, and the `byline` under it."""
    title: str
    byline: Sequence[str]
    blocks: Sequence[Block]
    blind: bool = False
    """Every screen and sheet then says so."""
