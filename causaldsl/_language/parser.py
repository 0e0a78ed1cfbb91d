"""Text to syntax tree."""

from __future__ import annotations

import functools
import math
import re
from dataclasses import replace
from importlib import resources
from typing import Any

from lark import Lark, Token, Transformer_NonRecursive, UnexpectedInput, v_args
from lark.exceptions import VisitError

from causaldsl._base.errors import Collector, PlanError, Source, Span
from causaldsl._language import limits, syntax
from causaldsl._language.statements import Line, extent, grouped, logical_lines
from causaldsl._language.syntax import Brackets, Call, Chain, Keyword, Name, Node, Phrase, Statement, Unary
from causaldsl._language.syntax_errors import explain, no_model

PLAIN_SIGNS = {"−": "-", "–": "-", "×": "*", "≤": "<=", "≥": ">=", "≠": "!=", "→": "->"}
SCENARIO = re.compile(r"scenario(?![\w.])(?!\s*:)")
_END_IN_OPTIONS = (
    "plan", "data", "table", "intercurrent", "treatment", "design", "multiplicity", "column", "visits", "missing",
    "along", "looks", "imputation",
)  # fmt: skip
"""The words whose phrase always ends in a Call. It is empty where the plan leaves the bracket out."""
_WORD = re.compile(r"\w+")


@functools.cache
def lark_parser() -> Lark:
    grammar = resources.files("causaldsl_grammar").joinpath("plan.lark").read_text(encoding="utf-8")
    return Lark(grammar, parser="lalr", start=["statement", "draw"], propagate_positions=True)


def parse(source: Source, collector: Collector) -> list[Statement]:
    """The statements that parse. The others are reported to the collector."""
    if len(source.text) > limits.CHARACTERS:
        raise PlanError(f"{source.name} is longer than {limits.CHARACTERS:,} characters", help="is it a data file?")
    statements = []
    for lines in grouped(logical_lines(source, collector)):
        if len(collector.problems) >= limits.PROBLEMS:
            break
        with collector.step():
            statements.append(_statement(lines))
    return statements


def _statement(lines: list[Line]) -> Statement:
    head = lines[0].span
    if not SCENARIO.match(head.source.text, head.start):
        return _piece(extent(lines), "statement")
    collector, draws = Collector(), []
    if len(pieces := grouped(lines[1:])) > limits.VARIABLES:
        raise PlanError(f"this scenario has more than {limits.VARIABLES:,} lines", head, "draw fewer variables")
    for each in pieces:
        with collector.step():
            draws.append(_piece(extent(each), "draw"))
    collector.finish()
    return replace(_piece(head, "statement"), draws=tuple(draws))


def _piece(span: Span, start: str) -> Any:
    try:
        tree = lark_parser().parse(span.source.text[span.start : span.end], start=start)
    except UnexpectedInput as error:
        raise explain(error, span, start) from None
    try:
        return _Builder(span).transform(tree)
    except VisitError as error:
        raise error.orig_exc from None


@v_args(meta=True)
class _Builder(Transformer_NonRecursive):
    """One method for each rule of the grammar."""

    def __init__(self, whole: Span) -> None:
        super().__init__(visit_tokens=False)
        self._whole = whole
        self._depths: dict[int, tuple[Node, int]] = {}

    def _span(self, meta: Any) -> Span:
        return Span(self._whole.source, self._whole.start + meta.start_pos, self._whole.start + meta.end_pos)

    def _nested(self, node: Node) -> Node:
        depth = 1 + max((self._depths.get(id(child), (child, 0))[1] for child in node.children), default=0)
        if depth > limits.DEPTH:
            raise PlanError(f"this expression is nested more than {limits.DEPTH} deep", node.span, "simplify it")
        self._depths[id(node)] = node, depth
        return node

    def name(self, meta: Any, tokens: list[Token]) -> Name:
        return Name(str(tokens[0]).strip("`"), span=self._span(meta))

    def number(self, meta: Any, tokens: list[Token]) -> Node:
        if math.isinf(float(tokens[0])):
            raise PlanError("this number is too large", self._span(meta), "numbers go up to 1e308")
        return syntax.Number(float(tokens[0]), span=self._span(meta))

    def text(self, meta: Any, tokens: list[Token]) -> Node:
        inside = str(tokens[0])[1:-1]
        return syntax.Text(
            re.sub(r'\\(["\\])', r"\1", inside) if tokens[0][0] == '"' else inside, span=self._span(meta)
        )

    def prose(self, meta: Any, tokens: list[Token]) -> Node:
        return syntax.Text(str(tokens[0])[3:-3], span=self._span(meta))

    def range(self, meta: Any, names: list[Name]) -> Node:
        return syntax.Range(names[0].name, names[1].name, span=self._span(meta))

    def visit(self, meta: Any, parts: list[Node]) -> Node:
        which = parts[1]
        if isinstance(which, Unary) and which.operator == "-" and isinstance(which.value, syntax.Number):
            which = syntax.Number(-which.value.value)
        if not isinstance(which, syntax.Number | syntax.Text):
            cure = 'write its number or its label: `Y[4]`, `Y["Week 8"]`; lists go in round brackets'
            raise PlanError("square brackets hold one visit", parts[1].span, cure)
        return self._nested(syntax.AtVisit(parts[0], which.value, span=self._span(meta)))

    def arguments(self, meta: Any, items: list[Node]) -> Brackets:
        return Brackets(tuple(items), span=self._span(meta))

    def group(self, meta: Any, parts: list[Brackets]) -> Node:
        items = parts[0].items
        for item in items:
            if isinstance(item, Keyword):
                raise PlanError("`=` cannot stand here", item.span, "to compare two values, write `==`")
        return items[0] if len(items) == 1 else self._nested(parts[0])

    def call(self, meta: Any, parts: list[Any]) -> Node:
        return self._nested(Call(parts[1].items, parts[0].name, span=self._span(meta)))

    def keyword(self, meta: Any, parts: list[Any]) -> Node:
        key = parts[0].name if isinstance(parts[0], Name) else parts[0].value
        return self._nested(Keyword(parts[1], key, span=parts[0].span))

    subgroup = keyword

    def row(self, meta: Any, parts: list[Any]) -> Node:
        return syntax.RowOf(tuple(parts[1:]), parts[0].name, span=self._span(meta))

    def entry(self, meta: Any, parts: list[Any]) -> Node:
        return syntax.FamilyEntry(parts[0], parts[1] if parts[1:] else None, tuple(parts[2:]), span=self._span(meta))

    def given(self, meta: Any, parts: list[Any]) -> Node:
        return self._nested(syntax.Given(parts[0], parts[1], span=self._span(meta)))

    def unary(self, meta: Any, parts: list[Any]) -> Node:
        return self._nested(Unary(parts[1], PLAIN_SIGNS.get(parts[0], str(parts[0])), span=self._span(meta)))

    def membership(self, meta: Any, parts: list[Any]) -> Node:
        test = self._nested(Chain((parts[0], self._nested(parts[2])), ("in",), span=self._span(meta)))
        return self._nested(Unary(test, "not", span=test.span)) if parts[1] else test

    def sum(self, meta: Any, parts: list[Any]) -> Node:
        operators = tuple(PLAIN_SIGNS.get(token, str(token)) for token in parts[1::2])
        return self._nested(Chain(tuple(parts[::2]), operators, span=self._span(meta)))

    expression = conjunction = comparison = product = power = sum

    def interaction(self, meta: Any, parts: list[Node]) -> Node:
        return self._nested(Chain(tuple(parts), (":",) * (len(parts) - 1), span=self._span(meta)))

    def setting(self, meta: Any, items: list[Node]) -> Phrase:
        span = self._span(meta)
        word = _WORD.findall(span.source.text, span.start, span.end)[0]
        if word in _END_IN_OPTIONS:
            arguments = items.pop() if isinstance(items[-1], Brackets) else Brackets((), span=span)
            items.append(Call(arguments.children, word, span=span))
        return Phrase(word, tuple(items), span)

    clause = setting

    def let(self, meta: Any, parts: list[Any]) -> syntax.Let:
        return syntax.Let(parts[0], tuple(parts[1:]), self._span(meta))

    def estimand(self, meta: Any, parts: list[Any]) -> syntax.Definition:
        properties = Call(parts[2].items if parts[2] else (), "with", span=self._span(meta))
        return syntax.Definition(parts[0], parts[1], properties, self._span(meta))

    def analysis(self, meta: Any, parts: list[Any]) -> syntax.Request:
        if parts[2] is None and parts[1].name != "like":
            raise no_model(parts[1], tuple(parts[3:]))
        return syntax.Request(parts[0], parts[1], parts[2], tuple(parts[3:]), self._span(meta))

    def scenario(self, meta: Any, parts: list[Any]) -> syntax.ScenarioBlock:
        head = Call(parts[1].items if parts[1] else (), parts[0].name, span=parts[0].span)
        return syntax.ScenarioBlock(head, (), self._span(meta))

    def targets(self, meta: Any, items: list[Node]) -> tuple[Node, ...]:
        return tuple(items)

    def draw(self, meta: Any, parts: list[Any]) -> syntax.Draw:
        return syntax.Draw(parts[1], True, parts[2], parts[0] is not None, parts[3], self._span(meta))

    def assignment(self, meta: Any, parts: list[Any]) -> syntax.Draw:
        return syntax.Draw(parts[1], False, parts[2], parts[0] is not None, None, self._span(meta))
