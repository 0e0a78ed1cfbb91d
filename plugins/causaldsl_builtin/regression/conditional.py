"""`conditional(Y, family = logistic) ~ model(A + X)`: the treatment's coefficient in an ordinary regression."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from causaldsl import Option, Procedure
from causaldsl.kit import Outline, Wording, counted, joined, sentences
from causaldsl_builtin.regression import correlated
from causaldsl_builtin.regression.correlated import CORRELATIONS, ModelChoice, check_correlated
from causaldsl_builtin.regression.families import FAMILIES
from causaldsl_builtin.regression.products import check_treatment_terms, product_words, reported_term

if TYPE_CHECKING:
    from causaldsl.kit import Fit, Study


def _fit(study: Study, **options: Any) -> Fit:
    from causaldsl_builtin.regression.conditional_fit import coefficients

    choice = ModelChoice(**options)
    own = FAMILIES[choice.family].under(study.outline.features)
    return coefficients(study, own, choice, own.is_robust or _is_robust(study, choice))


def _is_robust(study: Study, choice: ModelChoice) -> bool:
    if choice.is_correlated(study.outline):
        return choice.is_robust(study.outline)
    return choice.covariance == "robust" or not study.design.is_simple


def _varies(family: str, term: object = None, correlation: str | None = None, **others: Any) -> dict[str, Any]:
    own = FAMILIES[family]
    measure = f"population-averaged {own.measure}" if correlation else f"conditional {own.measure}"
    note = f"This is conditional on the model's other terms, and rests on the model: {own.assumes}."
    if term:
        measure = f"{'exponentiated ' * own.is_ratio}coefficient of {term}"
        note = (
            f"A product's coefficient is {'the factor by which' if own.is_ratio else 'how much'} the {own.measure} "
            "changes with one unit of its other variable. The treatment's own is that where those variables are 0."
        )
    return {
        "null": float(own.is_ratio),
        "scale": "log" if own.is_ratio else "identity",
        "outcome": own.outcome,
        "description": measure,
        "note": note,
    }


def _check(outline: Outline, **options: Any) -> None:
    choice, family = ModelChoice(**options), options["family"]
    check_treatment_terms(outline)
    for marker, item in outline._marked.items():
        if marker not in FAMILIES[family].markers:
            cure = "remove it, or write its variable as an ordinary term"
            raise outline.refuse(f"`{marker}` has no place in a model of the family `{family}`", cure, item)
    for reason in (reason for feature, reason in FAMILIES[family].refuses.items() if feature in outline.features):
        raise outline.refuse(*reason.partition("; ")[::2])
    if choice.covariance == "model" and FAMILIES[family].under(outline.features).is_robust:
        raise outline.refuse("the model's own errors take a person's events as independent", "remove `covariance`")
    if choice.df and not outline._random:
        raise outline.refuse("`df` has no effect without random effects", "remove it, or add one, as in `(1 | site)`")
    if not choice.is_correlated(outline):
        if choice.covariance == "corrected":
            cause = "`covariance = corrected` is for estimating equations and mixed models"
            raise outline.refuse(cause, "add `correlation = independence`, which gives the same estimate")
        refuse_own_errors(outline, choice.covariance)
        return
    check_correlated(outline, choice)
    if choice.covariance != "auto" and "bootstrap" in outline.features:
        raise outline.refuse("the bootstrap takes the place of `covariance`", "remove one of them")


def refuse_own_errors(outline: Outline, covariance: str | None) -> None:
    if covariance == "model" and "people" in outline.features:
        cure = "give the person a random intercept; or use `ate`, which in a crossover has the usual errors"
        raise outline.refuse("the model's own errors take a person's several rows to be independent", cure)
    for feature, word in (("clusters", "cluster"), ("weights", "weights")):
        if covariance == "model" and feature in outline.features:
            raise outline.refuse(f"the model's own errors cannot allow for `{word}`", "write `covariance = robust`")
    if covariance in ("model", "robust") and "bootstrap" in outline.features:
        raise outline.refuse("the bootstrap takes the place of `covariance`", "remove one of them")


def _check_data(study: Study, **options: Any) -> None:
    from causaldsl_builtin.regression.conditional_fit import reported_columns

    choice, outline = ModelChoice(**options), study.outline
    if choice.term and (count := reported_columns(study)[1].shape[1]) != len(study.design.arm_labels) - 1:
        cause = f"`{reported_term(outline)}` has {counted(count, 'coefficient')}, and not one for each treated arm"
        raise outline.refuse(cause, "make its other variable a number or a condition with `let`; or use `by`")
    if choice.is_correlated(outline):
        from causaldsl_builtin.regression.correlated_fit import check_rows

        check_rows(study, choice)
    elif choice.covariance == "model" and not study.design.is_simple:
        cause = "the model's own errors cannot allow for the weights that stand in for missing outcomes"
        raise outline.refuse(cause, "write `covariance = robust`, or `missing(outcome = drop)`")
    FAMILIES[choice.family].check(study, _is_robust(study, choice) or "bootstrap" in outline.features)


def _method(result: Any, covariates: tuple[str, ...], **options: Any) -> str:
    choice = ModelChoice(**options)
    return correlated.method(choice, FAMILIES[choice.family].noun, covariates, result.inference)


def _words(outline: Outline, **options: Any) -> Wording:
    choice = ModelChoice(**options)
    words = _fixed_words(outline, choice.family, choice.covariance)
    if not choice.is_correlated(outline):
        return words
    return replace(
        words,
        estimation=sentences(words.estimation, correlated.estimation(outline, choice)),
        inference=correlated.inference(outline, choice),
        models=sentences(words.models, correlated.assumptions(choice)),
        failure=correlated.failure(choice),
    )


def _fixed_words(outline: Outline, family: str, covariance: str) -> Wording:
    own, features = FAMILIES[family].under(outline.features), outline.features
    outcomes = joined(each.words for each in outline.outcomes)
    asides = joined(
        f"{item.words} as an offset" if marker == "offset" else f"{marker} formed by {item.words}"
        for marker, item in outline._marked.items()
    )
    written = [
        each.text for each in (*outline.covariates, *outline._marked.values(), *(e.whole for e in outline._random))
    ]
    is_adjusted = any(each.columns - outline.treatment.columns for each in (*outline.terms, *outline._marked.values()))
    errors = own.errors or "are those of the model"
    if covariance == "robust" or own.is_robust or features & {"clusters", "weights"}:
        errors = "come from the sandwich estimator" + (", summed over clusters" if "clusters" in features else "")
    where = ", in each group" if "groups" in features else ""
    alike = joined(["other terms"] * is_adjusted + ["random effects"] * bool(outline._random))
    measure = product_words(outline, own.measure, own.is_ratio) or outline.measure
    whose = f"the coefficient of {reported_term(outline).words}" if outline._listed else "the treatment's coefficient"
    return Wording(
        measure,
        estimand=f"The estimand is the {measure}{',' * bool(outline._listed)} for {outcomes}"
        + (f", between participants who are alike in the model's {alike}." if alike else "."),
        estimation=sentences(
            f"It is estimated by {whose} in {'an' if own.noun[0] in 'Aaeiou' else 'a'} "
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
        "covariance": Option("word", "auto", choices=("auto", "model", "robust", "corrected")),
        "correlation": Option("word", choices=tuple(CORRELATIONS)),
        "df": Option("word", choices=("satterthwaite", "kenward_roger")),
        "term": Option("terms", _of_model=True),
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
    _markers={"offset": "numbers", "strata": "levels", "|": "random"},
    _correlation="correlation",
    _periods=True,
)
