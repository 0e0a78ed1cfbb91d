"""`section` and `describe`."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support import confounded, numbers, run

import causaldsl
from causaldsl._cli.main import main
from causaldsl._execution import prepare
from causaldsl._language.layout import laid_out

ANALYSIS = "a: ate(Y1) ~ adjust(X1) role primary\n"
PROSE = '''section background """
It's (still) # not "known"
  whether: ate(Y) ~ x.

Two reasons:
- one (unclosed
* two, "quoted""""
'''


def test_a_section_keeps_any_text_through_the_canonical_form_and_the_layout():
    plan = causaldsl.compile(PROSE + ANALYSIS)
    assert plan._compiled.settings.passages == {
        "background": ('It\'s (still) # not "known" whether: ate(Y) ~ x.', "Two reasons:", "- one (unclosed", '- two, "quoted"')
    }  # fmt: skip
    assert causaldsl.compile(str(plan)) == plan == causaldsl.compile(laid_out(PROSE + ANALYSIS, "x"))
    assert causaldsl.compile(PROSE.replace("\n  whether", " whether") + ANALYSIS) == plan != causaldsl.compile(ANALYSIS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('section harms """open\n', "never closed"),
        ('section harms """ """\n', "is empty"),
        ('section harms "a"\nsection harms "b"\n', "already set on line 1"),
        ("section harms\n", "stops too soon"),
        ('describe "age"\n', "age"),
    ],
)
def test_mistakes(text, message):
    with pytest.raises(causaldsl.CausalDSLError, match=message):
        causaldsl.compile(text + ANALYSIS)


def test_a_misspelt_section_is_doubted_and_any_other_name_is_free():
    doubts = causaldsl.compile('section backgrond "a"\nsection funding "b"\n' + ANALYSIS)._compiled.warnings
    assert [each.help for each in doubts] == ["did you mean `background`?"]


def test_neither_word_is_reserved():
    text = "estimand describe(Y) = ate(Y)\nestimand section(Y) = ate(Y)\n"
    text += "describe(section) ~ adjust()\nsection (describe) ~ adjust()\n"
    assert [each.name for each in causaldsl.compile(text).analyses] == ["describe", "section"]
    assert causaldsl.compile("describe: ate(Y) ~ adjust()\nsection: ate(Z) ~ adjust()").analyses[1].name == "section"


def test_mending_either_is_a_difference_that_changes_no_label(tmp_path):
    path = tmp_path / "x.cdsl"
    path.write_text(f"{PROSE}describe X1\n{ANALYSIS}")
    assert main(["freeze", str(path)]) == 0
    path.write_text(f"{PROSE.replace('Two', 'Three')}describe X1, site\n{ANALYSIS}")
    found = run(path, confounded()).to_dict()
    assert found["analyses"][0]["registration"] == "pre-specified"
    assert found["registration"]["changes"] == ["described variable site added", "section background reworded"]


def test_the_baseline_table_is_of_the_population_before_rows_are_dropped():
    frame = confounded()
    frame.loc[:9, "X2"], frame.loc[5:29, "Y1"], frame.loc[30:32, "A"] = np.nan, np.nan, np.nan
    text = "population X1 > -1\nmissing(outcome = drop, treatment = drop)\ndescribe X2, site, D\n" + ANALYSIS
    results = run(text, frame)
    baseline, inside = results.to_dict()["baseline"], frame[(frame.X1 > -1) & frame.A.notna()]
    x2, site, d = (each["arms"] for each in baseline["variables"])
    for place, part in enumerate([inside[inside.A == 0], inside[inside.A == 1], inside]):
        keys = ("n", "mean", "sd", "lower_quartile", "median", "upper_quartile")
        expected = part.X2.describe()[["count", "mean", "std", "25%", "50%", "75%"]]
        assert [x2[place][key] for key in keys] == pytest.approx(expected.tolist())
        assert x2[place]["missing"] == part.X2.isna().sum()
        assert site[place]["counts"] == part.site.value_counts().to_dict()
        assert d[place]["counts"]["1"] == part.D.sum()
    reasons = np.where(frame.X1 <= -1, "outside the population", np.where(frame.Y1.isna(), "missing outcome", "kept"))
    counts = pd.crosstab(frame.A, reasons).drop(columns="kept")
    assert results[0].rows.excluded_by_arm == {str(arm): counts.loc[arm].to_dict() for arm in (0, 1)}


def test_the_default_is_every_covariate_and_describing_moves_no_number():
    text = "a: ate(Y1) ~ adjust(spline(X1)) using aipw(folds = 2)\nb: ate(Y2) ~ adjust(X1 * site)\n"
    plain, described = run(text, confounded()), run("describe X2, D\n" + text, confounded())
    assert [each["name"] for each in plain.to_dict()["baseline"]["variables"]] == ["X1", "site"]
    assert np.array_equal(numbers(plain[0]), numbers(described[0]))


def test_a_described_column_must_be_in_the_data_but_not_in_a_scenario():
    with pytest.raises(causaldsl.CausalDSLError, match="no column named `age`"):
        run("describe age\n" + ANALYSIS, confounded())
    scenario = "scenario s\n  X1 ~ normal(0, 1)\n  A ~ bernoulli(0.5)\n  Y1 ~ normal(X1, 1)\n"
    plan = causaldsl.compile("describe age\n" + ANALYSIS + scenario)
    assert plan.simulate(40, 2).to_dict()["estimates"][0]["draws"] == 2


def test_the_whole_table_does_not_travel_to_workers():
    plan = causaldsl.compile(ANALYSIS)
    bound = prepare(plan._compiled, plan._read(confounded()), plan._registry)[0][0]
    assert bound.cohort is not None and pickle.loads(pickle.dumps(bound.cohort)) is None
