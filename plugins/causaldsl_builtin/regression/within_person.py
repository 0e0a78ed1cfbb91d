"""`using within_person`: a crossover's difference in means, with an effect for each person and each period."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from causaldsl import Procedure
from causaldsl.kit import Outline, Wording, joined, sentences

if TYPE_CHECKING:
    from causaldsl.kit import Fit, Study


def _fit(study: Study) -> Fit:
    from causaldsl_builtin.regression.within_person_fit import differences

    return differences(study)


def _check(outline: Outline) -> None:
    if "periods" not in outline.features or not outline._person:
        cure = "write `design crossover(person = id, period = period)`, or use `aipw`"
        raise outline.refuse("`within_person` needs people who have each arm in turn", cure)


def _check_data(study: Study) -> None:
    (outcome,), person = study.outcomes, study.design.person
    if person is not None and len(set(zip(person.tolist(), study.weights.tolist(), strict=True))) > study.design.people:
        cause = "the weights differ between a person's periods, and a comparison within people cannot follow them"
        raise study.outline.refuse(cause, "give each person one weight, or write `using aipw`")
    if study.outline._scale == "log" and (least := outcome.values[outcome.present].min(initial=1)) <= 0:
        cause = f"a geometric mean needs values above 0, but `{outcome.label}` can be {least:g}"
        raise study.outline.refuse(cause, "say what such a value stands for with `let`, or declare it as missing")


def _method(result: Any, covariates: tuple[str, ...]) -> str:
    errors = {"model": "; the usual standard errors", "sandwich": "; robust (sandwich) standard errors"}
    return f"least squares on {joined(['person', 'period', *covariates])}{errors.get(result.inference, '')}"


def _words(outline: Outline) -> Wording:
    features, covariates = outline.features, [each.words for each in outline.covariates]
    what = "the logarithm of the outcome" if outline._scale == "log" else "the outcome"
    adjusted = f", adjusting for {joined(covariates)}" if covariates else ""
    inference = "Standard errors and degrees of freedom are those of least squares, from the residual mean square."
    if "weights" in features or "people" not in features:
        units = "participants" if "people" in features else "clusters"
        inference = f"Standard errors come from the sandwich estimator, summed over {units}."
    return Wording(
        estimation=sentences(
            f"Each participant is compared with themselves: {what} is fitted by least squares on the arm, with an "
            f"effect for each participant and each period{adjusted}{outline.cite('Senn (2002)')}.",
            "groups" in features and "The model is fitted in each group apart.",
        ),
        inference=inference,
        models=f"The effects of participant, period and arm add up in {what}, and its errors have one variance.",
        fits=tuple(
            f"least squares of {each} on {', '.join(['arm', 'person', 'period', *covariates])}"
            for each in outline.outcomes
        ),
    )


WITHIN_PERSON = Procedure(
    _fit,
    allows=("clusters", "weights", "arms"),
    refuses={"missing": "each person's own effect already allows for who has a missing period"},
    form="using",
    check=_check,
    words=_words,
    _noun="a comparison within people",
    _named=("within_person", "model"),
    _method=_method,
    _check_data=_check_data,
    _periods=True,
    _takes_logs=True,
)
