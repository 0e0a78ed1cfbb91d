"""A first plan for a table. Each column's values are looked at alone, so the draft can reveal no effect."""

from __future__ import annotations

import re
from collections.abc import Iterator

from causaldsl._base.errors import DataError, counted, printable
from causaldsl._data.table import Table
from causaldsl._editor.shapes import Shape, shape_of
from causaldsl._editor.variables import MOST_LEVELS, DraftColumn
from causaldsl._language.printer import quoted

_MOST_ARMS = 5
_MOST_TREATMENTS = 8
_MOST_OUTCOMES = 40
_TREATMENT = re.compile(r"^a$|treat|^trt|^tx$|^rx$|^arm|arm$|group|therapy|assign|alloc|interven|expos", re.IGNORECASE)
_CONTROL = re.compile(r"control|placebo|^cont|^ctrl|^c$|usual|standard|^obs|^none$|^no$", re.IGNORECASE)
_OUTCOME = re.compile(r"^y\d*$|outcome|change|response|score|death|^post", re.IGNORECASE)


def draft(table: Table, data_statement: str) -> str:
    """A plan whose choices are commented out, so that it cannot run on a guess."""
    variables, listed, every = [], [], {}
    for name in dict.fromkeys(table.names):
        try:
            if not name or "`" in name or not name.isprintable() or name in ("true", "false"):
                raise DataError("a plan cannot name it")
            column = table.column(name)
        except DataError as error:
            listed.append((name or "(no name)", f"cannot be used: {error.problems[0].message}"))
            continue
        every[name] = variable = DraftColumn(name, column, column.levels().tolist())
        listed.append((variable.written, _summary(variable)))
        if len(variable.levels) > 1 and not variable.identifies:
            variables.append(variable)
    if len(variables) < 2 and not (variables and variables[0].is_binary):
        found = "; ".join(f"{name}: {summary}" for name, summary in listed[:_MOST_ARMS])
        raise DataError(
            f"{table.name} has {counted(table.rows, 'row')}, and no two columns to be a treatment and an outcome",
            help=f"check the file, its sheet and its header; its first columns read as {found}",
        )
    shape = shape_of(every)
    variables = [each for each in variables if each.name not in shape.used]
    compares = bool(_treatments(variables)) if shape.of_one_arm else len(variables) + len(shape.questions) > 1
    if shape.of_one_arm and not compares:
        variables, shape.questions = [], shape.of_one_arm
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
        list(_treatment(variables)) if compares else [],
        [
            "# CHOOSE the design. Only the protocol can say whether treatment was randomised.",
            *(["# design observational", "# design randomized"] if compares else []),
            "# design single_arm",
        ],
        *shape.choices,
        list(_missing(variables, shape)),
        list(_analysis(variables, shape)),
    ]
    return "\n\n".join("\n".join(map(printable, block)) for block in blocks if block) + "\n"


def _summary(variable: DraftColumn) -> str:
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


def _treatments(variables: list[DraftColumn]) -> list[DraftColumn]:
    """The columns with few values, the likeliest by their names and labels first."""

    def rank(each: DraftColumn) -> tuple[bool, ...]:
        has_control = any(_CONTROL.search(label) for label in each.column.labels.values()) and not each.is_binary
        is_planned = each.name.upper() in ("TRTP", "TRT01P")
        return (
            each.gaps * 2 > len(each.column.values),
            not is_planned,
            not _TREATMENT.search(each.name),
            not has_control,
        )

    return sorted((each for each in variables if each.has_few_levels(_MOST_ARMS)), key=rank)


def _treatment(variables: list[DraftColumn]) -> Iterator[str]:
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


def _missing(variables: list[DraftColumn], shape: Shape) -> Iterator[str]:
    if shape.has_visits:
        yield "# CHOOSE what becomes of those who miss a visit: predict from their earlier visits, or leave them out."
        yield "# missing(outcome = sequential, covariate = drop, treatment = drop)"
        yield "# missing(outcome = drop, covariate = drop, treatment = drop)"
    elif any(each.gaps for each in variables):
        yield "# CHOOSE what becomes of rows with gaps: leave them out, or keep them (the indicator suits only trials)."
        yield "# missing(outcome = drop, covariate = drop, treatment = drop)"
        yield "# missing(outcome = weight, covariate = drop, treatment = drop)"
        yield "# missing(outcome = weight, covariate = indicator, treatment = drop)"


def _analysis(variables: list[DraftColumn], shape: Shape) -> Iterator[str]:
    yield "# CHOOSE the outcome. In adjust(...), list only columns that were measured before treatment: in an"
    yield "#   observational study, every confounder. Write factor(x) for a number that codes categories."
    if shape.of_one_arm:
        yield "#   A horizon below is only about the median time: write the protocol's."
    likeliest = next(iter(_treatments(variables)), None)
    ranked = sorted(variables, key=lambda each: (each is likeliest, not _OUTCOME.search(each.name)))
    questions = (
        list(filter(None, map(_question, ranked)))
        if ranked[1:] or shape.questions
        else [f"mean({e.written})" for e in ranked]
    )
    questions = list(dict.fromkeys((*shape.questions, *questions)))
    for question in questions[:_MOST_OUTCOMES]:
        is_model = question.startswith("conditional") and likeliest
        terms = f"model({likeliest.written})" if is_model and likeliest else f"adjust({shape.baseline})"
        yield f"# primary: {question} ~ {terms} role primary"
    if len(questions) > _MOST_OUTCOMES:
        yield f"#   ({counted(len(questions) - _MOST_OUTCOMES, 'more column')} above could also be the outcome.)"
    if not questions:
        yield "#   (No column looks like one. An analysis reads `primary: ate(OUTCOME) ~ adjust(age, sex)`.)"


def _question(variable: DraftColumn) -> str | None:
    if variable.is_binary:
        return f"risk_difference({variable.written})"
    if variable.has_numbers:
        return f"{'mann_whitney' if variable.column.ordered else 'ate'}({variable.written})"
    if variable.has_few_levels(MOST_LEVELS):
        return f"risk_difference({variable.written} == {variable.values(variable.levels[-1:])})"
    return None
