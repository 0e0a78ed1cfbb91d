"""Spending functions: how much of a one-sided error rate `a` may be used by the information fraction `t`."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from statistics import NormalDist

from causaldsl._language.records import Record
from causaldsl._model.declarations import Option


def _obrien_fleming(a: float, t: float) -> float:
    return math.erfc(-NormalDist().inv_cdf(a / 2) / math.sqrt(2 * t))


def _pocock(a: float, t: float) -> float:
    return a * math.log1p((math.e - 1) * t)


def _hwang_shih_decani(a: float, t: float, gamma: float) -> float:
    return a * math.expm1(-gamma * t) / math.expm1(-gamma) if gamma else a * t


def _power(a: float, t: float, rho: float) -> float:
    return a * t**rho


@dataclass(frozen=True)
class SpendingFunction:
    spent: Callable[..., float]
    words: str
    reference: str
    options: Mapping[str, Option] = field(default_factory=dict)


_LAN_DEMETS = "Lan and DeMets (1983)"
FUNCTIONS = {
    "obrien_fleming": SpendingFunction(_obrien_fleming, "a spending function of O'Brien–Fleming type", _LAN_DEMETS),
    "pocock": SpendingFunction(_pocock, "a spending function of Pocock type", _LAN_DEMETS),
    "hwang_shih_decani": SpendingFunction(
        _hwang_shih_decani,
        "the spending function of the gamma family",
        "Hwang, Shih and DeCani (1990)",
        {"gamma": Option("number", required=True, minimum=-40, maximum=10)},
    ),
    "power_family": SpendingFunction(
        _power,
        "the spending function of the power family",
        "Kim and DeMets (1987)",
        {"rho": Option("number", required=True, minimum=0.1, maximum=40)},
    ),
}


def spent(function: Record, rate: float, fraction: float) -> float:
    if fraction >= 1 or rate <= 0:
        return rate
    return FUNCTIONS[function.name].spent(rate, fraction, **dict(function.options))
