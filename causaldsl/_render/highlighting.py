"""A Pygments lexer for plans. It runs the language's own parser, so a column called `test` is not a keyword."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from pygments.lexer import Lexer
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text, Whitespace

from causaldsl._language.tokens import NAMES, TEXTS, Lexeme, keywords, lexemes

_PLAIN = {"COMMENT": Comment.Single, "NUMBER": Number, "OTHER": Text, **dict.fromkeys(TEXTS, String)}
_PUNCTUATION = ("(", ")", "[", "]", ",", ":")
_STYLES = {
    Comment: "color:#5f6b76;font-style:italic",
    Keyword: "color:#1f4e8c;font-weight:bold",
    Operator.Word: "color:#1f4e8c",
    Name.Function: "color:#6b3fa0",
    Name.Label: "font-weight:bold",
    String: "color:#1b6e4a",
    Number: "color:#9a4a00",
}
_LOGICAL = ("and", "or", "not", "in")


class PlanLexer(Lexer):
    """Analysis plans of causaldsl."""

    name = "causaldsl"
    aliases = ("cdsl", "causaldsl")
    filenames = ("*.cdsl",)
    mimetypes = ("text/x-causaldsl",)

    def get_tokens_unprocessed(self, text: str) -> Iterator[tuple[int, Any, str]]:
        found, position = list(lexemes(text)), 0
        for each, following in zip(found, [*found[1:], None], strict=False):
            if position < each.start:
                yield position, Whitespace, text[position : each.start]
            starts_line = position == 0 or text[each.start - 1] == "\n"
            yield each.start, _token(each, following, starts_line), each.text
            position = each.end
        if position < len(text):
            yield position, Whitespace, text[position:]


def _token(lexeme: Lexeme, following: Lexeme | None, starts_line: bool) -> Any:
    if lexeme.kind in keywords():
        return Operator.Word if lexeme.text in _LOGICAL else Keyword
    if lexeme.kind in NAMES:
        after = following.text if following else ""
        if after == "(" and following and following.start == lexeme.end:
            return Name.Function
        return Name.Label if after == ":" and starts_line else Name
    if lexeme.kind in _PLAIN:
        return _PLAIN[lexeme.kind]
    return Punctuation if lexeme.text in _PUNCTUATION else Operator


def highlighted(text: str, escaped: Callable[[str], str]) -> str:
    """A plan as HTML, styled in place. `escaped` makes one line of text safe."""
    parts = []
    for _, token, value in PlanLexer().get_tokens_unprocessed(text):
        safe = "\n".join(map(escaped, value.split("\n")))
        style = next((style for kind, style in _STYLES.items() if token in kind), None)
        parts.append(f'<span style="{style}">{safe}</span>' if style else safe)
    return "".join(parts)
