"""The canonical form: plan text with every default spelled out, which compiles back to the same plan."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable

from causaldsl._language.plan import Analysis, Choice, CompiledPlan, Settings, value_text
from causaldsl._language.printer import name_text, quoted, show, show_list
from causaldsl._language.scenarios import scenario_text
from causaldsl._language.syntax import Alias, Definition, Node, walk


def digest(plan: CompiledPlan) -> str:
    """The SHA-256 of the canonical form."""
    return text_digest(canonical_text(plan))


def text_digest(text: str) -> str:
    return hashlib.sha256(text.encode("utf-8", "backslashreplace")).hexdigest()


def canonical_text(plan: CompiledPlan) -> str:
    """Settings, then the `let` and `estimand` statements in use, analyses, families and scenarios."""
    used = plan.expressions()
    blocks = [
        "\n".join(settings_lines(plan.settings).values()),
        "\n".join(let_lines(used).values()),
        *definition_lines(plan.analyses).values(),
        *map(analysis_text, plan.analyses),
        "\n".join(f"multiplicity {family}" for family in plan.multiplicity),
        *map(scenario_text, sorted(plan.scenarios, key=lambda each: each.head.name)),
    ]
    return "\n\n".join(filter(None, blocks)) + "\n"


def settings_lines(settings: Settings) -> dict[str, str]:
    """Each setting's statement, by its word. The data file's location is no part of the plan's meaning."""
    treatment = settings.treatment
    arms = (("treated", treatment.treated or None), ("control", treatment.control))
    labels = Choice("", tuple(each for each in arms if each[1] is not None))
    lines = {
        "plan": settings.title and _titled(settings.title),
        "data": _titled(Choice("", settings.data_options)) if settings.data_options else None,
        "treatment": f"{show(treatment.column)} {labels.arguments}".strip(),
        "design": str(settings.design),
        "population": settings.population and show(settings.population),
        "missing": settings.missing.arguments,
        "cluster": settings.cluster and show(settings.cluster),
        "weights": settings.weights and show(settings.weights),
        "alpha": value_text(settings.alpha),
        "seed": value_text(settings.seed),
    }
    statements = {word: f"{word}{'' if word == 'missing' else ' '}{rest}" for word, rest in lines.items() if rest}
    return statements | {
        f"intercurrent {quoted(each.name)}": f"intercurrent {_titled(each)}" for each in settings.intercurrent
    }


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


def clause_lines(analysis: Analysis) -> dict[str, str]:
    """Each clause's text, by its word."""
    subgroups = ", ".join(f"{quoted(each.key)}: {show(each.value)}" for each in analysis.within)
    lines = {
        "by": analysis.by and f"by {show_list(analysis.by)}",
        "within": subgroups and f"within({subgroups})",
        "along": analysis.along and str(analysis.along),
        "using": analysis.estimator and f"using {analysis.estimator}",
        "inference": analysis.estimator and f"inference {analysis.inference}",
        "test": analysis.tests and f"test {', '.join(map(str, analysis.tests))}",
        "summarize": analysis.summaries and f"summarize {', '.join(map(str, analysis.summaries))}",
        "role": analysis.role and f"role {analysis.role}",
        "note": analysis.note and f"note {quoted(analysis.note)}",
    }
    return {word: line for word, line in lines.items() if line}


def analysis_text(analysis: Analysis) -> str:
    model = f"{'model' if analysis.is_regression else 'adjust'}({show_list(analysis.covariates)})"
    return "\n    ".join(
        [f"{name_text(analysis.name)}: {estimand_text(analysis)} ~ {model}", *clause_lines(analysis).values()]
    )


def _titled(choice: Choice) -> str:
    return f"{quoted(choice.name)} {choice.arguments}".strip()
