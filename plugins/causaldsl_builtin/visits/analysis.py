"""An analysis `using mmrm`: a model for each group, and its estimates as rows with a covariance."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from causaldsl._base.corrections import Correction
from causaldsl._base.errors import AnalysisError, listing
from causaldsl._base.results import AnalysisResult
from causaldsl._bind.bound import Bound
from causaldsl._bind.history import measure_of, visits_in
from causaldsl._bind.matrices import model_matrix
from causaldsl._bind.runtime import Runtime
from causaldsl._formula.analysis import reported
from causaldsl._formula.averaging import Averager, Tracking
from causaldsl._formula.folds import is_binary
from causaldsl._formula.formulas import arms_of
from causaldsl._formula.summaries import summarise
from causaldsl._inference.joint import Joint, PointEstimate, values_of
from causaldsl._language.printer import label, show
from causaldsl._language.syntax import Measure, Node, names_in
from causaldsl._model.groups import Group
from causaldsl._model.outcome import Status
from causaldsl._parallel.workers import Workers
from causaldsl.kit import Array, Quantity
from causaldsl_builtin.procedures.mmrm import AFTER_DROPOUT, MixedChoice, choice_of
from causaldsl_builtin.visits.imputation import impute
from causaldsl_builtin.visits.mixed import MixedModel, Trial, fit_mixed
from causaldsl_builtin.visits.patterns import Whitened
from causaldsl_builtin.visits.reml import NotFitted

_UNEVEN_ARMS, _UNEVEN_VARIANCES = 1.4, 1.5
_NEARLY_SINGULAR = 1e-5


@dataclass(frozen=True, eq=False)
class GroupFit:
    """One group's estimates: for each visit, each arm's mean and then each treated arm's difference from control."""

    model: MixedModel
    values: Array
    covariance: Array
    deviations: Array | None = None
    """After imputation, each person's jackknife deviations."""


def visits_of(bound: Bound) -> tuple[Measure, ...]:
    """The one series that the analysis's outcomes belong to."""
    found = {}
    for outcome in bound.analysis.outcomes:
        if (measure := measure_of(outcome)) is None:
            cure = "check that it is recorded at each visit, or use `aipw`"
            if visits_in(outcome):
                cure = "define it for every visit and name the visit last, as in `let y = log(Y)` and `ate(y[4])`"
            raise AnalysisError(f"`{show(outcome)}` is not one visit of a repeated outcome", outcome.span, cure)
        found[measure.series] = measure.stem
    if len(found) > 1:
        message = f"a mixed model has one outcome, and here are {listing(found.values())}"
        raise AnalysisError(message, help="write an analysis for each, and join them with `multiplicity`")
    return next(iter(found))


def position_of(outcome: Node) -> int:
    measure = measure_of(outcome)
    assert measure is not None
    return measure.position


def fit_group(bound: Bound, group: Group, workers: Workers | None = None) -> GroupFit:
    """Raises NotFitted. The fit is kept for other analyses and for the sensitivity analyses."""
    sample, choice, series = bound.sample, choice_of(bound.analysis), visits_of(bound)
    rows = np.ones(len(sample), dtype=bool) if group.rows is None else group.rows > 0
    key = series, bound.adjusted_terms, np.packbits(rows).tobytes(), choice.covariance

    def model() -> MixedModel:
        if len(np.unique(sample.arm[rows])) < len(sample.arm_labels):
            raise NotFitted("an arm has nobody in it")
        y = np.column_stack([sample.numbers(each)[rows] for each in series])
        covariates = model_matrix(sample, bound.adjusted_terms).values[rows]
        return fit_mixed(Trial(y, sample.arm[rows], covariates), choice.covariance)

    return sample.cache.fetch(
        GroupFit, (key, choice), lambda: _estimated(sample.cache.fetch(MixedModel, key, model), choice, workers)
    )


def _estimated(model: MixedModel, choice: MixedChoice, workers: Workers | None) -> GroupFit:
    if choice.dropout is None:
        return GroupFit(model, *model.estimates()[:2])
    values, deviations = impute(model, choice.dropout, choice.variance == "anchored", workers)
    exact = np.setdiff1d(np.arange(len(values)), model.visits)
    deviations[:, exact] = 0
    centred = (deviations - deviations.mean(axis=0)).reshape(len(deviations), -1)
    return GroupFit(model, values, centred.T @ centred * (1 - 1 / len(centred)), deviations)


def analyse(bound: Bound, blank: AnalysisResult, runtime: Runtime) -> AnalysisResult:
    choice, series, labels = choice_of(bound.analysis), visits_of(bound), bound.sample.arm_labels
    fits: dict[Group, GroupFit] = {}
    failures: dict[Group, str] = {}
    for group in bound.groups:
        try:
            fits[group] = fit_group(bound, group, runtime.workers)
        except NotFitted as failure:
            failures[group] = f"the mixed model cannot be fitted: {failure}"
    if not fits:
        cure = "name simpler structures to fall back on, as in `covariance = (unstructured, toeplitz, ar1)`"
        reason = next(iter(failures.values()))
        raise AnalysisError(reason, help=cure if "with `" in reason else "check who was seen at each visit")
    size = len(series) * (2 * len(labels) - 1)
    start = {group: number * size for number, group in enumerate(fits)}

    def row(outcome: str, visit: int, group: Group, contrast: int, arm: str | None) -> PointEstimate:
        """Its deviations are its weights on all the groups' estimates."""
        if group in failures:
            return PointEstimate(outcome, group, arm, None, failures[group])
        if np.isnan(value := fits[group].values[visit, contrast]):
            return PointEstimate(outcome, group, arm, None, "too few were seen at this visit for the model's terms")
        weights = np.zeros(size * len(fits))
        weights[start[group] + np.ravel_multi_index((visit, contrast), fits[group].values.shape)] = 1
        if visit not in fits[group].model.visits:
            caution = "the model's terms give the outcome exactly, so there is no standard error"
            return PointEstimate(outcome, group, arm, Quantity(round(value, 10) + 0.0, weights), cautions=(caution,))
        return PointEstimate(outcome, group, arm, Quantity(value, weights))

    null = bound.analysis.estimand.null or 0.0
    effects = {
        (k, group, arm): replace(row(label(each), position_of(each), group, len(labels) + arm - 1, name), null=null)
        for k, each in enumerate(bound.analysis.outcomes)
        for group in bound.groups
        for arm, name in arms_of(bound)
    }
    averager, rows = Averager(bound.sample, Tracking.VALUES), list(effects.values())
    rows += [
        row for each in bound.summaries for arm, _ in arms_of(bound) for row in summarise(each, effects, arm, averager)
    ]
    rows += [
        replace(row(label(visit), k, group, arm, name), name="adjusted mean")
        for k, visit in enumerate(series if runtime.diagnostics else ())
        for group, fit in fits.items()
        for arm, name in enumerate(labels)
        if k in fit.model.visits
    ]
    # The model takes people as independent, so the design's notes on strata as units do not apply.
    notes = [note for note in blank.notes if "as one unit" not in note]
    adjusted = {name.name for term in bound.adjusted_terms for each in term for name in names_in(each)}
    if strata := [label(each) for each in bound.settings.strata if {n.name for n in names_in(each)} - adjusted]:
        notes.append(f"The model leaves out the strata of {listing(strata)}, so its intervals may be too wide.")
    if any(fit.model.fit.smallest_axis < _NEARLY_SINGULAR for fit in fits.values()):
        blank = replace(blank, _corrections=(*blank._corrections, Correction.CORRELATED_VISITS))
    blank = replace(
        blank,
        inference="jackknife" if choice.dropout else blank.inference,
        covariance_structure=" or ".join(dict.fromkeys(fit.model.structure for fit in fits.values())),
        notes=(*notes, *_notes(choice, fits)),
        warnings=(*blank.warnings, *dict.fromkeys(_doubts(bound, choice, fits))),
    )
    return reported(_joint(rows, list(fits.values()), len(effects)), bound, blank, runtime.registry)


def _joint(rows: Sequence[PointEstimate], fits: Sequence[GroupFit], main: int) -> Joint:
    whole = linalg.block_diag(*(fit.covariance for fit in fits))
    known = [row.quantity.deviations if row.quantity else None for row in rows]
    weights = np.array([np.full(len(whole), np.nan) if each is None else each for each in known])
    covariance = weights @ whole @ weights.T
    if fits[0].deviations is not None:
        return Joint(rows, values_of(rows), covariance, None)
    own = {j: _degrees_of_freedom(weights[j], fits) for j in np.flatnonzero(covariance.diagonal() > 0).tolist()}
    tested = [df for j, df in own.items() if j < main]
    joint = float(len(tested) / np.reciprocal(tested).sum()) if tested else None
    return Joint(rows, values_of(rows), covariance, joint, own_df=own)


def _degrees_of_freedom(weights: Array, fits: Sequence[GroupFit]) -> float:
    """Each group's own, joined by Satterthwaite's rule."""
    parts = [
        (variance, fit.model.degrees_of_freedom(own.reshape(fit.values.shape)))
        for fit, own in zip(fits, np.split(weights, len(fits)), strict=True)
        if (variance := own @ fit.covariance @ own) > 0
    ]
    return float(sum(variance for variance, _ in parts) ** 2 / sum(variance**2 / df for variance, df in parts))


def _notes(choice: MixedChoice, fits: dict[Group, GroupFit]) -> Iterator[str]:
    if choice.dropout:
        yield f"{AFTER_DROPOUT[choice.dropout]} The data cannot test this."
    else:
        yield "Outcomes are taken to be missing at random, given the arm, the covariates and the other visits."
    for group, fit in fits.items():
        where = f"In {group.label}, the" if group.label else "The"
        if fit.model.failures:
            reasons = "; ".join(f"with `{name}` {reason}" for name, reason in fit.model.failures)
            yield f"{where} covariance is `{fit.model.structure}`, the plan's first that could be fitted: {reasons}."
    unseen = sum(int(np.isnan(fit.model.trial.y).all(axis=1).sum()) for fit in fits.values())
    if unseen and not choice.dropout:
        yield f"{unseen:,} of the people have no outcome at any visit, and so add nothing to the estimated effects."


def _lost_terms(bound: Bound, group: Group, model: MixedModel) -> Iterator[str]:
    """Name the terms, such as a site that has closed, whose effects those seen at a visit cannot give."""
    rows, series = slice(None) if group.rows is None else group.rows > 0, visits_of(bound)
    for k in (k for k in model.visits if not model.defined[k].all()):
        seen, lost = ~np.isnan(model.trial.y[:, k]), []
        for term in bound.adjusted_terms:
            x = model_matrix(bound.sample, (term,)).values[rows]
            if Whitened.of(x[seen]).z.shape[1] < Whitened.of(x).z.shape[1]:
                lost.append(":".join(map(label, term)))
        if lost:
            yield (
                f"at `{label(series[k])}` nobody was seen with some values of {listing(lost)}, so there are no "
                "adjusted means at that visit; join those values with others"
            )


def _doubts(bound: Bound, choice: MixedChoice, fits: dict[Group, GroupFit]) -> Iterator[str]:
    for group, fit in fits.items():
        yield from _lost_terms(bound, group, fit.model)
    for fit in fits.values():
        model, trial = fit.model, fit.model.trial
        if is_binary(trial.y.ravel()):
            yield "the outcome is 0 or 1, and a mixed model takes it to be normal; `using aipw` estimates risks"
        if choice.dropout:
            continue
        if model.structure != "unstructured" and len(model.visits) > 1:
            yield f"the standard errors are right only if the covariance really is `{model.structure}`"
        sizes = np.array([np.bincount(trial.arm, seen) for seen in ~np.isnan(model.y.T)])
        variances = np.bincount(trial.arm, np.nansum(model.y**2, axis=1)) / np.maximum(sizes.sum(axis=0), 1)
        uneven = (sizes.max(axis=1) > _UNEVEN_ARMS * sizes.min(axis=1)).any()
        if uneven and variances.max() > _UNEVEN_VARIANCES * variances.min():
            yield (
                "the arms differ in both size and variance, and the model gives them one variance, so its intervals "
                "may be wrong; `using aipw` allows for that"
            )
    if any((bound.sample.outcome(each).status == Status.FIXED).any() for each in visits_of(bound)):
        yield (
            "the mixed model takes the values that a composite strategy gives as ordinary outcomes, which can bias "
            "what it assumes of those who left; `using aipw` keeps them apart"
        )
    if dropped := bound.rows.excluded.get("missing outcome"):
        yield (
            f"`missing(outcome = drop)` leaves out those who lack a reported visit ({dropped:,}), so the mixed model "
            "has the bias of complete cases; write `missing(outcome = sequential)`"
        )
    if not bound.settings.randomized:
        yield "outside a trial, the mixed model removes confounding only if it is right; `using aipw` is doubly robust"
