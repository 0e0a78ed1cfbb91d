"""From the cells of one column to numbers or levels, or to an error that names the cell."""

from __future__ import annotations

import datetime
import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from causaldsl._base.corrections import Correction
from causaldsl._base.errors import DataError, counted, listing
from causaldsl._data.dates import date_text, days_of, parsed, possible_formats, serial_advice
from causaldsl._data.precision import from_narrow, from_widened
from causaldsl._data.source import Cells, Grid, ReadRequest, plain
from causaldsl._data.spelling import (
    DATE,
    LEDGER_NEGATIVE,
    MISSING,
    MISSING_NUMBER,
    QUANTITY,
    as_typed,
    is_number,
    marks_used,
    number,
)
from causaldsl._data.table import Column, Reading
from causaldsl._language.printer import quoted, show
from causaldsl._language.syntax import Name
from causaldsl._numerics.arrays import Array

EXACT = 2**53
"""From here on, float64 cannot tell neighbouring integers apart."""

_TRUTH = {"false": 0.0, "true": 1.0}
_TRUTH_LABELS = {value: word for word, value in _TRUTH.items()}
_MANY = 20
_LONG_INTEGER = re.compile(r"[-+]?\d{16,}")

Item = str | float | None
"""A distinct cell: text, a stored number, or missing."""


class _Day(float):
    """A cell that its source types as a date."""


@dataclass(frozen=True, eq=False)
class Cleaner:
    """Cleans the column `name`. Text is judged once for each distinct cell; `codes` map rows to those, or to -1."""

    name: str
    grid: Grid
    request: ReadRequest
    reading: Reading = Reading()

    def clean(self, cells: Cells) -> Column:
        values = cells.values
        if isinstance(values, pd.Categorical) and self.reading.kind == "date":
            values = np.asarray(values, dtype=object)
        if isinstance(values, pd.Categorical):
            return replace(self._categories(values), order_lost=cells.order_lost)
        kind = values.dtype.kind
        if kind == "b":
            return self._numbers(_floats(values), _TRUTH_LABELS)
        if kind in "iuf":
            floats = _floats(values)
            if cells.date_format and cells.calendar:
                return self._dates(self._numbers(floats, {}).values / cells.calendar[1] + cells.calendar[0])
            if cells.date_format and not np.isnan(floats).all():
                place = self.grid.place(int(np.isnan(floats).argmin()))
                raise self._time(f"in the format `{cells.date_format}`, from {place}")
            if not self.reading.date_format and (kind == "f" or not (np.abs(floats) >= EXACT).any()):
                return self._numbers(floats, cells.labels)
        try:
            codes, distinct = pd.factorize(values if kind not in "mM" else pd.array(values))
        except TypeError:
            raise DataError(f"{self._column} holds lists or records", help="give each cell one value") from None
        objects = distinct.tolist()
        items = [self._item(cell, codes, code) for code, cell in enumerate(objects)]
        if cells.labels:
            names = {plain(code): plain(label) for code, label in cells.labels.items()}
            items = [names.get(item, item) if isinstance(item, str) else item for item in items]
        words = [item for item in items if item is not None and item not in MISSING]
        spelled = sum(isinstance(item, str) and bool(DATE.fullmatch(item)) for item in words)
        typed = any(isinstance(item, _Day) for item in words)
        if typed or self.reading.kind == "date" or (2 * spelled > len(words) and self.reading.kind != "factor"):
            return self._dates(_spread(self._days(codes, items), codes))
        if self.reading.kind == "factor" and not all(isinstance(item, float) or is_number(item) for item in words):
            return self._levels(codes, items)
        return self._judge(codes, items, cells)

    @property
    def _column(self) -> str:
        return f"column `{self.name}` of {self.request.name}"

    @property
    def _missing_codes(self) -> tuple[str | float, ...]:
        return (*self.request.options.get("missing", ()), *self.reading.missing)

    @cached_property
    def _missing_texts(self) -> frozenset[str]:
        return frozenset(map(plain, self._missing_codes))

    @cached_property
    def _missing_numbers(self) -> list[float]:
        spelled = (number(text, self.grid.spelling.decimal or ".", "") for text in self._missing_texts)
        codes = [float(code) for code in self._missing_codes if not isinstance(code, str)]
        codes += [code for code in spelled if code is not None]
        # A code such as -99.9 may have been stored in single precision.
        return codes + [float(np.float32(code)) for code in codes if abs(code) < 1e5 and not code.is_integer()]

    def _is_declared_missing(self, text: str) -> bool:
        if text in self._missing_texts or not self._missing_numbers or self.grid.spelling.doubtful:
            return text in self._missing_texts
        return number(text, self.grid.spelling.decimal or ".", "") in self._missing_numbers

    def _missing_setting(self, texts: Sequence[str]) -> str:
        return self.request.setting(missing=(*self.request.options.get("missing", ()), *texts))

    def _note(self, text: str) -> None:
        self.request.notes.append(f"column `{self.name}`: {text}")

    def _first(self, codes: Array, chosen: Sequence[int]) -> tuple[int, str, int]:
        """Of the rows that hold a chosen cell: the first one's code, its place, and their count."""
        rows = np.flatnonzero(np.isin(codes, chosen))
        return int(codes[rows[0]]), self.grid.place(int(rows[0])), len(rows)

    def _item(self, cell: object, codes: Array, code: int) -> Item:
        if isinstance(cell, bytes):
            cell = cell.decode(errors="backslashreplace")
        if isinstance(cell, bool | np.bool_):
            cell = _TRUTH_LABELS[float(cell)]
        elif isinstance(cell, np.float32 | np.float16):
            cell = float(str(cell))
        elif isinstance(cell, numbers.Integral | Decimal) and abs(cell) >= EXACT:  # type: ignore[operator]
            cell = str(cell)
        if isinstance(cell, str):
            text = plain(cell)
            return None if self._is_declared_missing(text) else text
        if isinstance(cell, numbers.Real | Decimal):
            return None if float(cell) in self._missing_numbers else float(cell)
        if plain(cell) in self._missing_texts:
            return None
        if isinstance(cell, datetime.date | np.datetime64):
            return None if date_text(day := days_of(cell)) in self._missing_texts else _Day(day)
        if isinstance(cell, datetime.time | datetime.timedelta | pd.Period):
            raise self._time(f"`{cell}` at {self._first(codes, [code])[1]}")
        raise DataError(
            f"{self._column} holds a {type(cell).__name__} at {self._first(codes, [code])[1]}",
            help="cells must be numbers, text, or true and false",
        )

    def _time(self, example: str) -> DataError:
        return DataError(
            f"{self._column} holds a time of day, a duration or a period, {example}",
            help="store it as a date, or as a number such as days since enrolment",
        )

    def _days(self, codes: Array, items: Sequence[Item]) -> list[float | None]:
        """Each distinct cell as a date. All the texts must be spelled in one way."""
        texts = {
            code: plain(item) for code, item in enumerate(items) if item is not None and not isinstance(item, _Day)
        }
        texts = {code: text for code, text in texts.items() if text not in MISSING}
        spelling, name = self.reading.date_format, show(Name(self.name))
        if spelling is None and texts and all(parsed(text, None) is None for text in texts.values()):
            first, place, _ = self._first(codes, list(texts))
            fitting = possible_formats(list(texts.values()))
            self._refuse_serial(texts[first], place)
            if len(fitting) != 1:
                choices = (f'`column {name} (format = "{each}")`' for each in fitting or ("%d/%m/%y", "%m/%d/%y"))
                raise DataError(
                    f"{self._column} holds `{_short(texts[first])}` at {place}, and it is not clear what date that is",
                    help=f"say how its dates are spelled, as in {' or '.join(choices)}",
                )
            spelling = fitting[0]
            self._note(
                f"read `{texts[first]}` as {date_text(parsed(texts[first], spelling) or 0)}, and the others likewise"
            )
        days = {code: parsed(text, spelling) for code, text in texts.items()}
        if misfits := [code for code, day in days.items() if day is None]:
            code, place, count = self._first(codes, misfits)
            self._refuse_serial(texts[code], place)
            wanted = f"in the format {spelling}" if spelling else "such as 2024-03-01"
            raise DataError(
                f"{self._column} holds `{_short(texts[code])}` at {place}{_others(count)}, not a date {wanted}",
                help=f"correct it, or read it as missing with `column {name} (missing = {quoted(texts[code][:60])})`",
            )
        return [item if isinstance(item, _Day) else days.get(code) for code, item in enumerate(items)]

    def _refuse_serial(self, text: str, place: str) -> None:
        if advice := serial_advice([number(text) or 0], show(Name(self.name))):
            raise DataError(f"{self._column} holds `{text}` at {place}, which is not a date", help=advice)

    def _dates(self, days: Array) -> Column:
        if (days % 1 > 0).any():
            self._note("its times of day count as fractions of a day")
        return Column(days, is_date=True)

    def _numbers(self, values: Array, labels: Mapping[Any, str]) -> Column:
        named = {float(code): plain(label) for code, label in labels.items() if isinstance(code, numbers.Real)}
        absent = self._missing_numbers + [code for code, label in named.items() if label in self._missing_texts]
        if absent and (gaps := np.isin(values, absent)).any():
            values = np.where(gaps, np.nan, values)
        if (infinite := np.isinf(values)).any():
            row = int(infinite.argmax())
            setting = self._missing_setting(["Inf", "-Inf"])
            raise DataError(
                f"{self._column} is infinite at {self.grid.place(row)}{_others(int(infinite.sum()))}",
                help=f"correct the value, or read it as missing with {setting}",
            )
        if (decimals := from_widened(values)) is not None:
            row = int((np.abs(decimals - values) > 0).argmax())
            self._note(f"it was once in single precision; read {values[row]:.10g} as {decimals[row]:g}, and so on")
            self.request.corrections.add(Correction.FILE)
            values = decimals
        values = values.view()
        values.flags.writeable = False
        return Column(values, {code: label for code, label in named.items() if label and code not in absent})

    def _categories(self, values: pd.Categorical) -> Column:
        """Declared categories are levels, whatever they look like."""
        if not values.ordered:
            values = values.remove_unused_categories()
            if values.categories.inferred_type == "boolean":
                return self.clean(Cells(np.asarray(values, dtype=object)))
        categories = _floats(values.categories).tolist() if values.categories.dtype.kind == "f" else values.categories
        items: list[Item] = [plain(category) for category in categories]
        if values.ordered or values.categories.dtype.kind in "iuf":
            order = items if values.ordered else [items[code] for code in values.categories.argsort()]
            return self._levels(values.codes, items, order, bool(values.ordered))
        return self._levels(values.codes, items)

    def _levels(
        self, codes: Array, items: Sequence[Item], order: Sequence[Item] | None = None, ordered: bool = False
    ) -> Column:
        texts = [None if item is None else plain(item) for item in items]
        gaps = MISSING | self._missing_texts
        if spelled := sorted(MISSING.intersection(texts) - {"", "."} - self._missing_texts):
            self._note(f"read {listing(spelled)} as missing")
        present = {text for text in texts if text is not None and text not in gaps}
        if order is None and {text.lower() for text in present} <= _TRUTH.keys():
            truths = [_TRUTH.get((text or "").lower()) if text in present else None for text in texts]
            return self._numbers(_spread(truths, codes), _TRUTH_LABELS if present else {})
        levels = sorted(present) if order is None else [str(text) for text in dict.fromkeys(order) if text in present]
        folded: dict[str, str] = {}
        for level in levels:
            if (twin := folded.setdefault(as_typed(level), level)) != level:
                how = "case" if twin.casefold() == level.casefold() else "how they were typed"
                self._note(f"`{twin}` and `{level}` differ only in {how}, and are two levels")
                break
        position: dict[str | None, float] = {level: float(code) for code, level in enumerate(levels)}
        values = _spread([position.get(text) for text in texts], codes)
        values.flags.writeable = False
        return Column(values, {position[level]: level for level in levels}, numeric=False, ordered=ordered)

    def _judge(self, codes: Array, items: list[Item], cells: Cells) -> Column:
        """Numbers if every cell is one, levels if few are, and an error in between."""
        counts = np.bincount(codes + 1, minlength=len(items) + 1)[1:]
        texts = {code: item for code, item in enumerate(items) if isinstance(item, str) and item not in MISSING}
        stored = {code: item for code, item in enumerate(items) if isinstance(item, float)}
        spelled = {code: text for code, text in texts.items() if is_number(text) or self._declared(text) is not None}
        words = [code for code, text in texts.items() if code not in spelled and not MISSING_NUMBER.fullmatch(text)]
        numeric = [*stored, *spelled]
        if any(_LONG_INTEGER.fullmatch(text) and abs(float(text)) >= EXACT for text in spelled.values()) and all(
            text.lstrip("+-").isdigit() for text in spelled.values()
        ):
            self._note("its integers are too long to hold as numbers, so they are read as labels")
            return self._levels(codes, items)
        if numeric and not words:
            if unusual := sorted(text for code, text in texts.items() if code not in spelled):
                self._note(f"read {listing(unusual)} as missing")
            parsed = self._parse(codes, spelled) | stored
            column = self._numbers(_spread([parsed.get(code) for code in range(len(items))], codes), cells.labels)
            if stored or self.grid.is_text:
                return column
            return self._stored_as_text(
                column, {text: parsed[code] for code, text in spelled.items()}, codes, items, cells
            )
        is_coded = cells.typed and all(text.isdigit() for text in spelled.values())
        if numeric and is_coded and not any(QUANTITY.fullmatch(texts[code]) for code in words):
            self._note("it is stored as text, so in a model it is a factor")
            return self._levels(codes, items)
        if counts[numeric].sum() > counts[words].sum() or len(numeric) > max(len(words), _MANY // 2):
            raise self._stray(codes, texts, words)
        quantities = [code for code in words if QUANTITY.fullmatch(texts[code])]
        if len(quantities) + len(numeric) > max(len(words) - len(quantities), _MANY) and quantities:
            code, place, _ = self._first(codes, quantities)
            raise DataError(
                f"{self._column} holds numbers with units or signs attached, such as `{texts[code]}` at {place}",
                help="store plain numbers, and put the unit in the header",
            )
        if len(quantities) > max(counts[words].sum() / 2, 5):
            self._note(
                f"cells such as `{texts[quantities[0]]}` are read as labels; store plain numbers if they are not"
            )
        return self._levels(codes, items)

    def _stored_as_text(
        self, column: Column, spellings: Mapping[str, float], codes: Array, items: list[Item], cells: Cells
    ) -> Column:
        """Numbers that the source holds as text. Where its types are declared they are codes, such as a site's."""
        labels = {value: text for text, value in spellings.items()}
        if labels.keys() <= {0, 1} and len(labels) == len(spellings):
            return column
        if self.reading.kind:
            return (
                self._levels(codes, items) if self.reading.kind == "factor" and len(labels) < len(spellings) else column
            )
        name, are_whole = show(Name(self.name)), all(value.is_integer() for value in labels)
        if not cells.typed or (len(labels) > _MANY and not are_whole):
            if are_whole or cells.typed:
                self._note(f"its text is read as numbers; if they are codes, write `factor({name})` in a model")
            return column
        self._note(f"it is stored as text, so in a model it is a factor; for one slope, write `I(1 * {name})`")
        # `01` and `1` are two codes. Otherwise a label for every value makes a factor, and keeps the numbers' order.
        return self._levels(codes, items) if len(labels) < len(spellings) else replace(column, labels=labels)

    def _declared(self, text: str) -> float | None:
        spelling = self.grid.spelling
        return number(text, spelling.decimal, spelling.thousands) if spelling.decimal else None

    def _stray(self, codes: Array, texts: Mapping[int, str], strays: Sequence[int]) -> DataError:
        code, place, count = self._first(codes, strays)
        spellings = [text for stray in strays if len(text := texts[stray]) <= 60 and text.isprintable()]
        cure = "correct it"
        if spellings:
            cure += f", or read it as missing with {self._missing_setting(list(dict.fromkeys(spellings))[:8])}"
        if LEDGER_NEGATIVE.fullmatch(texts[code]):
            cure = "if that is a negative number, write it with a minus sign in front"
        return DataError(
            f"{self._column} is mostly numbers, but holds `{_short(texts[code])}` at {place}{_others(count)}",
            help=f"{cure}; if the values are categories, start each with a letter",
        )

    def _parse(self, codes: Array, texts: Mapping[int, str]) -> dict[int, Any]:
        """The numbers, all read with one decimal mark."""
        spelling = self.grid.spelling
        decimal = spelling.decimal or self._decimal(codes, texts)
        parsed = {code: number(text, decimal, spelling.thousands) for code, text in texts.items()}
        if misfits := [code for code, value in parsed.items() if value is None]:
            code, place, count = self._first(codes, misfits)
            marks = f"`{decimal}` as the decimal mark"
            if spelling.thousands is not None:
                marks += f" and {f'`{spelling.thousands}`' if spelling.thousands else 'nothing'} between thousands"
            raise DataError(
                f"{self._column} holds `{texts[code]}` at {place}{_others(count)}, which is not a number with {marks}",
                help=f"write every number in the same way, or else {self._decimal_cure()}",
            )
        return parsed

    def _decimal(self, codes: Array, texts: Mapping[int, str]) -> str:
        """The mark that the column's own numbers show, or else the rest of the file's."""
        spelling = self.grid.spelling
        marked = {code: text for code, text in texts.items() if "," in text or "." in text}
        commas = [code for code, text in marked.items() if "," in text]
        if not marked or not (commas or spelling.doubtful):
            return "."
        used = marks_used(marked.values())
        if len(used) == 2:
            return spelling.habit or max(".,", key=lambda mark: sum(marks_used([t]) == {mark} for t in marked.values()))
        code, place, _ = self._first(codes, commas or list(marked))
        decimal = used.pop() if used else spelling.habit
        if decimal is None:
            text = texts[code]
            raise DataError(
                f"{self._column} holds `{text}` at {place}, "
                f"which could be {number(text, '.'):.15g} or {number(text, ','):.15g}",
                help=self._decimal_cure(),
            )
        if decimal == "," and spelling.habit == ".":
            return "."
        if (decimal == "." and commas) or (decimal == "," and (spelling.habit is None or len(commas) < len(marked))):
            code = code if decimal == "." else next((c for c, text in marked.items() if "." in text), code)
            self._note(f"read `{texts[code]}` as {number(texts[code], decimal):.15g}, and the others likewise")
        return decimal

    def _decimal_cure(self) -> str:
        if not self.grid.spelling.settable:
            return "store the column as numbers, not as text"
        return f"give the decimal mark with {self.request.setting(decimal='.')} or {self.request.setting(decimal=',')}"


def _floats(values: Any) -> Array:
    if isinstance(values, np.ndarray):
        floats = values.astype(np.float64, copy=False)
    else:
        floats = values.to_numpy(dtype=np.float64, na_value=np.nan)
    is_narrow = values.dtype.kind == "f" and values.dtype.itemsize < 8
    return from_narrow(floats, values.dtype.itemsize) if is_narrow else floats


def _spread(distinct: Sequence[float | None], codes: Array) -> Array:
    """Each row's value. The code -1 finds the NaN at the end."""
    return np.array([*distinct, None], dtype=np.float64)[codes]


def _others(count: int) -> str:
    return f" (and in {counted(count - 1, 'more row')})" if count > 1 else ""


def _short(text: str) -> str:
    return text if len(text) <= 60 else f"{text[:57]}..."
