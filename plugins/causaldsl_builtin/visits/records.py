"""The record of who was seen at a visit."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Attendance:
    """Who in one arm has a repeated outcome at one visit, and their unadjusted mean."""

    outcome: str
    visit: str
    arm: str
    n: int
    missing: int
    after_gap: int
    """Of the `n`, those who missed an earlier visit."""
    mean: float | None
    sd: float | None
