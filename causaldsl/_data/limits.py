"""How large a table may be. A few packed kilobytes can stand for gigabytes, so limits are checked before the work."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from causaldsl._base.errors import DataError

COLUMNS = 100_000
RATIO = 200
"""How many times its own size a file may grow to. Real tables pack by a factor of 3 to 50."""
ALWAYS_ALLOWED = 100_000_000
"""Bytes that any file may grow to."""
UNPACKED = 2_000_000_000
"""Bytes that an archive or a workbook may unpack to."""
SHEET_CELLS = 50_000_000
"""Cells from A1 to a sheet's last row and column, empty ones included."""
SHEET_MEMORY = 8_000_000_000
"""Bytes that the process which opens a workbook may use."""


def room_for(size: int) -> int:
    """The bytes that a file of this size may grow to."""
    return max(ALWAYS_ALLOWED, RATIO * size)


def too_large(name: str, room: int) -> DataError:
    return DataError(
        f"{name} unpacks to more than {room / 1e6:,.0f} MB, the limit for a file of its size",
        help="if it is a real table, unpack it or save it as CSV, and name that",
    )


def check_columns(name: str, count: int) -> None:
    if count > COLUMNS:
        raise DataError(f"{name} has more than {COLUMNS:,} columns", help="save only the columns that the plan uses")


@contextmanager
def within_memory(name: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise DataError(
            f"there is not enough memory to read {name}",
            help="save only the rows and columns that the plan uses, or use a machine with more memory",
        ) from None
