"""Dates as days since 1970. A time of day is a fraction of its day, on the clock that recorded it."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence

import numpy as np

_EPOCH = datetime.datetime(1970, 1, 1)
_CLOCKS = ("", " %H:%M", " %H:%M:%S")
_PLAIN = ("%Y/%m/%d", "%Y.%m.%d", "%d%b%Y", "%d-%b-%Y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y")
_ISO = re.compile(r"\d{4}-\d\d-\d\d")


def days_of(moment: datetime.date | np.datetime64) -> float:
    if isinstance(moment, np.datetime64):
        return float((moment - np.datetime64(_EPOCH)) / np.timedelta64(1, "D"))
    days = float(moment.toordinal() - _EPOCH.toordinal())
    if isinstance(moment, datetime.datetime):
        days += (3600 * moment.hour + 60 * moment.minute + moment.second + moment.microsecond / 1e6) / 86400
    return days


def date_text(days: float) -> str:
    try:
        moment = _EPOCH + datetime.timedelta(seconds=round(days * 86400))
    except OverflowError:
        return f"day {days:.15g}"
    return moment.isoformat(" ").removesuffix(" 00:00:00")


def parsed(text: str, spelling: str | None) -> float | None:
    """The date in this `strptime` format, or by default in ISO 8601. None where the text is not one."""
    try:
        if spelling is None:
            return days_of(datetime.datetime.fromisoformat(text)) if _ISO.match(text) else None
        return days_of(datetime.datetime.strptime(text, spelling))
    except (ValueError, re.error):
        return None


def possible_formats(texts: Sequence[str]) -> list[str]:
    """The usual formats with a full year that fit every text. Several fit where day and month cannot be told apart."""
    numeric = [f"%{a}{mark}%{b}{mark}%Y" for mark in "/.-" for a, b in ("dm", "md")]
    candidates = (day + clock for day in (*_PLAIN, *numeric) for clock in _CLOCKS)
    fitting = [each for each in candidates if all(parsed(text, each) is not None for text in texts)]
    readings = {tuple(parsed(text, each) for text in texts): each for each in reversed(fitting)}
    return sorted(readings.values())


def serial_advice(numbers: Sequence[float], column: str) -> str | None:
    """What to do, if these could be a spreadsheet's serial dates of the years 1927 to 2091."""
    if not 10_000 < min(numbers) <= max(numbers) < 70_000:
        return None
    return (
        f"{numbers[0]:g} may be a spreadsheet's serial number for {date_text(int(numbers[0]) - 25_569)}; if so, "
        f'format such cells as dates there, or read the column as numbers and write `date("1899-12-30") + {column}`'
    )
