"""Laying out a plan's text. It works on tokens, so the author's names, brackets, order and comments all stay."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from causaldsl._base.errors import Collector, Source, Span
from causaldsl._language.parser import PLAIN_SIGNS, lark_parser, parse
from causaldsl._language.printer import quoted
from causaldsl._language.statements import extent, grouped, logical_lines
from causaldsl._language.syntax import ScenarioBlock
from causaldsl._language.text import tidy

WIDTH = 100
_INDENT = "    "
_CLAUSES = (
    "_CLAUSE",
    "_FROM",
    "_ALONG",
    "_LOOKS",
    "_WITHIN",
    "_WITH",
    "_TITLED",
    "_NAMED",
    "_MISSING",
    "_VALUED",
    "_MULTIPLICITY",
)
_NAMES = ("NAME", "QUOTED_NAME")
_OPERANDS = (*_NAMES, "NUMBER", "TEXT", "_CLOSE", "_CLOSE_SQUARE")
_TAKE_BRACKETS = (*_NAMES, "_MISSING", "_ALONG", "_LOOKS", "_WITHIN", "_WITH")
_JOINED = ("_DOTS", "POWER", "_COLON", "_OPEN_SQUARE")


@dataclass(frozen=True)
class _Token:
    text: str
    start: int
    end: int
    spaced: bool
    """A space comes before it, unless it starts a line."""
    depth: int
    """The brackets open around it."""
    indent: int | None
    """Its level, where it must start a line."""
    opens_statement: bool


def laid_out(text: str, name: str) -> str:
    """The text with a line for each statement and clause, regular spaces, and long lists wrapped at their commas.

    Only the syntax has to be right, so a plan can be laid out without its plugins.
    """
    source = Source(name, tidy(text))
    tokens = list(_tokens(source))
    lines: list[str] = []
    level = position = 0
    margin = Span(source, tokens[0].start, tokens[0].end).column - 1 if tokens else 0
    for index, token in enumerate([*tokens, None]):
        first, *rest = source.text[position : token.start if token else None].split("\n")
        if index == 0:
            first, rest = "", [first, *rest]
        if first.strip():
            lines[-1] += f"  {first.strip()}"
        if token is None:
            _add_comments(lines, rest, 0, True, margin)
            break
        between = rest[:-1]
        broken = bool(first.strip()) or any(map(str.strip, between)) or _overflows(lines, tokens, index)
        level = level if token.indent is None else token.indent
        indent = level + 1 if token.indent is None else level
        if broken and token.indent is None and level == 0 and _has_clauses(tokens, index):
            # A statement's head goes on deeper than its clauses, so that the two are told apart.
            indent += 1
        _add_comments(lines, between, indent, token.opens_statement, margin)
        if broken or token.indent is not None:
            lines.append(_INDENT * indent + token.text)
        else:
            lines[-1] += f" {token.text}" if token.spaced else token.text
        position = token.end
    return "\n".join(lines).rstrip("\n") + "\n" if lines else ""


def _add_comments(lines: list[str], between: list[str], indent: int, keep_blank: bool, margin: int) -> None:
    """Whole-line comments, and one blank line for any number. An indented comment after indented code stays so."""
    for line in between:
        if line.strip():
            hangs = bool(lines) and lines[-1].startswith(_INDENT) and len(line) - len(line.lstrip()) > margin
            lines.append(_INDENT * max(indent, hangs) + line.strip())
        elif keep_blank and lines and lines[-1]:
            lines.append("")


def _has_clauses(tokens: list[_Token], index: int) -> bool:
    later = (tokens[each].indent for each in range(index, len(tokens)))
    return bool(next((indent for indent in later if indent is not None), 0))


def _overflows(lines: list[str], tokens: list[_Token], index: int) -> bool:
    """Whether a list's item starts here and does not fit on the line."""
    if index == 0 or tokens[index - 1].text != "," or tokens[index].text == ")":
        return False
    width, depth = len(lines[-1]), tokens[index].depth
    for token in map(tokens.__getitem__, range(index, len(tokens))):
        if token.indent is not None:
            break
        width += token.spaced + len(token.text)
        if width > WIDTH or (token.text == "," and token.depth <= depth):
            break
    return width > WIDTH


def _tokens(source: Source) -> Iterator[_Token]:
    collector = Collector()
    statements = parse(source, collector)
    collector.finish()
    for statement, lines in zip(statements, grouped(logical_lines(source, collector)), strict=True):
        if isinstance(statement, ScenarioBlock):
            yield from _piece(lines[0].span, "statement", 0)
            for draw in grouped(lines[1:]):
                yield from _piece(extent(draw), "draw", 1)
        else:
            yield from _piece(extent(lines), "statement", 0)


def _piece(span: Span, start: str, level: int) -> Iterator[_Token]:
    found = list(lark_parser().parse_interactive(span.source.text[span.start : span.end], start).iter_parse())
    kinds = ["", "", "", *(token.type for token in found)]
    depth, clause, is_graph = 0, "", kinds[3] == "_MULTIPLICITY" and "_COLON" in kinds
    for index, token in enumerate(found):
        earlier, before, last, kind = kinds[index : index + 4]
        depth -= kind == "_CLOSE"
        clause = kind if kind in _CLAUSES else clause
        # The colon after an analysis's or a subgroup's name is punctuation, and any other joins terms.
        labelled = last == "_COLON" and (
            (index == 2 and start == "statement")
            or (clause == "_WITHIN" and earlier in ("_OPEN", "_COMMA"))
            or is_graph
        )
        word = found[max(index - 2, 0)]
        opens_with_option = kinds[index + 5 : index + 6] == ["_EQUALS"]
        # The bracket after a column's name holds the setting's options, and is no function's.
        names_column = (before == "_NAMED" and word != "design") or (
            word in ("cluster", "weights") and opens_with_option
        )
        brackets = kind == "_OPEN" and last in _TAKE_BRACKETS and not names_column
        joins = (
            kind in (*_JOINED, "_CLOSE", "_CLOSE_SQUARE", "_COMMA")
            or (last in (*_JOINED, "_OPEN") and not labelled)
            or (last == "SIGN" and before not in _OPERANDS)
            or brackets
        )
        in_row = kinds[: index + 3].count("_OPEN_SQUARE") > kinds[: index + 3].count("_CLOSE_SQUARE") if is_graph else 0
        opens_entry = is_graph and depth == 1 and last in ("_OPEN", "_COMMA") and not in_row
        indent = level if index == 0 else 1 if kind in _CLAUSES or opens_entry else None
        begin = span.start + (token.start_pos or 0)
        yield _Token(_spelling(str(token), kind), begin, begin + len(token), not joins, depth, indent, index == 0)
        depth += kind == "_OPEN"


def _spelling(text: str, kind: str) -> str:
    """The keyboard's quotes and signs, where a word processor put its own."""
    if kind == "TEXT":
        return text if text[0] in "\"'" and text[0] == text[-1] else quoted(text[1:-1])
    return "~" if kind == "_TILDE" else PLAIN_SIGNS.get(text, text)
