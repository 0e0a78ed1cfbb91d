"""Compiling the statements that hold for every analysis."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

from causaldsl._errors import Collector, PlanError, choose
from causaldsl._language.options import choice_of, read_choice, read_options, read_value
from causaldsl._language.plan import Choice, Settings, Treatment, Word, plain_value
from causaldsl._language.printer import label
from causaldsl._language.scope import Scope
from causaldsl._language.syntax import Call, Name, Node, Phrase, Text, names_in
from causaldsl._plugins.declarations import Option

_TITLE = {"authors": Option("text", many=True), "registry": Option("text")}
_DATA = {
    "sheet": Option("any"),
    "header": Option("integer", minimum=1),
    "missing": Option("any", many=True),
    "skip": Option("integer", minimum=0),
    **dict.fromkeys(("encoding", "separator", "decimal", "thousands", "dataset"), Option("text")),
    **dict.fromkeys(("row_names", "multiline"), Option("flag")),
}
_ARMS = {"treated": Option("any", many=True), "control": Option("any")}
_RANDOMIZED = {
    "p": Option("number", minimum=0, maximum=1, exclusive=True, many=True),
    "strata": Option("expression", many=True),
    "scheme": Option("word", choices=("simple", "blocks")),
}
_MISSING = {
    "outcome": Option("word", "error", choices=("error", "drop", "weight")),
    "covariate": Option("word", "error", choices=("error", "drop", "indicator")),
    "treatment": Option("word", "error", choices=("error", "drop")),
}
_STRATEGIES = ("treatment_policy", "composite", "hypothetical", "while_on_treatment", "principal_stratum")
_INTERCURRENT = {"strategy": Option("word", choices=_STRATEGIES, required=True), "note": Option("text")}
_ALPHA = Option("number", 0.05, minimum=0, maximum=0.5, exclusive=True)
_SEED = Option("integer", 0, minimum=0)


def compile_settings(phrases: list[Phrase], scope: Scope, collector: Collector) -> Settings:
    """The settings. One that is wrong is reported, and stands at its default so that checking can go on."""
    values: dict[str, Any] = {}
    seen: dict[str, Phrase] = {}
    for phrase in phrases:
        key = f"intercurrent {label(phrase.items[0])}" if phrase.word == "intercurrent" else phrase.word
        with collector.step():
            if (earlier := seen.setdefault(key, phrase)) is not phrase:
                cure = "join the conditions with `and`" if key == "population" else "keep one"
                raise PlanError(f"`{key}` is already set on line {earlier.span.line}", phrase.span, cure)
            values[key] = _READERS[phrase.word](phrase, scope)
    data: Choice = values.get("data", Choice(""))
    treatment = values.get("treatment", Treatment(scope.value(Name("A"))))
    design = values.get("design", Choice("randomized" if "design" in seen else "observational"))
    with collector.step():
        design = _with_shares(design, max(1, len(treatment.treated)))
    return Settings(
        title=values.get("plan"),
        data_file=data.name or None,
        data_options=plain_value(data.options),
        treatment=treatment,
        design=design,
        population=values.get("population"),
        missing=values.get("missing") or read_choice(Call((), "missing"), _MISSING, scope),
        cluster=values.get("cluster"),
        weights=values.get("weights"),
        alpha=values.get("alpha", _ALPHA.default),
        seed=values.get("seed", _SEED.default),
        intercurrent=tuple(values[key] for key in sorted(values) if key.startswith("intercurrent")),
    )


def _arguments(phrase: Phrase) -> Call:
    return cast(Call, phrase.items[-1])


def _titled(declared: dict[str, Option]) -> Callable[[Phrase, Scope], Choice]:
    def read(phrase: Phrase, scope: Scope) -> Choice:
        return replace(read_choice(_arguments(phrase), declared, scope), name=cast(Text, phrase.items[0]).value)

    return read


def _data(phrase: Phrase, scope: Scope) -> Choice:
    """A Windows network path, pasted as it is, keeps both of its first backslashes."""
    data, span = _titled(_DATA)(phrase, scope), phrase.items[0].span
    if span and re.match(r'"\\\\[^\\]+\\[^\\]', span.source.text[span.start : span.end]):
        return replace(data, name="\\" + data.name)
    return data


def _variable(phrase: Phrase, scope: Scope) -> Node:
    value = scope.value(phrase.items[0])
    if not names_in(value):
        raise PlanError(f"`{phrase.word}` names no column", value.span, "write the column without quotes")
    return value


def _treatment(phrase: Phrase, scope: Scope) -> Treatment:
    arms = read_options(_arguments(phrase), _ARMS, scope)
    treated, control = plain_value(arms.get("treated", ())), plain_value(arms.get("control"))
    if isinstance(control, tuple) or None in treated or ("treated" in arms and not treated):
        raise PlanError(
            "there must be one control arm and at least one treated arm", phrase.span, "give each arm's label in quotes"
        )
    if len({*treated, control}) <= len(treated):
        raise PlanError("one label is given to two arms", phrase.span, "give each arm its own label")
    return Treatment(_variable(phrase, scope), treated, control, phrase.span)


def _design(phrase: Phrase, scope: Scope) -> Choice:
    word = label(phrase.items[0])
    if word not in ("observational", "randomized", "randomised"):
        raise PlanError(
            f"no design named `{word}`", phrase.items[0].span, choose(word, ("observational", "randomized"))
        )
    call = replace(_arguments(phrase), name=word.replace("ised", "ized"))
    if word == "observational":
        return read_choice(call, {}, scope)
    options = read_options(call, _RANDOMIZED, scope)
    options.setdefault("scheme", Word("blocks" if options.get("strata") else "simple"))
    return choice_of(call, options)


def _with_shares(design: Choice, arms: int) -> Choice:
    """The design with one probability for each treated arm."""
    if design["p"] is None:
        return design
    shares = design["p"] * arms if len(design["p"]) == 1 else design["p"]
    if len(shares) != arms or sum(shares) >= 1 - 1e-9:
        cure = "give each treated arm's probability, in the order of `treated`, and leave the rest for control"
        raise PlanError(f"`p` does not fit a trial with {arms + 1} arms", design.span, cure)
    return replace(design, options=tuple(sorted({**dict(design.options), "p": shares}.items())))


_READERS: dict[str, Callable[[Phrase, Scope], Any]] = {
    "plan": _titled(_TITLE),
    "data": _data,
    "intercurrent": _titled(_INTERCURRENT),
    "treatment": _treatment,
    "design": _design,
    "missing": lambda phrase, scope: read_choice(_arguments(phrase), _MISSING, scope),
    "population": _variable,
    "cluster": _variable,
    "weights": _variable,
    "alpha": lambda phrase, scope: read_value(phrase.items[0], _ALPHA, "alpha", scope),
    "seed": lambda phrase, scope: read_value(phrase.items[0], _SEED, "seed", scope),
}
