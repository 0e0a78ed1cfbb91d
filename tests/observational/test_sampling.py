"""Survey strata against the textbook's variance, and counts against the rows written out."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import analyse, confounded, numbers, run

import causaldsl
from causaldsl._cli.main import main
from causaldsl._plugins.registry import installed

RNG = np.random.default_rng(4)
SURVEY = confounded(900).assign(S=RNG.integers(12, size=900), w=RNG.lognormal(0, 0.5, 900))
SURVEY["P"] = RNG.integers(2 + SURVEY.S % 3)
SURVEY["Y1"] += SURVEY.A * SURVEY.S
SURVEY["inside"] = ((SURVEY.P > 0) | (SURVEY.S % 2 == 0)) & (SURVEY.S > 0)
DESIGN = "weights w\ncluster P (strata = S)\n"
EVENT = "event(abs(Y2), X2 < 1)"


def design_error(rows):
    """Of the difference in weighted means, with 0 for the rows outside the domain."""
    scores = 0
    for sign, arm in ((1, 1), (-1, 0)):
        w = SURVEY.w * rows * (arm == SURVEY.A)
        scores += sign * w * (SURVEY.Y1 - np.average(SURVEY.Y1, weights=w)) / w.sum()
    totals = scores.groupby([SURVEY.S, SURVEY.P]).sum().groupby("S")
    return np.sqrt((totals.var() * totals.size()).sum())


@pytest.mark.parametrize("analysis", ["ate(Y1) ~ adjust() inference influence", "conditional(Y1) ~ model(A)"])
@pytest.mark.parametrize(("population", "df"), [("", 24), ("population inside\n", 23)])
def test_the_variance_and_degrees_of_freedom_are_the_designs(analysis, population, df):
    (row,) = analyse(DESIGN + population + analysis, SURVEY).estimates
    assert row.se == pytest.approx(design_error(SURVEY.inside if population else 1))
    assert row.denominator_df == df


@pytest.mark.parametrize("analysis", ["ate(Y1) ~ adjust() inference influence", "conditional(Y1) ~ model(A)"])
def test_a_group_of_whole_strata_has_their_degrees_of_freedom(analysis):
    data = SURVEY.assign(region=SURVEY.S < 2)
    grouped = analyse(f"{DESIGN}{analysis} by region", data).estimates
    (alone,) = analyse(f"{DESIGN}population region == 1\n{analysis}", data).estimates
    assert [row.denominator_df for row in grouped] == [21, 3]
    assert (grouped[1].lower, grouped[1].upper) == pytest.approx((alone.lower, alone.upper))


def test_units_whose_outcomes_are_dropped_still_count():
    plan = DESIGN + "missing(outcome = drop)\nate(Y1) ~ adjust() inference influence"
    (row,) = analyse(plan, SURVEY.assign(Y1=SURVEY.Y1.where(SURVEY.inside))).estimates
    assert row.se == pytest.approx(design_error(SURVEY.inside))


@pytest.mark.parametrize("inference", ["jackknife", "bootstrap(reps = 300)"])
def test_the_other_methods_follow_the_design(inference):
    (row,) = analyse(f"{DESIGN}ate(Y1) ~ adjust() inference {inference}", SURVEY).estimates
    assert row.se == pytest.approx(design_error(1), rel=0.12)


def test_one_stratum_is_plain_clustering():
    data = SURVEY.assign(one=1, school=SURVEY.S * 10 + SURVEY.P)
    plain, nested = (analyse(f"cluster school {each}\nate(Y1) ~ adjust(X1)", data) for each in ("", "(strata = one)"))
    assert numbers(nested) == pytest.approx(numbers(plain)) and nested.df == plain.df


def test_a_stratum_of_one_unit_is_named():
    with pytest.raises(causaldsl.CausalDSLError, match="(?s)stratum S = 3 has a single sampling unit.*merge"):
        run(DESIGN + "ate(Y1) ~ adjust()", SURVEY[(SURVEY.S != 3) | (SURVEY.P == 0)])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("design randomized(strata = S)\ncluster P (strata = S)\nate(Y) ~ adjust()", "credit both"),
        ("cluster P (stratum = S)\nate(Y) ~ adjust()", "no option `stratum`"),
        ('cluster P (strata = "S")\nate(Y) ~ adjust()', "names no column"),
        ("weights N (kind = count)\nate(Y) ~ adjust()", "cannot be `count`"),
    ],
)
def test_bad_uses(text, message):
    with pytest.raises(causaldsl.CausalDSLError, match=message):
        causaldsl.compile(text)


def test_the_canonical_form_compiles_to_itself():
    plan = causaldsl.compile(
        "let N = a + b\nweights N (kind = frequency)\ncluster `p s u` (strata = (S, T))\nate(Y) ~ adjust()"
    )
    assert str(causaldsl.compile(str(plan))) == str(plan)
    assert "cluster `p s u` (strata = (S, T))\nweights N (kind = frequency)" in str(plan)


def test_fmt_keeps_the_options_apart_from_the_column(tmp_path, capsys):
    text = "cluster P (strata = S)\nweights exp(w)\nate(Y) ~ adjust()\n"
    (tmp_path / "p.cdsl").write_text(text.replace(" (strata = ", "(strata="))
    assert main(["fmt", str(tmp_path / "p.cdsl")]) == 0
    assert capsys.readouterr().out == text


def every_estimand():
    """An analysis for each built-in estimand, and one for each other way of using rows."""
    names = [each.name for each in installed().offers if (each.kind, each.package) == ("estimand", "causaldsl")]
    special = {
        "late": "Y1, T",
        "geometric_mean_ratio": "Y2^2",
        **dict.fromkeys(("risk_difference", "risk_ratio", "odds_ratio"), "D"),
        **dict.fromkeys(("rate_ratio", "rate_difference"), "D, Y2^2"),
        **dict.fromkeys(("survival_difference", "incidence_difference", "incidence_ratio"), f"{EVENT}, at = 9"),
        **dict.fromkeys(("rmst_difference", "rmst_ratio"), f"{EVENT}, until = 9"),
        "median_time_difference": EVENT,
    }
    # These count the events of named people, whom a table of counts does not have.
    names = [name for name in names if not name.startswith("count_")]
    return "\n".join(
        [
            *(f"{name}({special.get(name, 'Y1')}) ~ adjust(X1)" for name in names),
            "conditional(D, family = logistic) ~ model(A + X1)",
            "ate(Y1) ~ adjust(X1) by D using aipw(folds = 2, trim = 0.2) sensitivity confounding",
            "ate(Y1) ~ adjust(X1) inference bootstrap(reps = 20)",
            "risk_ratio(D) ~ adjust() inference score",
        ]
    )


@settings(max_examples=3)
@given(seed=st.integers(0, 10**6), most=st.integers(2, 6))
def test_counts_are_the_rows_written_out(seed, most):
    rng = np.random.default_rng(seed)
    table = confounded(80, seed).assign(N=rng.integers(most + 1, size=80))
    table["T"] = table.A * rng.integers(2, size=80)
    counted = run("weights N (kind = frequency)\n" + every_estimand(), table)
    written = run(every_estimand(), table.loc[table.index.repeat(table.N)])
    for one, other in zip(counted, written, strict=True):
        assert one.error is None and one.n == other.n
        assert list(one.positions) == list(table.index.repeat(table.N)[other.positions])
        assert (one.estimates, one.sensitivity) == (other.estimates, other.sensitivity)


@pytest.mark.parametrize(
    ("count", "message"), [(1.5, "is 1.5 in row 2"), (-1, "is -1"), (None, "missing"), (1e9, "sum")]
)
def test_a_bad_count(count, message):
    table = pd.DataFrame({"A": [0, 0, 1, 1], "Y": [0, 1, 0, 1], "N": [5, count, 5, 5]})
    with pytest.raises(causaldsl.CausalDSLError, match=message):
        run("weights N (kind = frequency)\nate(Y) ~ adjust()", table)


@pytest.mark.parametrize(("line", "warned"), [("N", True), ("N (kind = sampling)", False), ("N / 7", False)])
def test_sampling_weights_that_look_like_counts(line, warned):
    results = run(f"weights {line}\nate(Y1) ~ adjust()", SURVEY.assign(N=1 + SURVEY.S))
    assert any("look like counts" in each for each in results.warnings) == warned
