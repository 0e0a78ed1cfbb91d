"""A parser's complaint, put in the words of the person who wrote the plan."""

from __future__ import annotations

import re
from dataclasses import replace

from lark import UnexpectedInput, UnexpectedToken

from causaldsl._base.errors import PlanError, Span, listing, suggest
from causaldsl._language.statements import QUOTED
from causaldsl._language.syntax import Call, Phrase

STATEMENTS = (
    "plan", "data", "treatment", "design", "population", "missing", "cluster", "weights", "alpha", "seed",
    "multiplicity", "intercurrent", "column", "let", "estimand", "scenario",
    "describe", "section", "table", "visits", "person", "imputation",
)  # fmt: skip
CLAUSES = (
    "from",
    "by",
    "within",
    "along",
    "using",
    "inference",
    "test",
    "looks",
    "summarize",
    "sensitivity",
    "role",
    "note",
    "title",
)
SHAPES = {
    "plan": 'plan "A title in quotes"',
    "data": 'data "trial.csv"',
    "table": 'table labs "labs.csv"',
    "treatment": 'treatment COLUMN (treated = "T", control = "C")',
    "design": "design randomized(p = 0.5)",
    "population": "population age >= 18",
    "missing": "missing(outcome = drop)",
    "cluster": "cluster COLUMN",
    "weights": "weights COLUMN",
    "visits": "visits VISIT (person = ID, order = (1, 2, 3))",
    "person": "person COLUMN",
    "imputation": "imputation(m = 50, auxiliary = (X, Z))",
    "alpha": "alpha 0.05",
    "seed": "seed 0",
    "multiplicity": "multiplicity holm(first, second)",
    "intercurrent": 'intercurrent "event" (strategy = treatment_policy)',
    "column": 'column NAME (kind = factor, label = "A label")',
    "describe": "describe age, sex",
    "section": 'section background """Any text, on any number of lines."""',
    "let": "let NAME = age, sex",
    "estimand": "estimand NAME(Y) = mean(Y | treated) - mean(Y | control)",
    "scenario": "scenario NAME(effect = 0.3)",
}
_ANALYSIS = "an analysis reads `ate(Y) ~ adjust(X)`"
_ADD_MODEL = "after the estimand, write `~ adjust(covariates)`, or `~ adjust()` for no adjustment"
_HABITS = {
    "&": "write `and`",
    "|": "between conditions, write `or`",
    "!": "write `not`, or `!=` for unequal",
    "%": "for membership write `x in (1, 2)`; write a percentage as a fraction, such as 0.05",
    ";": "put each statement on its own line",
    "[": "lists go in round brackets",
    "{": "lists go in round brackets",
    "$": "name the column alone, without its table",
    "`": "a name in backticks needs both, on one line",
    ".": "a name with unusual dots goes in backticks, and `.` does not stand for all columns: list them",
}
_TOKEN = re.compile(r"[\w.]+|\S")


def explain(error: UnexpectedInput, piece: Span, start: str) -> PlanError:
    """The cause and cure of a failure to parse `piece`."""
    text = piece.source.text[piece.start : piece.end]
    if isinstance(error, UnexpectedToken) and error.token.type == "$END":
        position, found = error.token.end_pos or len(text), ""
    else:
        position = error.pos_in_stream or 0
        found = match[0] if (match := _TOKEN.match(text, position)) else ""
    accepts = getattr(error, "accepts", None) or getattr(error, "allowed", None) or set()
    span = Span(piece.source, piece.start + position, piece.start + position + len(found))
    first = _TOKEN.findall(text)[0]
    if start == "statement" and first not in STATEMENTS and text[:position].strip() == first:
        return _unknown_statement(first, found, Span(piece.source, piece.start, piece.start + len(first)), span)
    if found in tuple("\"'“‘„") and not re.match(QUOTED, text[position:]):
        return PlanError("this text has no closing quote", span, "add one on the same line")
    cause = f"unexpected `{found}`" if found else "this statement stops too soon"
    shape = "a scenario's line reads `Y ~ normal(0, 1)` or `Z = X1 + X2`" if start == "draw" else _ANALYSIS
    if start == "statement" and first in SHAPES:
        shape = f"write it like this: `{SHAPES[first]}`"
        if first == "multiplicity" and re.search(r"\[|graph", text[:position]):
            shape = 'write it like this: `multiplicity graph(main[arm = "High"]: 1 -> second, second: 0)`'
        if first == "scenario":
            shape += ", with its draws indented on the lines below"
    return PlanError(cause, span, _cure(text[:position], found, text[position:], set(accepts)) or shape)


def no_model(estimand: Call, clauses: tuple[Phrase, ...]) -> PlanError:
    """The error for an analysis that lacks its `~`."""
    if estimand.name in CLAUSES and not estimand.positional:
        message = f"`{estimand.name}` belongs to an analysis"
        return PlanError(message, estimand.name_span, "indent this line under its analysis")
    if clauses:
        word, span = clauses[0].word, clauses[0].span
        return PlanError(f"unexpected `{word}`", replace(span, end=span.start + len(word)), _ADD_MODEL)
    return PlanError(
        "this statement stops too soon", estimand.span and replace(estimand.span, start=estimand.span.end), _ADD_MODEL
    )


def _unknown_statement(first: str, found: str, word: Span, span: Span) -> PlanError:
    if first in CLAUSES:
        return PlanError(f"`{first}` belongs to an analysis", word, "indent this line under its analysis")
    if found == "~":
        return PlanError("an analysis starts with its estimand", word, f"write `ate({first}) ~ adjust(X)`")
    if found in ("=", "<"):
        return PlanError(
            f"unexpected `{found}`", span, f"to define a name, start with `let`, as in `let {first} = X1 + X2`"
        )
    return PlanError(f"no statement starts with `{first}`", word, suggest(first, STATEMENTS) or _ANALYSIS)


def _cure(before: str, found: str, rest: str, accepts: set[str]) -> str | None:
    inside = before.count("(") > before.count(")")
    after_value = bool(accepts & {"SIGN", "_OPEN"}) and "NAME" not in accepts
    starts_line = not before.rpartition("\n")[2].strip()
    if "_TILDE" in accepts and not inside and not after_value and not re.search(r"\blike\s*\(", before):
        return _ADD_MODEL
    if not before and found == "~":
        return "indent this line to continue the analysis above"
    if found == "=" and after_value and (inside or before.startswith(("population", "let"))):
        return "to compare two values, write `==`"
    if found == "*" and before.endswith("*"):
        return "write powers with `^`"
    if rest.startswith("<-") or (found == "-" and before.endswith("<")):
        return "write `=`"
    if "..." in before[-2:] + rest[:3] or (found[:1] == "." and before[-1:] == "."):
        return "a name with two dots in a row goes in backticks"
    if found[:1] in _HABITS and not re.match(r"\.\d", found):
        return _HABITS[found[0]]
    if re.search(r"within\s*\((?:[^()]*,)?\s*[\w.]+\s*$", before) and "_COLON" in accepts:
        return "each subgroup needs a name: `within(young: age < 50, old: age >= 50)`"
    if re.search(r"~\s*[\w.]+\s*$", before) and accepts == {"_OPEN"}:
        return "list covariates as in `~ adjust(age, sex)`; the treatment is named by the `treatment` statement"
    if found[:1].isdigit() and not found.replace(".", "").isdigit():
        return f"a name that starts with a digit goes in backticks: `{found}`"
    if found[:1].isalpha() and not inside and starts_line and (found in STATEMENTS or re.match(r"[\w.]+\s*[:(]", rest)):
        return "an indented line continues the statement above; remove the indent to start a new one"
    if found[:1].isalpha() and "_CLAUSE" in accepts and not inside:
        words = listing(CLAUSES, len(CLAUSES))
        return suggest(found, (*CLAUSES, *STATEMENTS)) or f"an analysis continues with a setting, or one of {words}"
    if found[:1].isalnum() and after_value and (inside or before.startswith("let")):
        return "separate items with commas; a name with spaces goes in backticks, as in `blood pressure`"
    return None
