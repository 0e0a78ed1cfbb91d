"""R's .rds and .RData files. They are parsed as data: no R code in them is ever run."""

from __future__ import annotations

import zoneinfo
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from causaldsl._base.corrections import Correction
from causaldsl._base.errors import DataError
from causaldsl._data.rstream import NA_INTEGER, RObject, unserialize
from causaldsl._data.source import Cells, Grid, ReadRequest, heading
from causaldsl._numerics.arrays import Array

_CALENDARS = {"Date": (0, 1), "POSIXct": (0, 86_400)}
_DATES = ("Date", "POSIXct", "hms", "ITime", "chron", "yearmon", "yearqtr", "Duration", "Period")
_LAST_SECOND = 2.5e11
"""Late in the year 9892. No time zone has rules for a later time, nor for one before the year 69."""


def read_r(raw: bytes, request: ReadRequest) -> Grid:
    frames = _frames(unserialize(raw, request.options.get("encoding")))
    if not frames:
        raise DataError(
            f"{request.name} is an R file that holds no data frame",
            help="in R, convert the table with as.data.frame and save that",
        )
    frame = list(frames.values())[request.dataset(list(frames))]
    names = tuple(map(heading, _texts(frame, "names")))
    row_names = frame.attributes["row.names"].value
    # Rows that are only numbered are saved as NA and their count.
    rows = abs(int(row_names[1])) if len(row_names) == 2 and row_names[0] == NA_INTEGER else len(row_names)
    for column in frame.value:
        if isinstance(column.value, range):
            request.check_size(8 * len(column.value))

    def cells(position: int) -> Cells:
        column = frame.value[position]
        if column.kind not in ("number", "logical", "text", "spelled") or len(column.value) != rows:
            raise DataError(
                f"column `{names[position]}` of {request.name} is not a plain vector, but a list, a matrix or the like",
                help="give each cell one number or text",
            )
        return _Vector(names[position], column, request).cells()

    return Grid(names, rows, cells)


def _frames(root: RObject) -> dict[str, RObject]:
    """The data frames by name: the object itself, or those in a workspace or a list."""
    if _is_frame(root):
        return {"": root}
    members = root.value if root.kind == "pairs" else ()
    if root.kind == "list":
        members = zip(_texts(root, "names"), root.value, strict=False)
    return {name or "": member for name, member in members if _is_frame(member)}


def _is_frame(node: RObject) -> bool:
    return node.kind == "list" and "data.frame" in _texts(node, "class")


def _texts(node: RObject, attribute: str) -> list[Any]:
    found = node.attributes.get(attribute)
    return list(_values(found)) if found and found.kind in ("text", "spelled") else []


def _values(node: RObject) -> Any:
    """Texts with None, or doubles with NaN, for NA."""
    if node.kind == "text":
        return np.array(node.value, object)
    if isinstance(node.value, range) and len(node.value) > 2**27:
        raise MemoryError
    values = np.asarray(node.value)
    absent = values == NA_INTEGER if values.dtype.kind == "i" else np.isnan(values)
    values = np.where(absent, np.nan, values)  # R's own NA is a NaN that makes arithmetic warn
    if node.kind == "spelled":
        return np.array([None if np.isnan(each) else f"{each:.15g}" for each in values], object)
    return values


@dataclass(frozen=True)
class _Vector:
    """One column of a data frame."""

    name: str
    node: RObject
    request: ReadRequest

    def cells(self) -> Cells:
        node, attributes, classes = self.node, self.node.attributes, _texts(self.node, "class")
        if "integer64" in classes:
            integers = node.value.view(np.int64)
            return Cells(pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min))
        values = _values(node)
        if "factor" in classes:
            levels = _texts(node, "levels")
            known = [level for level in dict.fromkeys(levels) if level is not None]
            texts = np.array([None, *levels], object)[np.nan_to_num(values).astype(int)]
            return Cells(pd.Categorical(texts, known, ordered="ordered" in classes))
        if node.kind == "logical":
            return Cells(pd.array(values, "boolean"))
        # What the haven package keeps of a Stata or SPSS column.
        if "na_values" in attributes:
            values = np.where(np.isin(values, _values(attributes["na_values"])), np.nan, values)
        if "na_range" in attributes:
            low, high = _values(attributes["na_range"])
            values = np.where((low <= values) & (values <= high), np.nan, values)
        labels = {}
        if (codes := attributes.get("labels")) and (words := _texts(codes, "names")):
            labels = {code: text for code, text in zip(_values(codes), words, strict=True) if pd.notna(code)}
        shown = next((each for each in classes if each in _DATES), None)
        if shown == "POSIXct":
            values = self._on_its_clock(values)
        elif shown is None and "difftime" in classes:
            self._note(f"it is a difference of times, and is read in its own units, {''.join(_texts(node, 'units'))}")
        return Cells(values, labels, typed=True, date_format=shown, calendar=_CALENDARS.get(shown or ""))

    def _on_its_clock(self, seconds: Array) -> Array:
        """R stores seconds in UTC, and shows them in the column's time zone."""
        name = next(iter(_texts(self.node, "tzone")), "")
        try:
            zone = zoneinfo.ZoneInfo(name or "")
        except (KeyError, ValueError, OSError):
            cause = f"its time zone `{name}` is not known here" if name else "it names no time zone"
            self._note(f"{cause}, so it is read in UTC, which can change a date; in R, set its `tzone`")
            return seconds
        moments = np.nan_to_num(seconds).clip(-6e10, _LAST_SECOND).astype(np.int64).view("datetime64[s]")
        local = pd.DatetimeIndex(moments, tz="UTC").tz_convert(zone).tz_localize(None).to_numpy()
        offsets = (local - moments) / np.timedelta64(1, "s")
        if offsets.any():
            self.request.corrections.add(Correction.FILE)
        return seconds + offsets

    def _note(self, text: str) -> None:
        self.request.notes.append(f"column `{self.name}`: {text}")
