"""Numbers that know how they depend on the data. Arithmetic on them applies the chain rule."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol, Self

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
_SETTLED_AT_ONCE = 20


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


class Models(Protocol):
    """Fitted models that can give each row's effect on a function of their coefficients, from its gradient."""

    @property
    def kin(self) -> Hashable:
        """The same for those that can do so in one pass over the rows."""

    def effects(self, wanted: Sequence[tuple[Any, Array]]) -> tuple[Array | slice, Array]:
        """For pairs of models of this kin and a gradient: the rows that have an effect, and a row of them for each."""


@dataclass(eq=False)
class Pending:
    """Deviations, of which the part that comes through some models is still a gradient in their coefficients.

    They add and scale as an array does. Waiting lets `settle` serve all arms and outcomes with one matrix product.
    """

    __array_ufunc__ = None
    known: Any
    """The rest, which is 0.0 until there is an array."""
    gradients: dict[Models, Array]
    divisor: Array | float = 1.0
    """Of the effects that the gradients stand for."""

    def __add__(self, other: Pending | Array) -> Pending:
        if not isinstance(other, Pending):
            return Pending(self.known + other, self.gradients, self.divisor)
        if other.gradients and self.gradients and not np.array_equal(other.divisor, self.divisor):
            settle([other])
        gradients = {key: self.gradients.get(key, 0.0) + each for key, each in other.gradients.items()}
        known = self.known if isinstance(other.known, float) else self.known + other.known
        return Pending(known, self.gradients | gradients, self.divisor if self.gradients else other.divisor)

    def __mul__(self, factor: float) -> Pending:
        return Pending(self.known * factor, {key: each * factor for key, each in self.gradients.items()}, self.divisor)

    def __truediv__(self, divisor: Array | float) -> Pending:
        """Only once, and before any sum of estimates."""
        return Pending(self.known / divisor, self.gradients, divisor)

    __radd__ = __add__
    __rmul__ = __mul__


def settle(deviations: Iterable[Any]) -> None:
    """Turn the gradients of those that are pending into each row's effect."""
    groups: dict[Hashable, list[tuple[Pending, Models, Array]]] = {}
    for each in (each for each in deviations if isinstance(each, Pending) and each.gradients):
        for models, gradient in each.gradients.items():
            groups.setdefault(models.kin, []).append((each, models, gradient))
        each.known, each.gradients = np.array(each.known), {}
    for group in groups.values():
        for start in range(0, len(group), _SETTLED_AT_ONCE):
            some = group[start : start + _SETTLED_AT_ONCE]
            rows, effects = some[0][1].effects([(models, gradient) for _, models, gradient in some])
            for (each, _, _), effect in zip(some, effects, strict=True):
                effect /= each.divisor if isinstance(each.divisor, float) else each.divisor[rows]
                each.known[rows] += effect


class _Settled:
    """A field that may be given pending deviations, and always gives an array."""

    def __set__(self, quantity: Quantity, deviations: Pending | Array | None) -> None:
        vars(quantity)["_deviations"] = deviations

    def __get__(self, quantity: Quantity | None, owner: type) -> Array | None:
        deviations = None if quantity is None else quantity._deviations
        if not isinstance(deviations, Pending):
            return deviations
        settle([deviations])
        return deviations.known


@dataclass(frozen=True, eq=False)
class Quantity(_Smooth):
    """An estimate, and how much each row (or cluster) moves it: the estimate less the estimate without that unit."""

    value: float
    deviations: _Settled = _Settled()
    """An array. None for a constant, or where no standard error is wanted."""
    _deviations: ClassVar[Any]
    """The same, as it was given."""

    @classmethod
    def _chain(cls, function: Callable[..., Any], slopes: tuple[Callable[..., Any], ...], *operands: Any) -> Self:
        values = [np.float64(each.value if isinstance(each, Quantity) else each) for each in operands]
        result, total = function(*values), None
        for each, slope in zip(operands, slopes, strict=True):
            if isinstance(each, Quantity) and each._deviations is not None:
                part = _times(slope(*values, result), each._deviations)
                total = part if total is None else total + part
        return cls(result, total)


class Dependence(Protocol):
    """Something fitted, on which row values depend."""

    def effect(self, sensitivity: Array) -> Array | Pending:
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
