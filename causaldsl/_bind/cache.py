"""Keeping what is costly to make."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

_Kept = TypeVar("_Kept")


class Cache:
    """Values by their type, and by a key that holds all that they depend on. It is not sent to other processes."""

    def __init__(self) -> None:
        self._shelves: dict[type, dict[Hashable, Any]] = {}

    def __reduce__(self) -> tuple[type, tuple]:
        return Cache, ()

    def shelf(self, kind: type[_Kept]) -> dict[Hashable, _Kept]:
        return self._shelves.setdefault(kind, {})

    def fetch(self, kind: type[_Kept], key: Hashable, make: Callable[[], _Kept]) -> _Kept:
        shelf = self.shelf(kind)
        if key not in shelf:
            shelf[key] = make()
        return shelf[key]
