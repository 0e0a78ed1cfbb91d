"""A learner as the plan wrote it, turned into a recipe and the columns that it sees."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from causaldsl._bind.bound import Bound
from causaldsl._bind.matrices import Matrix, joined, model_matrix
from causaldsl._formula.models import ModelData, Recipe, rows_of
from causaldsl._formula.named_columns import Layout, layout_of
from causaldsl._language.choices import Candidates, LearnerChoice
from causaldsl._language.printer import label
from causaldsl._language.records import Terms, plain_value, value_text
from causaldsl._language.syntax import Node
from causaldsl._language.terms import Term
from causaldsl._numerics.arrays import Array, Factored, centred_gram
from causaldsl._plugins.registry import Registry

TermLists = tuple[tuple[Term, ...], ...]
Columns = tuple[int, ...]


def inputs_of(
    choice: LearnerChoice, bound: Bound, registry: Registry, shared: bool = False
) -> tuple[ModelData, Matrix, TermLists]:
    """The learner's data, its matrix, and the terms behind that. Members and options may add columns of their own."""
    sample = bound.sample
    pooled = bool(choice.pooled)
    lists = tuple(_term_lists(choice, bound.analysis.covariates, pooled, bound, registry))
    matrix, places = joined([model_matrix(sample, terms) for terms in lists])
    if not matrix.names and not registry.learner(choice.name).parametric:
        choice = LearnerChoice("mean")
    recipe, _ = _recipe(choice, iter(places), registry, partial(layout_of, matrix, sample))
    if shared:
        matrix, x_new = _with_shared_effects(matrix, bound)
        return ModelData(recipe, matrix.values, x_new, sample.weights, sample.together), matrix, lists
    arms = range(len(sample.arm_labels)) if pooled else ()
    x_new = tuple(joined([model_matrix(sample, terms, arm) for terms in lists])[0].values for arm in arms)
    return ModelData(recipe, matrix.values, x_new or (matrix.values,), sample.weights, sample.together), matrix, lists


def _with_shared_effects(matrix: Matrix, bound: Bound) -> tuple[Matrix, tuple[Array, ...]]:
    """The matrix of one model of all the arms, and the same with everyone in each arm."""
    sample = bound.sample
    assert bound.sharing is not None
    own = [("", np.ones(len(sample)), ()), *bound.sharing.arm_specific(matrix)]
    specific = np.column_stack([values for _, values, _ in own])
    specific[:, 1:] -= specific[:, 1:].mean(axis=0)
    treated = list(enumerate(sample.arm_labels))[1:]

    def columns(arm: Array) -> Array:
        return np.hstack([matrix.values, *(specific * (arm == code)[:, None] for code, _ in treated)])

    names = [f"{label(sample.treatment)}={arm}:{name}".rstrip(":") for _, arm in treated for name, _, _ in own]
    terms = [(sample.treatment, *term) for _ in treated for _, _, term in own]
    whole = Matrix(columns(sample.arm), (*matrix.names, *names), (*matrix.terms, *terms), matrix.factors)
    return whole, tuple(columns(np.full(len(sample), code)) for code in range(len(sample.arm_labels)))


def estimable(data: ModelData, trains: Sequence[Array], tests: Sequence[Array | None]) -> tuple[Array, ...] | None:
    """`data.x_new` without the directions that the training rows cannot estimate. None where there are none.

    A fit leaves those coefficients at 0, which would give an unseen level the effect of whichever level comes first.
    Without them, such a level's rows are predicted at the training rows' mean on average, under any coding.
    """
    x_new, changed = data.x_new, False
    for train, test in zip(trains, tests, strict=True):
        if not len(train):
            continue
        own = rows_of(data.x, train)
        centre = np.where(np.ptp(own, axis=0) > 0, own.mean(axis=0), own[0])
        gram = centred_gram(own, centre, None)[1:, 1:]
        factored = Factored(gram)
        if not (left_out := factored.left_out):
            continue
        root = factored.root()
        null = np.eye(len(gram))[:, left_out] - root @ (root.T @ gram[:, left_out])
        centred = np.vstack(data.x_new) - centre
        beyond = centred @ null / np.maximum(np.abs(centred[:, left_out]).max(axis=0), 1e-300)
        axes, sizes, _ = np.linalg.svd(beyond, full_matrices=False)
        if not (axes := axes[:, sizes > 1e-6]).size:
            continue
        x_new, changed = x_new if changed else tuple(each.copy() for each in x_new), True
        rows = slice(None) if test is None else test
        for matrix, part in zip(x_new, np.split(axes @ (axes.T @ centred), len(x_new)), strict=True):
            matrix[rows] -= part[rows]
    return x_new if changed else None


def _term_lists(
    choice: LearnerChoice, inherited: tuple[Node, ...], pooled: bool, bound: Bound, registry: Registry
) -> Iterator[tuple[Term, ...]]:
    """Those of a learner, its options and its members, in the order in which `_recipe` takes them."""
    learner = registry.learner(choice.name)
    inputs = learner.inputs
    items = choice.terms.items if choice.terms else inherited
    terms = {"nothing": (), "column": (choice.members,)}.get(inputs, bound.terms[items])
    treatment = (bound.sample.treatment,)
    same_in_all_arms = learner._constant or inputs == "column"
    yield (treatment, *terms) if pooled and not same_in_all_arms and treatment not in terms else terms
    for _, value in choice.extra:
        if isinstance(value, Terms):
            yield bound.terms[value.items]
    for member in choice.members if learner._has_members else ():
        yield from _term_lists(member, items, pooled, bound, registry)


def recipe_over(choice: LearnerChoice, width: int, registry: Registry) -> Recipe:
    """For a matrix of plain numbers, all of whose columns the learner and its members see."""
    return _recipe(choice, itertools.repeat(tuple(range(width))), registry, lambda columns: None)[0]


def _recipe(
    choice: LearnerChoice, places: Iterator[Columns], registry: Registry, layout: Callable[[Columns], Layout | None]
) -> tuple[Recipe, Columns]:
    offer, columns = registry.offer("learner", choice.name), next(places)
    options = {key: next(places) if isinstance(value, Terms) else plain_value(value) for key, value in choice.extra}
    members = choice.members if offer.value._has_members else ()
    names = [member.name for member in members]
    labels = [member.name if names.count(member.name) == 1 else str(member) for member in members]
    recipes = {label: _recipe(each, places, registry, layout) for label, each in zip(labels, members, strict=True)}
    if offer.value.inputs == "candidates":
        recipes = {
            f"{label}({', '.join(words)})" if words else label: (variant, own)
            for label, (recipe, own) in recipes.items()
            for words, variant in _variants(recipe)
        }
    frame = layout(columns) if offer.value.frame else None
    return Recipe(choice.name, offer.package, offer.value, options, recipes, frame), columns


def _variants(recipe: Recipe) -> Iterator[tuple[list[str], Recipe]]:
    """The recipe with each combination of its candidates, and of its members', and the words for that combination."""
    open_options = {key: value.members for key, value in recipe.options.items() if isinstance(value, Candidates)}
    inner = [list(_variants(member)) for member, _ in recipe.members.values()]
    for values, members in product(product(*open_options.values()), product(*inner)):
        chosen = dict(zip(open_options, values, strict=True))
        words = [f"{key} = {value_text(value)}" for key, value in chosen.items()]
        settled = {}
        for (name, (_, columns)), (more, member) in zip(recipe.members.items(), members, strict=True):
            settled[name] = member, columns
            words += more
        options = {**recipe.options, **{key: plain_value(value) for key, value in chosen.items()}}
        yield words, replace(recipe, options=options, members=settled)
