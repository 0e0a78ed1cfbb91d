"""Arbitrary text gives a plan or a CausalDSLError, nothing else."""

import contextlib
import re

from hypothesis import given, settings
from hypothesis import strategies as st
from support import confounded, run

import causaldsl
from causaldsl._language.layout import laid_out
from causaldsl._language.text import read_plan

PLAN = """plan "T" (authors = "a")
treatment A (treated = 1, control = 0)
design randomized(p = 0.5, strata = site)
population X1 > -3 and site in ("east", "west", "north")
missing(outcome = weight)
let Z = X1..X2, spline(X1, df = 2), site
let e = if(Y1 > 0, log(Y1), 0)
estimand cv(Y | control, k = 1) = k * sd(Y | arm) / mean(Y^2 | treated) with(null = 1, scale = log)
a: cv(e, Y2 | pooled) ~ adjust(Z, X1:X2) by site using tmle(outcome = glm(terms = (X)), folds = 2) summarize average(weights = (1, 2))
b: quantile_effect(Y1, q = 0.3) ~ adjust(X^2) within(w: X1 < 0, v: not X2 > 1) test pairwise(correction = bh)
c: pair_mean(Y1, h = y1 > y0) ~ adjust(X) along(X1, points = 3) inference influence role primary
d: regression(D, family = logistic) ~ model(A * X1) test no_effect
multiplicity holm(b, d)
"""
TOKENS = re.findall(r'"[^"]*"|[\w]+(?:\.\d)?|\.\.|\n|\S', PLAN)
WORDS = sorted({*TOKENS, "-", "1e400", "``", "(", "()", "true", "none", "0", "99999", "mean", "\n  ", "ordered", "I"})
edits = st.lists(
    st.tuples(st.integers(0, len(TOKENS) - 1), st.sampled_from([*WORDS, "", "", ""])), min_size=1, max_size=2
)
FRAME = confounded(90)


def edited(changes):
    tokens = list(TOKENS)
    for position, word in changes:
        tokens[position] = word
    return " ".join(tokens).replace("\n ", "\n")


def test_the_unedited_plan_runs():
    assert [each.error for each in run(edited([]), FRAME)] == [None] * 4


@settings(max_examples=300)
@given(st.text(max_size=80) | st.lists(st.sampled_from(WORDS), max_size=15).map(" ".join))
def test_any_text(text):
    try:
        assert causaldsl.compile(text).analyses
    except causaldsl.CausalDSLError as error:
        assert str(error).startswith("error: ")


@settings(max_examples=300)
@given(edits)
def test_a_damaged_plan_is_refused_or_runs_and_keeps_its_meaning(changes):
    with contextlib.suppress(causaldsl.CausalDSLError):
        plan = None
        plan = causaldsl.compile(edited(changes))
        assert len(run(plan.text, FRAME)) == len(plan.analyses)
    assert plan is None or causaldsl.compile(str(plan)).digest == plan.digest


SAVED = (PLAN + "# größe\nscenario s(k = 1)\n    X1..X2 ~ normal(k, 1)\n    `a b` = if(X1 > 0, X2, missing)\n").encode()
PIECES = [each.encode() for each in (*WORDS, *"\"'`#\\\r\t\f\0“”\u00a0\ufeff\u2028", "1e308", "1e-320")]
positions = st.integers(0, len(SAVED))
spans = st.builds(lambda start, size: SAVED[start : start + size], positions, st.integers(1, 40))
splices = st.tuples(positions, st.integers(0, 6), st.sampled_from(PIECES) | spans | st.binary(max_size=2))


@settings(max_examples=400)
@given(st.lists(splices, min_size=1, max_size=2))
def test_a_file_with_damaged_bytes_is_refused_or_survives_printing_and_layout(tmp_path, changes):
    raw = SAVED
    for start, size, new in changes:
        raw = raw[:start] + new + raw[start + size :]
    (path := tmp_path / "plan.cdsl").write_bytes(raw)
    try:
        plan = causaldsl.compile(path)
    except causaldsl.CausalDSLError as error:
        assert str(error).startswith("error: ")
        return
    tidied = laid_out(read_plan(path), "plan")
    assert causaldsl.compile(str(plan)).digest == causaldsl.compile(tidied).digest == plan.digest
    assert laid_out(tidied, "plan") == tidied
