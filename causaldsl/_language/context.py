"""What a clause or a procedure is compiled against."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from causaldsl._language.estimands import Estimands
from causaldsl._language.plan import Analysis, Settings
from causaldsl._language.scope import Scope
from causaldsl._language.syntax import Phrase
from causaldsl._plugins.registry import Registry


@dataclass(frozen=True)
class Context:
    scope: Scope
    estimands: Estimands
    registry: Registry
    settings: Settings = field(default_factory=Settings)
    written: Mapping[str, Phrase] = field(default_factory=dict)
    """The phrases beside it, by their words."""
    so_far: Analysis | None = None

    @property
    def analysis(self) -> Analysis:
        """The analysis, with the clauses that come before this one."""
        assert self.so_far is not None
        return self.so_far
