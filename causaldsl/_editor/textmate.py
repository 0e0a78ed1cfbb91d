"""The TextMate grammar for VS Code, made from the language's own. `python -m causaldsl._editor.textmate` prints it."""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import Any

from causaldsl._language.tokens import expected, pattern_of, words_of

_ANALYSIS = "ate(y) ~ adjust(x) "


def grammar() -> dict[str, Any]:
    """A pattern cannot parse. So a keyword or a sign takes the name after it, which is then not read as a keyword."""
    logical = {*words_of(expected("let a = b ")), "not"}
    statements = words_of(expected(""))
    clauses = {*words_of(expected(_ANALYSIS)), *words_of(expected("estimand a(y) = b "))} - logical
    draws = {*words_of(expected("", "draw")), *words_of(expected("a ~ b ", "draw"))} - logical
    name = rf"(?:{pattern_of('NAME')}|{pattern_of('QUOTED_NAME')})"
    operand = rf"(?:[ \t]*(?!not(?![\w.]))(?:({name})(?=\()|{name}))?"
    function = "entity.name.function"

    def rule(pattern: str, *scopes: str) -> dict[str, Any]:
        captures = {str(number): {"name": f"{scope}.cdsl"} for number, scope in enumerate(scopes, 1)}
        return {"match": pattern, "captures": captures}

    def keyword(
        words: Iterable[str], scope: str = "keyword.control", start: str = "", unless: str = ""
    ) -> dict[str, Any]:
        return rule(rf"{start}({'|'.join(sorted(words))})(?![\w.]){unless}{operand}", scope, function)

    value = {"include": "#value"}
    values = [
        rule("(#.*)", "comment.line.number-sign"),
        {"begin": '"""', "end": '"""', "name": "string.quoted.triple.cdsl"},
        rule(f"({pattern_of('TEXT')})", "string.quoted"),
        rule(f"({pattern_of('NUMBER')})", "constant.numeric"),
        {"begin": r"\(", "end": rf"\)|^(?=(?:{'|'.join(statements)})\s+[^\s=,)]|{name}:\s)", "patterns": [value]},
        keyword(["not"], "keyword.operator.word"),
        keyword(logical - {"not"}, "keyword.operator.word"),
        rule(rf"([-+*/^~=<>!|−–×∼≤≥≠]+|\.\.){operand}", "keyword.operator", function),
        rule(rf"([,:]){operand}", "punctuation.separator", function),
        rule(rf"({name})(?=\()|{name}", function),
    ]
    scenario = {
        "begin": rf"^(scenario)(?![\w.])(?!\s*:){operand}",
        "beginCaptures": rule("", "keyword.control", function)["captures"],
        "end": r"^(?=[^\s#])",
        "patterns": [keyword(draws, unless=r"(?!\s*[~=,])"), value],
    }
    return {
        "name": "causaldsl",
        "scopeName": "source.cdsl",
        "patterns": [
            rule(rf"^({name})(?=\s*:)", "entity.name.section"),
            scenario,
            keyword(statements, start="^"),
            keyword(clauses),
            value,
        ],
        "repository": {"value": {"patterns": values}},
    }


def grammar_text() -> str:
    return json.dumps(grammar(), indent=2) + "\n"


if __name__ == "__main__":
    print(grammar_text(), end="")
