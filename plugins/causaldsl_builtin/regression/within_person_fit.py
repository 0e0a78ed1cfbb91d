"""Least squares with an effect for each person, which is that of the rows less their person's means."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special

from causaldsl.kit import Array, Fit, Row, Study, Undefined, counted, is_binary, listing
from causaldsl_builtin.regression.maximum import identified, spanned

_FEW_DISCORDANT = 6
_DOUBTFUL = 0.1
_UNDERSTATED = 1.1


def differences(study: Study, asked: str | None) -> Fit:
    design, weights, is_log = study.design, study.weights, study.outline._scale == "log"
    person, period, arms = design.person, design.period, np.arange(1, len(design.arm_labels))
    assert person is not None and period is not None
    if design.people == len(design):
        raise Undefined("no one has more than one period", "to compare the arms within periods, write `using aipw`")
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
        raise Undefined("no one has more than one arm")
    axes, basis = spanned(x)
    z, loadings = x @ basis, basis[-len(arms) :].T / units[-len(arms) :]
    df: float = len(y) - design.people - z.shape[1]
    if df < 1:
        raise Undefined(f"{counted(design.people, 'participant')} are too few for the model's effects")
    position = y @ z / len(y)
    residuals = y - z @ position
    if (variance := residuals @ residuals / df) <= 1e-22 * (y @ y):
        raise Undefined("the model fits every outcome exactly")
    known, influence = identified(axes, len(arms)), z @ loadings * residuals[:, None]
    values, covariance = np.where(known, position @ loadings, np.nan), loadings.T @ loadings * variance / len(y)
    is_own = design.weights is None and design.units == design.people
    is_robust = is_own and (asked == "robust" or (asked is None and _repeats_an_arm(person, study.arm)))
    doubts: list[str] = []
    if study.needs_errors and known.any():
        robust, robust_df = _sandwich(person, z, loadings * known, residuals, variance)
        usual = covariance.diagonal()[known]
        # Where all people's contrasts are the same, as a few 0/1 outcomes' can be, the sandwich is 0.
        is_robust &= bool((robust.diagonal()[known] > 1e-12 * usual).all())
        doubts += _doubts(study, usual if is_own and not is_robust else None, robust.diagonal()[known], robust_df)
        if is_robust:
            covariance, df = robust, robust_df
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
        _findings={"inference": "bell_mccaffrey"} if is_robust else {},
    )


def _repeats_an_arm(person: Array, arm: Array) -> bool:
    """Whether someone with more than two periods has one arm in several."""
    cell = person * (arm.max() + 1) + arm
    return bool(((np.bincount(cell)[cell] > 1) & (np.bincount(person)[person] > 2)).any())


def _sandwich(person: Array, z: Array, loadings: Array, residuals: Array, variance: float) -> tuple[Array, float]:
    """The sandwich over people, and the least of the arms' degrees of freedom (Bell and McCaffrey 2002).

    Each person's residuals are multiplied by (I - H)^-1/2 for their leverage H, which makes it unbiased where least
    squares' own errors are. What one person alone determines leaves no residual, and takes the residual `variance`.
    """
    order, sizes = np.argsort(person, kind="stable"), np.bincount(person)
    place = person[order], np.arange(len(z)) - (np.cumsum(sizes) - sizes)[person[order]]
    rows, errors = np.zeros((len(sizes), sizes.max(), z.shape[1])), np.zeros((len(sizes), sizes.max(), 1))
    rows[place], errors[place] = z[order] / np.sqrt(len(z)), residuals[order, None]
    leverage, axes = np.linalg.eigh(rows @ rows.mT)
    rows, errors, alone = axes.mT @ rows, axes.mT @ errors, leverage[..., None] > 1 - 1e-7
    shares = rows @ loadings / np.sqrt(len(z))
    scaled = ~alone * shares / np.sqrt(np.where(alone, 1, 1 - leverage[..., None]))
    deviations, unseen = (scaled * errors).sum(axis=1), shares[alone[..., 0]]
    # Satterthwaite's rule, for the quadratic form whose matrix is diag(own) - shared shared'.
    own, shared = np.square(scaled).sum(axis=1), rows.mT @ scaled
    lengths = np.square(shared).sum(axis=1)
    squares = (own**2 - 2 * own * lengths).sum(axis=0) + np.square(shared.T @ shared.T.mT).sum(axis=(1, 2))
    dfs = [total**2 / each for total, each in zip((own - lengths).sum(axis=0), squares, strict=True) if each > 0]
    return deviations.T @ deviations + variance * unseen.T @ unseen, round(float(min(dfs, default=1)), 6)


def _doubts(study: Study, usual: Array | None, robust: Array, df: float) -> Iterator[str]:
    """`usual` are the arms' variances by least squares, if they are the ones reported."""
    person, y = study.design.person, study.outcomes[0].values
    assert person is not None
    shares = np.bincount(person, y) / np.bincount(person)
    if is_binary(y) and (discordant := int(np.count_nonzero(shares % 1))) < _FEW_DISCORDANT:
        yield (
            f"the outcome differs between periods for only {counted(discordant, 'participant')}, so the interval is "
            "approximate; `test permutation` keeps its level"
        )
    if usual is None or (np.bincount(person).max() < 3 and len(usual) == 1):
        return
    # Under the model, the sandwich over the usual variance is about half as variable as the sandwich alone.
    if (ratio := (robust / usual).max()) > max(_UNDERSTATED**2, special.chdtri(2 * df, _DOUBTFUL) / (2 * df)):
        yield (
            f"robust standard errors are {np.sqrt(ratio):.1f} times the usual ones, which take every effect to be the "
            "same for all people; `using within_person(covariance = robust)` does not"
        )
