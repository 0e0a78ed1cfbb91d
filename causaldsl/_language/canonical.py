"""The canonical form: plan text with every default spelled out, which compiles back to the same plan."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from dataclasses import replace

from causaldsl._language.clause import Clause
from causaldsl._language.plan import Analysis, CompiledPlan, Settings
from causaldsl._language.printer import name_text, show, show_list
from causaldsl._language.records import value_text
from causaldsl._language.scenarios import scenario_text
from causaldsl._language.syntax import Alias, Definition, Node, walk


def digest(plan: CompiledPlan) -> str:
    """The SHA-256 of the canonical form."""
    return text_digest(canonical_text(plan))


def analyses_digest(plan: CompiledPlan) -> str:
    """The digest of the plan less its wording, on which no simulated number rests."""
    settings = replace(plan.settings, clauses=_without_wording(plan.settings.clauses))
    analyses = tuple(replace(each, clauses=_without_wording(each.clauses)) for each in plan.analyses)
    return digest(replace(plan, settings=settings, analyses=analyses))


def _without_wording(clauses: Iterable[Clause]) -> tuple[Clause, ...]:
    return tuple(filter(None, (each.substance(None) for each in clauses)))


def text_digest(text: str) -> str:
    return hashlib.sha256(text.encode("utf-8", "backslashreplace")).hexdigest()


def canonical_text(plan: CompiledPlan) -> str:
    """Settings, then the `let` and `estimand` statements in use, analyses, families and scenarios."""
    used = plan.expressions()
    blocks = [
        "\n".join(clause_lines(plan.settings).values()),
        "\n".join(let_lines(used).values()),
        *definition_lines(plan.analyses).values(),
        *map(analysis_text, plan.analyses),
        "\n".join(f"multiplicity {family}" for family in plan.multiplicity),
        *map(scenario_text, sorted(plan.scenarios, key=lambda each: each.head.name)),
    ]
    return "\n\n".join(filter(None, blocks)) + "\n"


def clause_lines(holder: Settings | Analysis) -> dict[str, str]:
    """Each clause's text, by its key."""
    return {clause.key: clause.text() for clause in holder.clauses}


def let_lines(nodes: Iterable[Node]) -> dict[str, str]:
    """The statement of each `let` variable that the expressions use, by name."""
    aliases = {part.name: part for node in nodes for part in walk(node) if isinstance(part, Alias)}
    return {name: f"let {name_text(name)} = {show(aliases[name].value)}" for name in sorted(aliases)}


def definition_lines(analyses: Iterable[Analysis]) -> dict[str, str]:
    """The statement of each estimand that the analyses use and the product does not define, by name."""
    definitions = {each.head.name: each for analysis in analyses for each in analysis.estimand.definitions}
    return {name: definition_text(definitions[name]) for name in sorted(definitions)}


def definition_text(definition: Definition) -> str:
    properties = [
        each for each in definition.properties.keywords if show(each) not in ("scale = identity", "outcome = any")
    ]
    ending = f"\n    with({show_list(tuple(sorted(properties, key=show)))})" if properties else ""
    return f"estimand {show(definition.head)} = {show(definition.body)}{ending}"


def estimand_text(analysis: Analysis) -> str:
    """The left of the `~`: `scaled_mean(Y1, Y2 | control)`."""
    estimand = analysis.estimand
    arm = f" | {estimand.arm}" if estimand.arm else ""
    options = "".join(f", {name_text(key)} = {value_text(value)}" for key, value in estimand.options)
    return f"{name_text(estimand.name)}({show_list(analysis.outcomes)}{arm}{options})"


def analysis_text(analysis: Analysis) -> str:
    model = f"{analysis.procedure.model_word}({show_list(analysis.covariates)})"
    return "\n    ".join(
        [f"{name_text(analysis.name)}: {estimand_text(analysis)} ~ {model}", *clause_lines(analysis).values()]
    )
