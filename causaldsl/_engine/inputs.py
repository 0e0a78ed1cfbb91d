"""A learner as the plan wrote it, turned into a recipe and the columns that it sees."""

from __future__ import annotations

from collections.abc import Iterator

from causaldsl._bind.binder import Bound
from causaldsl._bind.matrices import Matrix, joined, model_matrix
from causaldsl._engine.models import Data, Recipe
from causaldsl._language.learners import ENGINE_OPTIONS
from causaldsl._language.plan import Choice, Terms, plain_value
from causaldsl._language.syntax import Node
from causaldsl._language.terms import Term
from causaldsl._plugins.registry import Registry

TermLists = tuple[tuple[Term, ...], ...]


def inputs_of(choice: Choice, bound: Bound, registry: Registry) -> tuple[Data, Matrix, TermLists]:
    """The learner's data, its matrix, and the terms behind that. Members and options may add columns of their own."""
    sample = bound.sample
    pooled = bool(choice["pooled"])
    lists = tuple(_term_lists(choice, bound.analysis.covariates, pooled, bound, registry))
    matrix, places = joined([model_matrix(sample, terms) for terms in lists])
    if not matrix.names and not registry.learner(choice.name).parametric:
        choice = Choice("mean")
    recipe, _ = _recipe(choice, iter(places), registry)
    arms = range(len(sample.arm_labels)) if pooled else ()
    x_new = tuple(joined([model_matrix(sample, terms, arm) for terms in lists])[0].values for arm in arms)
    return Data(recipe, matrix.values, x_new or (matrix.values,), sample.weights, sample.together), matrix, lists


def _term_lists(
    choice: Choice, inherited: tuple[Node, ...], pooled: bool, bound: Bound, registry: Registry
) -> Iterator[tuple[Term, ...]]:
    """Those of a learner, its options and its members, in the order in which `_recipe` takes them."""
    inputs = registry.learner(choice.name).inputs
    items = choice["terms"].items if choice["terms"] else inherited
    terms = {"nothing": (), "column": (choice.members,)}.get(inputs, bound.terms[items])
    treatment = (bound.sample.treatment,)
    yield (treatment, *terms) if pooled and treatment not in terms else terms
    for key, value in choice.options:
        if key != "terms" and isinstance(value, Terms):
            yield bound.terms[value.items]
    for member in choice.members if inputs == "learners" else ():
        yield from _term_lists(member, items, pooled, bound, registry)


def _recipe(choice: Choice, places: Iterator[tuple[int, ...]], registry: Registry) -> tuple[Recipe, tuple[int, ...]]:
    offer, columns = registry.offer("learner", choice.name), next(places)
    options = {
        key: next(places) if isinstance(value, Terms) else plain_value(value)
        for key, value in choice.options
        if key not in ENGINE_OPTIONS
    }
    members = choice.members if offer.value.inputs == "learners" else ()
    names = [member.name for member in members]
    labels = [member.name if names.count(member.name) == 1 else str(member) for member in members]
    recipes = {label: _recipe(member, places, registry) for label, member in zip(labels, members, strict=True)}
    return Recipe(choice.name, offer.package, offer.value, options, recipes), columns
