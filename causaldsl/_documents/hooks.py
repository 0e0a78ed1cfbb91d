"""What a clause that judges its analysis over several runs adds to the documents."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, Protocol

from causaldsl._base.occasions import Occasion
from causaldsl._base.results import RunRecord
from causaldsl._bind.bound import Bound
from causaldsl._documents.document import Document
from causaldsl._language.plan import CompiledPlan
from causaldsl._render.blocks import Block


class SetsLevel(Protocol):
    """`prose` is the analysis's `Prose`, which reads this and so cannot be named here."""

    def hypothesis(self, prose: Any) -> str:
        """In place of the sentences on its test at one level."""

    def under_heading(self, name: str, prose: Any) -> Iterator[Block]:
        """Its part of the written plan's `section` of that name."""


class Masks(Protocol):
    def masked_report(
        self, plan: CompiledPlan, bound: Sequence[Bound], occasion: Occasion, record: RunRecord | None
    ) -> Document:
        """A report that names no arm. Without results, it pools them."""
