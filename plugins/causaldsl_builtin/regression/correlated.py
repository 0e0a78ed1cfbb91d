"""`conditional` with a working correlation or random effects: what a plan may ask, and its words."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from causaldsl.kit import Outline, joined, sentences

FEW_CLUSTERS = 50
"""Below so many, the sandwich is corrected by default."""
CORRELATIONS = {
    "independence": "an independence working correlation",
    "exchangeable": "an exchangeable working correlation",
    "ar1": "a first-order autoregressive working correlation",
    "unstructured": "an unstructured working correlation",
}
_FAMILIES = ("linear", "logistic", "poisson")
_MANCL = "Mancl and DeRouen (2001)"


@dataclass(frozen=True)
class ModelChoice:
    """The options of `conditional`. The terms of `term` are in the outline."""

    family: str
    covariance: str
    correlation: str | None = None
    df: str | None = None
    term: object = None

    def is_correlated(self, outline: Outline) -> bool:
        return bool(self.correlation or outline._random)

    def is_robust(self, outline: Outline) -> bool:
        """For a correlated model. One with random effects has its own errors, unless the plan names a `cluster`."""
        if self.covariance != "auto":
            return self.covariance != "model"
        return bool(self.correlation) or ("clusters" in outline.features and "people" not in outline.features)


def check_correlated(outline: Outline, choice: ModelChoice) -> None:
    features, refuse, random = outline.features, outline.refuse, outline._random
    if choice.correlation and random:
        cause = "a working `correlation` and random effects are two models of the same thing"
        raise refuse(cause, "keep one: the first gives a population's average effect, the second a cluster's own")
    if choice.family not in _FAMILIES:
        what = "a working `correlation`" if choice.correlation else "random effects"
        cure = "remove that, and write `cluster` for robust errors"
        cure += "; or use `family = poisson`, whose robust errors allow for overdispersion" * (
            "binomial" in choice.family
        )
        raise refuse(f"only a linear, logistic or Poisson model can have {what}", cure)
    if choice.correlation and "clusters" not in features:
        raise refuse("the plan does not say which rows are correlated", "name their column, as in `cluster site`")
    if choice.correlation in ("ar1", "unstructured") and "times" not in features:
        cause = f"`{choice.correlation}` needs each row's time, which the order of the rows does not give"
        raise refuse(cause, "declare the visits, as in `visits week (person = id, order = (1, 2, 3))`")
    if choice.correlation and choice.covariance == "model":
        raise refuse("a working correlation is not taken to be right, so it gives no errors", "remove `covariance`")
    if random and "weights" in features:
        cause = "a mixed model would need a sampling weight for each level of each grouping"
        raise refuse(cause, "in place of the random effects, write `cluster` and `correlation = independence`")
    if choice.df and choice.family != "linear":
        raise refuse(f"`df = {choice.df}` is for a linear mixed model", "remove it")
    if choice.df and (choice.is_robust(outline) or "bootstrap" in features):
        cure = "remove one of them" if "bootstrap" in features else "write `covariance = model`, or remove `df`"
        raise refuse(f"`df = {choice.df}` belongs to the model's own errors, which this analysis does not use", cure)
    for j, each in enumerate(random):
        for other in (other for other in random[:j] if set(other.grouping) == set(each.grouping)):
            if (each.intercept and other.intercept) or set(each.slopes) & set(other.slopes):
                cure = "keep it once; a slope that is independent of the intercept is written `(0 + x | id)`"
                raise refuse(f"`{each.whole}` repeats an effect of `{other.whole}`", cure, each.whole)


def period_doubts(outline: Outline, choice: ModelChoice) -> Iterator[str]:
    """Where the arm changes between periods."""
    if "periods" not in outline.features or "observational" in outline.features or outline._period is None:
        return
    period = outline._period
    is_marked = any(period.columns <= each.columns for each in outline._marked.values())
    if not (is_marked or any(period.columns == each.columns for each in outline.terms)):
        yield (
            f"the model has no term for `{period}` by itself, so any change over time is taken for an effect of "
            f"treatment; add `factor({period.text})`"
        )
    varies = any(period.columns <= part.columns for e in outline._random for part in (*e.grouping, *e.slopes))
    if outline._random and not (varies or "people" in outline.features or choice.is_robust(outline)):
        grouping = ":".join(each.text for each in outline._random[0].grouping)
        yield (
            "the model gives a cluster one effect in all periods, so its own errors are too small if clusters drift "
            f"apart; add `(1 | {grouping}:{period.text})`, or remove `covariance = model`"
        )


def method(choice: ModelChoice, noun: str, covariates: tuple[str, ...], inference: str) -> str:
    """For the head of a table."""
    errors = {
        "sandwich": "; robust (sandwich) standard errors",
        "corrected_sandwich": "; robust standard errors with Mancl and DeRouen's correction",
        "model": "; model-based standard errors",
        "satterthwaite": "; REML, with Satterthwaite's degrees of freedom",
        "kenward_roger": "; REML, with Kenward-Roger inference",
    }
    noun = f"mixed {noun}" if any("|" in each for each in covariates) else noun
    gee = f", by GEE ({choice.correlation})" if choice.correlation else ""
    return f"{noun} on {' + '.join(covariates)}{gee}{errors.get(inference, '')}"


def estimation(outline: Outline, choice: ModelChoice) -> str:
    """The sentences that follow the model's terms."""
    cite, random = outline.cite, outline._random
    if choice.correlation:
        by_person = "people" in outline.features or (outline._person and choice.correlation in ("ar1", "unstructured"))
        return sentences(
            f"The model is fitted by generalised estimating equations{cite('Liang and Zeger (1986)')}, with "
            f"{CORRELATIONS[choice.correlation]} among the rows of a {'participant' if by_person else 'cluster'}.",
            choice.correlation == "ar1" and outline._period and f"Lags count the steps of {outline._period.words}.",
        )
    effects = (
        joined(["a random intercept"] * each.intercept + [f"a random slope of {slope.words}" for slope in each.slopes])
        + (", which may be correlated," if each.intercept + len(each.slopes) > 1 else "")
        + f" for each {'value' if len(each.grouping) == 1 else 'combination'} of "
        + joined(part.words for part in each.grouping)
        for each in random
    )
    how = "maximum likelihood, with Laplace's approximation"
    if choice.family == "linear":
        how = "restricted maximum likelihood"
    elif len(random) == 1 and random[0].intercept + len(random[0].slopes) == 1:
        how = "maximum likelihood, with adaptive Gauss-Hermite quadrature on 25 points"
    return f"The model has {'; and '.join(effects)}. It is fitted by {how}."


def inference(outline: Outline, choice: ModelChoice) -> str:
    cite, units = outline.cite, "participants" if "people" in outline.features else "clusters"
    if choice.is_robust(outline):
        when = "" if choice.covariance == "corrected" else f" if there are fewer than {FEW_CLUSTERS}"
        corrected = "" if choice.covariance == "robust" else f", and corrected for their leverage{cite(_MANCL)}{when}"
        return (
            f"Standard errors come from the sandwich estimator, summed over {units}{corrected}. The t reference "
            f"distribution has one degree of freedom fewer than there are {units}."
        )
    if choice.df == "kenward_roger":
        return f"Standard errors and degrees of freedom are Kenward and Roger's{cite('Kenward and Roger (1997)')}."
    if choice.family == "linear":
        return (
            f"Standard errors are the model's, with Satterthwaite's degrees of freedom{cite('Satterthwaite (1946)')}."
        )
    return (
        "Standard errors are the model's. Where the term tested varies only between the levels of a random effect, "
        "the reference distribution is t, on those levels less the coefficients that vary only between them; "
        "otherwise it is normal."
    )


def assumptions(choice: ModelChoice) -> str:
    if choice.correlation:
        return "The working correlation need not be right. Whether a row is absent does not depend on the outcomes."
    return (
        "The random effects are normal, and independent of the model's terms. Whether a row is absent depends on the "
        "outcomes only through those seen."
    )


def failure(choice: ModelChoice) -> str:
    return sentences(
        choice.correlation not in (None, "independence")
        and "If one scale gives impossible correlations, each takes the scale of its own pairs, with a note.",
        choice.correlation == "exchangeable"
        and "An estimated correlation too negative for the largest cluster is replaced by 0, with a note.",
        not choice.correlation and "A variance that is estimated as 0 stands, with a note.",
        "A model that does not converge gives no estimate, and the report says so.",
    )
