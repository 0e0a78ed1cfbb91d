"""Compiling scenarios."""

from __future__ import annotations

from causaldsl._language.printer import name_text, show, show_list
from causaldsl._language.syntax import ScenarioBlock


def compile_scenario(block: ScenarioBlock) -> ScenarioBlock:
    return block


def scenario_text(block: ScenarioBlock) -> str:
    lines = [f"scenario {show(block.head)}"]
    for draw in block.draws:
        per = f" per {name_text(draw.per.name)}" if draw.per else ""
        targets = "unobserved " * draw.unobserved + show_list(draw.targets)
        lines.append(f"    {targets} {'~' if draw.random else '='} {show(draw.value)}{per}")
    return "\n".join(lines)
