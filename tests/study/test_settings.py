"""Settings under an analysis, and `like`."""

import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import confounded, run

import causaldsl
from causaldsl._documents.report import render_report
from causaldsl._documents.sap import render_sap
from causaldsl._language.layout import laid_out
from causaldsl._registration.changes import compare
from causaldsl._render.tabular import render_csv


def table(seed=1):
    frame, rng = confounded(240, seed), np.random.default_rng(seed)
    return frame.assign(
        B=rng.integers(0, 2, 240),
        school=rng.integers(0, 40, 240),
        ward=rng.integers(0, 60, 240),
        w=rng.uniform(0.5, 2, 240),
        v=rng.uniform(1, 3, 240),
        Y1=frame.Y1.where(rng.random(240) > 0.1),
        X2=frame.X2.where(rng.random(240) > 0.05),
    )


def optional(*values):
    return st.sampled_from((None, *values))


SETTINGS = st.fixed_dictionaries(
    {
        "treatment": optional("B", "A (treated = 0, control = 1)"),
        "design": optional("observational", "randomized(p = 0.5)", "randomized(strata = site)"),
        "population": optional("X1 > -1", 'site != "west" or X1 > 0', "X1 < 1.5 and w > 0.6"),
        "cluster": optional("school", "ward"),
        "weights": optional("w", "v"),
        "alpha": optional("0.01", "0.1"),
        "outcome": optional("drop", "weight"),
        "covariate": optional("drop", "indicator"),
    }
).map(lambda chosen: {key: value for key, value in chosen.items() if value})


def lines(chosen):
    rules = ", ".join(f"{key} = {value}" for key, value in chosen.items() if key in ("outcome", "covariate"))
    others = [f"{key} {value}" for key, value in chosen.items() if key not in ("outcome", "covariate")]
    return others + ([f"missing({rules})"] if rules else [])


def merged(*layers):
    populations = " and ".join(f"({each['population']})" for each in layers if "population" in each)
    chosen = {key: value for each in layers for key, value in each.items()}
    return chosen | ({"population": populations} if populations else {})


def in_json(results, name):
    return {**next(each for each in results.to_dict()["analyses"] if each["name"] == name), "name": None}


@settings(max_examples=12)
@given(SETTINGS, SETTINGS, SETTINGS, st.sampled_from(["", "using tmle(folds = 2)", "inference influence by D"]))
def test_a_setting_under_an_analysis_equals_it_in_a_plan_of_its_own(shared, own, changes, method):
    shared = {"outcome": "drop", "covariate": "drop"} | shared
    request, frame = f"ate(Y1, Y2) ~ adjust(X) {method}", table()
    statements = [
        *lines(shared),
        f"plain: {request}",
        "\n  ".join([f"own: {request}", *lines(own)]),
        "\n  ".join(["copy: like(own)", *lines(changes)]),
    ]
    together = run(text := "\n".join(statements), frame)
    for name, layers in (("plain", [shared]), ("own", [shared, own]), ("copy", [shared, own, changes])):
        alone = run("\n".join([*lines(merged(*layers)), f"{name}: {request}"]), frame)
        assert together[name].estimates and in_json(together, name) == in_json(alone, name)
    plan = causaldsl.compile(text)
    assert causaldsl.compile(str(plan)) == plan == causaldsl.compile(laid_out(text, "plan"))


def test_a_copy_is_the_analysis_written_out():
    first = 'a: ate(Y) ~ adjust(X) by V using ipw test homogeneity role primary note "Mine"\n'
    copy = "b: like(a) ~ adjust(Z) within(old: age > 60, young: age < 40) test pairwise\n"
    full = "b: ate(Y) ~ adjust(Z) within(old: age > 60, young: age < 40) using ipw test pairwise\n"
    assert causaldsl.compile(first + copy) == causaldsl.compile(first + full)
    assert causaldsl.compile(copy + first) == causaldsl.compile(full + first)


def test_the_new_words_are_not_reserved():
    text = "estimand like(Y) = ate(Y)\nestimand table(Y) = ate(Y)\nlike(Y1) ~ adjust(from) by table\n"
    text += "table(Y1) ~ adjust(from)\nfrom: ate(Y1) ~ adjust(from) by weights\ndescribe role, from"
    frame = confounded().assign(**{"from": lambda f: f.X1, "table": lambda f: f.D, "weights": "a", "role": 1})
    assert [each.error for each in run(text, frame)] == [None] * 3


def test_layout_gives_each_setting_a_line():
    text = 'b:like(a) treatment B(treated=1) missing (outcome=drop) from t design randomized (p=0.5) intercurrent "x"(strategy=composite)'  # noqa: E501
    assert laid_out(text, "plan").splitlines() == [
        "b: like(a)",
        "    treatment B (treated = 1)",
        "    missing(outcome = drop)",
        "    from t",
        "    design randomized(p = 0.5)",
        '    intercurrent "x" (strategy = composite)',
    ]


@pytest.mark.parametrize(
    ("text", "cause", "cure"),
    [
        ("b: like(c)", "no analysis named `c`", "choose from `a`"),
        ("like(a)", "needs a name", "NAME: like(a)"),
        ("b: like(a, Y)", "one analysis", "indent"),
        ("b: like(b)", "like itself", "in full"),
        ("b: like(a) seed 3", "whole plan", "no indent"),
        ("b: like(a) multiplicity holm(a, b)", "whole plan", "no indent"),
        ("b: like(a) alpha 0.1 alpha 0.2", "already has `alpha`", "keep one"),
        ("b: like(a) populaton age > 3", "unexpected", "`population`"),
        ("b: like(a) alpha 0.01\nmultiplicity holm(a, b)", "one level", "same `alpha`"),
        ("design randomized(p = 0.5)\nb: like(a) treatment B (treated = (1, 2))", "2 arms", "its own"),
        ("b: like(a) treatment X", "is the treatment", "remove it"),
        ("b: ate(Y) by V", "unexpected `by`", "~ adjust"),
        ("b: like(a) using ipw(outcome = glm)\nc: like(b)", "no effect", "remove it"),
        (
            "b: like(a) missing(outcome = weight) using aipw(missingness = glm)\nc: like(b) missing(outcome = drop)",
            "in `c`, which takes this over",
            "under `c`",
        ),
    ],
)
def test_a_bad_use_has_one_error_with_place_and_cure(text, cause, cure):
    with pytest.raises(causaldsl.CausalDSLError) as caught:
        causaldsl.compile(f"a: ate(Y) ~ adjust(X)\n{text}")
    (problem,) = caught.value.problems
    assert problem.span and cause in problem.message and cure in problem.help


def test_an_unequal_allocation_of_other_arms_is_doubted():
    plan = causaldsl.compile("design randomized(p = 2/3)\nate(Y) ~ adjust(X) treatment B")
    assert "describes other arms" in plan._compiled.warnings[0].message


LOCKED = """
data "a.csv" (missing = 9)
table labs "b.csv" (missing = 8)
column Z (missing = 7)
population age > 18
missing(outcome = drop)
alpha 0.04
let ok = dose > 80
main: ate(Y) ~ adjust(X)
own: ate(Y) ~ adjust(X, Z) alpha 0.01 missing(outcome = weight) population ok
copy: like(own) alpha 0.02
lab: ate(L) ~ adjust(X) from labs
"""


@pytest.mark.parametrize(
    ("old", "new", "touched"),
    [
        ("alpha 0.04", "alpha 0.03", {"main", "lab"}),
        ("alpha 0.01", "alpha 0.03", {"own"}),
        ("dose > 80", "dose > 70", {"own", "copy"}),
        ("age > 18", "age > 21", {"main", "own", "copy", "lab"}),
        ("outcome = drop", "outcome = error", {"main", "lab"}),
        ("outcome = drop", "outcome = drop, covariate = drop", {"main", "own", "copy", "lab"}),
        ("missing = 9", "missing = 1", {"main", "own", "copy"}),
        ("missing = 8", "missing = 1", {"lab"}),
        ("missing = 8", "missing = 8, sheet = 2", set()),
        ("missing = 7", "missing = 1", {"own", "copy"}),
        (" from labs", "", {"lab"}),
        ("from labs", "from labs alpha 0.04", set()),
    ],
)
def test_a_change_touches_only_the_analyses_that_it_reaches(old, new, touched):
    found = compare(*(causaldsl.compile(text)._compiled for text in (LOCKED, LOCKED.replace(old, new))))
    assert found.changes and {"main", "own", "copy", "lab"} - found.kept.keys() == touched


def test_an_analysis_s_alpha_reaches_every_output():
    text = "a: ate(Y1) ~ adjust(X) alpha 0.2\nb: like(a) population X1 > -1\nc: like(b) alpha 0.01\n"
    results = run(text + "multiplicity holm(a, b)", confounded())
    record, plan = results._record, results._plan
    assert [each.alpha for each in (*results, *record.multiplicity)] == [0.2, 0.2, 0.01, 0.2]
    assert {row["alpha"] for row in csv.DictReader(io.StringIO(render_csv(record)))} == {"0.2", "0.01"}
    report = render_report(record, plan._compiled, plan._registry, text)
    for shown in (repr(results), report):
        assert "80% CI" in shown and "99% CI" in shown and "95%" not in shown.split("</style>")[-1]
        assert "Side by side" in shown and "rate of 0.2" in shown
    assert "alpha changed from 0.2 to 0.01" in repr(results) and "at the 0.01 level" in report
    written = render_sap(plan._compiled, None, plan._registry, "markdown")
    assert "at 80%" in written and "at 99%" in written and "held at 0.2" in written
    assert "| Confidence intervals are two-sided at 80%. | Confidence intervals are two-sided at 99%. |" in written


def test_the_written_plan_describes_no_setting_that_every_analysis_replaces():
    plan = causaldsl.compile("a: ate(Y) ~ adjust(X) treatment B design randomized\nb: like(a) treatment C cluster K")
    written = render_sap(plan._compiled, None, plan._registry, "markdown").partition("canonical form")[0]
    assert "observational" not in written and "recorded in A" not in written and "clustered by K" in written
