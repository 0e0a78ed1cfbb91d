"""R's .rds and .RData files. They are parsed as data: no R code in them is ever run."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from causaldsl._base.errors import DataError
from causaldsl._data.source import Cells, Grid, ReadRequest, decoded, heading

_CALENDARS = {"Date": (0, 1), "POSIXct": (0, 86_400)}
_DATES = ("Date", "POSIXct", "difftime", "hms", "ITime", "chron", "yearmon", "yearqtr", "Duration", "Period")
_LATIN1, _UTF8 = 1 << 2, 1 << 3
"""The flags by which a string declares its encoding."""


def read_r(raw: bytes, request: ReadRequest) -> Grid:
    parser = request.library("rdata.parser")
    constructors = dict(parser.DEFAULT_ALTREP_MAP)
    for name in (b"compact_intseq", b"compact_realseq"):
        constructors[name] = partial(_sequence, constructors[name], request)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        parsed = parser.parse_data(raw, altrep_constructor_dict=constructors)
    reader = _Reader(request.options.get("encoding") or parsed.extra.encoding)
    frames = reader.frames(parsed.object)
    if not frames:
        raise DataError(
            f"{request.name} is an R file that holds no data frame",
            help="in R, convert the table with as.data.frame and save that",
        )
    frame = list(frames.values())[request.dataset(list(frames))]
    attributes = reader.attributes(frame)
    names = tuple(map(heading, reader.strings(attributes.get("names"))))
    row_names = attributes["row.names"].value
    # Rows that are only numbered are saved as NA and their count.
    rows = abs(int(row_names[1])) if np.ma.is_masked(row_names) else len(row_names)

    def cells(position: int) -> Cells:
        column = reader.cells(frame.value[position])
        if column is None or len(column.values) != rows:
            raise DataError(
                f"column `{names[position]}` of {request.name} is not a plain vector, but a list, a matrix or the like",
                help="give each cell one number or text",
            )
        return column

    return Grid(names, rows, cells)


def _sequence(expand: Callable[[Any], Any], request: ReadRequest, state: Any) -> Any:
    """R saves `1:n` as three numbers, however large n is."""
    request.check_size(8 * int(state.value[0]))
    return expand(state)


@dataclass(frozen=True)
class _Reader:
    """Takes what a table needs from the parsed objects, so that the rest of a workspace cannot get in the way."""

    encoding: str | None

    def frames(self, root: Any) -> dict[str, Any]:
        """The data frames by name: the object itself, or those in a workspace or a list."""
        if self._is_frame(root):
            return {"": root}
        members = self._pairs(root)
        if root.info.type.name == "VEC":
            members = zip(self.strings(self.attributes(root).get("names")), root.value, strict=False)
        return {name: member for name, member in members if self._is_frame(member)}

    def attributes(self, node: Any) -> dict[str, Any]:
        return dict(self._pairs(node.attributes))

    def strings(self, node: Any) -> list[Any]:
        return [self._string(each) for each in node.value] if node and node.info.type.name == "STR" else []

    def cells(self, node: Any) -> Cells | None:
        kind, attributes = node.info.type.name, self.attributes(node)
        classes = self.strings(attributes.get("class"))
        if kind not in ("STR", "LGL", "INT", "REAL"):
            return None
        values = self._values(node)
        if "factor" in classes:
            levels = self.strings(attributes["levels"])
            known = [level for level in dict.fromkeys(levels) if level is not None]
            texts = np.array([None, *levels], object)[np.nan_to_num(values).astype(int)]
            return Cells(pd.Categorical(texts, known, ordered="ordered" in classes))
        if kind == "LGL":
            return Cells(pd.array(values, "boolean"))
        if "integer64" in classes:
            integers = values.view(np.int64)
            return Cells(pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min))
        # What the haven package keeps of a Stata or SPSS column.
        if "na_values" in attributes:
            values = np.where(np.isin(values, self._values(attributes["na_values"])), np.nan, values)
        if "na_range" in attributes:
            low, high = self._values(attributes["na_range"])
            values = np.where((low <= values) & (values <= high), np.nan, values)
        labels = {}
        if (codes := attributes.get("labels")) and (words := self.strings(self.attributes(codes).get("names"))):
            labels = {code: text for code, text in zip(self._values(codes), words, strict=True) if pd.notna(code)}
        shown = next((each for each in classes if each in _DATES), None)
        return Cells(values, labels, typed=True, date_format=shown, calendar=_CALENDARS.get(shown or ""))

    def _values(self, node: Any) -> Any:
        if node.info.type.name == "STR":
            return np.array(self.strings(node), object)
        values = np.ma.filled(node.value.astype(np.float64), np.nan)
        if "integer64" in self.strings(self.attributes(node).get("class")):
            return values
        return np.where(np.isnan(values), np.nan, values)  # R's NA is a NaN that makes arithmetic warn

    def _is_frame(self, node: Any) -> bool:
        return node.info.type.name == "VEC" and "data.frame" in self.strings(self.attributes(node).get("class"))

    def _pairs(self, node: Any) -> Iterator[tuple[str, Any]]:
        while node is not None and node.info.type.name == "LIST":
            member, rest = node.value
            if node.tag is not None:
                yield self._string((node.tag.referenced_object or node.tag).value) or "", member
            node = rest

    def _string(self, node: Any) -> str | None:
        if node.value is None:
            return None
        declared = "utf-8" if node.info.gp & _UTF8 else "cp1252" if node.info.gp & _LATIN1 else self.encoding
        return decoded(node.value, declared)
