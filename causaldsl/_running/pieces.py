"""Calling a declared procedure: once for each outcome and group."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from causaldsl._base.errors import AnalysisError, CausalDSLError, DataError, Problem
from causaldsl._bind.bound import Bound
from causaldsl._bind.expressions import event_of
from causaldsl._bind.hooks import FitsItself
from causaldsl._bind.runtime import Runtime
from causaldsl._bind.studies import study_of, whole_series
from causaldsl._formula.models import blamed
from causaldsl._language.clause import offering
from causaldsl._language.outlines import refusing
from causaldsl._language.syntax import Node
from causaldsl._model.fit import Fit, Row, Undefined
from causaldsl._model.groups import Group
from causaldsl._model.study import Study
from causaldsl._numerics.arrays import Array
from causaldsl._running.dropout import Observing, cannot_be_missing


@dataclass(frozen=True, eq=False)
class GroupFit:
    """One fit. Its `rows` are spelled out, and its arrays are checked."""

    outcomes: tuple[Node, ...]
    group: Group
    positions: Array
    """Of the group's rows in the sample. The fit's influence has a row for each."""
    fit: Fit
    study: Study | None = None
    """What the procedure was given. None where there was no fit."""
    observing: Observing | None = None
    failure: Undefined | None = None

    @property
    def rows(self) -> tuple[Row, ...]:
        return tuple(self.fit.rows or ())


def check_data(bound: Bound) -> None:
    """The procedure's own check of each outcome, on the rows that have it."""
    check = bound.analysis.procedure.declared._check_data
    for node in bound.analysis.outcomes if check else ():
        assert check is not None
        study = study_of(bound, [node])
        if not (present := study.outcomes[0].present).all() and present.any():
            study = study.take(np.flatnonzero(present))
            study = replace(study, design=replace(study.design, weights=study.weights))
        try:
            with refusing(DataError, node.span):
                check(study, **bound.analysis.options)
        except DataError as error:
            event = event_of(node, study.outcomes[0].values)
            cures = (Problem(e.message, e.span, e.help and e.help.replace("{event}", event)) for e in error.problems)
            raise DataError(cures) from None


def pieces_of(bound: Bound, runtime: Runtime, errors: bool, truth: bool = False) -> list[GroupFit]:
    """For each outcome, its fit in each of the groups, and in those that only a summary has. They are kept."""
    analysis = bound.analysis
    sets = [whole_series(bound)] if analysis.procedure.models_visits else analysis.outcome_sets
    groups = dict.fromkeys([*bound.groups, *(group for each in bound.summaries for group in each.groups)])
    # A procedure may read anything in its outline, so a fit serves only the same analysis.
    key = analysis, bound.settings, errors, truth
    pieces = []
    for outcomes in sets:
        study = replace(study_of(bound, outcomes), needs_errors=errors, _workers=runtime.workers)
        for group in groups:
            shelf, own = bound.sample.cache.shelf(GroupFit), (key, outcomes, group)
            if own not in shelf:
                shelf[own] = _piece(bound, runtime, replace(study, groups=(group,)), outcomes, truth)
            pieces.append(shelf[own])
    if all(each.failure and each.failure.help for each in pieces) and (failure := pieces[0].failure):
        raise AnalysisError(str(failure), help=failure.help)
    return pieces


def _piece(bound: Bound, runtime: Runtime, study: Study, outcomes: tuple[Node, ...], truth: bool) -> GroupFit:
    procedure, (group,), labels = bound.analysis.procedure, study.groups, study.design.arm_labels
    positions = np.arange(len(study)) if group.rows is None else np.flatnonzero(group.rows)
    try:
        sizes = np.bincount(study.arm[positions], minlength=len(labels))
        if len(labels) > 1 and not (sizes[0] and sizes[1:].any()):
            raise Undefined(f"no one is in arm `{labels[int(sizes[0] > 0)]}`")
        study = study.take(positions) if len(positions) < len(study) else study
        for own in offering([procedure.declared], FitsItself):
            fit = _guarded(partial(own.fit_rows, bound=bound, runtime=runtime, rows=positions), bound, study)
            return GroupFit(outcomes, group, positions, fit, study)
        if procedure.models_visits or study.outcomes[0].present.all():
            return GroupFit(outcomes, group, positions, call(bound, study, truth), study)
        levels = [study._marked[name] for name in study._marked if procedure.declared._markers[name] == "levels"]
        observing = Observing.of(study, levels)
        seen = np.flatnonzero(observing.seen)
        fit = call(bound, study := observing.weighted(seen, 1 / observing.chance[seen]), truth)
        if cannot_be_missing(observing.study.outcomes[0]).any():
            fit = replace(fit, _corrected=(*fit._corrected, "FIXED_AND_LOST"))
        if fit.influence is not None:
            fit = replace(fit, influence=observing.influence(fit.influence, seen, observing.chance[seen] - 1))
        return GroupFit(
            outcomes, group, positions, replace(fit, warnings=(*fit.warnings, *observing.warnings)), study, observing
        )
    except Undefined as failure:
        arms = range(1, len(labels)) if procedure.gives_effects else ()
        rows = [Row(arm, outcome=k, undefined=str(failure)) for k in range(len(outcomes)) for arm in arms]
        about = ", ".join(filter(None, (study.outcomes[0].label, group.label)))
        fit = Fit(np.full(len(rows), np.nan), rows=rows, warnings=() if rows else (f"{about} is undefined: {failure}",))
        return GroupFit(outcomes, group, positions, fit, failure=failure)


def call(bound: Bound, study: Study, truth: bool = False) -> Fit:
    """What the procedure gives, checked. Raises Undefined."""
    procedure = bound.analysis.procedure
    function = procedure.declared.truth if truth and procedure.declared.truth else procedure.declared.fit
    return _guarded(partial(function, **bound.analysis.options), bound, study)


def _guarded(function: Callable[[Study], Fit], bound: Bound, study: Study) -> Fit:
    procedure = bound.analysis.procedure
    with blamed("procedure", procedure.name, procedure.package, f"`{study.about}`"), np.errstate(all="ignore"):
        try:
            return _checked(function(_protected(study)), study)
        except Undefined as undefined:
            reason = undefined
    raise reason


def _protected(study: Study) -> Study:
    """Other analyses read the same arrays, so a procedure that wrote to one would change their results."""

    def frozen(values: Array) -> Array:
        view = values.view()
        view.flags.writeable = False
        return view

    design, weights = study.design, study.design.weights
    return replace(
        study,
        outcomes=tuple(replace(each, values=frozen(each.values)) for each in study.outcomes),
        design=replace(design, arm=frozen(design.arm), weights=None if weights is None else frozen(weights)),
    )


def _checked(fit: object, study: Study) -> Fit:
    if not isinstance(fit, Fit):
        raise CausalDSLError(f"a procedure must return a `kit.Fit`, not {type(fit).__name__}")
    values = np.array(fit.values, dtype=float, ndmin=1)
    rows = [Row(arm) for arm in range(1, len(study.design.arm_labels))] if fit.rows is None else list(fit.rows)
    influence, covariance = (
        None if each is None else np.asarray(each, float) for each in (fit.influence, fit.covariance)
    )
    shapes = (
        ("values", values, (len(rows),)),
        ("influence", influence, (study.design.units if fit.by_unit else len(study), len(rows))),
        ("covariance", covariance, (len(rows), len(rows))),
    )
    for name, given, wanted in shapes:
        if given is not None and given.shape != wanted:
            raise ValueError(f"its `{name}` has the shape {given.shape}, not {wanted}")
    for j in np.flatnonzero(~np.isfinite(values)):
        rows[j], values[j] = replace(rows[j], undefined=rows[j].undefined or "it has no finite estimate"), np.nan
    return replace(fit, values=values, influence=influence, covariance=covariance, rows=rows)
