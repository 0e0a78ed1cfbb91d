"""What an analysis estimates: the five attributes of ICH E9(R1)."""

from __future__ import annotations

from causaldsl._documents.prose import Prose
from causaldsl._language.syntax import AtVisit
from causaldsl._language.wording import defined, joined, sentences


def attributes(prose: Prose) -> dict[str, str]:
    """Each attribute by its name. Where the plan is silent, it says what will then be done."""
    among = {each.among for each in prose.analysis.estimand.primitives}
    trim = prose.analysis.estimator and prose.analysis.estimator.trim
    return {
        "Population": sentences(
            population(prose),
            among == {"treated"} and "The effect is that among those who were treated.",
            among == {"control"} and "The effect is that among the controls.",
            among == {"overlap"} and "The effect is that in the overlap population: those who could well get either.",
            trim and f"Those whose chance of some arm is below {trim:g} are left out.",
            prose.on("groups"),
        ),
        "Treatment": prose.on("treatment") or "Everyone has the same treatment.",
        "Variable": f"{joined(defined(each) + _unit(prose, each) for each in prose.analysis.outcomes)}.",
        "Intercurrent events": prose.on("events")
        or "No event is declared. Outcomes are analysed as recorded, whatever happened after treatment began.",
        "Population-level summary": f"The {prose.method.measure}.",
    }


def population(prose: Prose) -> str:
    condition = prose.settings.population
    members = f"{prose.settings.design.member.title()}s"
    return f"{members} with {defined(condition)}." if condition else "Everyone in the data."


def _unit(prose: Prose, outcome: object) -> str:
    unit = prose.titles.unit(getattr(outcome.value if isinstance(outcome, AtVisit) else outcome, "name", ""))
    return f", in {unit}" if unit else ""
