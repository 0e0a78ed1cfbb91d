"""One column, as a draft sees it."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from causaldsl._base.errors import DataError
from causaldsl._bind.expressions import as_numbers, find_level, level_value
from causaldsl._data.table import Column
from causaldsl._language.printer import name_text
from causaldsl._language.records import value_text
from causaldsl._language.syntax import Name

MOST_LEVELS = 20
_IDENTIFIER = re.compile(r"(?:^|[_. ])(?:p?id|seqn|rownames|patient|u?subjid)$", re.IGNORECASE)


@dataclass(frozen=True)
class DraftColumn:
    name: str
    column: Column
    levels: list[float]

    @property
    def written(self) -> str:
        return name_text(self.name)

    @property
    def gaps(self) -> int:
        return int(np.isnan(self.column.values).sum())

    @property
    def identifies(self) -> bool:
        distinct = len(self.levels) == len(self.column.values) - self.gaps > MOST_LEVELS
        return bool(_IDENTIFIER.search(self.name)) or (distinct and not self.column.numeric)

    @property
    def names_people(self) -> bool:
        return bool(_IDENTIFIER.search(self.name)) and len(self.levels) > 1 and "rownames" not in self.name.lower()

    @property
    def is_duration(self) -> bool:
        return self.column.numeric and not self.column.is_date and len(self.levels) > 4 and self.levels[0] >= 0

    @property
    def is_binary(self) -> bool:
        return {find_level(self.column, 0), find_level(self.column, 1)} == set(self.levels)

    @property
    def has_numbers(self) -> bool:
        try:
            as_numbers(self.column, Name(self.name))
        except DataError:
            return False
        return True

    def has_few_levels(self, most: int) -> bool:
        if self.column.is_date or not 2 <= len(self.levels) <= most:
            return False
        return all(self.column.label(each).isprintable() for each in self.levels)

    def values(self, levels: list[float]) -> str:
        return value_text(tuple(level_value(self.column, each) for each in levels))
