"""Reading a registered version with today's compiler, and giving a plan the defaults that it was frozen with."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from causaldsl._base.errors import CausalDSLError, Collector, Source
from causaldsl._language.canonical import analysis_text, canonical_text, clause_lines
from causaldsl._language.compiler import compile_plan, compile_what_stands
from causaldsl._language.parser import parse
from causaldsl._language.plan import Analysis, CompiledPlan, Settings
from causaldsl._language.printer import show
from causaldsl._language.records import Record
from causaldsl._language.syntax import Call, Keyword, Let, Node, Phrase, Request, Statement, walk
from causaldsl._plugins.registry import Registry
from causaldsl._registration.changes import by_name, compare, counterparts, meaning
from causaldsl._registration.formulas import with_frozen_formulas
from causaldsl._registration.lock import Entry
from causaldsl._registration.providers import with_frozen_parts

Compiler = Callable[[str, str, Registry, Collector], CompiledPlan]
"""What reads a lock's texts. An editor, which asks after every keystroke, gives one that remembers."""
_Spelled = set[tuple[str, str, str]]
"""The options that a text spells out, each as (what takes it, its key, its value)."""


@dataclass(frozen=True)
class Version:
    """A registered version, compiled from its canonical form."""

    plan: CompiledPlan
    unavailable: dict[str, str]
    """Why an analysis cannot be compiled here, by its name. Usually a plugin is not installed."""

    @property
    def faults(self) -> list[str]:
        return [f"{name}: the registered form cannot be compiled: {why}" for name, why in self.unavailable.items()]


def as_frozen(registry: Registry, entries: Sequence[Entry]) -> tuple[Registry, list[str]]:
    """The registry with the lock's formulas and defaults, and a warning for each that differs from today's."""
    registry, formulas = with_frozen_formulas(registry, entries)
    registry, defaults = with_frozen_parts(registry, entries)
    return registry, [*formulas, *defaults]


def recompiled(plan: CompiledPlan, registry: Registry) -> CompiledPlan:
    span = plan.analyses[0].span
    return compile_plan(span.source.text, span.source.name, registry) if span else plan


def held_plan(entries: Sequence[Entry], name: str, registry: Registry) -> tuple[str, CompiledPlan]:
    """The lock's latest text and its plan, or the canonical form where that text no longer compiles."""
    entry, collector = entries[-1], Collector()
    registry = as_frozen(registry, entries)[0]
    written = compile_what_stands(entry.text, f"the plan in {name}", registry, collector)
    if not collector.problems:
        return entry.text, written
    plan = compile_plan(entry.canonical, f"the canonical form in {name}", registry)
    files = {table: written.settings.table_files.get(table) for table in plan.settings.table_files}
    settings = replace(plan.settings, data_file=written.settings.data_file, table_files=files)
    return entry.canonical, replace(plan, settings=settings)


def registered(entry: Entry, name: str, registry: Registry, compiler: Compiler = compile_what_stands) -> Version:
    """The entry's plan. A fault outside its analyses is an error, since all of them would rest on a guess."""
    collector = Collector()
    source = Source(f"the canonical form in {name}", entry.canonical)
    plan = compiler(source.text, source.name, registry, collector)
    requests = [each for each in parse(source, Collector()) if isinstance(each, Request)] if collector.problems else []
    unavailable: dict[str, str] = {}
    for problem in collector.problems:
        place = problem.span.start if problem.span else -1
        owner = next((each.name for each in requests if each.span.start <= place < each.span.end), None)
        if owner is None:
            raise CausalDSLError(
                f"the plan registered in {name} cannot be compiled here: {problem.message}",
                help="install the versions that the lock names under `software`",
            )
        unavailable.setdefault(owner.name, problem.message)
    return Version(plan, unavailable)


def with_frozen_defaults(
    plan: CompiledPlan, entry: Entry, frozen: CompiledPlan, registry: Registry, compiler: Compiler = compile_what_stands
) -> tuple[CompiledPlan, list[str]]:
    """The plan to run, and warnings about the defaults that have changed since `entry` was written.

    Whatever means today what the entry's own text means today is taken from its canonical form, `frozen`.
    An option that the plan spells out is never overruled.
    """
    today = compiler(entry.text, "the registered text", registry, Collector())
    pairs, before, restored = counterparts(today, plan), by_name(today), by_name(frozen)
    analyses = []
    for analysis in plan.analyses:
        name = pairs.get(analysis.name)
        unedited = name in restored and meaning(_with_wording_of(analysis, before[name])) == meaning(analysis)
        analyses.append(_restored_analysis(analysis, restored[name or ""], plan) if unedited else analysis)
    result = replace(plan, settings=_restored_settings(plan, today.settings, frozen.settings), analyses=tuple(analyses))
    kept = result.settings is plan.settings and all(a is b for a, b in zip(analyses, plan.analyses, strict=True))
    drift = () if kept else compare(result, plan).changes
    warnings = [
        f"a default has changed since the plan was frozen, and the frozen one is used ({each})" for each in drift
    ]
    if (reprinted := canonical_text(frozen)) != entry.canonical:
        new = _spelled_in(reprinted) - _spelled_in(entry.canonical)
        known = {each[:2] for each in _spelled_in(entry.canonical)}
        warnings += [
            f"the lock does not fix `{key}` of `{owner}`, which now defaults to {value}"
            for owner, key, value in sorted(new)
            if key and (owner, key) not in known
        ]
    return result, warnings


def _with_wording_of(analysis: Analysis, other: Analysis) -> Analysis:
    """`other` with those of the analysis's clauses that are wording alone, such as its note."""
    if all(each.substance(None) for each in (*analysis.clauses, *other.clauses)):
        return other
    other = replace(other, clauses=tuple(each for each in other.clauses if each.substance(None)))
    return functools.reduce(Analysis.having, (each for each in analysis.clauses if not each.substance(None)), other)


def _restored_analysis(analysis: Analysis, frozen: Analysis, plan: CompiledPlan) -> Analysis:
    frozen = _with_wording_of(analysis, frozen)
    if meaning(analysis) == meaning(frozen) or _without_defaults(analysis) != _without_defaults(frozen):
        return analysis
    spans = [each.span for each in plan.lineage(analysis)]
    written = [
        each
        for each in _statements(analysis)
        if isinstance(each, Let) or (isinstance(each, Request) and each.estimand.span in spans)
    ]
    overruled = _overruled(written, analysis_text(analysis), analysis_text(frozen))
    return analysis if overruled else replace(frozen, name=analysis.name, like=analysis.like)


def _restored_settings(plan: CompiledPlan, today: Settings, frozen: Settings) -> Settings:
    settings = plan.settings
    lines = [clause_lines(each) for each in (settings, today, frozen)]
    for clause in frozen.clauses:
        now, unedited, then = (each.get(clause.key, "") for each in lines)
        if now == unedited != then:
            written = [each for each in _statements(plan.analyses[0]) if isinstance(each, Phrase)]
            if not _overruled(written, now, then):
                settings = settings.having(clause)
    return settings


def _without_defaults(analysis: Analysis) -> tuple[object, ...]:
    """What only the plan's author can have changed."""

    def bare(value: object) -> object:
        if isinstance(value, tuple):
            return tuple(map(bare, value))
        if isinstance(value, Record):
            return value.name, value.members
        return without_options(value) if isinstance(value, Node) else value

    def without_options(node: Node) -> Node:
        if isinstance(node, Call):
            return replace(node, items=tuple(map(without_options, node.positional)))
        return node.map(without_options)

    clauses = [(each.key, bare(each.authored())) for each in analysis.clauses]
    return analysis.estimand.name, bare(analysis.outcomes), bare(analysis.covariates), clauses


def _overruled(written: Iterable[Statement], today: str, frozen: str) -> bool:
    """Whether the statements spell out an option on which the two canonical texts differ.

    A `none` agrees with a frozen text that lacks the option, since that is how release 0.1.0 could record it.
    """
    fixed = _spelled_in(frozen)
    known = {each[:2] for each in fixed}
    fixed |= {each for each in _spelled_in(today) if each[2] == "none" and each[:2] not in known}
    drifted = {each[:2] for each in _spelled_in(today) - fixed}
    return any(each[:2] in drifted for each in _spelled(written) - fixed)


def _statements(analysis: Analysis) -> list[Statement]:
    """The statements of the text that the analysis was compiled from."""
    return parse(analysis.span.source, Collector()) if analysis.span else []


def _spelled_in(text: str) -> _Spelled:
    return _spelled(parse(Source("", text), Collector()))


def _spelled(statements: Iterable[Statement]) -> _Spelled:
    def head(node: Node) -> str:
        return node.name if isinstance(node, Call) else show(node).strip('"')

    def options(*nodes: Node) -> Iterator[tuple[str, str, str]]:
        for call in (part for node in nodes for part in walk(node) if isinstance(part, Call)):
            for item in call.items:
                if isinstance(item, Keyword):
                    yield call.name, item.key, head(item.value)
                else:
                    yield call.name, "", head(item)

    found: _Spelled = set()
    for statement in statements:
        if isinstance(statement, Request):
            found |= {*options(*filter(None, (statement.estimand, statement.model))), *_spelled(statement.clauses)}
        elif isinstance(statement, Phrase | Let):
            found |= set(options(*statement.items))
        if isinstance(statement, Phrase) and statement.items:
            found.add((statement.word, "", head(statement.items[0])))
    return found
