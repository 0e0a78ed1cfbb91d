"""Checking `key = value` arguments against what was declared."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar, cast

from causaldsl._base.errors import Collector, PlanError, Span, advice, choose, listing
from causaldsl._language.printer import number_text, show
from causaldsl._language.records import Real, Record, Terms, Word, value_text
from causaldsl._language.scope import Scope, constant
from causaldsl._language.syntax import Alias, Brackets, Call, Keyword, Name, Node, Number, Phrase, Text, names_in, walk
from causaldsl._language.terms import expand
from causaldsl._model.declarations import Option

_Record = TypeVar("_Record", bound=Record)
_LITERALS = {"true": True, "false": False, "none": None}
_WANTED = {"number": "a number", "integer": "a whole number", "flag": "true or false", "text": "text in quotes",
           "any": "a number, a word or text in quotes"}  # fmt: skip


def as_call(node: Node, what: str) -> Call:
    """`name` or `name(...)`, as a call."""
    if isinstance(node, Name):
        return Call((), node.name, span=node.span)
    if not isinstance(node, Call):
        cure = "write it without quotes" if isinstance(node, Text) else "write its name, with any options in brackets"
        raise PlanError(f"`{show(node)}` is not the name of {what}", node.span, cure)
    return node


def keywords_of(call: Call, known: Iterable[str], positional: int | None = 0) -> dict[str, Keyword]:
    """The call's keywords, none of them unknown or repeated, after at most `positional` other arguments."""
    keys, found = known if isinstance(known, Mapping) else list(known), {}
    collector = Collector()
    for extra in () if positional is None else call.positional[positional:]:
        cure = f"give options by name: {listing(keys)}" if keys else f"`{call.name}` takes no options"
        raise PlanError(f"`{call.name}` does not expect `{show(extra)}`", extra.span, cure)
    for keyword in call.keywords:
        with collector.step():
            if keyword.key not in keys:
                cure = choose(keyword.key, keys) if keys else "it takes none"
                raise PlanError(f"`{call.name}` has no option `{keyword.key}`", keyword.span, cure)
            if keyword.key in found:
                raise PlanError(f"`{keyword.key}` is given twice", keyword.span, "remove one")
            found[keyword.key] = keyword
    collector.finish()
    return found


def read_options(
    call: Call, declared: Mapping[str, Option], scope: Scope, positional: int | None = 0
) -> dict[str, Any]:
    """The options given and the defaults of the rest. A None is left out, unless the plan changes a value to it."""
    given = keywords_of(call, declared, positional)
    collector, values = Collector(), {}
    for key, option in declared.items():
        with collector.step():
            if key in given and not _spells_out_tuple(given[key].value, option):
                values[key] = read_value(given[key].value, option, key, scope)
            elif option.required and key not in given:
                choices = " or ".join(f"`{key} = {each}`" for each in option.choices)
                cure = f"add {choices}" if choices else f"add `{key}` with its value, after `=`"
                raise PlanError(f"`{call.name}` needs the option `{key}`", call.span, cure)
            else:
                values[key] = _default(option)
    collector.finish()
    return {
        key: value
        for key, value in values.items()
        if value is not None or (key in given and _needs_none(declared[key]))
    }


def _needs_none(option: Option) -> bool:
    """Whether leaving the option out would mean something else than `none`."""
    return option.default is not None or option.required or option._hides_default


def _default(option: Option) -> Any:
    if option.kind == "any" and isinstance(option.default, float):
        return Real(option.default)
    if isinstance(option.default, tuple | list):
        return tuple(Word(each) if option.kind == "word" else each for each in option.default)
    return Word(option.default) if option.kind == "word" and option.default else option.default


def _spells_out_tuple(node: Node, option: Option) -> bool:
    """The default `(100,)` is printed as `100`, and `(1.0, 2.5)` as `(1, 2.5)`. That text must give it back."""
    return isinstance(option.default, tuple | list) and show(node) == value_text(_default(option))


def read_record(kind: type[_Record], call: Call, scope: Scope) -> _Record:
    """A record that has only the options that its fields declare."""
    return kind.of(call, read_options(call, kind.declared(), scope))


def only_item(phrase: Phrase) -> Node:
    if len(phrase.items) > 1:
        cure = "clauses are separated by spaces, not commas"
        raise PlanError(f"`{phrase.word}` takes one item", phrase.items[1].span, cure)
    return phrase.items[0]


def arguments_of(phrase: Phrase) -> Call:
    """The bracket that ends a phrase."""
    return cast(Call, phrase.items[-1])


def title_of(phrase: Phrase) -> str:
    """The text in quotes that a phrase starts with."""
    return next(each.value for each in phrase.items if isinstance(each, Text))


def read_variable(phrase: Phrase, scope: Scope) -> Node:
    value = scope.value(phrase.items[0])
    if not names_in(value):
        raise PlanError(f"`{phrase.word}` names no column", value.span, "write the column without quotes")
    return value


@contextmanager
def as_plan_error(span: Span | None) -> Iterator[None]:
    """For a plugin's check, whose message is a cause and then, after a semicolon, a cure."""
    try:
        yield
    except PlanError:
        raise
    except Exception as error:
        cause, _, cure = str(error).partition("; ")
        raise PlanError(cause, span, cure or None) from error


def read_value(node: Node, option: Option, key: str, scope: Scope) -> Any:
    if option.kind == "terms":
        items = scope.terms([node])
        expand(items)
        return Terms(items)
    if option.many and option.kind == "expression":
        return scope.values([node])
    if isinstance(node, Brackets) and (option.many or option.kind == "any"):
        return tuple(_single(item, option, key, scope) for item in node.items)
    value = _single(node, option, key, scope)
    return (value,) if option.many else value


def _single(node: Node, option: Option, key: str, scope: Scope) -> Any:
    if option.kind == "expression":
        return scope.value(node)
    word = node.name if isinstance(node, Name) else node.value if isinstance(node, Text) else None
    if option.kind == "word":
        if word not in option.choices:
            raise PlanError(f"`{key}` cannot be `{show(node)}`", node.span, choose(word or "", option.choices))
        return Word(word)
    if isinstance(node, Name) and node.name.lower() in _LITERALS:
        literal = _LITERALS[node.name.lower()]
        if option.kind == "any" or (option.kind == "flag" and literal is not None):
            return literal
    elif isinstance(node, Name | Text) or option.kind != "text":
        resolved = node if isinstance(node, Brackets) else scope.value(node)
        while isinstance(resolved, Alias):
            resolved = resolved.value
        if isinstance(resolved, Text) and option.kind in ("text", "any"):
            return resolved.value
        if isinstance(resolved, Name) and option.kind == "any":
            return resolved.name
        if (number := constant(resolved)) is not None and option.kind in ("number", "integer", "any"):
            value = _number(number, node, option, key)
            return Real(number) if option.kind == "any" and _has_decimal_point(resolved) else value
    example = "" if option.default is None else f", such as `{value_text(option.default)}`"
    cure = advice(f"give {_WANTED[option.kind]}{example}", ("true", "false") if option.kind == "flag" else ())
    raise PlanError(f"`{key}` cannot be `{show(node)}`", node.span, cure)


def _number(number: float, node: Node, option: Option, key: str) -> float:
    whole = number == int(number) and abs(number) <= 2**53
    low, high = option.minimum, option.maximum
    outside = (low is not None and number < low) or (high is not None and number > high)
    if outside or (option.exclusive and number in (low, high)) or (option.kind == "integer" and not whole):
        words = ("above", "below") if option.exclusive else ("at least", "at most")
        bounds = [
            f"{word} {number_text(bound)}" for word, bound in zip(words, (low, high), strict=True) if bound is not None
        ]
        cure = f"give {_WANTED[option.kind]}" + (f" that is {' and '.join(bounds)}" if bounds else "")
        raise PlanError(f"`{key}` cannot be {number_text(number)}", node.span, cure)
    return int(number) if whole and option.kind != "number" else number


def _has_decimal_point(resolved: Node) -> bool:
    """Whether any of its numbers is written with one, here or in a `let`."""
    spans = (each.span for each in walk(resolved) if isinstance(each, Number) and each.span)
    return any("." in span.source.text[span.start : span.end] for span in spans)
