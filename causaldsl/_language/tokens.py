"""The grammar's words, and the tokens of any text, however unfinished. Highlighting and completion rest on these."""

from __future__ import annotations

import functools
import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from lark import Token, UnexpectedInput
from lark.parsers.lalr_interactive_parser import InteractiveParser

from causaldsl._base.errors import Collector, Source
from causaldsl._language.parser import SCENARIO, lark_parser
from causaldsl._language.statements import CODE, indent_of, logical_lines

NAMES = ("NAME", "QUOTED_NAME")
TEXTS = ("PROSE", "TEXT")
_LOOKAHEAD = re.compile(r"\(\?[!=](?:\\.|\[(?:\\.|[^\]\\])*\]|[^()\\\[])*\)")
_FILLERS = {
    "_CLOSE": ")",
    "_CLOSE_SQUARE": "]",
    "NAME": " x",
    "_OPEN": "(",
    "_TILDE": " ~",
    "_EQUALS": " =",
    "_COLON": ":",
    "TEXT": ' ""',
}
_LONGEST_ENDING = 8


@dataclass(frozen=True)
class Lexeme:
    kind: str
    """A terminal of the grammar, or `COMMENT`, or `OTHER`."""
    text: str
    start: int

    @property
    def end(self) -> int:
        return self.start + len(self.text)


@dataclass(frozen=True)
class Piece:
    """A statement or a scenario's line, up to the start of the next."""

    start: int
    end: int
    rule: str


@functools.cache
def keywords() -> dict[str, tuple[str, ...]]:
    """The words of each terminal that is made of words."""
    bare = {each.name: _LOOKAHEAD.sub("", each.pattern.value) for each in lark_parser().terminals}
    worded = {name: text for name, text in sorted(bare.items()) if re.fullmatch(r"\(?[a-z][a-z_|()]*", text)}
    return {name: tuple(re.findall(r"[a-z_]+", text)) for name, text in worded.items()}


def pattern_of(terminal: str) -> str:
    return lark_parser().get_terminal(terminal).pattern.to_regexp()


def expected(text: str, rule: str = "statement") -> set[str]:
    """The terminals that can follow the start of a statement. There are none after a mistake."""
    parser = _after(text, rule)
    return parser.accepts() if parser else set()


def words_of(terminals: Iterable[str]) -> list[str]:
    return sorted({word for each in terminals for word in keywords().get(each, ())})


def finished(text: str, rule: str) -> str | None:
    """The start of a statement with the shortest ending that parses."""
    parser = _after(text, rule)
    pending = deque([(parser, text, 0)] if parser else [])
    while pending:
        state, so_far, added = pending.popleft()
        accepted = state.accepts()
        if "$END" in accepted and "_TILDE" not in accepted:  # Only some analyses can do without a model.
            return so_far
        kinds = ["_CLOSE"] if "_CLOSE" in accepted else [each for each in _FILLERS if each in accepted]
        for kind in kinds if added < _LONGEST_ENDING else ():
            further = state.copy(deepcopy_values=False)
            further.parser_state.parse_conf = state.parser_state.parse_conf
            further.feed_token(Token(kind, ""))
            pending.append((further, so_far + _FILLERS[kind], added + (kind != "_CLOSE")))
    return None


def _parser(text: str, rule: str) -> InteractiveParser:
    """A parser that builds no tree, so that its copies share nothing."""
    parser = lark_parser().parse_interactive(text, rule)
    parser.parser_state.parse_conf.callbacks = {}
    return parser


def _after(text: str, rule: str) -> InteractiveParser | None:
    parser = _parser(text, rule)
    try:
        parser.exhaust_lexer()
    except UnexpectedInput:
        return None
    return parser


def pieces(text: str) -> list[Piece]:
    """The text cut where the compiler cuts it. A bracket that is never closed ends at the next unindented line."""
    balanced = iter(logical_lines(Source("", text), Collector()))
    starts: list[tuple[int, str]] = []
    line = next(balanced, None)
    margin = draws = None
    in_scenario = False
    for code in CODE.finditer(text):
        indent, start = indent_of(code), code.end(1)
        while line and line.span.end <= start:
            line = next(balanced, None)
        if line and line.span.start < start:
            continue
        if margin is None or indent <= margin:
            margin, draws, in_scenario = indent, None, bool(SCENARIO.match(text, start))
            starts.append((start, "statement"))
        elif in_scenario and (draws is None or indent <= draws):
            draws = indent
            starts.append((start, "draw"))
    ends = [*(start for start, _ in starts[1:]), len(text)]
    return [Piece(start, end, rule) for (start, rule), end in zip(starts, ends, strict=False)]


def lexemes(text: str) -> Iterator[Lexeme]:
    """Everything but the spaces. The parser tells keywords from names, so none is found after a statement's mistake."""
    position = 0
    for piece in pieces(text):
        for each in _parsed(text, piece):
            yield from _loose(text, position, each.start)
            yield each
            position = each.end
    yield from _loose(text, position, len(text))


def _parsed(text: str, piece: Piece) -> Iterator[Lexeme]:
    with suppress(UnexpectedInput):
        for token in _parser(text[piece.start : piece.end], piece.rule).iter_parse():
            yield Lexeme(token.type, str(token), piece.start + (token.start_pos or 0))


def _loose(text: str, start: int, end: int) -> Iterator[Lexeme]:
    return (Lexeme(each.lastgroup or "", each[0], each.start()) for each in _any_token().finditer(text, start, end))


@functools.cache
def _any_token() -> re.Pattern[str]:
    named = (f"(?P<{each}>{pattern_of(each)})" for each in (*TEXTS, "NUMBER", *NAMES, "_OPEN"))
    return re.compile("|".join([r"(?P<COMMENT>#[^\n]*)", *named, r"(?P<OTHER>\S)"]))
