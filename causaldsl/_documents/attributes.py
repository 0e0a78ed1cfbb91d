"""What an analysis estimates: the five attributes of ICH E9(R1)."""

from __future__ import annotations

from causaldsl._documents.prose import Prose
from causaldsl._language.wording import UNDECLARED, defined, joined, sentences


def attributes(prose: Prose) -> dict[str, str]:
    """Each attribute by its name. What the plan leaves out is flagged, never filled in."""
    return {
        "Population": sentences(_population(prose), prose.on("groups")),
        "Treatment": prose.on("treatment"),
        "Variable": f"{joined(map(defined, prose.analysis.outcomes))}.",
        "Intercurrent events": prose.on("events")
        or f"{UNDECLARED} Outcomes are analysed as recorded, whatever happened after treatment began.",
        "Population-level summary": f"The {prose.method.measure}.",
    }


def _population(prose: Prose) -> str:
    estimator = prose.analysis.estimator
    population, among = prose.settings.population, {each.among for each in prose.analysis.estimand.primitives}
    return sentences(
        f"Participants with {defined(population)}."
        if population
        else f"{UNDECLARED} Every row of the data is eligible.",
        among == {"treated"} and "The effect is that among those who were treated.",
        among == {"control"} and "The effect is that among the controls.",
        among == {"overlap"} and "The effect is that in the overlap population: those who could well get either arm.",
        estimator and estimator.trim and f"Those whose chance of some arm is below {estimator.trim:g} are left out.",
    )
