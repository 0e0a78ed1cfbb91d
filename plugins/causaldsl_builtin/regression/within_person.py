"""`using within_person`: a crossover's difference in means, with an effect for each person and each period."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from causaldsl import Option, Procedure
from causaldsl.kit import Outline, Wording, joined, sentences

if TYPE_CHECKING:
    from causaldsl.kit import Fit, Study


def _fit(study: Study, covariance: str | None = None) -> Fit:
    from causaldsl_builtin.regression.within_person_fit import differences

    return differences(study, _errors(study.outline, covariance))


def _errors(outline: Outline, covariance: str | None) -> str | None:
    """None leaves it to the sequences. Bioequivalence is decided by the analysis of variance, whatever they are."""
    return covariance or ("model" if outline._scale == "log" else None)


def _check(outline: Outline, covariance: str | None = None) -> None:
    if "periods" not in outline.features or not outline._person:
        cure = "write `design crossover(person = id, period = period)`, or use `aipw`"
        raise outline.refuse("`within_person` needs people who have each arm in turn", cure)
    if covariance and "bootstrap" in outline.features:
        raise outline.refuse("the bootstrap takes the place of `covariance`", "remove one of them")
    if covariance == "model" and _needs_sandwich(outline):
        raise outline.refuse("the usual errors cannot allow for `cluster` or `weights`", "remove `covariance`")


def _needs_sandwich(outline: Outline) -> bool:
    return "weights" in outline.features or "people" not in outline.features


def _check_data(study: Study, covariance: str | None = None) -> None:
    (outcome,), person = study.outcomes, study.design.person
    if person is not None and len(set(zip(person.tolist(), study.weights.tolist(), strict=True))) > study.design.people:
        cause = "the weights differ between a person's periods, and a comparison within people cannot follow them"
        raise study.outline.refuse(cause, "give each person one weight, or write `using aipw`")
    if study.outline._scale == "log" and (least := outcome.values[outcome.present].min(initial=1)) <= 0:
        cause = f"a geometric mean needs values above 0, but `{outcome.label}` can be {least:g}"
        raise study.outline.refuse(cause, "say what such a value stands for with `let`, or declare it as missing")


def _method(result: Any, covariates: tuple[str, ...], covariance: str | None = None) -> str:
    errors = {
        "model": "; the usual standard errors",
        "sandwich": "; robust (sandwich) standard errors",
        "bell_mccaffrey": "; robust standard errors with Bell and McCaffrey's correction",
    }
    return f"least squares on {joined(['person', 'period', *covariates])}{errors.get(result.inference, '')}"


def _words(outline: Outline, covariance: str | None = None) -> Wording:
    features, covariates = outline.features, [each.words for each in outline.covariates]
    what = "the logarithm of the outcome" if outline._scale == "log" else "the outcome"
    adjusted = f", adjusting for {joined(covariates)}" if covariates else ""
    inference = "Standard errors and degrees of freedom are those of least squares, from the residual mean square."
    if _needs_sandwich(outline):
        units = "participants" if "people" in features else "clusters"
        inference = f"Standard errors come from the sandwich estimator, summed over {units}."
    elif _errors(outline, covariance) != "model":
        robust = (
            "come from the sandwich estimator, summed over participants and corrected for their leverage"
            f"{outline.cite('Bell and McCaffrey (2002)')}."
        )
        repeated = f"{inference} If anyone repeats an arm in three periods or more, both {robust}"
        inference = f"Standard errors and degrees of freedom {robust}" if covariance else repeated
    return Wording(
        estimation=sentences(
            f"Each participant is compared with themselves: {what} is fitted by least squares on the arm, with an "
            f"effect for each participant and each period{adjusted}{outline.cite('Senn (2002)')}.",
            "groups" in features and "The model is fitted in each group apart.",
        ),
        inference=inference,
        models=f"The effects of participant, period and arm add up in {what}. The usual errors also need one variance.",
        fits=tuple(
            f"least squares of {each} on {', '.join(['arm', 'person', 'period', *covariates])}"
            for each in outline.outcomes
        ),
    )


WITHIN_PERSON = Procedure(
    _fit,
    options={"covariance": Option("word", choices=("model", "robust"))},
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
