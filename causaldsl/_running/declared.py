"""A declared procedure's fits, joined: one covariance for all outcomes and groups, and the summaries across them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from causaldsl._base.corrections import Correction
from causaldsl._base.errors import counted
from causaldsl._base.results import AnalysisResult
from causaldsl._bind.bound import Bound
from causaldsl._bind.history import measure_of
from causaldsl._bind.hooks import repeated
from causaldsl._bind.runtime import Runtime
from causaldsl._inference.joint import Joint, PointEstimate, values_of
from causaldsl._inference.stacking import Stack, stacked
from causaldsl._inference.summaries import summarise
from causaldsl._language.printer import label
from causaldsl._model.fit import Row
from causaldsl._model.groups import Group
from causaldsl._model.quantity import Quantity
from causaldsl._running.pieces import GroupFit, pieces_of

_UNITS_IN_ARM = 15
_EFFECTIVE_UNITS = 10
_FIXED_SHARES = "The summary takes the groups' shares as fixed, as the model's own errors take the covariates."
_WEIGHTED = "Those who have the outcome are weighted to stand for everyone, given the arm and the covariates."


@dataclass(frozen=True, eq=False, kw_only=True)
class Joined(Joint):
    pieces: Sequence[GroupFit]
    stack: Stack
    places: Sequence[tuple[int, int]]
    """For each estimate, its piece and its place among that one's values."""


def estimate_jointly(bound: Bound, runtime: Runtime, errors: bool = True) -> Joint:
    """Every row and summary, under the plan's method of inference. Without `errors` the covariance is NaN."""
    return repeated(_own_estimates, bound, runtime, errors).with_arms_apart()


def _own_estimates(bound: Bound, runtime: Runtime, errors: bool) -> Joint:
    errors = errors and not bound.analysis.inference.reps
    joint = joined(bound, pieces_of(bound, runtime, errors), errors)
    return _with_arms(joint, bound, errors) if bound.with_arms else joint


def _with_arms(joint: Joined, bound: Bound, errors: bool) -> Joined:
    """With any arms' own values as further rows. Weights for dropout have an error that those do not allow for."""
    found = [
        (each, own)
        for each in joint.pieces
        if (own := each.fit._of_arms) and each.study and each.group in bound.groups and not each.observing
    ]
    if not found:
        return joint
    is_simple = all(each.study and each.study.design.is_simple for each, _ in found)
    stack = stacked([(own, each.positions) for each, own in found], [], bound.sample, "identity", is_simple, errors)
    scale = "log" if bound.analysis.estimand.scale == "log" else "identity"
    rows, own_df = list(joint.rows), dict(joint.own_df)
    for number, (piece, own) in enumerate(found):
        for j, row in enumerate(own.rows or ()):
            own_df[len(rows)], arm = stack.least_df([number]), bound.sample.arm_labels[row.arm or 0]
            about = label(piece.outcomes[0]), piece.group, arm, stack.quantity(number, j)
            rows.append(PointEstimate(*about, name=row.name, scale=scale, is_of_arm=True))
    covariance = np.diag(np.append(np.zeros(len(joint.rows)), stack.covariance.diagonal()))
    covariance[: len(joint.rows), : len(joint.rows)] = joint.covariance
    return replace(joint, rows=rows, values=values_of(rows), covariance=covariance, own_df=own_df)


def joined(bound: Bound, pieces: Sequence[GroupFit], errors: bool) -> Joined:
    analysis, sample = bound.analysis, bound.sample
    shared = list(dict.fromkeys(g for each in bound.summaries for g in each.groups if g.rows is not None))
    is_simple = all(each.study.design.is_simple or each.fit.clustered for each in pieces if each.study)
    fits = [(each.fit, each.positions[:0] if each.failure else each.positions) for each in pieces]
    stack = stacked(fits, shared, sample, analysis.estimand.scale, is_simple, errors)
    effects: dict[tuple[int, Group, int], PointEstimate] = {}
    found: list[tuple[tuple[bool, int], PointEstimate, tuple[int, int]]] = []
    for number, piece in enumerate(pieces):
        asked = _asked(bound, piece)
        for j, row in enumerate(piece.rows):
            estimate = _estimate(bound, piece, row, stack.quantity(number, j), errors and not stack.is_own)
            is_extra = row.name is not None and analysis.procedure.gives_effects
            for k in [row.outcome] if is_extra else asked.get(row.outcome, ()):
                own = estimate if is_extra else replace(estimate, outcome=label(analysis.outcomes[k]))
                if not is_extra:
                    effects[k, piece.group, row.arm or 0] = own
                found += [((is_extra, k), own, (number, j))] if piece.group in bound.groups else []
    found.sort(key=lambda each: each[0])
    main, extra = ([row for (is_extra, _), row, _ in found if is_extra == wanted] for wanted in (False, True))
    summaries = [
        row for each in bound.summaries for arm, _ in bound.arms for row in summarise(each, effects, arm, stack.share)
    ]
    rows = [*main, *summaries, *extra]
    covariance, influence, df, own_df = stack.spread(rows, len(main))
    places = [place for _, _, place in found[: len(main)]]
    if stack.has_one_df_each:
        own_df |= {j: stack.least_df([number]) for j, (number, _) in enumerate(places)}
    by_rows = {j: pieces[number].rows[k]._df for j, (_, _, (number, k)) in enumerate(found)}
    for j, least in by_rows.items():
        place = j if j < len(main) else j + len(summaries)
        own_df |= {place: min(least, own_df.get(place) or np.inf)} if least else {}
    return Joined(
        rows,
        values_of(rows),
        covariance,
        df,
        influence,
        own_df=own_df,
        one_variance=stack.is_own and len(pieces) == 1 and stack.has_one_df_each,
        named_first=len(main),
        pieces=pieces,
        stack=stack,
        places=places,
    )


def _asked(bound: Bound, piece: GroupFit) -> dict[int, list[int]]:
    """For each of the piece's outcomes, its places among the analysis's."""
    asked: dict[int, list[int]] = {}
    for k, node in enumerate(bound.analysis.outcomes):
        if bound.analysis.procedure.models_visits and (visit := measure_of(node)):
            asked.setdefault(visit.position, []).append(k)
        elif node == piece.outcomes[0]:
            asked[0] = [k]
    return asked


def _part_of(piece: GroupFit, part: Group) -> Group:
    whole = np.ones(len(piece.positions), dtype=bool) if piece.group.rows is None else piece.group.rows > 0
    whole[piece.positions] = part.rows
    return Group(", ".join(filter(None, (piece.group.label, part.label))), whole)


def _estimate(bound: Bound, piece: GroupFit, row: Row, quantity: Quantity | None, by_design: bool) -> PointEstimate:
    estimand, labels = bound.analysis.estimand, bound.sample.arm_labels
    is_effect = row.name is None or not bound.analysis.procedure.gives_effects
    arm = None if row.arm is None or (is_effect and len(labels) == 2) else labels[row.arm]
    cautions = row.cautions
    if quantity and by_design and row.name is None and piece.study:
        design = piece.study.design
        if min(design.count_units(design.arm == each) for each in (0, row.arm or 0)) < 2:
            quantity = Quantity(quantity.value)
            cautions = cautions or (
                f"there are too few {design.unit_noun}s, or residuals, for a robust standard error",
            )
    return PointEstimate(
        label(piece.outcomes[row.outcome]),
        _part_of(piece, row._group) if row._group else piece.group,
        arm,
        quantity,
        row.undefined,
        cautions,
        row.name,
        estimand.scale if is_effect else row._scale,
        estimand.null if is_effect else None,
        is_effect=is_effect,
    )


def described(result: AnalysisResult, joint: Joint, bound: Bound, runtime: Runtime) -> AnalysisResult:
    """The result with the fits' notes, warnings, findings and tests."""
    assert isinstance(joint, Joined)
    stack, pieces, resampled = joint.stack, joint.pieces, bool(bound.analysis.inference.reps)
    notes = [each for piece in pieces for each in piece.fit.notes]
    warnings = [each for piece in pieces for each in piece.fit.warnings]
    corrections = [Correction[name] for piece in pieces for name in piece.fit._corrected]
    if not stack.is_own and (note := bound.sample.unit_note):
        notes, corrections = [note, *notes], [Correction.BLOCKS, *corrections]
    if not stack.is_own and bound.analysis.procedure.gives_effects:
        warnings += (each for piece in pieces for each in _few_units(piece, resampled))
    notes += [_FIXED_SHARES] if stack.is_own and stack.groups else []
    notes += [_WEIGHTED] if any(each.observing for each in pieces) else []
    tests = []
    for number, piece in enumerate(pieces):
        own = [j for j, place in enumerate(joint.places) if place[0] == number]
        for each in (
            piece.fit._tests(joint.covariance[np.ix_(own, own)] if resampled else None) if piece.fit._tests else ()
        ):
            if isinstance(each, str):
                warnings.append(each)
            else:
                tests.append(replace(each, outcome=label(piece.outcomes[0]), group=piece.group.label))
    keys = dict.fromkeys(key for piece in pieces for key in piece.fit._findings)
    found = {
        key: " or ".join(dict.fromkeys(filter(None, (each.fit._findings.get(key) for each in pieces)))) for key in keys
    }
    inference = found.pop("inference", "model")
    sandwich = "corrected_sandwich" if any(each.fit.corrected for each in pieces) else "sandwich"
    return replace(
        result,
        inference=result.inference if resampled else inference if stack.is_own else sandwich,
        notes=tuple(dict.fromkeys((*result.notes, *notes))),
        warnings=tuple(dict.fromkeys((*warnings, *result.warnings))),
        tests=(*tests, *result.tests),
        summaries=tuple(each for each in result.summaries if each._is_effect or runtime.diagnostics),
        findings={**result.findings, **found},
        _corrections=(*result._corrections, *corrections),
    )


def _few_units(piece: GroupFit, resampled: bool) -> Iterator[str]:
    """The sandwich and the bootstrap shrink with the leverage of their units: where those are few or unequal."""
    if piece.study is None or (piece.fit.corrected and not resampled) or np.isnan(piece.fit.values).all():
        return
    design, weights = piece.study.design, piece.study.weights
    arms = [design.by_unit(weights * (design.arm == arm)) for arm in np.unique(design.arm)]
    fewest = min(int(np.count_nonzero(each)) for each in arms)
    effective, units = min((each.sum() ** 2 / (each @ each), int(np.count_nonzero(each))) for each in arms)
    if fewest < _UNITS_IN_ARM:
        cause = f"with {counted(fewest, design.unit_noun)} in an arm"
    elif effective < _EFFECTIVE_UNITS:
        cause = (
            f"since an arm's {counted(units, design.unit_noun)} weigh so unequally that they count as {effective:.0f}"
        )
    else:
        return
    yield (
        f"{piece.study.about}: {cause}, {'resampled' if resampled else 'robust'} errors may be too small; "
        "an estimand such as `ate` allows for that, and in a trial so does `test permutation`"
    )
