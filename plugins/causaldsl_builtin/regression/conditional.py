"""`conditional(Y, family = logistic) ~ model(A + X)`: the treatment's coefficient in an ordinary regression."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from causaldsl import Option, Procedure
from causaldsl.kit import Outline, Wording, joined, sentences
from causaldsl_builtin.regression.families import FAMILIES

if TYPE_CHECKING:
    from causaldsl.kit import Fit, Study


def _fit(study: Study, family: str, covariance: str) -> Fit:
    from causaldsl_builtin.regression.conditional_fit import coefficients

    own = FAMILIES[family].under(study.outline.features)
    return coefficients(study, own, own.is_robust or _is_robust(study, covariance))


def _is_robust(study: Study, covariance: str) -> bool:
    return covariance == "robust" or not study.design.is_simple


def _varies(family: str, covariance: str) -> dict[str, Any]:
    own = FAMILIES[family]
    return {
        "null": float(own.is_ratio),
        "scale": "log" if own.is_ratio else "identity",
        "outcome": own.outcome,
        "description": f"conditional {own.measure}",
        "note": f"This is conditional on the model's other terms, and rests on the model: {own.assumes}.",
    }


def _check(outline: Outline, family: str, covariance: str) -> None:
    name, own = outline.treatment.text, [term for term in outline.terms if term.has_treatment]
    for product in (term for term in own if len(term.parts) > 1):
        cure = "remove the product; for an effect in each subgroup, add `by` and `test homogeneity`"
        raise outline.refuse(f"with `{product}`, the treatment has no single coefficient", cure, product)
    if not own:
        raise outline.refuse(f"the model has no term for the treatment `{name}`", f"add `{name}` to it")
    if len(own) > 1:
        raise outline.refuse("the treatment is in the model twice", f"keep `{name}` alone", own[1])
    for marker, item in outline._marked.items():
        if marker not in FAMILIES[family].markers:
            cure = "remove it, or write its variable as an ordinary term"
            raise outline.refuse(f"`{marker}` has no place in a model of the family `{family}`", cure, item)
    for reason in (reason for feature, reason in FAMILIES[family].refuses.items() if feature in outline.features):
        raise outline.refuse(*reason.partition("; ")[::2])
    if covariance == "model" and FAMILIES[family].under(outline.features).is_robust:
        raise outline.refuse("the model's own errors take a person's events as independent", "remove `covariance`")
    refuse_own_errors(outline, covariance)


def refuse_own_errors(outline: Outline, covariance: str | None) -> None:
    for feature, word in (("clusters", "cluster"), ("weights", "weights")):
        if covariance == "model" and feature in outline.features:
            raise outline.refuse(f"the model's own errors cannot allow for `{word}`", "write `covariance = robust`")
    if covariance in ("model", "robust") and "bootstrap" in outline.features:
        raise outline.refuse("the bootstrap takes the place of `covariance`", "remove one of them")


def _check_data(study: Study, family: str, covariance: str) -> None:
    if covariance == "model" and not study.design.is_simple:
        cause = "the model's own errors cannot allow for the weights that stand in for missing outcomes"
        raise study.outline.refuse(cause, "write `covariance = robust`, or `missing(outcome = drop)`")
    FAMILIES[family].check(study, _is_robust(study, covariance) or "bootstrap" in study.outline.features)


def _method(result: Any, covariates: tuple[str, ...], family: str, covariance: str) -> str:
    errors = {"sandwich": "; robust (sandwich) standard errors", "model": "; model-based standard errors"}
    return f"{FAMILIES[family].noun} on {' + '.join(covariates)}{errors.get(result.inference, '')}"


def _words(outline: Outline, family: str, covariance: str) -> Wording:
    own, features = FAMILIES[family].under(outline.features), outline.features
    outcomes = joined(each.words for each in outline.outcomes)
    asides = joined(
        f"{item.words} as an offset" if marker == "offset" else f"{marker} formed by {item.words}"
        for marker, item in outline._marked.items()
    )
    written = [each.text for each in (*outline.covariates, *outline._marked.values())]
    is_adjusted = any(each.columns - outline.treatment.columns for each in (*outline.terms, *outline._marked.values()))
    errors = own.errors or "are those of the model"
    if covariance == "robust" or own.is_robust or features & {"clusters", "weights"}:
        errors = "come from the sandwich estimator" + (", summed over clusters" if "clusters" in features else "")
    where = ", in each group" if "groups" in features else ""
    return Wording(
        estimand=f"The estimand is the {outline.measure} for {outcomes}"
        + (", between participants who are alike in the model's other terms." if is_adjusted else "."),
        estimation=sentences(
            f"It is estimated by the treatment's coefficient in {'an' if own.noun[0] in 'Aaeiou' else 'a'} "
            f"{own.noun}{outline.cite(own.reference)} on {joined(each.words for each in outline.covariates)}"
            f"{f', with {asides}' if asides else ''}.",
            where and "The model is fitted in each group apart.",
            own.is_ratio and "A coefficient that has no finite estimate is reported as undefined.",
        ),
        inference=f"Standard errors {errors}.",
        formula_lead="The model is:",
        formula=f"{outcomes} ~ {' + '.join(written)}",
        formula_key="The terms are written as in an R formula.",
        models=f"The model is right: {own.assumes}.",
        fits=tuple(f"{own.noun} of {each} on {', '.join(written)}{where}" for each in outline.outcomes),
    )


CONDITIONAL = Procedure(
    _fit,
    options={
        "family": Option("word", "linear", choices=tuple(FAMILIES)),
        "covariance": Option("word", "auto", choices=("auto", "model", "robust")),
    },
    allows=("observational", "clusters", "weights", "arms", "entry", "recurrent"),
    form="model",
    varies=_varies,
    check=_check,
    truth=_fit,
    words=_words,
    _noun="a conditional model",
    _named=("maximum_likelihood", "model"),
    _method=_method,
    _check_data=_check_data,
    _markers={"offset": "numbers", "strata": "levels"},
)
