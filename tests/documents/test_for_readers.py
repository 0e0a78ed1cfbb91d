"""Titles, labels and units in the terminal and the documents, and the figure of subgroups."""

import re
import zipfile

import numpy as np
import pytest
from support import confounded, run

import causaldsl
from causaldsl._base.errors import display_width
from causaldsl._cli.main import main
from causaldsl._documents.paging import written
from causaldsl._documents.report import report
from causaldsl._render.terminal import render_text

FRAME = confounded().assign(time=lambda f: np.round(1000 * np.exp(f.Y1 / 3)), sex=np.arange(400) % 2)
PLAN = """
design randomized
population site != "west"
column A (labels = (0: "Placebo", 1: "Drug"))
column site (label = "Region", labels = ("west": "The west"))
column sex (label = "Sex", labels = (0: "Female", 1: "Male"))
column time (unit = "days")
column dying (label = "Death")
let dying = event(time, D == 1)
primary: hazard_ratio(dying) ~ adjust() role primary
late: survival_difference(dying, at = 1500) ~ adjust() role secondary title "Survival at four years"
by_sex: hazard_ratio(dying) ~ adjust() by sex test homogeneity
by_x: hazard_ratio(dying) ~ adjust() within(low: X1 < 0, high: X1 >= 0)
multiplicity sequence(primary, late)
"""


@pytest.fixture(scope="module")
def results():
    return run(PLAN, FRAME)


def document(results):
    return report(results._record, results._plan._compiled, results._plan._registry, "")


def test_no_code_shows_through_the_report(results):
    text = written(document(results), "markdown").partition("## Provenance")[0]
    for words in (
        "Primary: marginal hazard ratio",
        "Survival at four years: difference in the probability of no event at 1,500 days (secondary)",
        "Death: probability of no event",
        "Region other than The west",
        "Sex: Female",
        "| Drug | Placebo |",
        "Across the analyses primary and Survival at four years",
    ):
        assert words in text
    # A warning is for the plan's author, and keeps the plan's names.
    lines = (line for line in text.splitlines() if not line.startswith("> **Warning"))
    assert [line for line in lines if re.search(r'dying|\(primary\)|late:|"west"|sex=', line)] == []
    assert text.count("Events over all of follow-up") == 1


def test_one_figure_has_all_the_subgroups(results):
    (section,) = (each for each in document(results).blocks if getattr(each, "heading", "") == "Subgroups")
    (picture,) = section.blocks
    texts = [each.get_text().strip() for each in picture.draw().axes[0].texts]
    women = FRAME[(FRAME.site != "west") & (FRAME.sex == 0) & (FRAME.A == 1)].D
    expected = {"Everyone", "Sex", "Female", "Male", "low", "high", f"{results['by_sex'].tests[0].p_value:.3f}"}
    assert expected | {f"{women.sum()}/{len(women)} ({women.mean():.1%})", "← Lower hazard with Drug"} <= set(texts)


@pytest.mark.parametrize(
    ("analysis", "left"),
    [
        ("ate(Y1) ~ adjust() by sex test superiority(better = higher)", "← Favours Control"),
        ("ate(Y1) ~ adjust() by sex test superiority(better = lower)", "← Favours Treated"),
        ("ate(Y1) ~ adjust() by sex", "← Lower mean with Treated"),
        ("saved(Y1) ~ adjust() by sex", "← Lower mean with Control"),
    ],
)
def test_the_figure_says_which_side_favours_which_arm(analysis, left):
    own = "estimand saved(Y) = mean(Y | control) - mean(Y | treated) with(null = 0)\n"
    blocks = document(run(own + analysis, FRAME)).blocks
    picture = next(each for each in blocks if getattr(each, "heading", "") == "Subgroups").blocks[0]
    assert left in [each.get_text() for each in picture.draw().axes[0].texts]


@pytest.mark.parametrize("room", [60, 80, 100])
def test_the_terminal_fits_and_loses_no_number(results, room):
    narrow, wide = (render_text(results._record, results._plan._compiled, each) for each in (room, 500))
    assert max(map(display_width, narrow.splitlines())) <= room
    assert {word for word in wide.split() if any(map(str.isdigit, word))} <= set(narrow.split())


def test_several_analyses_start_with_a_summary_and_say_each_footnote_once(results):
    text = " ".join(repr(results).split())
    assert text.startswith("Main results") and "late: Survival at four years (secondary)" in text
    assert f"{results['primary'].estimates[0].estimate:.3f}" in text.partition("Estimand")[0]
    assert text.count("without adjustment or weights") == text.count("Events over all of follow-up") == 1


def test_the_summary_has_an_index_and_marks_a_negative_control():
    both = run(
        "main: scaled_mean(Y1, Y2) ~ adjust() role primary summarize average\n"
        "none: ate(X1) ~ adjust() role negative_control",
        FRAME,
    )
    summary = " ".join(repr(both).partition("Estimand")[0].split())
    shown = re.search(r"average (-?[\d.]+) \(", summary)
    assert float(shown[1]) == pytest.approx(both["main"].summaries[0].estimate, abs=0.005)
    assert "none (negative" in summary


def test_one_analysis_shows_as_a_table_in_a_notebook(results):
    html = results["late"]._repr_html_()
    assert "<table>" in html and "Survival at four years" in html and "by_sex" not in html


def test_a_word_file_is_current_and_has_no_thumbnail(tmp_path):
    file = zipfile.ZipFile(causaldsl.sap("ate(Y) ~ adjust(X)", tmp_path / "x.docx").path)
    assert not any("thumbnail" in each for each in file.namelist()) and b"thumbnail" not in file.read("_rels/.rels")
    assert (
        file.read("word/settings.xml").count(
            b'compatibilityMode" w:uri="http://schemas.microsoft.com/office/word" w:val="15"'
        )
        == 1
    )


@pytest.mark.parametrize("labels", ['("a", "b")', '(0: "a", 0: "b")', '(0: "a", 1: "a")', "(0: b)", '(0: "")'])
def test_labels_must_pair_values_with_different_words(labels):
    with pytest.raises(causaldsl.CausalDSLError, match="label"):
        causaldsl.compile(f"column X (labels = {labels})\nate(Y) ~ adjust(X)")


@pytest.mark.parametrize("labels", ['(-1: "Low", 0.5: "Some", "a b": "Other")', '(true: "Yes")'])
def test_labels_and_titles_come_back_from_the_canonical_form(labels):
    plan = causaldsl.compile(f'column X (labels = {labels})\ntitle: ate(title) ~ adjust(X) title "A title"')
    assert str(causaldsl.compile(str(plan))) == str(plan) and "A title" in str(plan)


def test_check_says_once_how_to_give_a_label(tmp_path, capsys):
    FRAME.to_csv(file := tmp_path / "x.csv")
    assert main(["check", "-e", PLAN + "ate(Y1, Y2) ~ adjust(sex)", "--data", str(file)]) == 0
    out = capsys.readouterr().out
    assert "`Y1`, `Y2`, `X1`" in out and out.count("label =") == 1 and "dying" not in out and "sex" not in out
