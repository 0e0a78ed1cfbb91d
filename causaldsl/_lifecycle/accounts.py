"""What the steps of a plan's life give back."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from causaldsl._api import Results
from causaldsl._base.errors import Problem, printable


@dataclass(frozen=True, kw_only=True, repr=False)
class _Account:
    _lines: tuple[str, ...] = ()
    """What the command prints."""
    _doubts: tuple[Problem | str, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(e if isinstance(e, str) else "; ".join(filter(None, (e.message, e.help))) for e in self._doubts)

    def __repr__(self) -> str:
        return "\n".join(map(printable, (*self._lines, *(f"warning: {each}" for each in self.warnings))))


@dataclass(frozen=True, kw_only=True, repr=False)
class Registered(_Account):
    """The version of a plan that `freeze` or `amend` has just put in its lock."""

    lock: Path
    head: str
    digest: str
    changes: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True, repr=False)
class Verification(_Account):
    """It is true if every check held."""

    ok: bool
    head: str
    digest: str
    """The registered one."""
    changes: tuple[str, ...]
    """How the plan differs from its lock."""

    def __bool__(self) -> bool:
        return self.ok


@dataclass(frozen=True, kw_only=True, repr=False)
class Reproduction(_Account):
    """It is true if the table is the published one, and every number and label agrees."""

    ok: bool
    differences: tuple[str, ...] = ()
    results: Results | None = field(default=None, compare=False)
    """The fresh ones. None where the plan did not run."""

    def __bool__(self) -> bool:
        return self.ok


@dataclass(frozen=True, kw_only=True, repr=False)
class WrittenPlan(_Account):
    """The statistical analysis plan as a document."""

    content: str | bytes
    """Markdown or HTML, or the bytes of a Word file."""
    path: Path | None

    def __str__(self) -> str:
        return self.content if isinstance(self.content, str) and self.path is None else repr(self)
