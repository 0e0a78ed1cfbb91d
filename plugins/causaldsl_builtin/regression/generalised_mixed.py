"""Logistic and Poisson mixed models, by maximum likelihood.

One random effect for each level is integrated out by adaptive Gauss-Hermite quadrature (Liu and Pierce 1994), and
several by Laplace's approximation. The covariance is the inverse Hessian in all the parameters.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse, special

from causaldsl.kit import Array
from causaldsl_builtin.regression.fixed_part import LINKS, FixedPart, NoMinimum, inverse_curvature, minimise
from causaldsl_builtin.regression.maximum import TreatmentFit
from causaldsl_builtin.regression.random_layout import EffectPrecision, RandomLayout

POINTS = 25
_STEPS = 60
_SOLVED = 1e-13
_STEP = 1e-4
_LARGEST_SD = 25
_OVERDISPERSED = 1.2


class _Laplace:
    """Minus the log-likelihood is about -l(u) + u'u / 2 + log|H| / 2, at the effects u that minimise the first two."""

    def __init__(self, fixed: FixedPart, layout: RandomLayout) -> None:
        self._fixed, self._layout, self._width = fixed, layout, fixed.z.shape[1]
        self._modes = np.zeros((layout.slots, layout.widths[0], 1)), np.zeros((layout.blocks, layout.outer, 1))

    def _settle(self, parameters: Array) -> tuple[float, Array, EffectPrecision]:
        """The loss, the means and H, by Newton's steps from the last modes."""
        fixed, layout, link = self._fixed, self._layout, self._fixed.link
        columns = [z @ each for z, each in zip(layout.columns, layout.factors(parameters[self._width :]), strict=True)]
        base, z = fixed.z @ parameters[: self._width] + fixed.offset, np.hstack(columns)

        def penalised(inner: Array, outer: Array) -> tuple[float, Array]:
            eta = base + np.vecdot(z, layout.of_rows(inner, outer)[..., 0])
            return link.cumulant(eta).sum() - fixed.y @ eta + ((inner**2).sum() + (outer**2).sum()) / 2, eta

        (value, eta), modes, gain = penalised(*self._modes), self._modes, np.inf
        for _ in range(_STEPS):
            mean = link.mean(eta)
            precision = EffectPrecision(layout, columns, link.variance(mean))
            if gain < _SOLVED**0.75:
                self._modes = modes
                return value + precision.log_determinant / 2, mean, precision
            scores = [a - b for a, b in zip(precision.totals((fixed.y - mean)[:, None]), modes, strict=True)]
            steps = precision.solve(*scores)
            gain = sum(float((a * b).sum()) for a, b in zip(steps, scores, strict=True))
            for length in 0.5 ** np.arange(30):
                moved = modes[0] + length * steps[0], modes[1] + length * steps[1]
                if (tried := penalised(*moved))[0] <= value + 1e-11 * (1 + abs(value)):
                    break
            else:
                break
            (value, eta), modes = tried, moved
        raise NoMinimum

    def dispersion(self, parameters: Array) -> float:
        """Pearson's statistic at the effects' modes, over the rows less the coefficients."""
        mean = self._settle(parameters)[1]
        squares = (self._fixed.y - mean) ** 2 / self._fixed.link.variance(mean).clip(1e-300)
        return float(squares.sum() / (len(mean) - self._width))

    def loss(self, parameters: Array) -> float:
        try:
            return self._value(parameters)
        except (NoMinimum, np.linalg.LinAlgError):
            return np.inf

    def _value(self, parameters: Array) -> float:
        return self._settle(parameters)[0]

    def _gradient(self, parameters: Array) -> tuple[float, Array, Array, EffectPrecision]:
        """The loss, its gradient, each row's part in the score of the linear predictor, and H.

        The modes move with the parameters, and change the loss only through the weights in H.
        """
        fixed, layout = self._fixed, self._layout
        value, mean, precision = self._settle(parameters)
        weights, residuals, solved = fixed.link.variance(mean), fixed.y - mean, precision.of_own_rows()
        direct = weights * fixed.link.variance_slope(mean) * np.vecdot(precision.z, solved) / 2
        adjoint = layout.of_rows(*precision.solve(*precision.totals(direct[:, None])))[..., 0]
        slope = direct - residuals - weights * np.vecdot(precision.z, adjoint)
        by_effect = slope[:, None] * layout.of_rows(*self._modes)[..., 0] + residuals[:, None] * adjoint
        by_term = np.split(by_effect + weights[:, None] * solved, np.cumsum(layout.widths)[:-1], axis=1)
        own = [layout.columns[j][:, a] @ by_term[j][:, b] for j, a, b in layout.entries]
        return value, np.append(slope @ fixed.z, own), -slope, precision

    def _bends(self, parameters: Array, gradient: Array, first: int) -> Array:
        moves = _STEP * np.eye(len(parameters))[first:]
        return np.array([self._gradient(parameters + each)[1] - gradient for each in moves]) / _STEP

    def local(self, parameters: Array) -> tuple[float, Array, Array]:
        """For the search, X'V^-1 X serves as the coefficients' part of the Hessian."""
        (value, gradient, _, precision), width, z = self._gradient(parameters), self._width, self._fixed.z
        hessian = np.zeros((len(parameters),) * 2)
        hessian[:width, :width] = z.T @ precision.weighted(z)
        hessian[width:] = self._bends(parameters, gradient, width)
        hessian[:width, width:] = hessian[width:, :width].T
        return value, gradient, hessian

    def final(self, parameters: Array) -> tuple[Array, Array, EffectPrecision]:
        """The Hessian, the rows' scores, and H."""
        _, gradient, scores, precision = self._gradient(parameters)
        return self._bends(parameters, gradient, 0), scores, precision


class _Quadrature(_Laplace):
    """The SD is the coefficient of a standard normal effect. The Hessian is the posterior mean of the information
    less the posterior variance of the score (Louis 1982)."""

    def __init__(self, fixed: FixedPart, layout: RandomLayout) -> None:
        super().__init__(fixed, layout)
        self._nodes, weights = np.polynomial.hermite_e.hermegauss(POINTS)
        self._log_weights = np.log(weights) + self._nodes**2 / 2
        self._x = np.column_stack([fixed.z, layout.columns[0]])
        rows, width = self._x.shape
        places = (layout.slot[:, None] * width + np.arange(width)).ravel()
        self._scoring = sparse.csc_array((self._x.ravel(), places, np.arange(rows + 1) * width))
        self._summing = sparse.csc_array((np.ones(rows), layout.slot, np.arange(rows + 1)))
        self._last: tuple[bytes, tuple[float, Array, Array, Array, EffectPrecision]] | None = None

    def _posterior(self, parameters: Array) -> tuple[float, Array, Array, Array, EffectPrecision]:
        """The loss; each level's nodes and their posterior masses; each row's linear predictor at them; and H."""
        if self._last is None or self._last[0] != parameters.tobytes():
            fixed, slot, column = self._fixed, self._layout.slot, self._x[:, -1] * parameters[-1]
            _, mean, precision = self._settle(parameters)
            sd = (1 + np.bincount(slot, column**2 * fixed.link.variance(mean)))[:, None] ** -0.5
            nodes = self._modes[0][:, 0] + sd * self._nodes
            eta = (fixed.z @ parameters[:-1] + fixed.offset)[:, None] + column[:, None] * nodes[slot]
            logs = self._summing @ (fixed.y[:, None] * eta - fixed.link.cumulant(eta))
            logs += self._log_weights - nodes**2 / 2 + np.log(sd)
            total = special.logsumexp(logs, axis=1, keepdims=True)
            self._last = parameters.tobytes(), (-float(total.sum()), nodes, np.exp(logs - total), eta, precision)
        return self._last[1]

    def _value(self, parameters: Array) -> float:
        return self._posterior(parameters)[0]

    def local(self, parameters: Array) -> tuple[float, Array, Array]:
        (value, nodes, mass, eta, _), x, slot = self._posterior(parameters), self._x, self._layout.slot
        mean = self._fixed.link.mean(eta)
        scores = (self._scoring @ (self._fixed.y[:, None] - mean)).reshape(len(nodes), -1, POINTS)
        scores[:, -1] *= nodes
        expected = scores @ mass[..., None]
        centred = ((scores - expected) * np.sqrt(mass)[:, None]).transpose(1, 0, 2).reshape(x.shape[1], -1)
        weights, own = self._fixed.link.variance(mean) * mass[slot], nodes[slot]
        hessian = (x.T * weights.sum(axis=1)) @ x
        hessian[-1] = hessian[:, -1] = (np.vecdot(weights, own) * x[:, -1]) @ x
        hessian[-1, -1] = np.vecdot(weights * own, own) @ x[:, -1] ** 2
        return value, -expected.sum(axis=0)[:, 0], hessian - centred @ centred.T

    def final(self, parameters: Array) -> tuple[Array, Array, EffectPrecision]:
        _, _, mass, eta, precision = self._posterior(parameters)
        residuals = self._fixed.y - np.vecdot(self._fixed.link.mean(eta), mass[self._layout.slot])
        return self.local(parameters)[2], residuals, precision


def fit_generalised_mixed(fixed: FixedPart, layout: RandomLayout, corrected: bool) -> TreatmentFit:
    """Raises NoMinimum."""
    by_quadrature, (rows, width), start = layout.widths == [1], fixed.z.shape, layout.start(0.5)
    likelihood = (_Quadrature if by_quadrature else _Laplace)(fixed, layout)

    def local(parameters: Array) -> tuple[float, Array, Array]:
        if np.abs(parameters[width:]).max() > _LARGEST_SD:
            raise NoMinimum
        return likelihood.local(parameters)

    parameters = minimise(likelihood.loss, local, np.append(fixed.start, start), len(start))
    covariance, deviations = np.eye(fixed.given.arms), np.zeros((rows, fixed.given.arms))
    if fixed.given.study.needs_errors:
        hessian, scores, precision = likelihood.final(parameters)
        covariance = fixed.loadings.T @ inverse_curvature(hessian)[:width, :width] @ fixed.loadings
        deviations = fixed.deviations(fixed.z, precision.weighted(fixed.z), scores, corrected)
    warnings = []
    if not by_quadrature and fixed.y.max() <= 1 and rows < 10 * min(layout.levels):
        warnings.append(
            "with so few 0/1 outcomes for each level, Laplace's approximation is biased; keep one random intercept, "
            "which is integrated accurately, or use a working `correlation`"
        )
    if fixed.link is LINKS["poisson"] and fixed.given.study.needs_errors and not fixed.given.robust:
        dispersion, df = likelihood.dispersion(parameters), rows - width
        if dispersion > max(_OVERDISPERSED, special.chdtri(df, 0.05) / df):
            warnings.append(
                f"the counts vary {dispersion:.1f} times as much as the model allows, so its own errors may be too "
                "small; write `covariance = corrected`, or add a random intercept for each row"
            )
    return replace(
        fixed.result(parameters[:width], covariance, deviations),
        df=_between_df(fixed, layout),
        notes=("; ".join(layout.described(parameters[width:], 1.0)) + ", on the scale of the linear predictor",),
        warnings=tuple(warnings),
    )


def _between_df(fixed: FixedPart, layout: RandomLayout) -> int | None:
    """Where a random effect could stand in for the treatment's column, its levels less the coefficients that it could
    stand in for, per effect. Otherwise None. This is the between-within rule (Schluchter and Elashoff 1990)."""
    found = []
    wanted = (
        fixed.given.x[fixed.rows][:, -fixed.given.arms :] if fixed.given.own is None else fixed.given.own[fixed.rows]
    )
    both = np.column_stack([fixed.z, wanted / wanted.std(axis=0).clip(1e-300)])
    for term, columns, levels in zip(layout.terms, layout.columns, layout.levels, strict=True):
        summing = sparse.csc_array((np.ones(len(both)), term.level, np.arange(len(both) + 1)))
        gram, totals = (np.stack([summing @ (v * z[:, None]) for z in columns.T], axis=1) for v in (columns, both))
        left = both - np.einsum("ij,ijk->ik", columns, (np.linalg.pinv(gram, 1e-11, True) @ totals)[term.level])
        products, width = left.T @ left / len(both), fixed.z.shape[1]
        if (products.diagonal()[width:] < 1e-9).any():
            contained = np.count_nonzero(np.linalg.eigvalsh(products[:width, :width]) < 1e-9)
            found.append(max(levels - -(-contained // columns.shape[1]), 1))
    return int(min(found)) if found else None
