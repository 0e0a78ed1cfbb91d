"""What an analysis tests: its hypotheses, its tests, their sides and their level."""

from __future__ import annotations

import re

from causaldsl._documents.bibliography import Citations
from causaldsl._language.choices import TestChoice
from causaldsl._language.plan import Analysis, Settings
from causaldsl._language.printer import number_text
from causaldsl._language.wording import joined, named, options_words, sentences


def test_title(name: str, analysis: Analysis) -> str:
    """A test's name for a table. One that the plan does not list is the estimate's own."""
    found = next((each.test.description for each in analysis.tests if each.name == name), "test of no effect")
    words = re.sub(r"^(an?|the) ", "", found) or name.replace("_", " ")
    return words[:1].upper() + words[1:]


def framework(analysis: Analysis) -> str:
    if any(each.test._margins for each in analysis.tests):
        return joined(dict.fromkeys(each.test._framework for each in analysis.tests if each.test._margins))
    return "superiority" if analysis.tests or analysis.estimand.null is not None else "estimation only"


def hypotheses(analysis: Analysis, settings: Settings, citations: Citations, is_adjusted: bool) -> str:
    """Each test that the plan lists, and where none of them is of the effect itself, the estimate's own test."""
    if not analysis.tests and analysis.estimand.null is None:
        return "No hypothesis is tested: the analysis gives estimates with their intervals."
    needs_own = analysis.estimand.null is not None and all(
        each.test.compares or each.test._checks_model for each in analysis.tests
    )
    listed = (_listed(each, analysis, settings.alpha, citations, is_adjusted) for each in analysis.tests)
    return sentences(needs_own and _own_test(analysis, settings.alpha), *listed)


def _own_test(analysis: Analysis, alpha: float) -> str:
    null, kind = number_text(analysis.estimand.null or 0), "score" if analysis.inference.name == "score" else "Wald"
    several = analysis.grouping or len(analysis.outcomes) > analysis.estimand.variables
    return (
        f"{'For each estimate, the' if several else 'The'} null hypothesis is that the "
        f"{analysis.description} is {null}, and the alternative that it is not. It is judged by a "
        f"two-sided {kind} test at the {number_text(alpha)} level."
    )


def _listed(choice: TestChoice, analysis: Analysis, alpha: float, citations: Citations, is_adjusted: bool) -> str:
    test, estimand, options = choice.test, analysis.estimand, choice.keywords(choice.test.options)
    measure, unsaid = analysis.description, choice.options
    if test._hypothesis:
        null = test._hypothesis(measure, estimand.null, estimand.scale, **options)
        unsaid = ()
    elif test.reads == "rows":
        null = f"The null hypothesis is that treatment has no effect on {named(analysis.outcomes)}."
    else:
        null = ""
    strata = f" stratified by {named(choice.members)}" if choice.members else ""
    what = test.description or f"the {choice.name.replace('_', ' ')} test"
    if test._adjusts and is_adjusted:
        what += " adjusted for the covariates" + (" and" if strata else "")
    what += strata + citations.cite(test.reference, options_words(unsaid, test.options))
    level = {
        1: f"one-sided at the {number_text(alpha / 2)} level",
        2: f"two-sided at the {number_text(alpha)} level",
    }.get(test.sides or 0, f"at the {number_text(alpha)} level, or half that if it is one-sided")
    return sentences(null, f"{'It is judged by' if null else 'The plan includes'} {what}, {level}.")
