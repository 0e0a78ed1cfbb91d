"""Whom each estimate is about, as weights over the rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

from causaldsl._numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Group:
    """Whom an average is over. A point on a curve is the least-squares fit on `basis`, read off at `point`."""

    label: str | None = None
    rows: Array | None = None
    """Each row's membership or kernel weight. None is everyone."""
    basis: Array | None = None
    point: Array | None = None
    at: float | None = None
    implied: bool = False
    """Other groups determine this one, so a joint test learns nothing from it."""

    def take(self, rows: Array) -> Group:
        return replace(
            self,
            rows=None if self.rows is None else self.rows[rows],
            basis=None if self.basis is None else self.basis[rows],
        )


EVERYONE = Group()


@dataclass(frozen=True, eq=False)
class Summary:
    """The sum over outcomes k and groups v of P(v) w[k, v] effect(k, v), with the weights normalised."""

    name: str
    groups: tuple[Group, ...]
    weights: Array
