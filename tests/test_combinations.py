"""Every procedure against every modifier: each cell is refused with its reason, or runs and meets identities."""

import functools
import os
import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import ROOT, column, run

import causaldsl
from causaldsl._plugins.registry import PRODUCT, installed

PROCEDURES = {
    "formula": "ate(Y) ~ adjust(X)",
    "late": "late(Y, took) ~ adjust(X)",
    "conditional": "conditional(D, family = logistic) ~ model(A + X)",
    "regression": "regression(Y) ~ model(A * X)",
    "hazard_ratio": "hazard_ratio(event(time, D == 1)) ~ adjust(X)",
    "mmrm": "ate(y[2]) ~ adjust(X) using mmrm",
    "harms": "harms(ae, terms = kind) ~ adjust()",
    "within_person": "ate(Y) ~ adjust(X) using within_person",
}
CORRELATED = {
    "correlation": "conditional(D, family = logistic, correlation = exchangeable) ~ model(A + X)",
    "random effects": "conditional(Y) ~ model(A + X + (1 | site))",
}
LEARNED = {
    "matching": "att(Y) ~ adjust(X) using matching",
    "did": "did(Y) ~ adjust(X)",
    "natural_indirect": "natural_indirect(Y, Early) ~ adjust(X)",
    "regime_effect": "regime_effect(Y) ~ adjust(X)",
}
OWN_DESIGNS = {
    "did": "design panel(unit = unit, time = year)\n",
    "regime_effect": "design longitudinal(treatment = (A, B), history = ((), Early))\n",
}
COLUMNS = PROCEDURES | CORRELATED | LEARNED
CROSSOVER = "design crossover(person = pair, period = period)"
TRIAL = "design randomized\n"
WEIGHTED = TRIAL + "missing(outcome = weight)\n"
MODIFIERS = {
    "an observational study": ("", ""),
    "more than two arms": (TRIAL + "treatment A (treated = (1, 2), control = 0)\n", ""),
    "randomisation in strata": ("design randomized(strata = V)\n", ""),
    "`design crossover`": (CROSSOVER + "\n", ""),
    "`design stepped_wedge`": ("design stepped_wedge(period = period)\ncluster site\n", ""),
    "`cluster`": (TRIAL + "cluster site\n", ""),
    "a survey's strata": (TRIAL + "cluster site (strata = region)\n", ""),
    "`weights`": (TRIAL + "weights w\n", ""),
    "`missing(outcome = weight)`": (WEIGHTED, ""),
    "imputation": (TRIAL + "missing(outcome = impute)\nimputation(m = 3)\n", ""),
    "`by`": (TRIAL, "by V"),
    "`within`": (TRIAL, "within(a: V == 1, b: X > 0)"),
    "`along`": (TRIAL, "along(X, smoother = linear, points = 2)"),
    "`summarize`": (TRIAL, "by V summarize average"),
    "`inference bootstrap`": (TRIAL, "inference bootstrap(reps = 20)"),
    "`test permutation`": (TRIAL, "test permutation(reps = 19)"),
    "`test permutation` with `by`": (TRIAL, "by V test permutation(reps = 19)"),
    "`sensitivity tipping`": (TRIAL + "missing(outcome = sequential)\n", "sensitivity tipping"),
}
CELLS = [(procedure, modifier) for procedure in COLUMNS for modifier in MODIFIERS]
PAGE = ROOT / "docs" / "combinations.md"


def study(head):
    rng, n = np.random.default_rng(1), 360
    x, a, site = rng.normal(size=n), np.arange(n) % (3 if "(1, 2)" in head else 2), np.arange(n) // 6
    data = pd.DataFrame({"X": x, "A": a, "V": site % 2, "site": site, "region": site // 20, "id": range(n), "one": 1})
    data = data.assign(w=rng.uniform(1, 3, n), took=(a > 0) * rng.binomial(1, 0.7, n), Early=x + rng.normal(size=n))
    data = data.assign(Y=data.Early + a + rng.normal(size=n), D=rng.binomial(1, expit(x + a)), time=rng.random(n))
    pair = data.id // (a.max() + 1)
    data = data.assign(pair=pair, period=(a + pair) % (a.max() + 1))
    if "wedge" in head:
        data = data.assign(period=data.id % 3, A=1 * (data.id % 3 > site % 3))
        data = data.assign(took=data.A * rng.binomial(1, 0.7, n))
    if "missing" in head:
        data.loc[rng.random(n) < 0.15, ["Y", "D"]] = np.nan
    return data


def attempt(procedure, head, tail, data):
    """The result, or the error that refuses it."""
    data = data.assign(who=np.arange(len(data)))
    if procedure == "hazard_ratio" and "impute" in head:
        head = head.replace("outcome = impute", "outcome = drop, covariate = impute")
        data = data.assign(X=data.X.mask(data.id % 7 == 0))
    if procedure == "within_person":
        data = data.assign(w=data.groupby("pair").w.transform("first"))
        head = head.replace("design randomized(", CROSSOVER[:-1] + ", ").replace("design randomized", CROSSOVER)
    if procedure == "correlation" and "cluster" not in head:
        head += "cluster site\n"
    if procedure in CORRELATED and "permutation" in tail:
        data = data.assign(A=data.site // 2 % 2)
    if procedure in OWN_DESIGNS and not re.search(r"design \w+\(", head):
        head = OWN_DESIGNS[procedure] + head.replace(TRIAL, "")
        data = data.assign(B=data.id // 2 % 2, unit=data.id // 3, year=data.id % 3)
    if procedure == "did" and "panel" in head:
        data = data.assign(
            A=data.A.max() * (data.year > data.unit % 3) - (data.A == 2) * (data.year == 2) * (data.unit % 3 == 0)
        )
        data = data.assign(X=data.groupby("unit").X.transform("first"))
    if procedure != "mmrm":
        head = head.replace("sequential", "weight")
    try:
        if procedure == "harms":
            events = data[data.took + data.V > 0].assign(kind=lambda rows: rows.id % 4)[["who", "kind"]]
            result = run(f'{head}table ae ""\nperson who\n{PROCEDURES[procedure]} {tail}', data, tables={"ae": events})[
                0
            ]
        else:
            result = run(f"{head}let y = repeated(Early, Y)\n{COLUMNS[procedure]} {tail}", data)[0]
    except causaldsl.CausalDSLError as refusal:
        return refusal.problems[0]
    assert result.error is None, result.error
    return result


@functools.cache
def cell(procedure, modifier):
    head, tail = MODIFIERS[modifier]
    return attempt(procedure, head, tail, study(head))


def is_refused(found):
    return not hasattr(found, "estimates")


def test_every_built_in_procedure_is_walked():
    assert {each.name for each in installed().offers if (each.kind, each.package) == ("procedure", PRODUCT)} == {
        *PROCEDURES,
        *LEARNED,
        "natural_direct",  # The same fit as `natural_indirect`.
    }


@pytest.mark.parametrize(("procedure", "modifier"), CELLS)
def test_a_cell_is_refused_with_its_reason_or_meets_the_identities(procedure, modifier):
    found, (head, tail) = cell(procedure, modifier), MODIFIERS[modifier]
    if is_refused(found):
        assert found.help and not re.search("has no effect|not (yet|built|supported)|does not declare", found.message)
        return
    assert np.isfinite(column(found, "se")).all()
    if "impute" in head:
        return  # Weights and clusters join its models, so they change the draws.
    data, tail = study(head), tail.partition("test permutation")[0]
    if procedure == "random effects" or (procedure in CORRELATED and "permutation" in modifier):
        return  # A mixed model takes no weights, and a permutation has had whole clusters dealt.
    if "weights" not in head and procedure != "matching":
        assert column(attempt(procedure, head + "weights one\n", tail, data)) == pytest.approx(column(found), abs=1e-7)
    if procedure in ("within_person", "correlation", "did") or "crossover" in head:
        return  # A row is not a cluster, and a copy of it is a second visit.
    if "cluster" not in head:
        head += "cluster id\n"
        found, before = attempt(procedure, head, tail, data), found
        assert column(found) == pytest.approx(column(before), abs=1e-7)
    copies = attempt(procedure, head, tail, data.loc[data.index.repeat(3)])
    assert column(copies, "se") == pytest.approx(column(found, "se"), rel=0.02)


def reason(refusal):
    text = refusal.help.partition(";")[0] if ", since " in refusal.help else refusal.message
    return re.sub(r"^`\w+` cannot allow for [^:]*: ", "", text)


def table():
    reasons = {}

    def entry(found):
        return f"no ({reasons.setdefault(reason(found), len(reasons) + 1)})" if is_refused(found) else "yes"

    lines = []
    for columns in (PROCEDURES | CORRELATED, LEARNED):
        lines += ["| | " + " | ".join(f"`{each}`" for each in columns) + " |", "|---" * (len(columns) + 1) + "|"]
        lines += [f"| {row} | {' | '.join(entry(cell(each, row)) for each in columns)} |" for row in MODIFIERS] + [""]
    notes = [f"{number}. {text[0].upper()}{text[1:]}." for text, number in reasons.items()]
    lines[0] = lines[0].replace("`correlation`", "GEE").replace("`random effects`", "mixed models")
    text = "\n".join([*lines, *notes]).replace("| `natural_indirect` |", "| natural effects |")
    return text.replace("`formula`", "`ate` and other formulas")


def test_the_manual_has_this_table():
    before, _, after = re.split(r"(?s)(?<=<!-- table -->\n)(.*)(?=\n<!-- end -->)", PAGE.read_text(encoding="utf-8"))
    if os.environ.get("UPDATE_SNAPSHOTS"):
        PAGE.write_text(before + table() + after, encoding="utf-8")
    assert PAGE.read_text(encoding="utf-8") == before + table() + after


RECURRENT = "recurrent(0, time, D == 1, terminal = ends)"
EVENTS = {
    "`mean_count`": f"count_ratio({RECURRENT}, at = 0.6) ~ adjust(X)",
    "Andersen–Gill": f"conditional({RECURRENT}, family = cox) ~ model(A + X)",
    "`survival_time`": "median_time_difference(event(time, D == 1)) ~ adjust(X)",
    "Fine–Gray": "conditional(event(time, D == 1, competing = D < took), family = fine_gray) ~ model(A + X)",
    "late entry": "rmst_difference(event(time, D == 1, entry = joined), until = 0.6) ~ adjust(X) using gformula",
}


def attempt_events(analysis, head, tail, data):
    head = head.replace("outcome = impute", "outcome = drop, covariate = impute").replace("sequential", "weight")
    data = data.assign(who=np.arange(len(data)), joined=data.time * (data.id % 4 == 0) / 2, ends=data.id % 5 == 0)
    data = data.assign(X=data.X.mask(data.id % 7 == 0)) if "impute" in head else data
    try:
        result = run(f"{head}person who\n{EVENTS[analysis]} {tail}", data)[0]
    except causaldsl.CausalDSLError as refusal:
        return refusal.problems[0]
    assert result.error is None, result.error
    return result


@functools.cache
def event_cell(analysis, modifier):
    head, tail = MODIFIERS[modifier]
    return attempt_events(analysis, head, tail, study(head))


@pytest.mark.parametrize("analysis", EVENTS)
@pytest.mark.parametrize("modifier", MODIFIERS)
def test_an_analysis_of_events_is_refused_with_its_reason_or_meets_the_identities(analysis, modifier):
    found, (head, tail) = event_cell(analysis, modifier), MODIFIERS[modifier]
    if is_refused(found):
        assert found.help and not re.search("has no effect|not (yet|built|supported)|does not declare", found.message)
        return
    reached = [row for row in found.estimates if "quantile is not reached" not in (row.undefined or "")]
    assert reached and np.isfinite([row.se for row in reached]).all()
    if "cluster" in head and not tail:
        copies = attempt_events(analysis, head, tail, (data := study(head)).loc[data.index.repeat(2)])
        # Copies are tied, so Efron's method and the neighbours of a quantile move a little.
        assert column(copies) == pytest.approx(column(found), rel=0.02)
        assert column(copies, "se") == pytest.approx(column(found, "se"), rel=0.03)


def test_the_manual_has_the_table_of_events():
    reasons = {}

    def entry(found):
        return f"no ({reasons.setdefault(reason(found), len(reasons) + 1)})" if is_refused(found) else "yes"

    lines = [f"| | {' | '.join(EVENTS)} |", "|---" * (len(EVENTS) + 1) + "|"]
    lines += [f"| {row} | {' | '.join(entry(event_cell(each, row)) for each in EVENTS)} |" for row in MODIFIERS]
    text = "\n".join([*lines, "", *(f"{number}. {why[0].upper()}{why[1:]}." for why, number in reasons.items())])
    page = PAGE.read_text(encoding="utf-8")
    before, written, after = re.split(r"(?s)(?<=<!-- events -->\n)(.*)(?=\n<!-- end of events -->)", page)
    if os.environ.get("UPDATE_SNAPSHOTS"):
        PAGE.write_text(before + (written := text) + after, encoding="utf-8")
    assert written == text
