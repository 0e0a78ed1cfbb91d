"""An analysis in the words that plugins are given."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

from causaldsl._base.errors import CausalDSLError, Span
from causaldsl._language.baseline import is_treatment
from causaldsl._language.choices import TestChoice
from causaldsl._language.plan import Analysis, Settings
from causaldsl._language.printer import label, show
from causaldsl._language.records import Terms
from causaldsl._language.repeats import may_repeat
from causaldsl._language.syntax import Marked, Node, RandomEffect, is_call, names_in
from causaldsl._language.terms import Members, Term, expand, term_label
from causaldsl._language.wording import joined, model_terms, named
from causaldsl._model.outline import Mention, Outline, RandomMention


def features_of(analysis: Analysis, settings: Settings) -> frozenset[str]:
    grouping = analysis.grouping
    found = {
        "observational": not (settings.randomized or settings.single_arm),
        "arms": len(settings.treatment.treated) > 1,
        "clusters": settings.cluster,
        "survey": settings.survey_strata,
        "weights": settings.weights,
        "missing": settings.missing.keeps_missing_outcomes,
        "groups": grouping,
        "curve": grouping and grouping.needs_model,
        "visits": may_repeat(analysis, settings),
        "bootstrap": analysis.inference.reps,
        "periods": settings.design.period,
        "people": settings.people_are_clusters,
        "times": settings.places.period,
    }
    of_outcomes = (each.type.features(each) for each in analysis.compounds)
    return frozenset(name for name, present in found.items() if present).union(*of_outcomes)


def term_of(term: Term, treatment: Node) -> Mention:
    parts = tuple(_mention(each, treatment) for each in term)
    columns = frozenset().union(*(each.columns for each in parts))
    words = parts[0].words if len(parts) == 1 else f"the interaction of {joined((e.words for e in parts), 'with')}"
    return Mention(":".join(each.text for each in parts), term_label(term), words, term[0].span, columns, parts)


def _mention(node: Node, treatment: Node, words: str = "") -> Mention:
    columns = frozenset(each.name for each in names_in(node))
    return Mention(
        show(node), label(node), words or named([node]), node.span, columns, (), is_treatment(node, treatment)
    )


def outline_of(
    analysis: Analysis,
    settings: Settings,
    members: Members | None = None,
    cite: Callable[[str], str] | None = None,
    expanded: Mapping[tuple[Node, ...], tuple[Term, ...]] | None = None,
) -> Outline:
    """With data, `members` settles families, or `expanded` has each list of terms."""
    treatment = members(settings.treatment.column)[0] if members else settings.treatment.column

    def terms(items: tuple[Node, ...]) -> tuple[Mention, ...]:
        return tuple(term_of(each, treatment) for each in (expanded[items] if expanded else expand(items, members)))

    def test(choice: TestChoice) -> tuple[Mention, bool]:
        listed = next((value for _, value in choice.options if isinstance(value, Terms)), None)
        parts = terms(listed.items) if listed else tuple(_mention(each, treatment) for each in choice.members)
        return Mention(str(choice), choice.name, span=choice.span, parts=parts), listed is not None

    def mentions(nodes: Sequence[Node]) -> tuple[Mention, ...]:
        return tuple(_mention(members(each)[0] if members else each, treatment) for each in nodes)

    def random(node: RandomEffect) -> RandomMention:
        whole = Mention(show(node), show(node), span=node.span)
        return RandomMention(whole, node.intercept, mentions(node.slopes), mentions(node.grouping))

    estimand, marked = analysis.estimand, [each for each in analysis.covariates if isinstance(each, Marked)]
    plain = [each for each in marked if each not in analysis.random_effects]
    options = (*estimand.options, *(analysis.using.options if analysis.using else ()))
    return Outline(
        estimand.name,
        analysis.description,
        tuple(_mention(each, treatment) for each in analysis.outcomes),
        _mention(treatment, treatment),
        tuple(_mention(each, treatment, model_terms([each])) for each in analysis.covariates if each not in marked),
        terms(analysis.covariates),
        tuple(_mention(each, treatment) for each in settings.strata),
        features_of(analysis, settings),
        cite or _uncited,
        analysis.options,
        {each.name: _mention(each, treatment, joined(map(_in_words, each.items))) for each in plain},
        dict(map(test, analysis.tests)),
        estimand.null is None or any(each.arm == "each" for each in estimand.primitives),
        bool(members or expanded),
        _listed={key: terms(value.items) for key, value in options if isinstance(value, Terms)},
        _random=tuple(map(random, analysis.random_effects)),
        _person=mentions([settings.places.person])[0] if settings.places.person else None,
        _period=mentions([settings.places.period])[0] if settings.places.period else None,
        _scale=estimand.scale,
    )


def _in_words(node: Node) -> str:
    return f"the logarithm of {named(node.children)}" if is_call(node, "log") else named([node])


def _uncited(reference: str) -> str:
    return ""


@contextmanager
def refusing(kind: type[CausalDSLError], span: Span | None) -> Iterator[None]:
    """For a plugin's check. What it refuses becomes this kind of error, at `span` unless it names a place."""
    try:
        yield
    except CausalDSLError as error:
        raise kind(replace(each, span=each.span or span) for each in error.problems) from None
    except ValueError as error:
        cause, _, cure = str(error).partition("; ")
        raise kind(cause, span, cure or None) from error
