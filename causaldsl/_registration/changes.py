"""What differs between two plans, in a statistician's words, and which analyses it touches."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from causaldsl._language.canonical import analysis_text, clause_lines, definition_lines, estimand_text, let_lines
from causaldsl._language.choices import Multiplicity
from causaldsl._language.clause import Clause, offering
from causaldsl._language.differences import list_changes, named_changes, record_changes, value_changes
from causaldsl._language.hooks import ConcernsSome
from causaldsl._language.plan import Analysis, CompiledPlan, Settings
from causaldsl._language.printer import show
from causaldsl._language.records import Record, Word, expressions_in
from causaldsl._language.scenarios import scenario_text
from causaldsl._language.syntax import Alias, Name, Node, walk
from causaldsl._registration.substance import analysis_substance, settings_substance


@dataclass(frozen=True)
class Comparison:
    changes: tuple[str, ...]
    kept: Mapping[str, str]
    """The old name of each analysis, by its new one, that is the same in all that it rests on."""
    removed: tuple[str, ...]


def compare(old: CompiledPlan, new: CompiledPlan, unread: Container[str] = ()) -> Comparison:
    """A setting touches the analyses that it holds for, a family its members, and wording, a scenario or order none.

    `unread` names analyses that `old` lacks only because they could not be compiled. They are not new.
    """
    pairs = counterparts(old, new)
    before, after = by_name(old), by_name(new)
    changes = list(_settings_changes(old.settings, new.settings))
    families = [renamed_family(each, pairs) for each in new.multiplicity]
    kept = {}
    for name, analysis in after.items():
        if name not in pairs:
            role = f"{analysis.role} " if analysis.role else ""
            if name not in unread:
                changes.append(f"{name}: {role}analysis added, {estimand_text(analysis)}")
            continue
        earlier = before[pairs[name]]
        if name != earlier.name:
            changes.append(f"{name}: renamed from {earlier.name}")
        changes += [f"{name}: {each}" for each in analysis_changes(earlier, analysis)]
        same_name = name == earlier.name or (_unnamed(earlier) and _unnamed(analysis))
        same_families = _families_of(earlier.name, old.multiplicity) == _families_of(earlier.name, families)
        then, now = settings_substance(_resting_on(earlier, old), _resting_on(analysis, new))
        same_method = _substance(earlier.without_settings()) == _substance(analysis.without_settings())
        if same_name and same_families and same_method and shared_meaning(then) == shared_meaning(now):
            kept[name] = earlier.name
    removed = tuple(name for name in before if name not in pairs.values())
    for analysis in map(before.__getitem__, removed):
        role = f"{analysis.role} " if analysis.role else ""
        changes.append(f"{analysis.name}: {role}analysis removed, {estimand_text(analysis)}")
    if [pairs[name] for name in after if name in pairs] != [name for name in before if name not in removed]:
        changes.append("analyses reordered")
    changes += list_changes("multiplicity family", map(str, old.multiplicity), map(str, new.multiplicity))
    scenarios = (dict(sorted((each.head.name, scenario_text(each)) for each in plan.scenarios)) for plan in (old, new))
    changes += named_changes("scenario", scenarios, lambda name, *_: [f"scenario {name} changed"])
    return Comparison(tuple(changes), kept, removed)


def by_name(plan: CompiledPlan) -> dict[str, Analysis]:
    return {analysis.name: analysis for analysis in plan.analyses}


def _once_each(find: Callable[[Analysis], str]) -> Callable[[Analysis], str]:
    """An analysis is frozen, so it keeps the answer, as it would a cached property's."""

    @functools.wraps(find)
    def kept(analysis: Analysis) -> str:
        known, key = vars(analysis), f"_found_{find.__name__}"
        return known[key] if key in known else known.setdefault(key, find(analysis))

    return kept


@_once_each
def meaning(analysis: Analysis) -> str:
    """The analysis's canonical text without its name, and the statements that it uses."""
    used = [*let_lines(analysis.expressions()).values(), *definition_lines([analysis]).values()]
    return "\n".join([*used, analysis_text(replace(analysis, name="_"))])


@_once_each
def _substance(analysis: Analysis) -> str:
    return meaning(analysis_substance(analysis))


def counterparts(old: CompiledPlan, new: CompiledPlan) -> dict[str, str]:
    """The old name of each analysis that both plans have, by its new name.

    An analysis without a name is known by its content, since adding or removing another shifts the names given.
    """
    content = {id(each): _substance(each) for each in (*old.analyses, *new.analyses)}

    def alike(a: Analysis, b: Analysis) -> bool:
        return content[id(a)] == content[id(b)]

    rules: tuple[Callable[[Analysis, Analysis], bool], ...] = (
        lambda a, b: a.name == b.name and alike(a, b),
        lambda a, b: alike(a, b) and _unnamed(a) and _unnamed(b),
        lambda a, b: a.name == b.name,
        alike,
    )
    pairs: dict[str, str] = {}
    free = by_name(old)
    for rule in rules:
        for analysis in (each for each in new.analyses if each.name not in pairs):
            if found := next((each for each in free.values() if rule(each, analysis)), None):
                pairs[analysis.name] = free.pop(found.name).name
    return pairs


def renamed_family(family: Multiplicity, names: Mapping[str, str]) -> Multiplicity:
    """The family under the old names. A new member gets a name that no plan can have."""
    return family.renamed({each.name: names.get(each.name, "\n") for each in family.members})


def analysis_changes(old: Analysis, new: Analysis) -> list[str]:
    if meaning(old) == meaning(new):
        return []
    a, b = old.estimand, new.estimand
    variables = (_variables(each.expressions()) for each in (old, new))
    estimands = (_definitions(each) for each in (old, new))
    changes = [
        *record_changes("estimand", Record(a.name, (), a.options), Record(b.name, (), b.options)),
        *(value_changes("arm", a.arm and Word(a.arm), b.arm and Word(b.arm)) if a.name == b.name else ()),
        *_redefinitions("estimand", *estimands),
        *list_changes("outcome", map(show, old.outcomes), map(show, new.outcomes)),
        *list_changes(
            "model term" if new.procedure.models_treatment else "covariate",
            map(show, old.covariates),
            map(show, new.covariates),
        ),
        *_redefinitions("variable", *variables),
        *_clause_changes(old.clauses, new.clauses),
    ]
    return changes or [f"changed to {' '.join(meaning(new).split())}"]


def _resting_on(analysis: Analysis, plan: CompiledPlan) -> Settings:
    settings = plan.settings.under(analysis)
    idle = [each for each in offering(settings.clauses, ConcernsSome) if not each.reaches(analysis, settings)]
    return replace(settings, clauses=tuple(each for each in settings.clauses if each not in idle))


def shared_meaning(settings: Settings) -> tuple[dict[str, str], ...]:
    """The canonical text of an analysis's settings. It decides, whether or not there are words for a change."""
    return clause_lines(settings), let_lines(settings.expressions())


def _unnamed(analysis: Analysis) -> bool:
    """Whether the name is one that the compiler gives, which claims nothing."""
    return re.fullmatch(rf"{re.escape(analysis.estimand.name)}(_[0-9]+)?", analysis.name) is not None


def _families_of(name: str, families: Iterable[Multiplicity]) -> set[Multiplicity]:
    return {family for family in families if Name(name) in family.members}


def _settings_changes(old: Settings, new: Settings) -> Iterator[str]:
    yield from _clause_changes(old.clauses, new.clauses)
    before, after = (_variables(expressions_in(each.clauses)) for each in (old, new))
    yield from _redefinitions("variable", before, after)


def _clause_changes(old: Sequence[Clause], new: Sequence[Clause]) -> Iterator[str]:
    """Each clause's own words for its change. Where its text differs and it has none, the two texts."""
    before, after = ({each.key: each for each in clauses} for clauses in (old, new))
    for key, clause in sorted({**before, **after}.items(), key=lambda item: item[1].order):
        a, b = before.get(key), after.get(key)
        then, now = (each.text() if each else "nothing" for each in (a, b))
        if then != now:
            yield from list(clause.changes(a, b)) or [f"{then} changed to {now}"]


def _variables(nodes: Iterable[Node]) -> dict[str, str]:
    """What each name in the expressions stands for."""
    parts = (part for node in nodes for part in walk(node) if isinstance(part, Name | Alias))
    return {show(part): show(part.value) if isinstance(part, Alias) else "a column of the data" for part in parts}


def _definitions(analysis: Analysis) -> dict[str, str]:
    lines = definition_lines([analysis])
    return {name: line.removeprefix("estimand ").replace("\n    ", " ") for name, line in lines.items()}


def _redefinitions(noun: str, old: Mapping[str, str], new: Mapping[str, str]) -> Iterator[str]:
    for name in (each for each in new if each in old and old[each] != new[each]):
        yield f"{noun} {name} redefined from {old[name]} to {new[name]}"
