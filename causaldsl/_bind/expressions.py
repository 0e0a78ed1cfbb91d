"""Evaluating resolved expressions on columns. Missing values propagate, except where logic settles the answer."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, cast

import numpy as np
from scipy import special

from causaldsl._base.errors import DataError, listing, suggest
from causaldsl._bind.decimals import Inexact, rounded, settled_column
from causaldsl._data.dates import parsed, serial_advice
from causaldsl._data.table import Column, Table
from causaldsl._language import syntax
from causaldsl._language.printer import compared, label, number_text, quoted, show
from causaldsl._language.syntax import Call, Chain, Name, Node
from causaldsl._model.outcome import Status
from causaldsl._numerics.arrays import Array

_TRUTH = {0.0: "false", 1.0: "true"}
_ANSWERS = {"no": 0.0, "yes": 1.0, "false": 0.0, "true": 1.0}
_OPERATIONS: dict[str, Callable[..., Array]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power,
    "log": np.log, "exp": np.exp, "sqrt": np.sqrt, "abs": np.abs, "sign": np.sign,
    "expit": special.expit, "logit": special.logit, "round": lambda x, digits=0.0: rounded(x, digits),
    "min": lambda *each: functools.reduce(np.minimum, each), "max": lambda *each: functools.reduce(np.maximum, each),
}  # fmt: skip
_DATE_ARITHMETIC = {
    (True, "-", True): False,
    (True, "-", False): True,
    (True, "+", False): True,
    (False, "+", True): True,
}
"""By whether each side is a date, and the sign between them: whether the result is one."""
_COMPARISONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}


def as_numbers(column: Column, node: Node) -> Array:
    """The column as numbers. Yes and no count as 1 and 0, and ordered levels as their positions."""
    if column.is_date:
        cure = f'count the days from another date, as in `I({show(node)} - date("2024-01-01"))`, or compare it with one'
        raise DataError(f"`{label(node)}` is a date, where numbers are needed", node.span, cure)
    if column.numeric:
        return column.values
    if column.order_lost:
        levels = ", ".join(map(quoted, column.labels.values()))
        raise DataError(
            f"`{label(node)}` was saved as ordered categories, but the file has not kept their order",
            node.span,
            f"list the levels from lowest to highest, as in `ordered({show(node)}, {levels})`",
        )
    numbers = [number for text in column.labels.values() if (number := _number_in(text)) is not None]
    has_text = len(numbers) < len(column.labels)
    if column.ordered and (has_text or numbers != sorted(numbers)):
        return column.values + 1
    if has_text:
        raise DataError(
            f"`{label(node)}` is text ({listing(column.labels.values(), 5)}), where numbers are needed",
            node.span,
            f"compare it with a label, as in `{compared(node, '==', quoted(next(iter(column.labels.values()))))}`, "
            "or list its levels from lowest to highest in `ordered`",
        )
    return recoded(column.values, dict(zip(column.labels, numbers, strict=True)))


def is_text(column: Column) -> bool:
    """Whether its labels have no order, and cannot be read as numbers."""
    return not (column.numeric or column.ordered) and any(_number_in(text) is None for text in column.labels.values())


def as_truth(column: Column, node: Node) -> Array:
    """The column as 1, 0 and NaN."""
    values = as_numbers(column, node)
    if ((values != 0) & (values != 1) & ~np.isnan(values)).any():
        raise DataError(
            f"`{label(node)}` is not a condition", node.span, f"compare it with something: `{compared(node, '>', '0')}`"
        )
    return values


def recoded(values: Array, new: dict) -> Array:
    """Each value's entry in `new`, and NaN where it has none."""
    if not new:
        return np.full(values.shape, np.nan)
    keys = np.array(sorted(new), dtype=float)
    position = np.searchsorted(keys, values).clip(max=len(keys) - 1)
    return np.where(keys[position] == values, np.array([new[key] for key in keys], dtype=float)[position], np.nan)


def find_level(column: Column, level: str | float) -> float | None:
    """The value that stands for a label or a number in this column, if one does."""
    if isinstance(level, str):
        for value, text in column.labels.items():
            if text == level.strip():
                return value
        return _number_in(level) if column.numeric else None
    if column.numeric and not _has_numbered_levels(column):
        return float(level)
    return next((value for value, text in column.labels.items() if _number_in(text) == level), None)


def _has_numbered_levels(column: Column) -> bool:
    """An ordered column whose labels are numbers. A number in a plan then means the label, not its rank."""
    return column.ordered and all(_number_in(text) is not None for text in column.labels.values())


def level_value(column: Column, level: float) -> str | float:
    """What a plan writes to mean this level."""
    return column.labels.get(level, level)


def event_of(node: Node, values: Array) -> str:
    """An example of a condition that makes an event of an outcome, and that holds for some of its values."""
    levels = np.unique(values[~np.isnan(values)])
    return compared(node, ">=", number_text(levels[len(levels) // 2]) if len(levels) else "1")


def no_such_level(column: Column, node: Node, level: object, where: syntax.Span | None) -> DataError:
    labels = [column.label(value) for value in column.levels()[:1000]]
    hint = suggest(str(level), labels, quoted if column.labels else str)
    cure = f"its values are {listing(labels, 12)}" + (f"; {hint}" if hint else "")
    return DataError(f"`{label(node)}` is never `{level}`", where, cure)


def _number_in(text: str) -> float | None:
    try:
        return float(text) if np.isfinite(float(text)) else None
    except ValueError:
        return _ANSWERS.get(text.casefold())


def _truth(values: Array, missing: Array | bool = False) -> Column:
    return Column(np.where(missing, np.nan, values), _TRUTH)


def common_codes(columns: Sequence[Column]) -> tuple[list[Array], dict[float, str]]:
    """Text columns recoded to one set of labels."""
    names = [{value: each.label(value) for value in each.labels or each.levels()} for each in columns]
    codes = {text: float(code) for code, text in enumerate(sorted({text for each in names for text in each.values()}))}
    values = [
        recoded(each.values, {v: codes[text] for v, text in own.items()})
        for each, own in zip(columns, names, strict=True)
    ]
    return values, {code: text for text, code in codes.items()}


class MakesColumn(Protocol):
    """Every type of outcome has this, and every function that a feature adds."""

    def column(self, node: Call, evaluate: Evaluator) -> Column:
        """Its `values` are NaN where the outcome is missing, and its `parts` hold the rest."""


@dataclass(frozen=True)
class Evaluator:
    """Expressions over `rows` rows. Only the rows that are `needed` must have a finite answer."""

    column: Callable[[Name], Column]
    rows: int
    place: Callable[[int], str]
    needed: Array | bool = True
    in_binary: bool = False
    """Whether to leave rounding errors as they fall."""
    mended: list[Node] = field(default_factory=list)
    """The parts whose values rounding errors would have changed."""
    population: Array | None = None
    """The rows that a function of all the rows reads, such as a percentile. None is every row."""
    observed: Evaluator | None = None
    """Where the columns are imputed or counterfactual: those that were observed, which such a function reads."""
    table: Table | None = None
    """That of the columns, where they are an analysis's."""

    def __call__(self, node: Node) -> Column:
        match node:
            case Name():
                column = self.column(node)
                is_plain = column.numeric and not (column.labels or column.is_date or self.in_binary)
                return self._mended(node, column, settled_column(column.values)) if is_plain else column
            case syntax.Alias():
                return self(node.value)
            case syntax.Number():
                return Column(np.broadcast_to(np.float64(node.value), self.rows))
            case syntax.Text():
                return Column(np.broadcast_to(0.0, self.rows), {0.0: node.value.strip()}, numeric=False)
            case syntax.Unary(operator="not"):
                return _truth(1 - self.truth(node.value))
            case syntax.Unary():
                return Column(0.0 - self.numbers(node.value) if node.operator == "-" else self.numbers(node.value))
            case syntax.Replaced():
                return self._replaced(node)
            case Chain():
                return self._chain(node)
            case syntax.Compound():
                return cast(MakesColumn, node.type).column(node, self)
            case syntax.Applied():
                return cast(MakesColumn, node.function).column(node, self)
            case Call():
                return self._call(node)
            case syntax.AtVisit():
                raise DataError(f"`{show(node)}` names a visit, which it cannot here", node.span, "name a variable")
        raise TypeError(f"{node!r} is not a resolved expression")

    def numbers(self, node: Node) -> Array:
        return as_numbers(self(node), node)

    def truth(self, node: Node) -> Array:
        return as_truth(self(node), node)

    def in_population(self, node: Node) -> Array:
        source = self.observed or self
        values = replace(source, needed=False).numbers(node)
        return values if source.population is None else values[source.population]

    def _only(self, rows: Array) -> Evaluator:
        return replace(self, needed=self.needed & rows)

    def _apply(self, name: str, arguments: Sequence[Array], node: Node) -> Array:
        with np.errstate(all="ignore"):
            result = _OPERATIONS[name](*arguments)
        if name != "^" and np.isfinite(result).all():
            return result
        missing = functools.reduce(np.logical_or, map(np.isnan, arguments))
        bad = np.flatnonzero(~np.isfinite(result) & ~missing & self.needed)
        if len(bad):
            values = " and ".join(f"{each[bad[0]]:g}" for each in arguments)
            others = f", and in {len(bad) - 1:,} more" if len(bad) > 1 else ""
            raise DataError(
                f"`{label(node)}` has no finite value for {values} in {self.place(int(bad[0]))}{others}",
                node.span,
                "guard it with `if`, or leave those rows out with `population`",
            )
        return np.where(missing | np.isinf(result), np.nan, result)

    def _chain(self, node: Chain) -> Column:
        first = node.operators[0]
        if first in ("and", "or"):
            decisive, parts, remaining = float(first == "or"), [], self
            for item in node.items:
                parts.append(remaining.truth(item))
                remaining = remaining._only(parts[-1] != decisive)
            return _settled(parts, decisive)
        if first == "in":
            subject = self._arithmetic(node.items[0])
            tests = [self._compare("==", subject, node.items[0], item) for item in node.items[1].children]
            return _settled(tests or [subject[0].values * 0], 1.0)
        if first in _COMPARISONS:
            pairs = zip(node.operators, node.items, node.items[1:], strict=False)
            return _settled([self._compare(sign, self._arithmetic(a), a, b) for sign, a, b in pairs], 0.0)
        total, inexact = self._arithmetic(node)
        return total if self.in_binary else self._mended(node, total, inexact.settled())

    def _mended(self, node: Node, column: Column, values: Array) -> Column:
        if values is column.values or np.array_equal(values, column.values, equal_nan=True):
            return column
        self.mended.append(node)
        return replace(column, values=values)

    def _arithmetic(self, node: Node) -> tuple[Column, Inexact]:
        """A value with its rounding error, which is carried through a whole formula and settled only at its end."""
        if isinstance(node, syntax.Alias):
            return self._arithmetic(node.value)
        if not (isinstance(node, Chain) and node.operators[0] in _OPERATIONS):
            column = self(node)
            return column, Inexact(column.values, np.zeros(1)) if self.in_binary else Inexact.stored(column.values)
        total, left = self._arithmetic(node.items[0])
        for sign, item in zip(node.operators, node.items[1:], strict=True):
            other, right = self._arithmetic(item)
            if (shape := (total.is_date, sign, other.is_date)) in _DATE_ARITHMETIC:
                sides = [each.values if each.is_date else as_numbers(each, item) for each in (total, other)]
            else:
                sides = [as_numbers(total, node.items[0]), as_numbers(other, item)]
            total = Column(self._apply(sign, sides, node), is_date=_DATE_ARITHMETIC.get(shape, False))
            if not self.in_binary:
                left = replace(left, values=sides[0]).combined(sign, replace(right, values=sides[1]), total.values)
        return total, left

    def _compare(self, sign: str, left: tuple[Column, Inexact], left_node: Node, right_node: Node) -> Array:
        right = self._arithmetic(right_node)
        a, b = _comparable(left[0], left_node, right[0], right_node, ordering=sign not in ("==", "!="))
        holds = _COMPARISONS[sign](a, b)
        if not self.in_binary:
            in_decimals = _COMPARISONS[sign](replace(left[1], values=a).minus(replace(right[1], values=b)), 0)
            if (in_decimals != holds).any():
                self.mended.append(left_node)
            holds = in_decimals
        return np.where(np.isnan(a) | np.isnan(b), np.nan, holds)

    def _call(self, node: Call) -> Column:
        if node.name == "repeated":
            cure = "name the visit that is meant, as in `y[1]` after `let y = repeated(Y1..Y4)`"
            raise DataError("this has a value at each visit, where one for each person is needed", node.span, cure)
        if node.name == "I":
            return self(node.items[0])
        if node.name == "is_missing":
            return _truth(np.isnan(self(node.items[0]).values))
        if node.name == "if":
            return self._choose(node)
        if node.name == "ordered":
            return self._ordered(node)
        if node.name == "date":
            return Column(np.broadcast_to(parsed(str(_literal(node.items[0])), None) or 0.0, self.rows), is_date=True)
        columns = list(map(self, node.items))
        if node.name in ("min", "max") and all(each.is_date for each in columns):
            return Column(self._apply(node.name, [each.values for each in columns], node), is_date=True)
        return Column(self._apply(node.name, list(map(as_numbers, columns, node.items)), node))

    def _choose(self, node: Call) -> Column:
        condition = self.truth(node.items[0])
        branches = [self._only(condition == 1)(node.items[1]), self._only(condition == 0)(node.items[2])]
        if all(each.is_date for each in branches):
            chosen = np.where(condition == 1, *(each.values for each in branches))
            return Column(np.where(np.isnan(condition), np.nan, chosen), is_date=True)
        text = not any(each.numeric for each in branches)
        if text:
            values, labels = common_codes(branches)
        else:
            values, labels = [as_numbers(each, item) for each, item in zip(branches, node.items[1:], strict=True)], {}
        chosen = np.where(np.isnan(condition), np.nan, np.where(condition == 1, *values))
        given = [_literal(each) is not None for each in node.items[1:]]
        if given[0] == given[1]:
            return Column(chosen, labels, numeric=not text)
        # `if(died, 0, score)` is a composite strategy, written out: those who died cannot lack it.
        other = branches[given[0]]
        status = np.where(
            np.isnan(condition), Status.LOST, np.where(condition == given[0], Status.FIXED, other.statuses)
        )
        unknown = np.isnan(condition) | (
            False if other.event_unknown is None else other.event_unknown & np.isnan(chosen)
        )
        return Column(chosen, labels, numeric=not text, status=status.astype(np.int8), event_unknown=unknown)

    def _replaced(self, node: syntax.Replaced) -> Column:
        """A missing condition replaces nothing."""
        condition = self.truth(node.condition)
        holds = condition == 1
        column = self._only(~holds)(node.variable)
        if not isinstance(node, syntax.Fixed):
            status = np.where(holds, np.int8(Status.SET_ASIDE), column.statuses)
            return replace(column, values=np.where(holds, np.nan, column.values), status=status)
        fixed = self._fixed(column, node.variable, holds, node.value)
        absent = np.isnan(fixed.values)
        status = np.where(holds, np.where(absent, Status.LOST, Status.FIXED), column.statuses).astype(np.int8)
        unknown = np.isnan(condition) | (False if column.event_unknown is None else column.event_unknown)
        return replace(fixed, status=status, event_unknown=unknown & absent)

    def _fixed(self, column: Column, variable: Node, holds: Array, value: Node) -> Column:
        """A value that is one of the variable's levels keeps its labels."""
        if (level := _literal(value)) is not None and (column.labels or isinstance(level, str)):
            if (code := find_level(column, level)) is not None:
                return replace(column, values=np.where(holds, code, column.values))
            if column.ordered or isinstance(level, str):
                raise no_such_level(column, variable, label(value).strip('"'), value.span)
        return Column(np.where(holds, self._only(holds).numbers(value), as_numbers(column, variable)))

    def _ordered(self, node: Call) -> Column:
        column, ranks, labels = self(node.items[0]), {}, {}
        for rank, item in enumerate(node.items[1:], 1):
            level = _literal(item)
            if level is None or (value := find_level(column, level)) in ranks:
                raise DataError(
                    f"`{label(item)}` is not a new level", item.span, "list each level once, in quotes, lowest first"
                )
            labels[float(rank)] = level if isinstance(level, str) else label(item)
            if value is not None:
                ranks[value] = rank
        values = recoded(column.values, ranks)
        unlisted = np.unique(column.values[np.isnan(values) & ~np.isnan(column.values) & self.needed])
        if len(unlisted):
            message = f"`ordered` does not place {listing(map(column.label, unlisted))} of `{label(node.items[0])}`"
            raise DataError(message, node.span, "list every level, lowest first")
        return Column(values, labels, ordered=True)


def _literal(node: Node) -> str | float | None:
    if isinstance(node, syntax.Alias):
        return _literal(node.value)
    if isinstance(node, syntax.Unary) and node.operator == "-" and isinstance(node.value, syntax.Number):
        return -node.value.value
    return node.value if isinstance(node, syntax.Text | syntax.Number) else None


def _comparable(left: Column, left_node: Node, right: Column, right_node: Node, ordering: bool) -> tuple[Array, Array]:
    """Two sides of a comparison on one scale."""
    if _literal(left_node) is not None and _literal(right_node) is None:
        return _comparable(right, right_node, left, left_node, ordering)[::-1]
    if left.is_date or right.is_date:
        for column, node in ((left, left_node), (right, right_node)):
            if not column.is_date and not column.is_empty:
                cure = 'write a date as in `date("2024-03-01")`'
                if column.numeric and _literal(node) is None:
                    cure = serial_advice(column.levels().tolist(), show(node)) or cure
                raise DataError(f"`{label(node)}` is compared with a date, and is not one", node.span, cure)
        return left.values, right.values
    level = _literal(right_node)
    by_label = (left.numeric and _has_numbered_levels(left)) or not (left.numeric or ordering)
    if isinstance(level, str) or (level is not None and by_label):
        if ordering and not (left.numeric or left.ordered):
            raise DataError(
                f"the labels of `{label(left_node)}` have no order",
                left_node.span,
                "list them from lowest to highest in `ordered`",
            )
        if (value := find_level(left, level)) is None:
            raise no_such_level(left, left_node, label(right_node).strip('"'), right_node.span)
        return left.values, np.broadcast_to(value, left.values.shape)
    if not (left.numeric or right.numeric or ordering):
        (a, b), _ = common_codes([left, right])
        return a, b
    return as_numbers(left, left_node), as_numbers(right, right_node)


def _settled(parts: Sequence[Array], decisive: float) -> Column:
    """`or` where `decisive` is 1 and `and` where it is 0: one decisive part outweighs a missing one."""
    decided = functools.reduce(np.logical_or, [part == decisive for part in parts])
    missing = functools.reduce(np.logical_or, map(np.isnan, parts))
    return _truth(np.where(decided, decisive, 1 - decisive), missing & ~decided)
