"""Both documents of a whole trial: what they say, in Word, and in a browser."""

import io
import re
import zipfile

import docx
import numpy as np
import pandas as pd
import pytest
from browser import browser, needs_browser
from statsmodels.duration.survfunc import SurvfuncRight
from support import ROOT, analyse, confounded, run

import causaldsl
from causaldsl._cli.main import main
from causaldsl._documents import paging
from causaldsl._documents.prose import methods_paragraph
from causaldsl._documents.report import report
from causaldsl._documents.sap import render_sap
from causaldsl._language.choices import SECTIONS
from causaldsl._plugins.registry import installed

LABEL = "Pain <img src=x onerror=document.title=1> & $x$ *so*"
PLAN = f"""plan "A trial"
design randomized(p = 0.5)
cluster clinic
missing(outcome = drop)
column Y1 (label = "{LABEL}", unit = "mm")
column X2 (label = "Age", unit = "years")
column site (label = "Region")
describe X2, site
section background "{LABEL}"
events: risk_ratio(D) ~ adjust() by site role secondary
pain: ate(Y1) ~ adjust() test noninferiority(margin = 0.4, better = higher) role primary
older: like(pain) population X2 > 0 role sensitivity
"""
FRAME = confounded().assign(clinic=np.arange(400) % 40, Y1=lambda f: f.Y1.mask(f.index < 25))


def written(text, form="markdown"):
    return render_sap(causaldsl.compile(text)._compiled, None, installed(), form)


@pytest.fixture(scope="module")
def document():
    results = run(PLAN, FRAME)
    return report(results._record, results._plan._compiled, installed(), PLAN)


@pytest.fixture(scope="module")
def html(document):
    return paging.written(document, "html")


@pytest.fixture(scope="module")
def word(document):
    return paging.written(document, "docx")


def rows(table):
    return [list(dict.fromkeys(cell.text for cell in row.cells)) for row in table.rows]


def test_the_report_opens_with_the_primary_result_beside_its_arms(word):
    first = rows(docx.Document(io.BytesIO(word)).tables[0])
    arms = [FRAME.Y1[FRAME.A.eq(arm)] for arm in (1, 0)]
    assert first[1] == ["pain: average treatment effect (primary)"]
    assert first[2][0] == f"{LABEL} (mm)"
    assert [each.split()[0] for each in first[2][1:3]] == [f"{y.mean():.2f}".replace("-", "−") for y in arms]
    assert first[3][:3] == ["Mean (SD)", *(f"{y.mean():.2f} ({y.std():.2f})".replace("-", "−") for y in arms)]
    assert first[2][3].startswith(f"{arms[0].mean() - arms[1].mean():.2f} (")
    assert [row[0] for row in first[-6::2]] == [f"D, Region: {each}" for each in ("east", "north", "west")]


def test_the_report_has_the_flow_the_margin_the_clusters_and_the_variant(html):
    lost = FRAME.Y1.isna().groupby(FRAME.A).sum()
    drawn = " ".join(re.findall(r"<text[^>]*>([^<]*)", html))
    assert all(f"(n = {count}) missing outcome: {count}" in drawn for count in lost)
    assert "Margin (−0.4)" in drawn and "in 40 clusters" in drawn
    assert all(each in html for each in ("Age (years)", ">ICC<", "Number needed to treat", "Absolute difference"))
    variants = html.partition("Side by side with its variants")[2].partition("</section>")[0]
    assert "pain: average" in variants and "older: average" in variants and "with Age &gt; 0" in variants


def test_word_has_contents_page_numbers_styles_and_figures(word, html):
    for content in (word, written(PLAN, "docx")):
        parsed, parts = docx.Document(io.BytesIO(content)), zipfile.ZipFile(io.BytesIO(content))
        codes = parsed.element.xpath("//w:instrText/text()")
        targets = {code.split()[1] for code in codes if "PAGEREF" in code}
        assert codes[0].startswith(" TOC") and len(targets) > 8
        assert targets <= set(parsed.element.xpath("//w:bookmarkStart/@w:name"))
        assert b" PAGE " in parts.read("word/footer1.xml")
        assert {each.style.name for each in parsed.tables} == {"Results Table"}
        assert len(parsed.element.xpath("//w:tblHeader")) == len(parsed.tables)
    assert len(docx.Document(io.BytesIO(word)).inline_shapes) == html.count("<svg")


@needs_browser
def test_in_a_browser_at_two_widths(html, tmp_path):
    pages = {tmp_path / "report.html": html, tmp_path / "sap.html": written(PLAN, "html")}
    with browser(tmp_path / "profile") as tab:
        for (path, text), width in ((page, width) for page in pages.items() for width in (1280, 360)):
            path = path.with_stem(f"{path.stem}{width}")
            path.write_text(text, encoding="utf-8")
            tab.open(path, width)
            assert tab.value("document.documentElement.scrollWidth") <= width
            assert tab.value("document.title") == "A trial" and tab.value("document.images.length") == 0
            assert LABEL in tab.value("document.body.innerText")
            asked = [each["params"] for each in tab.events if each.get("method") == "Network.requestWillBeSent"]
            assert [each["request"]["url"] for each in asked] == [path.as_uri()]
            boxes = ".cells, .drawing" if width > 1000 else ".stacks .cells"
            hidden = tab.value(f"[...document.querySelectorAll('{boxes}')].map(e => e.scrollWidth - e.clientWidth)")
            assert hidden and max(hidden) <= 1
            heights = tab.value("[...document.querySelectorAll('svg text')].map(e => e.getBoundingClientRect().height)")
            assert min(heights, default=10) >= 9
            tab.value("document.querySelectorAll('nav a')[4].click()")
            assert abs(tab.value("document.querySelector(':target').getBoundingClientRect().top")) < 2


def test_the_plan_follows_the_guideline_and_lists_what_is_lacking():
    chapters = ["Administrative information", "Introduction", "Study methods", "Statistical principles"]
    text = written(PLAN + 'section funding "A charity."')
    assert re.findall(r"^## \d (.*)", text, re.M) == [*chapters, "Study population", "Analysis", "Further sections"]
    lacking = text.partition("## Still to be declared")[2].partition("\n## ")[0]
    assert "section harms" in lacking and "background" not in lacking and text.count("NOT DECLARED") == 1
    assert "| Senior statistician |" in text and "| Age (years) | xx (xx) |" in text
    assert text.count("Standard errors come from") == 1
    assert (
        "is -0.4 or lower, and the alternative that it is higher. It is judged by a test of non-inferiority, one-sided at the 0.025"
        in text
    )


def test_every_named_section_has_a_place_in_the_plan_and_in_the_manual():
    text = written("".join(f'section {name} "Text {place}."\n' for place, name in enumerate(SECTIONS)) + "ate(Y) ~ adjust()")  # fmt: skip
    body = text.partition("## Still to be declared")[0]
    assert set(map(int, re.findall(r"Text (\d+)\.", body))) == set(range(len(SECTIONS))) and "Further" not in body
    manual = (ROOT / "docs" / "documents.md").read_text(encoding="utf-8")
    assert [name for name in SECTIONS if f"`{name}`" not in manual] == []
    assert len(re.findall(r"\d+[a-f]?", " ".join(re.findall(r"^\| (\d[^|]*)\|", manual, re.M)))) == 55


@pytest.mark.parametrize(
    ("text", "said", "unsaid"),
    [
        ("missing(outcome = weight)\nate(Y) ~ adjust()", "at random given the arm.", "covariate"),
        ("let D = Y > 1\nate(D) ~ adjust(X)", "in each arm by logistic regression.", "linear"),
        ("ate(Y) ~ adjust(X) using aipw(outcome = glm(family = linear))", "by linear regression.", "family"),
        ("ate(Y) ~ adjust(spline(X), factor(S))", "spline of X with 4 degrees of freedom and S (as a factor)", "df ="),
        ("rmst_ratio(event(T, D == 1), until = 9) ~ adjust()", "times up to 9", "event("),
    ],
)
def test_the_prose_is_true_and_holds_no_code(text, said, unsaid):
    plan = causaldsl.compile(text)._compiled
    paragraph = methods_paragraph(plan.analyses[0], plan, installed())
    assert said in paragraph and unsaid not in paragraph


def test_the_sample_size_comes_only_from_this_plan_s_simulation(tmp_path, monkeypatch, capsys):
    def sap(text, simulation="power.json"):
        (tmp_path / "x.cdsl").write_text(text)
        capsys.readouterr()
        return main(["sap", "x.cdsl", "--simulation", simulation]), "".join(capsys.readouterr())

    monkeypatch.chdir(tmp_path)
    text = "design randomized\nate(Y) ~ adjust()\nscenario s\n  A ~ bernoulli(0.5)\n  Y ~ normal(0.7 * A, 1)\n"
    main(["simulate", "-e", text, "--n", "20,150", "--reps", "20", "--power", "0.8", "--out", "power.json"])
    size = pd.read_json("power.json", typ="series")["sample_sizes"][0]["n"]
    status, shown = sap(text + 'section sample_size "We add a tenth for dropout."')
    assert status == 0 and f"| {size} (" in shown and "80% power" in shown and "section sample_size |" not in shown
    for other in (text.replace("0.7", "0.8"), text + "alpha 0.01"):
        assert sap(other) == (2, "error: power.json is a simulation of another plan\nhelp: simulate this plan again\n")
    for content in ("[]", '{"plan": {}}', "\x00"):
        (tmp_path / "bad.json").write_text(content)
        assert "is not the JSON of a simulation" in sap(text, "bad.json")[1]


def test_a_hazard_ratio_has_the_arms_events_and_the_difference_of_their_curves():
    rng = np.random.default_rng(2)
    time, end = rng.exponential(10 + 6 * FRAME.A), rng.uniform(8, 20, 400)
    frame = FRAME.assign(T=np.minimum(time, end), E=1 * (time <= end))
    result = analyse("design randomized\nlet t = event(T, E == 1)\nhazard_ratio(t) ~ adjust() by site", frame)
    east = [frame[frame.site.eq("east") & frame.A.eq(arm)] for arm in (0, 1)]
    assert [(each.events, each.n) for each in result.group_observed[:2]] == [(e.E.sum(), len(e)) for e in east]
    horizon = int(SurvfuncRight(frame["T"], 1 - frame.E).quantile(0.5))
    curves = [SurvfuncRight(each["T"], each.E) for each in east]
    survival, errors = ([getattr(c, key)[c.surv_times <= horizon][-1] for c in curves] for key in ("surv_prob", "surv_prob_se"))  # fmt: skip
    row = result.absolute[0]
    assert row.name.endswith(f"by time {horizon}")
    assert (row.estimate, row.se) == pytest.approx((survival[0] - survival[1], np.hypot(*errors)))


def test_a_model_s_ratio_has_a_crude_difference_only_in_a_trial():
    text = "conditional(D, family = logistic) ~ model(A + X1)\nrisk_difference(D) ~ adjust() inference score"
    model, crude = run(f"design randomized\n{text}", FRAME)
    found, wanted = ((row.estimate, row.lower, row.upper) for row in (*model.absolute, *crude.estimates))
    assert found == pytest.approx(wanted)
    assert run(text, FRAME)[0].absolute == ()


def reported(text):
    results = run(text, FRAME)
    return paging.written(report(results._record, results._plan._compiled, installed(), text), "markdown")


def test_labels_reach_each_arms_result_and_the_other_descriptions():
    text = reported(
        'column Y2 (label = "Pain", unit = "mm")\ncolumn site (label = "Region")\nate(Y2) ~ adjust() by site'
    )
    east = FRAME.Y2[(FRAME.site == "east") & (FRAME.A == 1)]
    assert f"| Pain (mm), Region: east | {east.mean():.2f} (" in text
    assert f"Mean (SD) | {east.mean():.2f} ({east.std():.2f}) |" in text
    assert "Y2" not in text.partition("## Provenance")[0]


@pytest.mark.parametrize("condition", ["X1 >= 0", "X1 <= 0", "D != 1", "D == 1"])
def test_a_group_keeps_the_comparison_that_defines_it(condition):
    assert f"| Y2, {condition}: true |" in reported(f"ate(Y2) ~ adjust() by {condition}")
