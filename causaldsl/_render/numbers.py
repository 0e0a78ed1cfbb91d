"""Numbers as a journal prints them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

_MOST_DIGITS = 15
_MOST_SPARE_DIGITS = 2


@dataclass(frozen=True)
class Precision:
    """Rounding to `decimals` places, written as a multiple of 10^`exponent`."""

    decimals: int
    exponent: int = 0

    def __call__(self, value: float | None) -> str:
        if value is None or math.isnan(value):
            return ""
        if abs(value) >= 10.0 ** (_MOST_DIGITS - self.decimals):
            return f"{value:.3g}"
        digits = f"{value / 10.0**self.exponent:z.{max(0, self.decimals + self.exponent)}f}"
        return f"{digits}e{self.exponent:+03d}" if self.exponent else digits


def precisions(rows: Iterable[tuple[float | None, float | None]]) -> list[Precision]:
    """For each (value, standard error): two digits of the standard error, and three of the largest number.

    The rows share the finest precision, unless their sizes differ so much that it would bury some in digits.
    """
    needs = [_need(value, error) for value, error in rows]
    known = [need for need in needs if need is not None] or [(2, 0)]
    finest, coarsest = max(known)[0], min(known)[0]
    shared = _precision(finest, max(order for _, order in known))
    alike = finest - coarsest <= _MOST_SPARE_DIGITS
    return [shared if alike or need is None else _precision(*need) for need in needs]


def column_text(values: Iterable[float | None]) -> list[str]:
    """Values that have no standard error, to three digits."""
    values = list(values)
    return [show(value) for show, value in zip(precisions((each, None) for each in values), values, strict=True)]


def distinct_text(values: Sequence[float | None]) -> list[str]:
    """Points on an axis, exactly if that is short, or else with enough digits to tell them apart."""
    points = sorted({value for value in values if value is not None})
    gap = min((after - before for before, after in zip(points, points[1:], strict=False)), default=None)
    show = precisions([(max(points, key=abs, default=None), gap)])[0]
    for decimals in range(max(0, -show.exponent), show.decimals + 2):
        if all(round(point, decimals) == point for point in points):
            show = Precision(decimals, show.exponent)
            break
    return [show(value) for value in values]


def intervals_text(bounds: Iterable[tuple[str, str]]) -> list[str]:
    """`a to b`, padded so that the word lines up down a right-aligned column."""
    bounds = list(bounds)
    width = max((len(upper) for _, upper in bounds), default=0)
    return [f"{lower or '-inf'} to {upper or 'inf':>{width}}" if lower or upper else "" for lower, upper in bounds]


def p_text(p: float | None, alpha: float) -> str:
    """Three decimals, or as many more as show on which side of `alpha` the p-value lies."""
    if p is None or math.isnan(p):
        return ""
    decimals = max(3, -_order(alpha))
    if p < 10.0**-decimals:
        return f"<{10.0**-decimals:.{decimals}f}"
    while decimals < 8 and p != alpha and (round(p, decimals) - alpha) * (p - alpha) <= 0:
        decimals += 1
    return f"{p:.{decimals}f}"


def with_minus_signs(numbers: str) -> str:
    return re.sub(r"-(?=[0-9]|inf)", "\N{MINUS SIGN}", numbers)


def level_text(alpha: float) -> str:
    return f"{100 * (1 - alpha):.10g}%"


def degrees_text(df: float) -> str:
    return f"{df:.1f}".removesuffix(".0")


def _order(value: float) -> int:
    return math.floor(math.log10(value))


def _need(value: float | None, error: float | None) -> tuple[int, int] | None:
    """The decimals that a row needs, and its order of magnitude."""
    value, error = (abs(each) if each and 1e-290 < abs(each) < 1e290 else 0.0 for each in (value, error))
    if not (value or error):
        return None
    order = _order(max(value, error))
    is_rounding_noise = error <= value * 10.0 ** (2 - _MOST_DIGITS)
    return (2 - order if is_rounding_noise else 1 - _order(error)), order


def _precision(decimals: int, order: int) -> Precision:
    decimals = max(decimals, 2 - order)
    return Precision(decimals, order) if order < -4 or decimals < -4 else Precision(decimals)
