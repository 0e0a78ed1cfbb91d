"""Fitting an analysis to the design that its rows show: its groups, order, units, factors and arms' shares."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from causaldsl._base.corrections import REBUILT_LEARNERS, Correction
from causaldsl._base.errors import listing
from causaldsl._bind.allocation import allocation_terms, with_allocation
from causaldsl._bind.bound import Bound
from causaldsl._bind.cache import Cache
from causaldsl._bind.factors import (
    factor_within,
    refuse_fixed_arms,
    share_in_small_levels,
    sharing_for,
    supports_own_model,
    uneven_factor,
)
from causaldsl._bind.groups import group_terms
from causaldsl._bind.history import measurements_behind
from causaldsl._bind.matrices import Matrix, is_factor, model_matrix, variable_of
from causaldsl._bind.order import order_by_value
from causaldsl._bind.sample import Sample
from causaldsl._bind.units import units_of, whole_strata
from causaldsl._language.choices import LearnerChoice
from causaldsl._language.methods import all_parametric
from causaldsl._language.printer import label
from causaldsl._language.records import Terms, Word, parts
from causaldsl._language.repeats import is_sequential
from causaldsl._language.syntax import Brackets, Marked, Node, is_call, names_in
from causaldsl._language.terms import Term
from causaldsl._numerics.arrays import Array
from causaldsl._plugins.registry import Registry

_UNEVEN = 2.0
"""The z beyond which a `population` is taken to have left the arms out of their declared proportion."""
_MANY_ROWS = 0.1
_MANY_SMALL = 0.03


def fit_to_design(bound: Bound, registry: Registry) -> Bound:
    """The analysis as it will run. Raises DataError for a covariate that fixes the arm."""
    written = bound.adjusted_terms
    bound = _with_groups_in_models(with_allocation(bound), registry)
    if _draws_random_numbers(bound, registry) and not bound.settings.by_position:
        bound = in_order_of_values(bound)
    refuse_fixed_arms(bound.sample, model_matrix(bound.sample, written), bound.settings.randomized)
    bound = _with_units(bound)
    if bound.analysis.estimator is None:
        return bound
    if any(
        isinstance(part, LearnerChoice) and part.name in REBUILT_LEARNERS for part in parts(bound.analysis.estimator)
    ):
        bound = bound.noting(Correction.LEARNER)
    return _with_shares(_with_sharing(_with_folds_within_clusters(bound), registry))


def _sharing_fits(bound: Bound, key: Any, **changes: Any) -> Bound:
    """The analysis with a changed sample, which other analyses that make the same change will share."""
    sample = bound.sample
    changed = sample.cache.fetch(Sample, key, lambda: replace(sample, cache=Cache(), **changes))
    changed.cache.shelf(Matrix).update(sample.cache.shelf(Matrix))
    return replace(bound, sample=changed)


def _with_groups_in_models(bound: Bound, registry: Registry) -> Bound:
    """A variable of `by`, `within` or `along` that the covariates lack joins every model.

    Without it the models have one answer for all groups, and a group's estimate rests on the weights alone. With no
    covariates at all, a subgroup has its crude result and needs no model, unless earlier visits account for dropout.
    """
    analysis, treatment = bound.analysis, bound.sample.treatment
    needs_model = is_sequential(analysis, bound.settings) or (analysis.grouping and analysis.grouping.needs_model)
    if analysis.estimator is None:
        return bound
    weighs = "propensity" in registry.estimator(analysis.estimator.name).nuisances
    # So does an allocation ratio that varies, unless the weights take it from the design.
    # Periods always do, since outcomes drift over them.
    is_known = weighs and not analysis.estimator.propensity and not bound.sample.within_periods
    allocation = () if is_known else allocation_terms(bound)
    periods = allocation if bound.sample.within_periods else ()
    if bound.sample.own_chances is not None and not (is_known or periods):
        bound = _unless_modelled(bound, registry)
    if not (bound.adjusted_terms or needs_model or bound.sample.own_chances is not None):
        return bound
    used = set(names_in(*(node for term in bound.adjusted_terms for node in term)))
    own = group_terms(analysis)
    joining = tuple(term for term in own if not set(names_in(*term)) <= used)
    names = listing(dict.fromkeys(label(variable_of(node)) for term in joining for node in term))
    note, joining = f"The models also adjust for the groups' {names}." if joining else None, joining + allocation
    expanded = dict(bound.terms)

    def extended(items: tuple[Node, ...], more: tuple[Term, ...], pooled: bool) -> tuple[Node, ...]:
        added = more + tuple((treatment, *term) for term in more if pooled)
        longer = items + tuple(Brackets(term) for term in added)
        expanded[longer] = tuple(dict.fromkeys(expanded.get(items, ()) + added))
        return longer

    def rewritten(learner: LearnerChoice, pooled: bool = False) -> LearnerChoice:
        pooled = pooled or bool(learner.pooled)
        if learner.terms or learner.pooled:
            items = learner.terms.items if learner.terms else analysis.covariates
            learner = replace(learner, terms=Terms(extended(items, joining, pooled)))
        members = (rewritten(each, pooled) if isinstance(each, LearnerChoice) else each for each in learner.members)
        return replace(learner, members=tuple(members))

    estimator, second = analysis.estimator, analysis.estimator.second_moment
    if joining:
        second = second and replace(second, members=(rewritten(second.learner),))
        models: dict[str, Any] = {role: rewritten(learner) for role, learner in estimator.models.items()}
        for role, learner in estimator.models.items():
            if periods and registry.learner(learner.name)._constant:
                # One constant for all periods would take time for treatment.
                models[role] = LearnerChoice("glm", terms=Terms(extended((), periods, False)))
        estimator = replace(estimator, second_moment=second, **models)
    if (apart := own + periods) and second and registry.learner(second.learner.name).inputs == "nothing" and not weighs:
        # One residual variance for all groups or periods would erase the differences between them.
        by_group = LearnerChoice("glm", extra=(("family", Word("linear")),), terms=Terms(extended((), apart, False)))
        estimator = replace(estimator, second_moment=replace(second, members=(by_group,)))
    if estimator is analysis.estimator:
        return bound
    covariates = extended(analysis.covariates, joining, False)
    analysis = replace(analysis, covariates=covariates).with_value("using", estimator)
    bound = replace(bound, analysis=analysis, terms=expanded, joined=joining)
    if allocation and not bound.sample.within_periods:
        bound = replace(bound, notes=(*bound.notes, "The models also adjust for the allocation ratio."))
    return bound.noting(Correction.GROUPS, note) if note or not allocation else bound


def _unless_modelled(bound: Bound, registry: Registry) -> Bound:
    """Warn where the allocation ratio varies, and neither model can take it as a term."""
    assert bound.analysis.estimator is not None
    models = [each for role, each in bound.analysis.estimator.models.items() if role in ("outcome", "propensity")]
    if not models or any(registry.learner(each.name).inputs != "nothing" for each in models):
        return bound
    warning = (
        f"the allocation ratio differs between rows, and `{models[0].name}` cannot allow for that, so the estimate is "
        "biased; use `aipw` with the design's own propensity"
    )
    return replace(bound, warnings=(*bound.warnings, warning))


def _draws_random_numbers(bound: Bound, registry: Registry) -> bool:
    estimator = bound.analysis.estimator
    if bound.analysis.inference.reps:
        return True
    return estimator is not None and (estimator.folds > 1 or not all_parametric(estimator, registry))


def in_order_of_values(bound: Bound) -> Bound:
    """Covariates come before outcomes, so that analyses with the same covariates mostly share their folds."""
    sample = bound.sample
    nodes = list(dict.fromkeys(node for term in bound.adjusted_terms for node in term))
    nodes += (item for each in bound.analysis.covariates if isinstance(each, Marked) for item in each.items)
    factors = [node for node in nodes if is_factor(node, sample.variables[variable_of(node)])]

    def numbers() -> Iterator[Array]:
        yield from (sample.sort_key(variable_of(node)) for node in nodes if node not in factors)
        yield sample.arm
        yield from () if sample.period is None else [sample.period]
        yield from () if sample.weights is None else [sample.weights]
        yield from map(sample.sort_key, (*bound.analysis.outcomes, *measurements_behind(bound.analysis.outcomes)))
        yield from (part for each in bound.analysis.outcomes for part in sample.column(each).parts)
        if (grouping := bound.analysis.grouping) and not grouping.by_level:
            yield from (group.rows for group in bound.groups if group.rows is not None)

    levels = [node for term in group_terms(bound.analysis) for node in term if is_call(node, "factor")]
    labels = [each for each in (sample.cluster, sample.person, sample.stratum) if each is not None]
    labels += [sample.survey.stratum] if sample.survey else []
    labels += [sample.column(variable_of(node)).values for node in dict.fromkeys((*factors, *levels))]
    order = order_by_value(numbers(), labels)
    bound = bound.take(order)
    # A model's own coefficients keep the coding that they have without resampling.
    by_value = bound.analysis.procedure.gives_effects
    ordered = replace(bound.sample, by_value=by_value, together=bound.sample.cluster)
    return replace(bound, sample=sample.cache.fetch(Sample, ("order", by_value, order.tobytes()), lambda: ordered))


def _with_units(bound: Bound) -> Bound:
    sample = bound.sample
    if not bound.settings.design.in_blocks or sample.stratum is None:
        return bound
    modelled = factor_within(model_matrix(sample, bound.adjusted_terms), sample.stratum) is not None
    whole = whole_strata(sample, bound.groups, modelled or bound.analysis.inference.name == "bootstrap")
    # A fixed method takes no credit for blocks, so a few small strata among large ones change nothing for it.
    if whole is None or (bound.analysis.estimator is None and whole.mean() < 0.5):
        return bound
    unit = units_of(sample, whole)
    count = len(np.unique(sample.stratum[whole]))
    which = "Each stratum is" if whole.all() else f"{count:,} of the {sample.stratum.max() + 1:,} strata are each"
    note = f"{which} taken as one unit, as a pair is in the paired t test."
    bound = _sharing_fits(bound, ("units", whole.tobytes()), unit=unit, together=unit, unit_note=note)
    # Any other procedure gives the note only if its covariance rests on the units.
    return bound.noting(Correction.BLOCKS, note) if bound.analysis.estimator else bound


def _with_folds_within_clusters(bound: Bound) -> Bound:
    """A fold of whole clusters could learn nothing of a factor whose levels lie within clusters."""
    sample, estimator = bound.sample, bound.analysis.estimator
    assert estimator is not None
    if sample.cluster is None or estimator.folds == 1 or sample.of_clusters(sample.arm) is not None:
        return bound
    name = factor_within(model_matrix(sample, bound.adjusted_terms), sample.cluster, _MANY_ROWS)
    if name is None:
        return bound
    note = f"Folds divide the rows within each cluster, so that every fold can adjust for `{name}`."
    return _sharing_fits(bound, ("folds within clusters",), together=None).noting(Correction.CLUSTER_FACTOR, note)


def _with_sharing(bound: Bound, registry: Registry) -> Bound:
    """A parametric model of the mean shares between the arms the effects that one arm cannot support."""
    sample, analysis = bound.sample, bound.analysis
    choice = analysis.estimator and analysis.estimator.outcome
    if not choice or choice.pooled:
        return bound
    learner = registry.learner(choice.name)
    if not learner.parametric or learner.inputs != "covariates" or learner._hazards or choice.by_periods:
        return bound
    matrix = model_matrix(sample, bound.terms[choice.terms.items if choice.terms else analysis.covariates])
    seen = [np.ones(len(sample), dtype=bool)]
    if bound.rows.missing_outcomes:
        seen = [~np.isnan(sample.column(each).values) for each in analysis.outcomes]
    grouped = {variable_of(node) for term in group_terms(analysis) for node in term}
    exempt = [term for term in dict.fromkeys(matrix.terms) if set(map(variable_of, term)) <= grouped]
    if (
        not (learner.distribution or learner.pairs)
        and share_in_small_levels(sample, matrix, seen, exempt) > _MANY_SMALL
    ):
        bound = _without_separation(bound, choice)
    sharing = sharing_for(sample, matrix, seen, exempt)
    if sharing is None:
        return bound
    apart = tuple(arm for arm in _extrapolated_arms(bound) if supports_own_model(sample, matrix, seen, exempt, arm))
    if len(apart) == len(_extrapolated_arms(bound)):
        shared = None if learner.distribution or learner.pairs else replace(sharing, apart=apart)
        return replace(bound, sharing=shared).noting(Correction.OWN_ARM) if shared else bound
    names = listing(sharing.names)
    if learner.distribution or learner.pairs:
        warning = (
            f"some level of {names} occurs less than twice in an arm, so `{choice.name}` fits it exactly and the "
            "intervals may be too narrow; merge its levels, or use `outcome = glm`"
        )
        return bound.noting(Correction.SPARSE_FACTOR, warning=warning)
    note = f"The outcome model shares the effects of {names} between the arms, as an arm has too few of some level."
    absent = None
    if sharing.absent:
        absent = f"{listing(sharing.absent)} never occurs in some arm, so it is predicted from the other arms"
        absent += "; to compare like with like, merge it with another level"
    assert analysis.estimator is not None
    if "propensity" not in registry.estimator(analysis.estimator.name).nuisances and (
        uneven := uneven_factor(sample, matrix, sharing)
    ):
        warning = (
            f"the share of each arm differs between the levels of `{uneven}`, and some are too small for an effect of "
            "their own, so if the effect differs too, the estimate leans towards the levels with even shares; "
            "use `aipw` with a fitted propensity"
        )
        bound = replace(bound, warnings=(*bound.warnings, warning))
    return replace(bound, sharing=sharing).noting(Correction.SPARSE_FACTOR, note, absent)


def _extrapolated_arms(bound: Bound) -> list[int]:
    """The arms whose model predicts for others. Averaged over its own members, an arm's model gives their mean."""
    arms, primitives = range(len(bound.sample.arm_labels)), bound.analysis.estimand.primitives
    own = {each.among for each in primitives}
    if bound.rows.missing_outcomes or own not in ({"treated"}, {"control"}):
        return list(arms)
    return [0] if own == {"treated"} else list(arms[1:])


def _without_separation(bound: Bound, choice: LearnerChoice) -> Bound:
    """A logistic model predicts a small level with one outcome perfectly in every arm, and so sees no effect there."""
    analysis, options = bound.analysis, dict(choice.extra)
    outcomes = (bound.sample.numbers(each) for each in analysis.outcomes)
    if options.get("family", "linear") == "linear" or not any(len(np.unique(y[~np.isnan(y)])) == 2 for y in outcomes):
        return bound
    if options["family"] != "auto":
        warning = "many levels of a factor are small, which biases this outcome model's effect towards 0"
        return replace(bound, warnings=(*bound.warnings, f"{warning}; use `family = linear`"))
    assert analysis.estimator is not None
    linear = replace(choice, extra=tuple({**options, "family": Word("linear")}.items()))
    analysis = analysis.with_value("using", replace(analysis.estimator, outcome=linear))
    note = "Many levels of a factor are too small for a logistic outcome model, so it is linear."
    return replace(bound, analysis=analysis).noting(Correction.SPARSE_FACTOR, note)


def _with_shares(bound: Bound) -> Bound:
    """A declared `p` describes the randomised rows. Once some are dropped, the arms' own shares take its place."""
    declared, sample, estimator = bound.settings.design.p, bound.sample, bound.analysis.estimator
    if not declared or not bound.rows.excluded or (estimator and estimator.propensity):
        return replace(bound, shares=declared)
    shares = _arm_shares(sample)
    gaps = np.abs(shares - declared) / np.sqrt(np.multiply(declared, np.subtract(1, declared)) / sample.clusters)
    if not shares.all() or (gaps.max() < _UNEVEN and not any(why.startswith("missing") for why in bound.rows.excluded)):
        return replace(bound, shares=declared)
    sample = sample if tuple(shares.tolist()) == declared else replace(sample, chances=None)
    return replace(bound, sample=sample, shares=tuple(shares.tolist())).noting(Correction.DROPPED_ROWS)


def _arm_shares(sample: Sample) -> Array:
    totals = np.bincount(sample.arm, sample.weights, len(sample.arm_labels))
    return totals[1:] / totals.sum()
