"""`ate(Y) ~ adjust(X) using mmrm`: the mixed model for repeated measures, and imputation that is based on it."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from causaldsl import Option, Procedure
from causaldsl.kit import Outline, Wording, joined, sentences
from causaldsl_builtin.visits.common import is_common

if TYPE_CHECKING:
    from causaldsl.kit import Fit, Study

COVARIANCES = {
    "unstructured": "unstructured",
    "toeplitz": "Toeplitz",
    "ar1": "first-order autoregressive",
    "compound_symmetry": "compound symmetric",
    "heterogeneous_toeplitz": "heterogeneous Toeplitz",
    "heterogeneous_ar1": "heterogeneous first-order autoregressive",
    "heterogeneous_compound_symmetry": "heterogeneous compound symmetric",
}
AFTER_DROPOUT = {
    "jump_to_reference": "After the last visit attended, a participant's mean outcome is that of the control arm.",
    "copy_reference": "A participant who leaves is taken to have had the control arm's mean outcome at every visit.",
    "copy_increments": "After the last visit attended, a participant keeps the effect gained so far, and changes as "
    "the control arm does.",
}
_VARIANCES = {
    "frequentist": "This variance describes how the estimate varies over repeated trials.",
    "anchored": "Each participant's shift from the missing-at-random imputation is held fixed, so that the variance "
    "is information-anchored.",
}
_AT_RANDOM = "Outcomes are taken to be missing at random, given the arm, the covariates and the other visits."


def _fit(
    study: Study, covariance: tuple[str, ...], dropout: str | None = None, variance: str | None = None, **_: object
) -> Fit:
    from causaldsl_builtin.visits.analysis import estimates

    fit = estimates(study, covariance, dropout, variance == "anchored")
    assumed = f"{AFTER_DROPOUT[dropout]} The data cannot test this." if dropout else _AT_RANDOM
    return replace(fit, notes=(assumed, *fit.notes))


def _check(
    outline: Outline, covariance: tuple[str, ...], dropout: str | None = None, variance: str | None = None, **_: object
) -> None:
    _check_common(outline)
    if not covariance or len(set(covariance)) < len(covariance):
        cure = "list them in the order to try: `covariance = (unstructured, toeplitz, ar1)`"
        raise outline.refuse("`covariance` must list different structures", cure)
    if dropout and not variance:
        cause = f"`{dropout}` has two variances, which can disagree about significance"
        raise outline.refuse(cause, "add `variance = frequentist` or `variance = anchored`")
    if variance and not dropout:
        cure = "remove it, or add `dropout = jump_to_reference`"
        raise outline.refuse("`variance` has no effect without `dropout`", cure)
    if variance == "anchored" and "bootstrap" in outline.features:
        cause = "the bootstrap repeats the whole imputation, so its variance is the frequentist one"
        raise outline.refuse(cause, "write `variance = frequentist`, or remove `inference`")


def _check_common(outline: Outline) -> None:
    common, terms = ([set(e.parts) for e in each] for each in (outline._listed.get("common", ()), outline.terms))
    for each in outline._listed.get("common", ()):
        if each.has_treatment:
            raise outline.refuse(
                "the treatment has an effect of its own at each visit", "remove it from `common`", each
            )
        # Until there are data, a name in `adjust` may stand for a family of columns.
        if set(each.parts) not in terms and (outline._settled or not any(name[-1].isdigit() for name in each.columns)):
            raise outline.refuse(f"`{each}` is not among the covariates", "add it to `adjust`", each)
        for product in (term for term in outline.terms if set(term.parts) > set(each.parts)):
            if set(product.parts) not in common:
                cause = f"`{product}` differs between visits, and so then does `{each}`, which is part of it"
                raise outline.refuse(cause, "list both in `common`, or neither", each)


def _method(
    result: Any,
    covariates: tuple[str, ...],
    covariance: tuple[str, ...],
    dropout: str | None = None,
    variance: str | None = None,
    **_: object,
) -> str:
    model = f"mmrm ({result.findings.get('covariance_structure') or ' or '.join(covariance)} covariance, REML)"
    model = f"{dropout} imputation from {model}" if dropout else model
    if result.inference == "bootstrap":
        return model
    if dropout:
        return f"{model}; jackknife inference, {variance} variance"
    return f"{model}; {'robust (sandwich)' if result.inference == 'sandwich' else 'Kenward-Roger'} inference"


def _words(
    outline: Outline, covariance: tuple[str, ...], dropout: str | None = None, variance: str | None = None, **_: object
) -> Wording:
    covariates, features, cite = outline.covariates, outline.features, outline.cite
    common = outline._listed.get("common", ())
    varying = [each for each in outline.terms if not is_common(each, outline)] if common else covariates
    first, *others = (COVARIANCES[each] for each in covariance)
    at_random = f"Outcomes are missing at random, given the arm{', the covariates' if covariates else ''} and the "
    at_random += "outcomes at the other visits."
    estimation = sentences(
        "A mixed model for repeated measures is fitted to all the visits by restricted maximum likelihood, with "
        f"an effect of {joined(['the arm', *(each.words for each in varying)])} at each visit.",
        common and f"The effect of {joined(each.words for each in common)} is the same at all visits.",
        f"The covariance of a participant's visits is {first}, and the same in every arm.",
        others and f"If that cannot be fitted, the first of these that can is used: {', then '.join(others)}.",
        "groups" in features and "Each group has a model of its own.",
        dropout
        and "Missing outcomes are replaced by their conditional means under that model, and each visit is then "
        f"analysed by analysis of covariance{cite('Wolbers et al. (2022)')}. {AFTER_DROPOUT[dropout]} "
        "A visit missed before that is taken to be missing at random.",
        not dropout and at_random,
    )
    summed = ", summed over clusters" if "clusters" in features else ""
    if variance:
        inference = "Standard errors come from the jackknife, which repeats the whole analysis without each participant"
        inference += f"{summed or ', with a normal reference distribution'}. {_VARIANCES[variance]}"
    elif features & {"clusters", "weights", "bootstrap"}:
        inference = f"Standard errors come from the sandwich estimator{summed}."
    else:
        inference = f"Standard errors and degrees of freedom are Kenward and Roger's{cite('Kenward and Roger (1997)')}."
    terms = ", ".join(each.text for each in (outline.treatment, *varying))
    shared = "".join(f" + {each.text}" for each in common)
    return Wording(
        estimation=estimation,
        inference=inference,
        models=sentences(
            AFTER_DROPOUT[dropout] if dropout else at_random,
            "The mixed model is right: outcomes are linear in the covariates, with one covariance for all arms."
            if covariates
            else "The mixed model is right: all arms have one covariance.",
        ),
        failure="The mixed model falls back on the next covariance in its list, and the report names the one used."
        if others
        else "The mixed model has no other covariance to fall back on.",
        fits=(
            f"mixed model for all the visits of {outline.outcomes[0]}: visit * ({terms}){shared}, with covariance "
            f"{' or else '.join(covariance)}{', and without each person' if dropout else ''}",
        ),
    )


MMRM = Procedure(
    _fit,
    options={
        "covariance": Option("word", ("unstructured",), choices=tuple(COVARIANCES), many=True),
        "dropout": Option("word", choices=tuple(AFTER_DROPOUT)),
        "variance": Option("word", choices=tuple(_VARIANCES)),
        "common": Option("terms", _of_model=True),
    },
    allows=("observational", "clusters", "weights", "arms"),
    form="using",
    check=_check,
    words=_words,
    _noun="a mixed model",
    _named=("mmrm", "kenward_roger"),
    _method=_method,
    _models_visits=True,
)
