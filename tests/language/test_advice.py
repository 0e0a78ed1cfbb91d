"""Advice can be pasted: all the plan text in messages parses, and advice made from a user's names cures the fault."""

import ast
import itertools
import re
import warnings

import numpy as np
import pytest
from support import ROOT, confounded

import causaldsl
from causaldsl._base.errors import Collector, Source
from causaldsl._language.parser import parse
from causaldsl._language.syntax_errors import SHAPES

PACKAGES = ("_language", "_bind", "_data", "_formula", "_inference", "_running", "_simulate", "_registration")
SOURCES = [
    ROOT / "causaldsl" / "_execution.py",
    *(path for name in PACKAGES for path in (ROOT / "causaldsl" / name).rglob("*.py")),
    *(ROOT / "plugins" / "causaldsl_builtin").rglob("*.py"),
]
PLACES = ("{}", "f({}) ~ f()", "f() {}", "f() ~ f() {}", "f() ~ f() within({})", "f(Y {}) ~ f()", "scenario s\n  {}")
FILLERS = ("X", '"x"', "X = 1", "f()")
# A keyword or sign alone, a command, or an argument in Python.
NO_PHRASE = re.compile(r"[\w{}]+=?|[^\w\s.]{1,2}|\.|(causaldsl|pip|--)[ \w].*")


def advice(path):
    """Every string that is no docstring and no error's cause, as its text and the expressions put into it."""
    tree, skipped = ast.parse(path.read_text(encoding="utf-8")), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            skipped.add(node.value)
        elif isinstance(node, ast.Call) and re.search("Error|Problem", ast.unparse(node.func)) and node.args:
            skipped.update(ast.walk(node.args[0]))
        elif isinstance(node, ast.Assign) and re.fullmatch(
            "message|cause|_?[A-Z]+ED|_?[A-Z]+_NAME", ast.unparse(node.targets[0])
        ):
            skipped.update(ast.walk(node))
        if node in skipped:
            continue
        if isinstance(node, ast.JoinedStr):
            skipped.update(node.values)
            yield "".join(
                part.value if isinstance(part, ast.Constant) else "{label}" if is_label(part.value) else "{}"
                for part in node.values
            )
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value


def is_label(node):
    return isinstance(node, ast.Call) and ast.unparse(node.func) in ("label", "term_label")


def parses(text):
    collector = Collector()
    return bool(parse(Source("advice", text), collector)) and not collector.problems


def can_be_pasted(phrase):
    if NO_PHRASE.fullmatch(phrase):
        return True
    phrase = phrase.replace("{event}", "{}")
    if "{label}" in phrase:  # A label has lost the backticks of a name such as `blood pressure`.
        return False
    fillings = itertools.product(FILLERS, repeat=phrase.count("{}"))
    return any(parses(place.format(phrase.format(*each))) for each in fillings for place in PLACES)


def test_all_plan_text_in_advice_parses():
    phrases = {
        (path.name, phrase)
        for path in SOURCES
        for text in advice(path)
        if " " in text
        for phrase in re.findall(r"`([^`]+)`", text)
    } - {("syntax_errors.py", "blood pressure")}
    assert len(phrases) > 200
    assert sorted(each for each in phrases if not can_be_pasted(each[1])) == []
    assert all(map(parses, SHAPES.values()))


@pytest.mark.parametrize("phrase", ["let e = Y == ...", "by {label}", "{} = ", "adjust(...)"])
def test_the_check_would_notice(phrase):
    assert not can_be_pasted(phrase)


FRAME = confounded(120).assign(
    **{
        "study arm": lambda f: np.where(f.A, 'Drug "X"', "Placebo"),
        "dose group": lambda f: f.A * (1 + f.index % 2) * 10,
        "on drug": lambda f: f.A,
        "pain score": lambda f: f.Y1.round(),
        "home town": lambda f: f.site + " end",
        "site no": lambda f: f.index % 4,
        "is male": lambda f: f.index % 2,
        "late Y": lambda f: f.Y1.where(f.index % 9 > 0),
        "late X": lambda f: f.X1.where(f.index % 11 > 0),
        "q 1": lambda f: f.Y1,
        "q 2": lambda f: f.Y2,
    }
)
ATE, TRIAL = "\nate(Y1) ~ adjust(X1)", "design randomized\ntreatment `on drug`\n"


def complaints(plan):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            results = causaldsl.run(plan, FRAME)
        return "\n".join([*results.warnings, *(each.error or "" for each in results)])
    except causaldsl.CausalDSLError as error:
        return "\n".join(each.help or "" for each in error.problems)


@pytest.mark.parametrize(
    "plan, fault, cure",
    [
        ("<>" + ATE, "treatment `study arm`", r'treatment `study arm` (treated = "Drug \"X\"", control = "Placebo")'),
        ("<>" + ATE, "treatment `dose group`", "treatment `dose group` (treated = (10, 20), control = 0)"),
        ("treatment `dose group` (<>, control = 0)" + ATE, "treated = 10", "treated = (10, 20)"),
        ("ate(<>) ~ adjust(X1)", "`home town`", '`home town` == "east end"'),
        ("population <>" + ATE, "`pain score`", "`pain score` > 0"),
        ("population `home town` != <>" + ATE, '"eats end"', '"east end"'),
        ("ate(Y1) ~ adjust(X1) <>", "along(`is male`)", "by `is male`"),
        ("design randomized(strata = `site no`)\nate(Y1) ~ adjust(<>)", "`site no`", "factor(`site no`)"),
        (
            "<>\nate(`late Y`) ~ adjust(`late X`)",
            "missing(outcome = drop)",
            "missing(covariate = drop, outcome = drop)",
        ),
        ("ate(<>) ~ adjust()", "`q 2`..`q 1`", "`q 1`..`q 2`"),
        ("ate(Y1) <>", "~ model(`is male`)", "~ adjust(`is male`)"),
        ("ate(Y1) ~ adjust(<>)", "X1 / `site no`^0", "I(X1 / `site no`^0)"),
        (TRIAL + "regression(Y1) ~ model(`on drug`:`is male` + <>)", "X1", "`is male`"),
        (TRIAL + "regression(Y1) ~ model(<>)", "X1", "`on drug`"),
        (ATE + " test noninferiority(margin = 1, <>)", "", "better = higher"),
    ],
    ids=lambda each: str(each)[:24],
)
def test_advice_cures_the_fault_whatever_the_names(plan, fault, cure):
    assert f"`{cure}`" in complaints(plan.replace("<>", fault))
    results = causaldsl.run(plan.replace("<>", cure), FRAME)
    assert results[0].error is None and cure not in "".join(results.warnings)


@pytest.mark.parametrize("plan", ["risk_ratio({}) ~ adjust()", "design randomized\nate({}) ~ adjust() test cmh(site)"])
def test_the_advised_event_can_be_analysed(plan):
    line = re.search(r"`(let event = .*\d)`", complaints(plan.format("`pain score`")))[1]
    assert causaldsl.run(f"{line}\n{plan.format('event')}", FRAME)[0].estimates[0].se > 0
