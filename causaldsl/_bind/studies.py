"""A bound analysis as the plain arrays and words that plugins are given."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from causaldsl._base.errors import AnalysisError, DataError, listing
from causaldsl._bind.bound import Bound
from causaldsl._bind.history import measure_of, visits_in
from causaldsl._bind.matrices import MISSING, model_matrix, random_term
from causaldsl._bind.sample import crossed
from causaldsl._language.baseline import holds_treatment
from causaldsl._language.outlines import outline_of, term_of
from causaldsl._language.printer import label, quoted, show
from causaldsl._language.syntax import Marked, Node
from causaldsl._model.outline import Outline
from causaldsl._model.study import Study
from causaldsl._numerics.arrays import Array


def study_of(bound: Bound, outcomes: Sequence[Node]) -> Study:
    analysis, sample = bound.analysis, bound.sample
    terms, markers = bound.terms[analysis.covariates], analysis.procedure.declared._markers
    marked: dict[str, list[Node]] = {}
    for each in (
        each for each in analysis.covariates if isinstance(each, Marked) and each not in analysis.random_effects
    ):
        marked.setdefault(each.name, []).extend(each.items)

    def values(name: str) -> Array:
        if markers[name] == "levels":
            return crossed(list(map(sample.column, marked[name])))[0]
        return sum(map(sample.numbers, marked[name][1:]), start=sample.numbers(marked[name][0]))

    covariates = model_matrix(sample, tuple(each for each in terms if not holds_treatment(each, sample.treatment)))
    has_products = any(len(each) > 1 and holds_treatment(each, sample.treatment) for each in terms)
    is_whole = has_products or not analysis.procedure.gives_effects
    model = model_matrix(sample, terms) if is_whole else covariates
    mentions = {each: term_of(each, sample.treatment) for each in dict.fromkeys(model.terms)}
    return Study(
        tuple(map(sample.outcome, outcomes)),
        covariates.values,
        sample.bare(),
        bound_outline(bound),
        bound.groups,
        _model=model.values if is_whole else None,
        _columns=tuple(zip(model.names, map(mentions.__getitem__, model.terms), strict=True)),
        _marked={name: values(name) for name in marked},
        _random=tuple(random_term(sample, each) for each in analysis.random_effects),
    )


def bound_outline(bound: Bound) -> Outline:
    outline = outline_of(bound.analysis, bound.settings, expanded=bound.terms)
    return replace(outline, _levels=partial(_levels, bound, outline._each_arm))


def _levels(bound: Bound, each_arm: bool, across: str) -> list[str]:
    """The labels in order. A group whose level is missing has no place in an order."""
    if across == "arms":
        return [name or "" for _, name in bound.arms] if each_arm else list(bound.sample.arm_labels)
    grouping = bound.analysis.grouping
    if grouping and grouping.by_level:
        node, *others = grouping.variables
        if others:
            raise DataError("crossed groups have no order", help="keep one variable after `by`")
        if not ((column := bound.sample.column(node)).numeric or column.ordered):
            listed = ", ".join(quoted(column.label(each)) for each in column.levels()[:12])
            cure = f"list them from lowest to highest, as in `by ordered({show(node)}, {listed})`"
            raise DataError(f"the levels of `{label(node)}` have no order", help=cure)
    return [each.label for each in bound.groups if each.label and not each.label.endswith(f"={MISSING}")]


def whole_series(bound: Bound) -> tuple[Node, ...]:
    """All the visits of the one repeated outcome that the analysis's outcomes belong to."""
    found = {}
    for outcome in bound.analysis.outcomes:
        if (measure := measure_of(outcome)) is None:
            cure = "check that it is recorded at each visit, or use `aipw`"
            if visits_in(outcome):
                cure = "define it for every visit and name the visit last, as in `let y = log(Y)` and `ate(y[4])`"
            raise AnalysisError(f"`{show(outcome)}` is not one visit of a repeated outcome", outcome.span, cure)
        found[measure.series] = measure.stem
    if len(found) > 1:
        message = f"{bound.analysis.procedure.noun} has one outcome, and here are {listing(found.values())}"
        raise AnalysisError(message, help="write an analysis for each, and join them with `multiplicity`")
    series = next(iter(found))
    return tuple(replace(each, series=series) for each in series)
