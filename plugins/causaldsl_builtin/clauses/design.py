"""`design`: how the study assigned its treatment."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Self

from causaldsl._base.errors import PlanError, choose
from causaldsl._language.choices import DesignChoice
from causaldsl._language.clause import Setting
from causaldsl._language.context import Context
from causaldsl._language.options import arguments_of, keywords_of, read_options, read_record
from causaldsl._language.plan import Analysis, Settings
from causaldsl._language.printer import label
from causaldsl._language.records import Word
from causaldsl._language.syntax import Phrase, names_in
from causaldsl._language.wording import joined, named

if TYPE_CHECKING:
    from causaldsl._base.results import AnalysisResult
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.runtime import Runtime
    from causaldsl._documents.prose import Prose


class StudyDesign(Setting[DesignChoice]):
    word, order, topic = "design", 40, "design"
    in_analysis = True

    @classmethod
    def read(cls, phrase: Phrase, context: Context) -> Self:
        word = label(phrase.items[0])
        if word not in ("observational", "randomized", "randomised", "single_arm"):
            cure = choose(word, ("observational", "randomized", "single_arm"))
            raise PlanError(f"no design named `{word}`", phrase.items[0].span, cure)
        call = replace(arguments_of(phrase), name=word.replace("ised", "ized"))
        if context.so_far is not None and (word == "single_arm") != context.settings.single_arm:
            once = "write `design single_arm` once, with no indent, in a plan that compares no arms"
            raise PlanError("either every analysis of a plan has a single arm, or none has", phrase.span, once)
        if word in ("observational", "single_arm"):
            return cls(DesignChoice.of(call, read_options(call, {}, context.scope)))
        given = next((context.scope.values([each.value]) for each in call.keywords if each.key == "p"), ())
        if names_in(*given):
            rest = replace(call, items=tuple(each for each in call.items if getattr(each, "key", None) != "p"))
            keywords_of(call, DesignChoice.declared())
            design = replace(read_record(DesignChoice, rest, context.scope), extra=(("p", given),))
        else:
            design = read_record(DesignChoice, call, context.scope)
        design = replace(design, scheme=design.scheme or Word("blocks" if design.strata else "simple"))
        return cls(_with_shares(design, max(1, len(context.settings.treatment.treated))))

    @classmethod
    def default(cls, context: Context) -> Self:
        """A design that is at fault stands as a trial, so that it causes no further errors."""
        return cls(DesignChoice("randomized" if cls.word in context.written else "observational"))

    def check(self, analysis: Analysis, settings: Settings) -> tuple[()]:
        if settings.single_arm:
            _check_single_arm(analysis)
        return ()

    def after(self, result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
        """The design takes each row for a person, unless the plan says otherwise."""
        from causaldsl_builtin.people.repeats import repeated_identifiers

        return replace(result, warnings=(*result.warnings, *repeated_identifiers(bound)))

    def asked(self) -> Self:
        return self if self.value.name == "single_arm" else self.holding(DesignChoice("observational"))

    def words(self, prose: Prose) -> str:
        design = self.value
        if design.name == "observational":
            return "The study is observational."
        if design.name == "single_arm":
            return "The study has a single arm, so it describes outcomes and estimates no effect of treatment."
        text = "Treatment is randomised in blocks" if design.in_blocks else "Treatment is randomised"
        if design.strata:
            text += f" within strata of {named(design.strata)}"
        if design.p:
            arms = "treatment" if len(design.p) == 1 else "the treated arms"
            text += f", with probability {joined(f'{share:.4g}' for share in design.p)} of {arms}"
        if design.own_chances:
            text += f", with the probability that {named(design.own_chances)} gives for each participant"
        return f"{text}."

    def assumptions(self, prose: Prose) -> Iterator[str]:
        clustered, covariates = prose.settings.cluster is not None, prose.analysis.covariates
        if self.value.name != "single_arm":
            yield (
                "Consistency: a participant's outcome is the potential outcome under the arm recorded, and does not "
                "depend on the arms of others" + (" outside the cluster." if clustered else ".")
            )
        if self.value.name == "randomized":
            yield "Exchangeability and positivity hold by randomisation."
        elif self.value.name == "observational":
            given = f"Given {named(covariates)}" if covariates else "With no covariates listed"
            yield (
                f"No unmeasured confounding. {given}, treatment is independent of the potential outcomes. "
                "The data cannot test this."
            )
            if prose.is_adjusted:
                yield "Positivity: every arm has a chance of being received at all values of the covariates."
        within = ", within their strata" if prose.settings.survey_strata else ""
        yield f"{'Clusters' if clustered else 'Participants'} are sampled independently of each other{within}."


def _check_single_arm(analysis: Analysis) -> None:
    primitives = analysis.estimand.primitives
    if analysis.procedure.declared._describes_arms:
        return
    if not primitives or any(each.arm != "each" or each.among for each in primitives):
        cure = "describe the one arm, as in `mean(Y)`, `median(Y)` or `survival(T, at = 365)`"
        raise PlanError(f"`{analysis.estimand.name}` names arms here, and the study has only one", analysis.span, cure)
    for test in (each for each in analysis.tests if each.test.reads == "rows"):
        cure = "write `test superiority(better = higher, null = 0.2)`, with the value to be exceeded"
        raise PlanError(f"`{test.name}` compares arms, and the study has only one", test.span, cure)


def _with_shares(design: DesignChoice, arms: int) -> DesignChoice:
    """The design with one probability for each treated arm."""
    cure = "give each treated arm's probability, in the order of `treated`, and leave the rest for control"
    if design.own_chances:
        own = design.own_chances * arms if len(design.own_chances) == 1 else design.own_chances
        if len(own) != arms:
            raise PlanError(f"`p` does not fit a trial with {arms + 1} arms", design.span, cure)
        return replace(design, extra=(("p", own),))
    if design.p is None:
        return design
    shares = design.p * arms if len(design.p) == 1 else design.p
    if len(shares) != arms or sum(shares) >= 1 - 1e-9:
        raise PlanError(f"`p` does not fit a trial with {arms + 1} arms", design.span, cure)
    return replace(design, p=shares)
