"""What differs between two plans, in a statistician's words, and which analyses it touches."""

from __future__ import annotations

import re
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from causaldsl._language.canonical import (
    analysis_text,
    definition_lines,
    estimand_text,
    let_lines,
    settings_lines,
)
from causaldsl._language.plan import Analysis, Choice, CompiledPlan, Settings, Terms, Word, expressions_of, value_text
from causaldsl._language.printer import label, show
from causaldsl._language.scenarios import scenario_text
from causaldsl._language.syntax import Alias, Name, Node, walk
from causaldsl._registration.substance import analysis_substance, settings_substance

_OPTIONS = {
    "outcome": "outcome model",
    "propensity": "propensity model",
    "missingness": "missingness model",
    "second_moment": "second-moment model",
}


@dataclass(frozen=True)
class Comparison:
    changes: tuple[str, ...]
    kept: Mapping[str, str]
    """The old name of each analysis, by its new one, that is the same in all that it rests on."""
    removed: tuple[str, ...]


def compare(old: CompiledPlan, new: CompiledPlan, unread: Container[str] = ()) -> Comparison:
    """A setting touches every analysis, a family its members, and a title, a scenario, wording or the order none.

    `unread` names analyses that `old` lacks only because they could not be compiled. They are not new.
    """
    pairs = counterparts(old, new)
    before, after = by_name(old), by_name(new)
    settings = list(_settings_changes(old.settings, new.settings))
    if not settings and _shared_meaning(old.settings) != _shared_meaning(new.settings):
        settings = ["settings changed"]
    earlier_settings, later_settings = settings_substance(old.settings, new.settings)
    same_settings = _shared_meaning(earlier_settings) == _shared_meaning(later_settings)
    changes = [*_choice_changes("title", old.settings.title, new.settings.title), *settings]
    families = [renamed_family(each, pairs) for each in new.multiplicity]
    kept = {}
    for name, analysis in after.items():
        if name not in pairs:
            role = f"{analysis.role} " if analysis.role else ""
            if name not in unread:
                changes.append(f"{name}: {role}analysis added, {estimand_text(analysis)}")
            continue
        earlier = before[pairs[name]]
        changes += [f"{name}: renamed from {earlier.name}"] * (name != earlier.name)
        changes += [f"{name}: {each}" for each in analysis_changes(earlier, analysis)]
        same_name = name == earlier.name or (_unnamed(earlier) and _unnamed(analysis))
        same_families = _families_of(earlier.name, old.multiplicity) == _families_of(earlier.name, families)
        if same_name and same_families and same_settings and _substance(earlier) == _substance(analysis):
            kept[name] = earlier.name
    removed = tuple(name for name in before if name not in pairs.values())
    for analysis in map(before.__getitem__, removed):
        role = f"{analysis.role} " if analysis.role else ""
        changes.append(f"{analysis.name}: {role}analysis removed, {estimand_text(analysis)}")
    if [pairs[name] for name in after if name in pairs] != [name for name in before if name not in removed]:
        changes.append("analyses reordered")
    changes += _list_changes("multiplicity family", map(str, old.multiplicity), map(str, new.multiplicity))
    scenarios = (dict(sorted((each.head.name, scenario_text(each)) for each in plan.scenarios)) for plan in (old, new))
    changes += _named_changes("scenario", scenarios, lambda name, *_: [f"scenario {name} changed"])
    return Comparison(tuple(changes), kept, removed)


def by_name(plan: CompiledPlan) -> dict[str, Analysis]:
    return {analysis.name: analysis for analysis in plan.analyses}


def meaning(analysis: Analysis) -> str:
    """The analysis's canonical text without its name, and the statements that it uses."""
    used = [*let_lines(expressions_of(analysis)).values(), *definition_lines([analysis]).values()]
    return "\n".join([*used, analysis_text(replace(analysis, name="_"))])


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


def renamed_family(family: Choice, names: Mapping[str, str]) -> Choice:
    """The family under the old names. A new member gets a name that no plan can have."""
    members = [Name(names.get(each.name, "\n")) for each in family.members]
    return replace(family, members=tuple(members if family.name == "sequence" else sorted(members, key=label)))


def analysis_changes(old: Analysis, new: Analysis) -> list[str]:
    if meaning(old) == meaning(new):
        return []
    a, b = old.estimand, new.estimand
    variables = (_variables(expressions_of(each)) for each in (old, new))
    estimands = (_definitions(each) for each in (old, new))
    subgroups = ({each.key: show(each.value) for each in analysis.within} for analysis in (old, new))
    changes = [
        *_choice_changes("estimand", Choice(a.name, a.options), Choice(b.name, b.options)),
        *(_value_changes("arm", a.arm and Word(a.arm), b.arm and Word(b.arm)) if a.name == b.name else ()),
        *_redefinitions("estimand", *estimands),
        *_list_changes("outcome", map(show, old.outcomes), map(show, new.outcomes)),
        *_list_changes(
            "model term" if new.is_regression else "covariate", map(show, old.covariates), map(show, new.covariates)
        ),
        *_redefinitions("variable", *variables),
        *_list_changes("grouping variable", map(show, old.by), map(show, new.by)),
        *_named_changes("subgroup", subgroups, lambda key, x, y: [f"subgroup {key} changed from {x} to {y}"]),
        *_choice_changes("effect curve", old.along, new.along),
        *_choice_changes("estimator", old.estimator, new.estimator),
        *_choice_changes("inference", old.inference, new.inference),
        *_choices_changes("test", old.tests, new.tests),
        *_choices_changes("summary", old.summaries, new.summaries),
        *_value_changes("role", old.role and Word(old.role), new.role and Word(new.role)),
        *_value_changes("note", old.note or None, new.note or None),
    ]
    return changes or [f"changed to {' '.join(meaning(new).split())}"]


def _shared_meaning(settings: Settings) -> tuple[dict[str, str], ...]:
    """The canonical text that every analysis rests on. It decides, whether or not there are words for a change."""
    return settings_lines(replace(settings, title=None)), let_lines(settings.expressions())


def _unnamed(analysis: Analysis) -> bool:
    """Whether the name is one that the compiler gives, which claims nothing."""
    return re.fullmatch(rf"{re.escape(analysis.estimand.name)}(_[0-9]+)?", analysis.name) is not None


def _families_of(name: str, families: Iterable[Choice]) -> set[Choice]:
    return {family for family in families if Name(name) in family.members}


def _settings_changes(old: Settings, new: Settings) -> Iterator[str]:
    a, b = settings_lines(old), settings_lines(new)
    yield from _option_changes("data option ", Choice("", old.data_options), Choice("", new.data_options))
    if a["treatment"] != b["treatment"]:
        yield f"{a['treatment'].replace(' ', ' changed from ', 1)} to {b['treatment'].partition(' ')[2]}"
    yield from _choice_changes("design", old.design, new.design)
    for key in ("population", "cluster", "weights", "alpha", "seed"):
        yield from _value_changes(key, getattr(old, key), getattr(new, key))
    for (key, x), (_, y) in zip(old.missing.options, new.missing.options, strict=True):
        yield from _value_changes(f"rule for a missing {key}", x, y)
    events = ({value_text(event.name): event for event in each.intercurrent} for each in (old, new))
    yield from _named_changes(
        "intercurrent event", events, lambda key, x, y: _option_changes(f"intercurrent event {key}: ", x, y)
    )
    yield from _redefinitions("variable", _variables(old.expressions()), _variables(new.expressions()))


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


def _value_changes(what: str, old: Any, new: Any) -> Iterator[str]:
    if isinstance(old, Choice) or isinstance(new, Choice):
        yield from _choice_changes(what, old, new)
    elif isinstance(old, Terms) and isinstance(new, Terms):
        yield from _list_changes(what.removesuffix("s"), map(show, old.items), map(show, new.items))
    elif old is None and new is not None:
        yield f"{what} set to {value_text(new)}"
    elif new is None and old is not None:
        yield f"{what} {value_text(old)} removed"
    elif value_text(old) != value_text(new):
        yield f"{what} changed from {value_text(old)} to {value_text(new)}"


def _choice_changes(what: str, old: Choice | None, new: Choice | None) -> Iterator[str]:
    def named(choice: Choice | None) -> str | None:
        if choice is None or what == "title":
            return choice.name if choice else None
        return Word(choice.name if what == "estimator" and old and new else str(choice))

    if old is None or new is None or old.name != new.name:
        yield from _value_changes(what, named(old), named(new))
    if old and new and (old.name == new.name or what in ("estimator", "title")):
        prefix = "" if what in ("estimator", "title") else f"{what}: "
        if all(isinstance(each, Choice) for each in (*old.members, *new.members)):
            yield from _choices_changes(f"{prefix}learner", old.members, new.members)
        else:
            yield from _list_changes(f"{prefix}variable", map(value_text, old.members), map(value_text, new.members))
        yield from _option_changes(prefix, old, new)


def _option_changes(prefix: str, old: Choice, new: Choice) -> Iterator[str]:
    for key in sorted({key for key, _ in (*old.options, *new.options)}):
        yield from _value_changes(prefix + _OPTIONS.get(key, key), old[key], new[key])


def _choices_changes(noun: str, old: tuple[Choice, ...], new: tuple[Choice, ...]) -> Iterator[str]:
    a, b = ({each.name: each for each in choices} for choices in (old, new))
    if len(a) < len(old) or len(b) < len(new):
        return _list_changes(noun, map(str, old), map(str, new))
    return _named_changes(noun, (a, b), lambda name, x, y: _choice_changes(f"{noun} {name}", x, y))


def _named_changes(
    noun: str, both: Iterable[Mapping[str, Any]], changed: Callable[[str, Any, Any], Iterable[str]]
) -> Iterator[str]:
    old, new = both
    yield from _list_changes(noun, old, new)
    for name in (each for each in new if each in old and str(old[each]) != str(new[each])):
        yield from changed(name, old[name], new[name])


def _list_changes(noun: str, old: Iterable[str], new: Iterable[str]) -> Iterator[str]:
    before, after = dict.fromkeys(old), dict.fromkeys(new)
    yield from (f"{noun} {each} added" for each in after if each not in before)
    yield from (f"{noun} {each} removed" for each in before if each not in after)
    if [each for each in before if each in after] != [each for each in after if each in before]:
        yield f"{noun} order changed to {', '.join(after)}"
