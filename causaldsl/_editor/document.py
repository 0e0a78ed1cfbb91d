"""One version of a plan in an editor, with what the compiler makes of it."""

from __future__ import annotations

import functools
import itertools
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from causaldsl._base.errors import CausalDSLError, Collector, Problem
from causaldsl._language.choices import MAIN_TABLE
from causaldsl._language.compiler import compile_what_stands
from causaldsl._language.plan import Analysis, CompiledPlan, Settings
from causaldsl._language.tokens import NAMES, Lexeme, Piece, keywords, lexemes, pieces
from causaldsl._plugins.registry import Registry
from causaldsl._sources import files_of

_SMALL_FILE = 1 << 20
DEFINING = ("let", "estimand", "scenario", "table", "section")
"""The statements whose first name is a new one."""


@dataclass(frozen=True)
class Declared:
    """A name that the plan introduces."""

    name: str
    kind: str
    """The word of its statement, or `analysis`, or `draw`."""
    lexeme: Lexeme
    piece: Piece


@dataclass(frozen=True, eq=False)
class OpenPlan:
    text: str
    """Tidied."""
    path: Path | None
    registry: Registry

    @functools.cached_property
    def _compiled(self) -> tuple[CompiledPlan, list[Problem]]:
        collector, plan = Collector(), CompiledPlan(Settings(), ())
        with collector.step():
            plan = compile_what_stands(self.text, self.path.name if self.path else "the plan", self.registry, collector)
        return plan, collector.problems

    @property
    def plan(self) -> CompiledPlan:
        """Without its faulty statements."""
        return self._compiled[0]

    @property
    def errors(self) -> list[Problem]:
        return self._compiled[1]

    @functools.cached_property
    def lexemes(self) -> list[Lexeme]:
        return list(lexemes(self.text))

    @functools.cached_property
    def pieces(self) -> list[Piece]:
        return pieces(self.text)

    def piece_at(self, offset: int) -> Piece | None:
        return next((each for each in reversed(self.pieces) if each.start <= offset), None)

    def word_at(self, offset: int) -> Lexeme | None:
        """The name or keyword that touches a place."""
        words = (each for each in self.lexemes if each.kind in NAMES or each.kind in keywords())
        return next((each for each in words if each.start <= offset <= each.end), None)

    def written(self, piece: Piece) -> str:
        """A statement without the comments that follow it."""
        ends = [each.end for each in self.lexemes if piece.start <= each.start < piece.end and each.kind != "COMMENT"]
        return self.text[piece.start : max(ends, default=piece.start)]

    @functools.cached_property
    def declared(self) -> list[Declared]:
        """Found from each statement's first tokens, so that a fault further on does not hide the name."""
        code = [each for each in self.lexemes if each.kind != "COMMENT"]
        index = {each.start: number for number, each in enumerate(code)}
        return [
            Declared(lexeme.text.strip("`"), kind, lexeme, piece)
            for piece in self.pieces
            if piece.start in index
            for kind, lexeme in _introduced(code, index[piece.start], piece)
        ]

    @functools.cached_property
    def files(self) -> dict[str, Path]:
        """Where each table would be. Standard input is the editor's, and is never read."""
        named = files_of(self.plan, self.path).items() if self.path else ()
        return {table: Path(os.path.expanduser(path)) for table, path in named if str(path) != "-"}

    def state_of_files(self) -> list[tuple[int, int] | None]:
        """It changes when a table or the lock is written, made or removed."""

        def state(path: Path) -> tuple[int, int] | None:
            try:
                return (status := path.stat()).st_mtime_ns, status.st_size
            except (OSError, ValueError):
                return None

        return list(map(state, (*self.files.values(), *([self.path.with_suffix(".lock")] if self.path else ()))))

    @functools.cached_property
    def headers(self) -> dict[str, tuple[str, ...] | CausalDSLError]:
        """For each table whose file exists: its column names, or why they cannot be read."""
        present = {table: path for table, path in self.files.items() if os.path.isfile(path)}
        return {table: _header(path, self.plan, table) for table, path in present.items()}

    def columns(self, table: str) -> tuple[str, ...]:
        names = self.headers.get(table)
        return names if isinstance(names, tuple) else ()

    def table_at(self, offset: int) -> str:
        """The table that the statement at a place reads, even if the statement is at fault."""
        piece = self.piece_at(offset)
        own = [each for each in self.lexemes if piece and piece.start <= each.start < piece.end]
        named = (name.text.strip("`") for word, name in itertools.pairwise(own) if word.kind == "_FROM")
        analysis = self.analysis_at(offset)
        return next(named, self.plan.settings.under(analysis).table if analysis else MAIN_TABLE)

    def analysis_at(self, offset: int) -> Analysis | None:
        piece = self.piece_at(offset)
        inside = range(piece.start, piece.end) if piece else ()
        return next((each for each in self.plan.analyses if each.span and each.span.start in inside), None)


def _introduced(code: list[Lexeme], at: int, piece: Piece) -> Iterator[tuple[str, Lexeme]]:
    first, *rest = code[at : at + 2]
    if piece.rule == "draw":
        for each in code[at:]:
            if each.kind in ("_TILDE", "_EQUALS") or each.start >= piece.end:
                return
            if each.kind in NAMES:
                yield "draw", each
    elif rest and first.kind in NAMES and rest[0].text == ":":
        yield "analysis", first
    elif rest and first.kind in keywords() and rest[0].kind in NAMES and rest[0].start < piece.end:
        yield first.text, rest[0]


_headers: dict[Path, tuple[object, tuple[str, ...] | CausalDSLError]] = {}


def _header(path: Path, plan: CompiledPlan, table: str) -> tuple[str, ...] | CausalDSLError:
    """Read again when the file or its options change.

    The plan's names help to find the header and the sheet. So a small file is also read again while none of them match.
    """
    from causaldsl._bind.names import may_use
    from causaldsl._data.header import read_header

    status, options, wanted = path.stat(), plan.settings.options_of(table), may_use(plan)
    key = status.st_mtime_ns, status.st_size, options
    earlier, names = _headers.get(path, (None, ()))
    matches = isinstance(names, tuple) and any(map(wanted, names))
    if earlier != key or (not matches and status.st_size < _SMALL_FILE):
        try:
            names = read_header(path, dict(options), wanted)
        except CausalDSLError as error:
            names = error
        _headers[path] = key, names
    return names
