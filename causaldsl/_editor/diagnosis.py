"""What is wrong with an open plan: in its text, against the data's header, and against its lock."""

from __future__ import annotations

import functools
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

from causaldsl._base.errors import Advice, CausalDSLError, Collector, Problem
from causaldsl._editor.document import OpenPlan
from causaldsl._language.choices import MAIN_TABLE
from causaldsl._language.compiler import compile_what_stands
from causaldsl._language.plan import Analysis, CompiledPlan, Settings
from causaldsl._language.printer import name_text
from causaldsl._plugins.registry import Registry
from causaldsl._registration.lock import lock_path, read_lock
from causaldsl._registration.standing import AMENDED, UNREGISTERED, standing_to

Severity = Literal["error", "warning", "information"]
_RECORD_IT = 'undo the change, or record it with `causaldsl amend PLAN --reason "..."`'


@dataclass(frozen=True)
class Repair:
    start: int
    end: int
    text: str


@dataclass(frozen=True)
class Diagnosis:
    severity: Severity
    message: str
    start: int
    end: int
    repair: Repair | None = None
    code: str | None = None
    """For a mark from the lock: `unregistered` or `amended`."""


def findings(document: OpenPlan) -> list[Diagnosis]:
    failures = [Problem(f"the plugin `{name}` failed to load: {why}") for name, why in document.registry.failures]
    found = [
        *(_finding(document, "error", each) for each in document.errors),
        *(_finding(document, "warning", each) for each in (*document.plan.warnings, *failures)),
        *_against_headers(document),
        *_against_lock(document),
    ]
    return sorted(dict.fromkeys(found), key=lambda each: each.start)


def _finding(document: OpenPlan, severity: Severity, problem: Problem, word: str = "") -> Diagnosis:
    """A problem with no place in this text stands on the statement that starts with `word`, or on the first line."""
    text, span = document.text, problem.span
    message = problem.message + (f"\nhelp: {problem.help}" if problem.help else "")
    if span is None or span.source.text != text:
        line = (word and re.search(rf"(?m)^ *{word}\b.*", text)) or re.search(r".*", text)
        return Diagnosis(severity, message, *(line.span() if line else (0, 0)))
    start = span.start - 1 if span.start == span.end > 0 else span.start
    return Diagnosis(severity, message, start, span.end, _repair(problem))


def _repair(problem: Problem) -> Repair | None:
    span, cure = problem.span, problem.help
    if span is None or not isinstance(cure, Advice) or cure.repair is None:
        return None
    old, new = cure.repair
    found = re.compile(rf"(?<![\w.])(`?){re.escape(old)}\1(?![\w.])").search(span.source.text, span.start, span.end)
    if not old or found is None:
        return None
    in_quotes = span.source.text[found.start() - 1 : found.start()] in tuple("\"'“‘„«")
    return Repair(*found.span(), new if in_quotes or "`" in new else name_text(new))


def _against_headers(document: OpenPlan) -> Iterator[Diagnosis]:
    for table, path in document.files.items():
        word, header = "data" if table == MAIN_TABLE else rf"table +`?{re.escape(table)}", document.headers.get(table)
        if header is None:
            absent = Problem(f"{path.name} does not exist, so only the text was checked")
            yield _finding(document, "information", absent, word)
        elif isinstance(header, CausalDSLError):
            cause = header.problems[0]
            yield _finding(document, "warning", replace(cause, message=f"no columns are known: {cause.message}"), word)
    sharing: dict[Settings, list[Analysis]] = {}
    for analysis in document.plan.analyses:
        sharing.setdefault(document.plan.settings.under(analysis), []).append(analysis)
    for settings, analyses in sharing.items():
        if all(map(document.columns, _own_tables(settings))):
            yield from (_finding(document, "error", each) for each in _unknown_columns(document, settings, analyses))


def _own_tables(settings: Settings) -> list[str]:
    """Those whose columns an analysis may name."""
    return list(dict.fromkeys([settings.table, *([MAIN_TABLE] if settings.person else [])]))


def _unknown_columns(document: OpenPlan, settings: Settings, analyses: list[Analysis]) -> Iterator[Problem]:
    from causaldsl._bind.binder import check_names
    from causaldsl._bind.names import Headers
    from causaldsl._data.table import Column, Table

    no_values: dict[str, Column] = {}
    names = tuple(name for each in _own_tables(settings) for name in document.columns(each))
    table = Table(document.files[settings.table].name, names, 1, no_values.__getitem__)
    try:
        check_names(analyses, settings, Headers(table))
    except CausalDSLError:
        lets = [each.name for each in document.declared if each.kind == "let"]
        collector = Collector()
        with collector.step():
            check_names(analyses, settings, Headers(table, lets))
        for each in collector.problems:
            # A faulty `let` or `treatment` is reported already, and would pass for a missing column.
            if not document.errors or (each.span and document.text[each.span.start : each.span.end] not in lets):
                yield each


def _against_lock(document: OpenPlan) -> Iterator[Diagnosis]:
    """The labels that a run would give. While the text has errors, only an analysis's own changes are sure."""
    if document.path is None or not document.plan.analyses or not os.path.isfile(path := lock_path(document.path)):
        return
    try:
        state = standing_to(read_lock(path), path.name, document.plan, document.registry, _remembered)
    except CausalDSLError as error:
        if not document.errors:
            yield _finding(document, "warning", Problem(f"no analysis counts as registered, because {error.brief}"))
        return
    prefixes = tuple(f"{name}: " for name in (*state.labels, *state.record.omitted))
    shared = [] if document.errors else [each for each in state.record.changes if not each.startswith(prefixes)]
    marked = False
    for analysis in document.plan.analyses:
        prefix = f"{analysis.name}: "
        own = [each.removeprefix(prefix) for each in state.record.changes if each.startswith(prefix)]
        label = state.labels[analysis.name]
        if label == UNREGISTERED and (own or not document.errors):
            marked = marked or not own
            message = f"`{analysis.name}` differs from {path.name}: {'; '.join(own or shared) or 'its family changed'}"
            yield _mark(document, "warning", analysis, Problem(message, help=_RECORD_IT), label)
        elif own:
            message = f"`{analysis.name}` is reworded since {path.name}: {'; '.join(own)}"
            yield _mark(document, "information", analysis, Problem(message), "reworded")
        elif label == AMENDED:
            message = f"`{analysis.name}` is registered in {path.name} by an amendment"
            yield _mark(document, "information", analysis, Problem(message), label)
    rest = [] if marked else shared
    if state.record.omitted and not document.errors:
        rest = [*rest, f"it leaves out {', '.join(state.record.omitted)}"]
    if rest:
        message = f"the plan differs from {path.name}: {'; '.join(rest)}"
        yield _finding(document, "warning", Problem(message, help=_RECORD_IT))


def _remembered(text: str, name: str, registry: Registry, collector: Collector) -> CompiledPlan:
    """A lock's texts stay as they are while the plan is edited, so each is compiled once."""
    memory = _memory(text, name)
    if memory and memory[0][0] == registry:
        return memory[0][1]
    plan = compile_what_stands(text, name, registry, collector)
    memory[:] = [] if collector.problems else [(registry, plan)]
    return plan


@functools.lru_cache(maxsize=64)
def _memory(text: str, name: str) -> list[tuple[Registry, CompiledPlan]]:
    """A registry has no hash, so it is kept beside the plan."""
    return []


def _mark(document: OpenPlan, severity: Severity, analysis: Analysis, problem: Problem, code: str) -> Diagnosis:
    return replace(_finding(document, severity, replace(problem, span=analysis.span)), code=code)
