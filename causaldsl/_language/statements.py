"""Cutting a plan's text into statements, so that each is parsed and judged on its own."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

from causaldsl._base.errors import Collector, PlanError, Source, Span
from causaldsl._language import limits

QUOTED = r"""`[^`\n]+`|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|["“”„«][^"“”»\n]*["“”»]|[‘’][^‘’\n]*[‘’]"""
_PROSE = r'"""(?:[\s\S]*?"""(?!"))?'
_MARKS = re.compile(rf"{_PROSE}|{QUOTED}|#[^\n]*|[()\n]")
CODE = re.compile(r"^([^\S\n]*)[^\s#]", re.MULTILINE)
"""The indent and the first character of a line that is neither blank nor a comment."""


@dataclass(frozen=True)
class Line:
    """A line of code, and the further lines that its open brackets hold."""

    span: Span
    indent: int


def logical_lines(source: Source, collector: Collector) -> list[Line]:
    """Every line that holds code. A line whose brackets do not balance is reported, and its statement left out."""
    lines: list[Line] = []
    position = 0
    while (code := CODE.search(source.text, position)) and len(collector.problems) < limits.PROBLEMS:
        indent, start = indent_of(code), code.end(1)
        position = -1
        with collector.step():
            position = _end_of_line(source, start)
            lines.append(Line(Span(source, start, position), indent))
        if position < 0:
            margin = lines[0].indent if lines else indent
            while indent > margin and lines:
                indent = lines.pop().indent
            later = (each.start() for each in CODE.finditer(source.text, start + 1) if indent_of(each) <= margin)
            position = next(later, len(source.text))
    return lines


def grouped(lines: list[Line]) -> list[list[Line]]:
    """Each line at the margin, with the indented lines after it."""
    groups: list[list[Line]] = []
    for line in lines:
        if groups and line.indent > groups[-1][0].indent:
            groups[-1].append(line)
        else:
            groups.append([line])
    return groups


def extent(lines: list[Line]) -> Span:
    return replace(lines[0].span, end=lines[-1].span.end)


def indent_of(code: re.Match[str]) -> int:
    return len(code[1].expandtabs(4))


def _end_of_line(source: Source, start: int) -> int:
    opened: list[int] = []
    for mark in _MARKS.finditer(source.text, start):
        here = Span(source, mark.start(), mark.end())
        if mark[0] == "\n" and not opened:
            return mark.start()
        if mark[0] == '"""':
            raise PlanError("this text is never closed", here, "end it with three double quotes")
        if mark[0] == "(":
            opened.append(mark.start())
            if len(opened) > limits.DEPTH:
                raise PlanError(f"brackets are nested more than {limits.DEPTH} deep", here, "simplify the expression")
        elif mark[0] == ")":
            if not opened:
                raise PlanError("this `)` closes nothing", here, "remove it, or add the `(` that it should close")
            opened.pop()
    if opened:
        raise PlanError("this `(` is never closed", Span(source, opened[-1], opened[-1] + 1), "add the missing `)`")
    return len(source.text)
