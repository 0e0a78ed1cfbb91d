"""`regression(Y) ~ model(A * V)`: the trial regression tests, and the conditions of their guarantee.

Rosenblum and van der Laan (2009): in a randomised trial the robust Wald test of the treatment terms keeps its level
however wrong the model, if each term that holds the treatment has its treatment-free partner.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NoReturn

from causaldsl import CausalDSLError, Option, Procedure, Test
from causaldsl.kit import Mention, Outline, Wording, joined, listing

if TYPE_CHECKING:
    from causaldsl.kit import Fit, Study

_TESTS = {
    "no_effect": "a robust Wald test that the coefficients of the treatment terms are zero",
    "effect_modification": "a robust Wald test that the treatment's interactions are zero",
}


def _fit(study: Study, family: str, covariance: str) -> Fit:
    from causaldsl_builtin.regression.robust_fit import coefficients

    outline = study.outline
    tests = [
        (test.label, test.parts if lists else _testable(test.label, outline))
        for test, lists in outline._tests.items()
        if test.label in _TESTS
    ]
    return coefficients(study, family, covariance, tests)


def _by_the_procedure(*_: object) -> NoReturn:
    raise NotImplementedError


def _varies(family: str, covariance: str) -> dict[str, str]:
    outcome = "any" if family in ("linear", "poisson") else "risk"
    return {"outcome": outcome, "description": f"coefficients of a {family} working model"}


def _testable(test: str, outline: Outline) -> tuple[Mention, ...]:
    """The terms that are 0 under a test's null: all with the treatment, or for effect modification its products."""
    return tuple(term for term in outline.terms if term.has_treatment and (test == "no_effect" or len(term.parts) > 1))


def _check(outline: Outline, family: str, covariance: str) -> None:
    """Refuse what the guarantee does not cover."""
    _check_model(outline)
    if "clusters" in outline.features and covariance == "HC2":
        raise outline.refuse("`covariance = HC2` is not offered with clusters", "use HC3, the default")
    for test, lists_terms in outline._tests.items():
        if test.label == "effect_modification":
            _check_modification(test, outline, family)
        if test.label in _TESTS and lists_terms:
            _check_subset(test, outline)


def _check_model(outline: Outline) -> None:
    present, name, faults = {frozenset(term.parts) for term in outline.terms}, outline.treatment.text, []
    for term in outline.terms:
        partner = [each for each in term.parts if not each.is_treatment]
        if hidden := next((each for each in partner if outline.treatment.columns <= each.columns), None):
            cure = f"write `{name}` itself in the model, and a product as `{name}:V`"
            faults.append(outline.refuse(f"the test cannot see the treatment inside `{hidden}`", cure, hidden))
        elif partner and frozenset(partner) not in present:
            cause = f"the test's guarantee fails: `{term}` has no treatment-free partner"
            faults.append(outline.refuse(cause, f"add `{':'.join(e.text for e in partner)}` to the model", partner[0]))
    if faults:
        raise CausalDSLError(dict.fromkeys(each for fault in faults for each in fault.problems))
    if not any(term.has_treatment for term in outline.terms):
        raise outline.refuse(f"the model has no term with the treatment `{name}`", f"add `{name}` to it")


def _check_modification(test: Mention, outline: Outline, family: str) -> None:
    """The conditions of the paper's appendix C."""
    name, orders = outline.treatment.text, {len(term.parts) for term in outline.terms if term.has_treatment}
    needs = (
        (family == "linear", "the linear family", "write `family = linear`"),
        ("arms" not in outline.features, "two arms", "keep two with `population`"),
        (1 in orders, f"the main term `{name}`", f"add `{name}` to the model"),
        (orders != {1}, "a product with the treatment", f"write the model as `{name} * V`"),
    )
    for met, what, cure in needs:
        if not met:
            raise outline.refuse(f"`effect_modification` keeps its level only with {what}", cure, test)


def _check_subset(test: Mention, outline: Outline) -> None:
    """Until the data settle the families, `A:X1` may be one of the terms that `A:X` stands for."""

    def same(one: Mention, other: Mention) -> bool:
        short, long = sorted((one.label, other.label), key=len)
        return one == other or (not outline._settled and long.startswith(short) and long[len(short) :].isdigit())

    def matches(one: Mention, other: Mention) -> bool:
        return len(one.parts) == len(other.parts) and all(any(same(a, b) for b in other.parts) for a in one.parts)

    allowed = _testable(test.label, outline)
    cure, exact = f"choose from {listing(allowed)}", {frozenset(each.parts) for each in allowed}
    if not test.parts:
        raise outline.refuse("`terms` is empty", cure, test)
    for term in test.parts:
        if frozenset(term.parts) not in exact and not any(matches(term, each) for each in allowed):
            kind = "terms with the treatment" if test.label == "no_effect" else "products with the treatment"
            raise outline.refuse(f"`{term}` is not one of the model's {kind}", cure, term)


def _method(result: Any, covariates: tuple[str, ...], family: str, covariance: str) -> str:
    return "regression" if result.inference == "bootstrap" else f"regression with {covariance} sandwich standard errors"


def _words(outline: Outline, family: str, covariance: str) -> Wording:
    outcomes, written = joined(each.words for each in outline.outcomes), [each.text for each in outline.covariates]
    apart = " It is fitted and tested in each group apart." if "groups" in outline.features else ""
    return Wording(
        measure=f"coefficients of the treatment terms in a {family} working model",
        estimand="",
        estimation=f"A {family} regression of {outcomes} on {joined(each.words for each in outline.covariates)} "
        "is the working model. Under randomisation, its robust test of no effect keeps its level in large samples "
        f"even if the model is wrong{outline.cite('Rosenblum and van der Laan (2009)')}.{apart}",
        inference=f"Standard errors come from the {covariance} sandwich estimator.",
        formula_lead="The working model is:",
        formula=f"{outcomes} ~ {' + '.join(written)}",
        formula_key="The terms are written as in an R formula.",
        fits=tuple(f"regression of {each} on {', '.join(written)}" for each in outline.outcomes),
    )


REGRESSION = Procedure(
    _fit,
    options={
        "family": Option("word", "linear", choices=("linear", "logistic", "probit", "cloglog", "poisson")),
        "covariance": Option("word", "HC3", choices=("HC0", "HC1", "HC2", "HC3")),
    },
    allows=("clusters", "weights", "arms"),
    refuses={
        "observational": "it keeps its level only where treatment was randomised; add `design randomized` if it was; "
        "otherwise use `conditional` for the treatment's coefficient, or an estimand such as `ate(Y) ~ adjust(X)`",
        "missing": "its level would then rest on a model of who is missing",
    },
    form="model",
    varies=_varies,
    check=_check,
    words=_words,
    note="The tests hold even if the model is wrong. The coefficients describe the model, and are not causal effects.",
    _noun="a regression",
    _named=("glm", "sandwich"),
    _method=_method,
    _tests={
        name: Test(
            _by_the_procedure, options={"terms": Option("terms", _words="testing only {}")}, sides=2, description=words
        )
        for name, words in _TESTS.items()
    },
)
