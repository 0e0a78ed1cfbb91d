"""A first plan for a table. Each column is looked at alone, so the draft can reveal no effect."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from causaldsl._base.errors import DataError, counted, printable
from causaldsl._bind.expressions import as_numbers, find_level, level_value
from causaldsl._data.table import Column, Table
from causaldsl._language.printer import name_text, quoted
from causaldsl._language.records import value_text
from causaldsl._language.syntax import Name

_MOST_ARMS = 5
_MOST_LEVELS = 20
_MOST_TREATMENTS = 8
_MOST_OUTCOMES = 40
_TREATMENT = re.compile(r"^a$|treat|^trt|^tx$|^rx$|^arm|arm$|group|therapy|assign|alloc|interven|expos", re.IGNORECASE)
_CONTROL = re.compile(r"control|placebo|^cont|^ctrl|^c$|usual|standard|^obs|^none$|^no$", re.IGNORECASE)
_OUTCOME = re.compile(r"^y\d*$|outcome|change|response|score|death|^post", re.IGNORECASE)
_IDENTIFIER = re.compile(r"(?:^|[_. ])(?:p?id|seqn|rownames|patient|u?subjid)$", re.IGNORECASE)


@dataclass(frozen=True)
class _Variable:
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
        distinct = len(self.levels) == len(self.column.values) - self.gaps > _MOST_LEVELS
        return bool(_IDENTIFIER.search(self.name)) or (distinct and not self.column.numeric)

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


def draft(table: Table, data_statement: str) -> str:
    """A plan whose choices are commented out, so that it cannot run on a guess."""
    variables, listed = [], []
    for name in dict.fromkeys(table.names):
        try:
            if not name or "`" in name or not name.isprintable() or name in ("true", "false"):
                raise DataError("a plan cannot name it")
            column = table.column(name)
        except DataError as error:
            listed.append((name or "(no name)", f"cannot be used: {error.problems[0].message}"))
            continue
        variable = _Variable(name, column, column.levels().tolist())
        listed.append((variable.written, _summary(variable)))
        if len(variable.levels) > 1 and not variable.identifies:
            variables.append(variable)
    if len(variables) < 2 and not (variables and variables[0].is_binary):
        found = "; ".join(f"{name}: {summary}" for name, summary in listed[:_MOST_ARMS])
        raise DataError(
            f"{table.name} has {counted(table.rows, 'row')}, and no two columns to be a treatment and an outcome",
            help=f"check the file, its sheet and its header; its first columns read as {found}",
        )
    width = min(24, max((len(name) for name, _ in listed)))
    blocks = [
        [
            "# A draft. Under each CHOOSE, uncomment one line or write your own; then run `causaldsl check`.",
            "# Each column was looked at alone: no outcome was compared between arms.",
            f"plan {quoted(printable(f'Analysis of {table.name}'))}",
            data_statement,
        ],
        [
            f"# The table has {counted(table.rows, 'row')} and {counted(len(table.names), 'column')}.",
            *(f"#   {name:<{width}}  {summary}" for name, summary in listed),
            *(f"# The reader says: {note}." for note in table.notes),
        ],
        list(_treatment(variables)) if variables[1:] else [],
        [
            "# CHOOSE the design. Only the protocol can say whether treatment was randomised.",
            *(["# design observational", "# design randomized"] if variables[1:] else []),
            "# design single_arm",
        ],
        list(_missing(variables)),
        list(_analysis(variables)),
    ]
    return "\n\n".join("\n".join(map(printable, block)) for block in blocks if block) + "\n"


def _summary(variable: _Variable) -> str:
    column, levels = variable.column, variable.levels
    if column.is_date:
        kind = "date"
    elif column.numeric:
        kind = "labelled number" if column.labels else "number"
    else:
        kind = "ordered text" if column.ordered else "text"
    if not levels:
        return "empty"
    if variable.identifies:
        kind = "looks like an identifier"
    elif len(levels) == 1:
        kind += ", constant"
    elif variable.has_few_levels(_MOST_ARMS) and max(len(column.label(each)) for each in levels) <= 30:
        kind += f": {', '.join(variable.values([each]) for each in levels)}"
    else:
        kind += f", {len(levels):,} values"
    return kind + (f"; {variable.gaps:,} missing" if variable.gaps else "")


def _treatments(variables: list[_Variable]) -> list[_Variable]:
    """The columns with few values, the likeliest by their names and labels first."""

    def rank(each: _Variable) -> tuple[bool, ...]:
        has_control = any(_CONTROL.search(label) for label in each.column.labels.values()) and not each.is_binary
        return each.gaps * 2 > len(each.column.values), not _TREATMENT.search(each.name), not has_control

    return sorted((each for each in variables if each.has_few_levels(_MOST_ARMS)), key=rank)


def _treatment(variables: list[_Variable]) -> Iterator[str]:
    yield "# CHOOSE the treatment, and check which arm is the control."
    found = _treatments(variables)
    for place, each in enumerate(found[:_MOST_TREATMENTS]):
        controls = sorted(each.levels, key=lambda level: not _CONTROL.search(each.column.label(level)))
        for control in controls[: 1 if place or each.is_binary else None]:
            treated = each.values([level for level in each.levels if level != control])
            yield f"# treatment {each.written} (treated = {treated}, control = {each.values([control])})"
    if len(found) > _MOST_TREATMENTS:
        yield f"#   ({counted(len(found) - _MOST_TREATMENTS, 'more column')} above could also be the treatment.)"
    if not found:
        yield f"#   (No column has 2 to {_MOST_ARMS} values. Write `let high = dose > 10` and `treatment high`.)"


def _missing(variables: list[_Variable]) -> Iterator[str]:
    if any(each.gaps for each in variables):
        yield "# CHOOSE what becomes of rows with gaps: leave them out, or keep them (the indicator suits only trials)."
        yield "# missing(outcome = drop, covariate = drop, treatment = drop)"
        yield "# missing(outcome = weight, covariate = drop, treatment = drop)"
        yield "# missing(outcome = weight, covariate = indicator, treatment = drop)"


def _analysis(variables: list[_Variable]) -> Iterator[str]:
    yield "# CHOOSE the outcome. In adjust(...), list only columns that were measured before treatment: in an"
    yield "#   observational study, every confounder. Write factor(x) for a number that codes categories."
    likeliest = next(iter(_treatments(variables)), None)
    ranked = sorted(variables, key=lambda each: (each is likeliest, not _OUTCOME.search(each.name)))
    questions = list(filter(None, map(_question, ranked))) if ranked[1:] else [f"mean({ranked[0].written})"]
    for question in questions[:_MOST_OUTCOMES]:
        yield f"# primary: {question} ~ adjust() role primary"
    if len(questions) > _MOST_OUTCOMES:
        yield f"#   ({counted(len(questions) - _MOST_OUTCOMES, 'more column')} above could also be the outcome.)"
    if not questions:
        yield "#   (No column looks like one. An analysis reads `primary: ate(OUTCOME) ~ adjust(age, sex)`.)"


def _question(variable: _Variable) -> str | None:
    if variable.is_binary:
        return f"risk_difference({variable.written})"
    if variable.has_numbers:
        return f"{'mann_whitney' if variable.column.ordered else 'ate'}({variable.written})"
    if variable.has_few_levels(_MOST_LEVELS):
        return f"risk_difference({variable.written} == {variable.values(variable.levels[-1:])})"
    return None
