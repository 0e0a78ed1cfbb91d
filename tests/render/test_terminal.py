from dataclasses import replace

import made_up
import pytest

from causaldsl._base import results as r
from causaldsl._render.tables import statistic_text
from causaldsl._render.terminal import render_text


def text_of(record=None):
    return render_text(record or made_up.whole(), made_up.plan())


def one(*rows, **more):
    return render_text(made_up.record(made_up.result(estimates=rows, **more)), made_up.plan("a: ate(Y) ~ adjust(X)"))


def test_an_analysis_in_full():
    expected = """\
gums (primary, amended)
=======================
Estimand: scaled_mean(Y1, Y2 | control), the difference in means, in standard deviations
Method: aipw (outcome: glm); jackknife inference; t with 189 df
Rows: 200 read; 10 excluded (outside the population: 10); 190 analysed (100 in control arm C, 90 in arm T)

Outcome  Estimate     SE            95% CI      p  Simultaneous 95% CI  Adjusted p
-------  --------  -----  ----------------  -----  -------------------  ----------
Y1          0.452  0.066   0.320 to  0.585  0.031      0.254 to  0.651       0.060
Y2         -1.250  0.110  -1.470 to -1.030  0.031     -1.580 to -0.920       0.060

Summary  Estimate     SE            95% CI      p
-------  --------  -----  ----------------  -----
average    -0.400  0.070  -0.540 to -0.260  0.031

Test                           Contrast  Difference               Statistic      p  Adjusted p
-----------------------------  --------  ----------  ----------------------  -----  ----------
homogeneity (across outcomes)                        W = 12.50 on F(2, 189)  0.002
pairwise                       Y2             -1.70          t(189) = -2.50  0.013       0.040
W is the Wald chi-square statistic, which is rescaled to the F distribution shown.

Note: Mind Y2.
Overlap: propensity 0.100 to 0.800; 3 rows clipped; effective n 91 of 100 in arm C, 71 of 90 in arm Y2
Balance: largest standardised difference 0.31 (Y2) before weighting, 0.04 (X2) after weighting

Ensemble weights and cross-validated risks, averaged over folds
Model  Member  Weight   Risk
-----  ------  ------  -----
Y2     glm       0.75  1.234
"""
    assert expected in render_text(made_up.whole(), made_up.plan(), room=120)


@pytest.mark.parametrize(
    ("df", "denominator", "expected"),
    [
        (3, None, "chi-square(3) = 12.00"),
        (3, 39, "W = 12.00 on F(3, 39)"),
        (1, 39, "F(1, 39) = 12.00"),
        (None, 39, "t(39) = 12.00"),
        (None, None, "z = 12.00"),
    ],
)
def test_a_statistic_is_named_by_its_reference(df, denominator, expected):
    assert statistic_text(r.TestResult(12.0, df, denominator_df=denominator)) == expected


def test_one_row_has_no_idle_columns():
    heading = next(line for line in one(made_up.estimate(1, 0.1, outcome="Y", n=190)).splitlines() if "SE" in line)
    assert heading.split() == ["Outcome", "Estimate", "SE", "95%", "CI", "p"]


def test_a_test_of_several_rows_has_its_own_table():
    tests = tuple(r.TestResult(2.0, None, 0.02, "noninferiority", outcome=name, detail="one-sided") for name in "YZ")
    assert "Test: noninferiority (one-sided)\nOutcome  Statistic      p\n" in one(tests=tests)


def test_a_curves_points_stay_together_without_their_group_labels():
    rows = [made_up.estimate(1, 0.1, group=f"V={at}", at=at, arm=arm) for at in (1.0, 5.75) for arm in "BA"]
    assert [line.split()[:2] for line in one(*rows).splitlines()[-4:]] == [
        [a, v] for a in "BA" for v in ("1.00", "5.75")
    ]


def test_a_plugins_own_report_is_shown():
    assert "Y         0.0123" in one(learners=({"nuisance": "Y", "lambda": 0.01234},))


def test_the_level_is_the_analysis_own():
    record = made_up.whole()
    analyses = tuple(replace(each, alpha=0.1) for each in record.analyses)
    assert "Simultaneous 90% CI" in text_of(replace(record, analyses=analyses))


def test_undefined_rows_failures_families_and_registration_are_shown():
    text = text_of()
    for part in ("undefined [1]", "[1] no events in Y2", "lost (failed)", "FAILED: `Y2` has one value", "not rejected"):
        assert part in text
    for part in ("CHANGED SINCE REGISTRATION", "after outcomes were seen", "Registered but not run", "numpy 1 to 2"):
        assert part in text
    assert "is odd" not in text


def test_only_a_plan_with_the_registered_digest_is_said_to_have_run_as_frozen():
    for digest, claimed in (("d" * 64, True), ("e" * 64, False)):
        record = made_up.whole(registration=r.Registration("plan.lock", digest, "2025-01-01"))
        assert ("as it was frozen" in text_of(record)) == claimed


def test_blinding_marks_every_analysis_and_poor_overlap_its_own():
    assert "BLIND" not in text_of() and "POOR" not in text_of()
    text = text_of(made_up.whole(poor=True, blind=True))
    assert (text.count("!!! BLIND RUN"), text.count("!!! POOR OVERLAP")) == (7, 1)


def test_a_ratios_bound_is_never_rounded_to_zero():
    assert "<0.01 to 900.00" in one(r.Estimate("Y", estimate=1.5, se=2.0, lower=1e-4, upper=900.0), scale="log")


def test_wide_and_combining_characters_line_up():
    lines = one(*(made_up.estimate(1, 0.1, outcome=name) for name in ("血圧血圧", "gro\u0308sse", "abcdefgh")))
    assert all(f"\n{cell}      1.00" in lines for cell in ("血圧血圧", "gro\u0308sse  ", "abcdefgh"))


def test_labels_cannot_drive_the_terminal_and_are_never_cut():
    text = text_of(made_up.whole("\x1b[2J\r\n\u202e" + "x" * 300))
    assert all(line.isprintable() for line in text.split("\n"))
    assert "\\x1b[2J\\r\\n\\u202e" + "x" * 300 + "    -1.250" in text


def test_a_one_sided_p_value_shows_its_side_of_half_the_level():
    test = r.TestResult(1.953, p_value=0.0254, name="noninferiority", sides=1)
    assert "0.0254" in one(made_up.estimate(1, 0.1, outcome="Y"), tests=(test,))
