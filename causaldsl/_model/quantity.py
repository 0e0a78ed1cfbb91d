"""Numbers that know how they depend on the data. Arithmetic on them applies the chain rule."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, Self

import numpy as np
from scipy import special

from causaldsl._numerics.arrays import Array

_FUNCTIONS: dict[str, tuple[Callable[[Any], Any], Callable[[Any, Any], Any]]] = {
    "log": (np.log, lambda x, y: 1 / x),
    "exp": (np.exp, lambda x, y: y),
    "sqrt": (np.sqrt, lambda x, y: 0.5 / y),
    "abs": (np.abs, lambda x, y: np.sign(x)),
    "expit": (special.expit, lambda x, y: y * (1 - y)),
    "logit": (special.logit, lambda x, y: 1 / (x * (1 - x))),
}
"""Each function, and its derivative from its argument and its value."""


class _Smooth:
    """Arithmetic in terms of `_chain`, which builds a result from a function and its partial derivatives."""

    __array_ufunc__ = None
    value: Any

    @classmethod
    def _chain(cls, function: Callable[..., Any], slopes: tuple[Callable[..., Any], ...], *operands: Any) -> Self:
        raise NotImplementedError

    def __add__(self, other: Any) -> Self:
        return self._chain(np.add, (_one, _one), self, other)

    def __sub__(self, other: Any) -> Self:
        return self._chain(np.subtract, (_one, _minus_one), self, other)

    def __rsub__(self, other: Any) -> Self:
        return self._chain(np.subtract, (_one, _minus_one), other, self)

    def __mul__(self, other: Any) -> Self:
        return self._chain(np.multiply, (lambda a, b, y: b, lambda a, b, y: a), self, other)

    def __truediv__(self, other: Any) -> Self:
        return self._chain(np.divide, _QUOTIENT, self, other)

    def __rtruediv__(self, other: Any) -> Self:
        return self._chain(np.divide, _QUOTIENT, other, self)

    def __pow__(self, other: Any) -> Self:
        return self._chain(np.power, (lambda a, b, y: b * a ** (b - 1), lambda a, b, y: y * np.log(a)), self, other)

    def __neg__(self) -> Self:
        return self._chain(np.negative, (_minus_one,), self)

    __radd__ = __add__
    __rmul__ = __mul__

    def apply(self, name: str) -> Self:
        """`log`, `exp`, `sqrt`, `abs`, `expit` or `logit` of this."""
        function, slope = _FUNCTIONS[name]
        return self._chain(function, (slope,), self)


def _one(*_: Any) -> float:
    return 1.0


def _minus_one(*_: Any) -> float:
    return -1.0


_QUOTIENT = (lambda a, b, y: 1 / b, lambda a, b, y: -y / b)


def _times(slope: Any, part: Any) -> Any:
    if isinstance(slope, float) and slope == 1.0:
        return part
    return slope if isinstance(part, float) and part == 1.0 else slope * part


@dataclass(frozen=True, eq=False)
class Quantity(_Smooth):
    """An estimate, and how much each row (or cluster) moves it: the estimate less the estimate without that unit."""

    value: float
    deviations: Array | None = None
    """None for a constant, or where no standard error is wanted."""

    @classmethod
    def _chain(cls, function: Callable[..., Any], slopes: tuple[Callable[..., Any], ...], *operands: Any) -> Self:
        values = [np.float64(each.value if isinstance(each, Quantity) else each) for each in operands]
        result, total = function(*values), None
        for each, slope in zip(operands, slopes, strict=True):
            if isinstance(each, Quantity) and each.deviations is not None:
                part = _times(slope(*values, result), each.deviations)
                total = part if total is None else total + part
        return cls(result, total)


class Dependence(Protocol):
    """Something fitted, on which row values depend."""

    def effect(self, sensitivity: Array) -> Array:
        """For each unit, the sum over rows of `sensitivity` times the fitted value less that without the unit."""


@dataclass(frozen=True, eq=False)
class Rows(_Smooth):
    """A value for each row that may depend on fitted models. Use it like an array; `value` is the plain array."""

    value: Array
    partials: Mapping[Dependence, Any] = field(default_factory=dict, repr=False)
    held_out: Array | None = field(default=None, repr=False)
    """Each row's value from the models fitted without it, where that differs."""

    @classmethod
    def _chain(cls, function: Callable[..., Any], slopes: tuple[Callable[..., Any], ...], *operands: Any) -> Self:
        values = [each.value if isinstance(each, Rows) else each for each in operands]
        result, held = function(*values), list(values)
        partials: dict[Dependence, Any] = {}
        moved = False
        for position, each in enumerate(operands):
            if isinstance(each, Rows) and each.partials:
                slope = slopes[position](*values, result)
                for source, partial in each.partials.items():
                    part = _times(slope, partial)
                    partials[source] = partials[source] + part if source in partials else part
                if each.held_out is not None:
                    held[position], moved = each.held_out, True
        return cls(result, partials, function(*held) if moved else None)

    def __sub__(self, other: Any) -> Self:
        if isinstance(other, Rows):
            return super().__sub__(other)
        return type(self)(self.value - other, self.partials, None if self.held_out is None else self.held_out - other)

    def __mul__(self, other: Any) -> Self:
        return self if isinstance(other, float) and other == 1.0 else super().__mul__(other)

    __rmul__ = __mul__

    def clip(self, low: float, high: float) -> Self:
        return self._chain(lambda x: np.clip(x, low, high), (lambda x, y: (x == y) * 1.0,), self)
