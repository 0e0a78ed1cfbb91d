"""The table of harms."""

import numpy as np
import pytest
from scipy import optimize, stats
from support import SHARED, analyse, needs_shared, run

import causaldsl
from causaldsl._documents.report import render_report
from causaldsl._documents.sap import render_sap

HEAD = 'design randomized\ntable ae ""\nperson id\n'
HARMS = "harms(ae, terms = (organ, term), severity = grade{}) ~ adjust()"


def score(x1, x0, n, difference):
    """Miettinen and Nurminen's statistic, with the restricted risks found by search."""
    p0 = optimize.minimize_scalar(
        lambda p: -stats.binom.logpmf([x1, x0], n, [p + difference, p]).sum(),
        bounds=(max(0, -difference), min(1, 1 - difference)),
        options={"xatol": 1e-10},
    ).x
    variance = sum(p * (1 - p) / n for p in (p0, p0 + difference)) * 2 * n / (2 * n - 1)
    return ((x1 - x0) / n - difference) / np.sqrt(variance)


def test_counts_order_severities_and_intervals(people, events):
    found = analyse(HEAD + HARMS.format(""), people, tables={"ae": events})
    assert [each.outcome for each in found.estimates] == ["any", "skin", "rash", "itch", "other", "nausea", "cough"]
    rows = events.merge(people)
    for harm, estimate in zip(found.harms, found.estimates, strict=True):
        own = rows[(rows.organ == harm.outcome) | (rows.term == harm.outcome) | (harm.outcome == "any")]
        for arm, counts in enumerate(harm.arms):
            worst = own[arm == own.A].groupby("id").grade.max()
            assert (counts.n, counts.people, counts.events) == (60, len(worst), (arm == own.A).sum())
            assert {key: n for key, n in counts.worst.items() if n} == worst.value_counts().to_dict()
        x0, x1 = (each.people for each in harm.arms)
        assert estimate.estimate == pytest.approx((x1 - x0) / 60) and estimate.p_value is None
        ends = [score(x1, x0, 60, each) for each in (estimate.lower, estimate.upper)]
        assert ends == pytest.approx([1.959964, -1.959964], abs=1e-4)
        data = people.assign(had=people.id.isin(own.id))
        alone = analyse("design randomized\nrisk_difference(had) ~ adjust() inference score", data).estimates[0]
        assert (estimate.lower, estimate.upper) == pytest.approx((alone.lower, alone.upper))


def test_rare_terms_are_left_out_of_the_table_and_not_of_their_class(people, events):
    whole, short = (analyse(HEAD + HARMS.format(each), people, tables={"ae": events}) for each in ("", ", least = 0.3"))
    assert short.harms == whole.harms[:-1] and "leaves out 1 term with a risk below 30%" in short.notes[1]


def test_blank_terms_and_severities_are_shown(people, events):
    events = events.assign(term=events.term.mask(events.term == "cough"), grade=events.grade.mask(events.day < 150))
    found = analyse(HEAD + HARMS.format(""), people, tables={"ae": events})
    assert found.harms[-1].path == ("other", "(not coded)") and "`term` is blank" in found.warnings[0]
    assert list(found.harms[0].arms[0].worst) == ["unknown", "Mild", "Moderate", "Severe"]


def test_weights_change_the_risks(people, events):
    found = analyse(HEAD + "weights w\n" + HARMS.format(""), people, tables={"ae": events})
    wanted = [np.average(own.id.isin(events.id), weights=own.w) for _, own in people.groupby("A")]
    assert [each.risk for each in found.harms[0].arms] == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("harms(ae) ~ adjust(age)", "neither adjusted nor tested"),
        ("harms(ae) ~ adjust() by site", "a table of its own"),
        ('harms(ae, terms = "term") ~ adjust()', "names no column"),
        (
            'harms(ae) ~ adjust() intercurrent "x" (strategy = composite, when = site > 3, value = 0)',
            "treatment_policy",
        ),
    ],
)
def test_bad_uses(text, message):
    with pytest.raises(causaldsl.CausalDSLError, match=message):
        causaldsl.compile(HEAD + text)


def test_the_documents_have_the_table_its_plot_and_its_shell(people, events):
    plan = causaldsl.compile(HEAD + "safety: " + HARMS.format(""))
    results = plan.run(people, tables={"ae": events.replace("rash", "<b>rash")})
    assert "\n  <b>rash " in repr(results) and list(results.plot()) == ["safety: harms"]
    page = render_report(results._record, plan._compiled, plan._registry, plan.text)
    assert "&lt;b&gt;rash" in page and "<b>rash" not in page and "worst severity" in page
    sap = render_sap(plan._compiled, None, plan._registry, "markdown")
    assert "Shell: harms" in sap and "Each organ" in sap


@needs_shared
def test_the_pilot_study():
    folder = SHARED / "data" / "studies"
    plan = """
table ae ""
table cibic ""
person USUBJID
treatment TRT01P (treated = ("Xanomeline Low Dose", "Xanomeline High Dose"), control = "Placebo")
design randomized
column TRTEMFL (kind = flag)
harms(ae, terms = (AEBODSYS, AEDECOD), when = TRTEMFL, severity = AESEV) ~ adjust()
given: ate(AVAL) ~ adjust() from cibic population EFFFL == "Y" and ANL01FL == "Y" and AVISITN == 24
ours: ate(carried(AVAL[24])) ~ adjust() from cibic population EFFFL == "Y" and ANL01FL == "Y" and is_missing(DTYPE)
    visits AVISITN (person = USUBJID, order = (8, 16, 24))
"""
    tables = {"ae": folder / "adae.xpt", "cibic": folder / "adcibc.xpt"}
    harms, given, ours = run(plan, folder / "adsl.xpt", tables=tables)
    assert [(each.people, each.events) for each in harms.harms[0].arms] == [(65, 281), (77, 412), (76, 433)]
    # The study's own table has rows that were carried forward.
    assert given.n == ours.n == 234
    assert [each.estimate for each in ours.estimates] == pytest.approx([each.estimate for each in given.estimates])


def test_a_single_arm_has_its_counts(people, events):
    results = run(HEAD.replace("randomized", "single_arm") + HARMS.format(""), people, tables={"ae": events})
    assert [(each.n, each.people, each.events) for each in results[0].harms[0].arms] == [
        (120, events.id.nunique(), 300)
    ]
    assert "All (n = 120)" in repr(results) and "Difference" not in repr(results)
