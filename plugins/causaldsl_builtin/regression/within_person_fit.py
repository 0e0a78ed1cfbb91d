"""Least squares with an effect for each person, which is that of the rows less their person's means."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special

from causaldsl.kit import Array, Fit, Row, Study, Undefined, counted, is_binary, listing
from causaldsl_builtin.regression.maximum import identified, spanned

_FEW_DISCORDANT = 6
_DOUBTFUL = 0.1


def differences(study: Study) -> Fit:
    design, weights, is_log = study.design, study.weights, study.outline._scale == "log"
    person, period, arms = design.person, design.period, np.arange(1, len(design.arm_labels))
    assert person is not None and period is not None
    y, covariates = np.log(study.outcomes[0].values) if is_log else study.outcomes[0].values, study.covariates
    columns = np.column_stack([y, covariates, period[:, None] == np.unique(period)[1:], study.arm[:, None] == arms])
    sizes, mass = np.abs(columns).max(axis=0), np.bincount(person, weights)
    columns = np.column_stack([each - (np.bincount(person, weights * each) / mass)[person] for each in columns.T])
    varies = columns.std(axis=0) > 1e-13 * sizes
    if not varies[0]:
        raise Undefined("no one's outcome differs between their periods")
    units = np.where(varies, columns.std(axis=0), np.inf)
    columns *= np.sqrt(weights)[:, None]
    y, x = columns[:, 0], columns[:, 1:] / units[1:]
    if not x.any():
        raise Undefined("no one has more than one period")
    axes, basis = spanned(x)
    z, loadings = x @ basis, basis[-len(arms) :].T / units[-len(arms) :]
    if (df := len(y) - design.people - z.shape[1]) < 1:
        raise Undefined(f"{counted(design.people, 'participant')} are too few for the model's effects")
    position = y @ z / len(y)
    residuals = y - z @ position
    if (variance := residuals @ residuals / df) <= 1e-22 * (y @ y):
        raise Undefined("the model fits every outcome exactly")
    known, influence = identified(axes, len(arms)), z @ loadings * residuals[:, None]
    values, covariance = np.where(known, position @ loadings, np.nan), loadings.T @ loadings * variance / len(y)
    is_own = design.weights is None and design.units == design.people
    doubts = _doubts(study, z, residuals, df, is_own) if study.needs_errors and known.any() else ()
    slopes = np.exp(values) if is_log else np.ones(len(arms))
    spread = f"SD is {np.sqrt(variance):.3g}"
    spread = f"coefficient of variation is {np.sqrt(np.expm1(variance)):.1%}" if is_log else spread
    notes = [f"For {study.about}, the within-person {spread}."]
    moving = {term for (_, term), own in zip(study._columns, varies[1:], strict=False) if own}
    if steady := [term for term in study.outline.terms if term not in moving]:
        notes.append(f"Each person's own effect already adjusts for {listing(steady)}, which no period changes.")
    return Fit(
        slopes if is_log else values,
        influence * slopes,
        covariance=covariance * np.outer(slopes, slopes) if is_own else None,
        df=df,
        clustered=is_own,
        rows=[
            Row(arm, undefined=None if own else "the arm cannot be told from the periods and the people")
            for arm, own in zip(arms.tolist(), known, strict=True)
        ],
        notes=notes,
        warnings=[f"{study.about}: {each}" for each in doubts],
    )


def _doubts(study: Study, z: Array, residuals: Array, df: int, is_own: bool) -> Iterator[str]:
    person, y = study.design.person, study.outcomes[0].values
    assert person is not None
    shares = np.bincount(person, y) / np.bincount(person)
    if is_binary(y) and (discordant := int(np.count_nonzero(shares % 1))) < _FEW_DISCORDANT:
        yield (
            f"the outcome differs between periods for only {counted(discordant, 'participant')}, so the interval is "
            "approximate; `test permutation` keeps its level"
        )
    if is_own and (p := _interaction(person, study.arm, z, residuals, df)) < _DOUBTFUL:
        yield (
            f"the effect seems to differ between people (p = {p:.2g}), and the usual errors are then too small; "
            "`using aipw` allows for that"
        )


def _interaction(person: Array, arm: Array, z: Array, residuals: Array, df: int) -> float:
    """The p-value of the F test of an effect for each person and arm. It is 1 unless people repeat an arm."""
    cell = np.unique(person * (arm.max() + 1) + arm, return_inverse=True)[1]
    y, *columns = (each - (np.bincount(cell, each) / np.bincount(cell))[cell] for each in (residuals, *z.T))
    axes, sizes, _ = np.linalg.svd(np.column_stack(columns), full_matrices=False)
    axes = axes[:, sizes > 1e-7 * np.sqrt(len(y))]
    left, left_df = y @ y - np.square(y @ axes).sum(), len(y) - cell.max() - 1 - axes.shape[1]
    if not (0 < left_df < df and left > 0):
        return 1.0
    return float(
        special.fdtrc(df - left_df, left_df, (residuals @ residuals - left) / (df - left_df) / (left / left_df))
    )
