"""A rule of looks in the written plan: its sentences, and the table and plot of its boundaries."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

from causaldsl._documents.hypotheses import test_title
from causaldsl._documents.prose import Prose
from causaldsl._language.printer import number_text
from causaldsl._language.records import Record
from causaldsl._language.syntax import Name
from causaldsl._language.wording import joined, options_text, sentences
from causaldsl._render.blocks import Block, Paragraph, Picture, numerals, table
from causaldsl._render.numbers import Precision
from causaldsl_builtin.families.members import one_sided
from causaldsl_builtin.families.statement import HypothesisFamily
from causaldsl_builtin.looks.finding import small_text
from causaldsl_builtin.looks.rule import LookRule
from causaldsl_builtin.looks.spending import FUNCTIONS, spent


def _function(chosen: Record, prose: Prose) -> str:
    function = FUNCTIONS[chosen.name]
    return function.words + prose.citations.cite(function.reference, options_text(chosen.options))


def _share(prose: Prose) -> float | None:
    """Its first share of the level, if it is in a family."""
    name = prose.analysis.name
    families = (each for each in prose.plan.multiplicity if Name(name) in each.members)
    return next((each.first_share(name) for each in families if isinstance(each, HypothesisFamily)), None)


def _level(rule: LookRule, prose: Prose) -> str:
    alpha = prose.settings.alpha
    level = (
        f"one-sided level of {number_text(alpha / 2)}" if rule.better else f"two-sided level of {number_text(alpha)}"
    )
    return f"overall {level}" if _share(prose) is None else f"share that it holds of its family's {level}"


def _timing(rule: LookRule) -> str:
    return f"{joined(f'{each:,}' for each in rule.counts)} {rule.unit}"


def hypothesis(rule: LookRule, prose: Prose) -> str:
    analysis = prose.analysis
    null = number_text((one_sided(analysis) or [analysis.estimand.null or 0])[0])
    worse = {"higher": " or lower", "lower": " or higher"}.get(rule.better or "", "")
    test = test_title(analysis.tests[0].name if analysis.tests else "", analysis).lower().replace("wald", "Wald")
    return sentences(
        f"The null hypothesis is that the {analysis.description} is {null}{worse}, and the alternative that it is "
        f"{rule.better or 'not'}. It is judged by the {test} at looks planned after {_timing(rule)}.",
        f"The {_level(rule, prose)} is spread over them by {_function(rule.spending, prose)}.",
        rule.futility and "There is also a futility boundary, which does not bind.",
    )


def under_heading(name: str, rule: LookRule, prose: Prose) -> Iterator[Block]:
    lead, cite = prose.analysis.name, prose.citations.cite
    if name == "interim_analyses":
        yield Paragraph(
            f"Looks are planned after {_timing(rule)}. A look may come early or late, and others may be added, for "
            "reasons that do not depend on the effects seen. Each boundary is computed from the numbers reached, and "
            "past boundaries never move.",
            lead,
        )
        yield from _boundaries(rule, prose)
    elif name == "interim_adjustment":
        yield Paragraph(
            sentences(
                f"The {_level(rule, prose)} is spent by {_function(rule.spending, prose)}.",
                f"The information fraction is the number of {rule.unit} over {rule.counts[-1]:,}.",
                _share(prose) is not None
                and "Where another member passes it more, its boundaries are computed again at the new level, and its "
                f"latest statistic is set against them{cite('Maurer and Bretz (2013)')}.",
                "Each look has a repeated confidence interval. After a stop, the median-unbiased estimate, its "
                f"interval and its p-value follow the stagewise ordering{cite('Tsiatis, Rosner and Mehta (1984)')}.",
            ),
            lead,
        )
    elif name == "stopping_rules":
        yield Paragraph(_stopping(rule, prose), lead)
    elif name == "final_analysis":
        yield Paragraph(
            f"The final look is the first to reach {rule.counts[-1]:,} {rule.unit}, or one that is declared final "
            "before its results are seen. It spends all of the level that is left.",
            lead,
        )
    elif name == "significance":
        yield Paragraph(f"The {_level(rule, prose)} is spread over its looks, as Interim analyses sets out.", lead)


def _stopping(rule: LookRule, prose: Prose) -> str:
    where = "z is at or above the efficacy boundary" if rule.better else "z reaches the boundary on either side"
    return sentences(
        f"The null hypothesis is rejected at the first look at which {where}.",
        rule.futility
        and f"Stopping for futility is advised where z is at or below the futility boundary. That spends a type II "
        f"error of {1 - (rule.power or 0):.3g} by {_function(rule.futility, prose)}, under the effect at which the "
        "planned looks have that error. It does not bind: the level holds whether or not it is followed.",
        not rule.futility and "There is no boundary for futility.",
    )


def _boundaries(rule: LookRule, prose: Prose) -> Iterator[Block]:
    from causaldsl._render.canvas import Heading
    from causaldsl_builtin.looks.boundaries import Schedule, efficacy, futility
    from causaldsl_builtin.looks.plot import draw_boundaries

    share, planned, sides, show = _share(prose), Schedule.planned(rule), 1 if rule.better else 2, Precision(3)
    level = (share or 1) * prose.settings.alpha / 2
    upper, lower = ([z if math.isfinite(z) else None for z in find(planned, level)] for find in (efficacy, futility))
    nominal = ("" if z is None else small_text(sides * math.erfc(z / math.sqrt(2)) / 2) for z in upper)
    columns = [
        numerals("Look", map(str, range(1, len(upper) + 1))),
        numerals(rule.unit.capitalize(), (f"{each:,}" for each in rule.counts)),
        numerals("Fraction", map(show, planned.times)),
        numerals("Efficacy z", map(show, upper)),
        numerals("Nominal p", nominal),
        numerals("Alpha spent", (small_text(sides * spent(rule.spending, level, t)) for t in planned.times)),
        numerals("Futility z", map(show, lower)),
    ]
    note = sentences(
        "A positive z favours treatment, and p and alpha are one-sided."
        if rule.better
        else "p and alpha are two-sided.",
        share == 0 and "It starts with no share of its family's level. These hold once all of that has passed to it.",
        share and share < 1 and f"These are for its first share of its family's level, {sides * level:.4g}.",
    )
    caption = f"The boundaries of {prose.analysis.name}, if the looks come as planned"
    yield table(columns, caption, [note])
    points = list(zip(planned.times, upper, lower, strict=True))
    yield Picture(caption, caption, partial(draw_boundaries, Heading(""), points, (), not rule.better))
