"""A plan's methods in a journal's words. The analysis plan and the report say the same sentences."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from causaldsl._documents.bibliography import Citations
from causaldsl._errors import counted
from causaldsl._language.learners import ENGINE_OPTIONS
from causaldsl._language.plan import Analysis, Choice, CompiledPlan, Terms, value_text
from causaldsl._language.printer import label, number_text, show
from causaldsl._language.risks import score_obstacle
from causaldsl._language.syntax import Node
from causaldsl._plugins.registry import Registry

_PRIMITIVES = {
    "mean": "mean of the potential outcome",
    "variance": "variance of the potential outcome",
    "quantile": "quantile of the potential outcome",
    "pair_mean": "mean of a function of a treated and an independent control outcome",
}
_SPREADS = {
    "control": "the spread under control",
    "treated": "the spread under treatment",
    "pooled": "the spreads under treatment and control together",
}
_NUISANCES = {
    "outcome": "The outcome",
    "propensity": "The propensity score",
    "missingness": "The probability that an outcome is observed",
}
_TRANSFORMS = {
    "none": "on the outcome's own scale",
    "ranks": "for the outcome's normal scores",
    "auto": "for the outcome or its normal scores, whichever predicts better",
}
_MISSING = {
    ("outcome", "drop"): "Participants who lack any outcome of an analysis are left out of that analysis.",
    ("outcome", "weight"): "Participants with a missing outcome are kept, and the outcome is taken to be missing at "
    "random given the arm and the covariates.",
    ("covariate", "drop"): "Participants who lack a covariate are left out of the analyses that use it.",
    ("covariate", "indicator"): "Missing covariates are handled by the missing-indicator method.",
    ("treatment", "drop"): "Participants whose treatment is missing are left out.",
}
_CORRECTIONS = {
    "bonferroni": ("the Bonferroni correction", ""),
    "holm": ("Holm's step-down procedure", "Holm (1979)"),
    "bh": ("the Benjamini–Hochberg procedure", "Benjamini and Hochberg (1995)"),
    "sequence": ("testing in that fixed order, stopping at the first hypothesis that is not rejected", ""),
}
_COMPARATORS = {"cmh": "a Cochran–Mantel–Haenszel test", "residual_rank": "a rank test on the model's residuals"}
_REGRESSION_TESTS = {
    "no_effect": "a robust Wald test that the coefficients of the treatment terms are zero",
    "effect_modification": "a robust Wald test that the treatment's interactions are zero",
}


def methods_paragraph(analysis: Analysis, plan: CompiledPlan, registry: Registry) -> str:
    """One analysis's methods, as plain text that stands alone."""
    return Prose(plan, registry).paragraph(analysis)


def references(plan: CompiledPlan, registry: Registry) -> list[str]:
    """The works that the plan's methods paragraphs cite."""
    prose = Prose(plan, registry)
    for analysis in plan.analyses:
        prose.paragraph(analysis)
    return prose.citations.listed()


def joined(items: Iterable[str], word: str = "and") -> str:
    """`a, b and c`."""
    *first, last = list(items) or [""]
    return f"{', '.join(first)} {word} {last}" if first else last


def named(nodes: Iterable[Node]) -> str:
    return joined(map(label, nodes))


def sentences(*parts: object) -> str:
    """The parts that are text, so that `condition and "Sentence."` drops out where the condition fails."""
    return " ".join(part for part in parts if isinstance(part, str) and part)


@dataclass(frozen=True)
class Prose:
    """The sentences on each topic. A topic that does not apply gives none."""

    plan: CompiledPlan
    registry: Registry
    citations: Citations = field(default_factory=Citations)

    def paragraph(self, analysis: Analysis) -> str:
        population = self.plan.settings.population
        return sentences(
            self.design(),
            population and f"The analysis is restricted to participants with {show(population)}.",
            self.estimand(analysis),
            self.groups(analysis),
            self.estimator(analysis),
            self.missing_data(analysis),
            self.inference(analysis),
            self.tests(analysis),
            *(self.family(each) for each in self.plan.multiplicity if analysis.name in map(label, each.members)),
        )

    def design(self) -> str:
        settings = self.plan.settings
        text = "The study is observational"
        if settings.randomized:
            shares, blocks = settings.design["p"], settings.design["scheme"] == "blocks"
            text = "Treatment is randomised" + " in blocks" * blocks
            text += f" within strata of {named(settings.strata)}" if settings.strata else ""
            if shares:
                arms = "treatment" if len(shares) == 1 else "the treated arms"
                text += f", with probability {joined(f'{share:.4g}' for share in shares)} of {arms}"
        return sentences(
            f"{text}.",
            settings.cluster and f"Participants are clustered by {label(settings.cluster)}.",
            settings.weights and f"Estimates use the sampling weights {label(settings.weights)}.",
        )

    def summary_measure(self, analysis: Analysis) -> str:
        """A noun phrase, without its article."""
        estimand = analysis.estimand
        if analysis.is_regression:
            return f"coefficients of the treatment terms in a {dict(estimand.options)['family']} working model"
        what = estimand.description or _PRIMITIVES.get(estimand.name) or f"quantity {estimand.name}"
        scaled = any(each.sets_scale for each in estimand.primitives)
        if not scaled and estimand.arm in ("treated", "control"):
            what += " under treatment" if estimand.arm == "treated" else " under control"
        elif not scaled and any(each.arm == "each" for each in estimand.primitives):
            what += " under each arm"
        what += self.citations.cite(estimand.reference, _options(Choice("", estimand.options)))
        return f"{what}, scaled by {_SPREADS[estimand.arm]}" if scaled and estimand.arm else what

    def estimand(self, analysis: Analysis) -> str:
        if analysis.is_regression:
            return ""
        each = "each of " if len(analysis.outcomes) > analysis.estimand.variables else ""
        return f"For {each}{named(analysis.outcomes)}, the estimand is the {self.summary_measure(analysis)}."

    def groups(self, analysis: Analysis, subject: str = "It") -> str:
        subgroups = [f"{each.key} ({show(each.value)})" for each in analysis.within]
        noun = "subgroups" if len(subgroups) > 1 else "subgroup"
        return sentences(
            analysis.by and f"{subject} is estimated at each level of {named(analysis.by)}.",
            subgroups and f"{subject} is estimated in the {noun} {joined(subgroups)}.",
            analysis.along and _curve(analysis.along, subject),
            (analysis.along or (analysis.covariates and (analysis.by or subgroups)))
            and "The models include the variables that define the groups.",
            *(_summary(each, bool(analysis.by)) for each in analysis.summaries),
        )

    def estimator(self, analysis: Analysis) -> str:
        choice = analysis.estimator
        if choice is None:
            family = dict(analysis.estimand.options)["family"]
            return (
                f"A {family} regression of {named(analysis.outcomes)} on {named(analysis.covariates)} is the working "
                "model. Under randomisation, its robust test of no effect keeps its level in large samples even if the "
                f"model is wrong{self.citations.cite('Rosenblum and van der Laan (2009)')}."
            )
        estimator = self.registry.estimator(choice.name)
        own = Choice("", tuple(each for each in choice.options if each[0] in estimator.options))
        method = (estimator.description or choice.name) + self.citations.cite(estimator.reference, _options(own))
        adjusted = analysis.covariates and any(choice[role] for role in _NUISANCES)
        if not adjusted and not any(isinstance(each, Terms | Node) for each in choice.parts()):
            return sentences(f"Estimation is by {method}, without adjustment.", self._cross_fitting(choice))
        adjustment = f", adjusting for {named(analysis.covariates)}" if adjusted else ""
        clip, known = choice["clip"], "propensity" in estimator.nuisances and not choice["propensity"]
        source = "the probability of assignment" if self.plan.settings.design["p"] else "each arm's share of the sample"
        return sentences(
            f"Estimation is by {method}{adjustment}.",
            *(self._nuisance(role, choice) for role in _NUISANCES if choice[role]),
            known and f"The propensity score is {source}.",
            clip and f"Propensity scores are clipped to the range {clip:g} to {1 - clip:g}.",
            self._second_moment(choice),
            choice["transform"]
            and f"Conditional distributions come from a location-shift model {_TRANSFORMS[choice['transform']]}.",
            self._cross_fitting(choice),
        )

    def missing_data(self, analysis: Analysis) -> str:
        rules = dict(self.plan.settings.missing.options)
        if analysis.is_regression and rules["outcome"] == "weight":
            rules["outcome"] = "error"
        kinds = ("outcome", "covariate", "treatment")
        refused = [kind for kind in kinds if rules[kind] == "error"]
        return sentences(
            *(_MISSING.get((kind, rules[kind])) for kind in kinds),
            refused and f"A missing {joined(refused, 'or')} value is not allowed, and stops the analysis.",
        )

    def inference(self, analysis: Analysis) -> str:
        settings, method = self.plan.settings, analysis.inference
        if method.name == "score":
            strata = f", stratified by {named(settings.strata)}" if settings.strata else ""
            return (
                f"Confidence intervals are two-sided at {100 * (1 - settings.alpha):.6g}% and, like the tests, are by "
                f"the score method{self.citations.cite('Miettinen and Nurminen (1985)')}{strata}."
            )
        unit = "cluster" if settings.cluster else "participant"
        reference = "t and F" if method.name == "jackknife" or settings.cluster else "normal and chi-square"
        source = {
            "jackknife": f"the jackknife, which deletes one {unit} at a time in closed form and allows for the fitted "
            "models",
            "influence": "the influence function" + ", summed within clusters" * bool(settings.cluster),
            "bootstrap": f"{method['reps'] or 0:,} bootstrap resamples of {unit}s",
            "sandwich": f"the {dict(analysis.estimand.options).get('covariance')} sandwich estimator",
        }[method.name]
        text = f"Standard errors come from {source}"
        if not analysis.is_regression:
            text += f", with {reference} reference distributions"
            text += " on one degree of freedom fewer than there are clusters" * bool(settings.cluster)
        stratified = settings.strata and settings.design["scheme"] == "blocks"
        scale = analysis.estimand.scale
        return sentences(
            f"{text}.",
            stratified
            and not analysis.is_regression
            and f"They allow for the stratified randomisation{self.citations.cite('Ye et al. (2023)')}.",
            stratified and f"A stratum with a single {unit} in some arm is taken whole as one unit, as a pair is.",
            analysis.estimand.risk
            and not score_obstacle(analysis, settings)
            and "Where an arm has fewer than five events or non-events, score intervals and tests are used instead"
            f"{self.citations.cite('Miettinen and Nurminen (1985)')}.",
            analysis.estimand.kinds == {"variance"}
            and "Where a few observations dominate the variance, the degrees of freedom are Satterthwaite's.",
            f"Confidence intervals are two-sided at {100 * (1 - settings.alpha):.6g}%"
            + (f" and, like the tests, are formed on the {scale} scale." if scale != "identity" else "."),
            not analysis.is_regression
            and "Where there are several estimates, simultaneous intervals cover them all at that level.",
        )

    def tests(self, analysis: Analysis) -> str:
        if not analysis.tests:
            return ""
        described = [self._test(each, analysis) for each in analysis.tests]
        level = number_text(self.plan.settings.alpha)
        subject, verb = ("tests", "are") if len(described) > 1 else ("test", "is")
        if any(each.name == "noninferiority" for each in analysis.tests):
            levels = f"{level} two-sided, or {number_text(self.plan.settings.alpha / 2)} one-sided"
            return f"The {subject} {verb} {joined(described)}. The level is {levels}."
        return f"The {subject}, at the {level} level, {verb} {joined(described)}."

    def family(self, family: Choice) -> str:
        method, reference = _CORRECTIONS[family.name]
        rate = "false discovery rate" if family.name == "bh" else "family-wise error rate"
        return (
            f"Across the analyses {named(family.members)}, the {rate} is held at "
            f"{number_text(self.plan.settings.alpha)} by {method}{self.citations.cite(reference)}."
        )

    def _learner(self, choice: Choice) -> str:
        learner = self.registry.learner(choice.name)
        own = Choice("", tuple(each for each in choice.options if each[0] not in ENGINE_OPTIONS))
        text = learner.description or f"the learner {choice.name}"
        text += self.citations.cite(learner.reference, _options(own))
        if choice["terms"]:
            text += f" on {named(choice['terms'].items) or 'no covariates'}"
        if learner.inputs == "learners":
            return f"{text} that combines {joined(map(self._learner, choice.members))}"
        return f"{text} ({named(choice.members)})" if choice.members else text

    def _nuisance(self, role: str, estimator: Choice) -> str:
        choice = estimator[role]
        if self.registry.learner(choice.name).inputs == "column":
            return f"{_NUISANCES[role]} is given by {self._learner(choice)}."
        where = {True: " in one model for all arms", False: " in each arm", None: ""}[choice["pooled"]]
        return f"{_NUISANCES[role]} is modelled{where} by {self._learner(choice)}."

    def _second_moment(self, estimator: Choice) -> str:
        if (choice := estimator["second_moment"]) is None:
            return ""
        target = "squared residuals are" if choice.name == "residual" else "squared outcome is"
        learner, outcome = choice.members[0], estimator["outcome"]
        same = learner == replace(outcome, options=tuple(each for each in outcome.options if each[0] != "pooled"))
        model = "the same learner as the outcome" if same else self._learner(learner)
        return f"For variances, the {target} modelled by {model}."

    def _cross_fitting(self, choice: Choice) -> str:
        if choice["folds"] == 1:
            return ""
        repeats = f", repeated {counted(choice['repeats'], 'time')} and combined by the median"
        return (
            f"The models are cross-fitted in {choice['folds']} folds{repeats * (choice['repeats'] > 1)}"
            f"{self.citations.cite('Chernozhukov et al. (2018)')}, with seed {self.plan.settings.seed}."
        )

    def _test(self, choice: Choice, analysis: Analysis) -> str:
        known = {**_COMPARATORS, **(_REGRESSION_TESTS if analysis.is_regression else {})}
        if choice.name in known:
            strata = f" stratified by {named(choice.members)}" if choice.members else ""
            return known[choice.name] + strata + self.citations.cite("", _options(choice))
        test = self.registry.test(choice.name)
        return (test.description or f"the test {choice.name}") + self.citations.cite(test.reference, _options(choice))


def _options(choice: Choice) -> str:
    """The options that tell a reader something: `auto` does not."""
    return ", ".join(f"{key} = {value_text(value)}" for key, value in choice.options if value != "auto")


def _curve(along: Choice, subject: str) -> str:
    smoother = {
        "spline": f"a spline with {along['df']} degrees of freedom",
        "linear": "a straight line",
        "local": f"local regression with span {along['span']}",
    }[along["smoother"]]
    points = joined(map(number_text, along["at"])) if along["at"] else f"{along['points']} points"
    return sentences(
        f"{subject} is estimated as a curve in {named(along.members)}, by {smoother}, at {points}.",
        along["sd"] and f"The scale is set by the {along['sd']} spread.",
        along["projection"] and f"The curve is also projected on {named(along['projection'].items)}.",
    )


def _summary(summary: Choice, stratified: bool) -> str:
    if summary.name == "selected":
        return f"A summary averages the effect on the outcome that {named(summary.members)} selects."
    weights = f"weights in proportion to {named(summary['weights'])}" if summary["weights"] else "equal weights"
    strata = ", and over the levels in proportion to their sizes" * stratified
    return f"A summary averages the effects over the outcomes, with {weights}{strata}."
