import hashlib
import io
import re
import sys
from html import escape
from html.parser import HTMLParser

import docx
import pytest
from markdown_it import MarkdownIt
from support import ROOT

from causaldsl import Learner
from causaldsl._cli.main import main
from causaldsl._documents.bibliography import WORKS
from causaldsl._documents.prose import methods_paragraph, references
from causaldsl._documents.sap import render_sap
from causaldsl._language.canonical import digest
from causaldsl._language.compiler import compile_plan
from causaldsl._language.printer import quoted
from causaldsl._language.symbols import in_symbols as formula
from causaldsl._plugins.registry import installed

FORMS = ("markdown", "html", "docx")
PLAN = """plan "Gait" (authors = ("The trial team", "The data centre"), registry = "none yet")
design randomized(p = 0.5, strata = site)
let fell = falls > 0
a: scaled_mean(Y1, Y2) ~ adjust(age) using tmle(outcome = forest) test homogeneity role primary
b: risk_ratio(fell) ~ adjust(age)
multiplicity holm(a, b)
"""


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.text, self.tags = "", set()
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def compiled(text, registry=None):
    return compile_plan(text, "x", registry or installed())


def read(document, form):
    """The document as an independent reader shows it."""
    if form == "docx":
        return Page(escape("".join(docx.Document(io.BytesIO(document)).element.xpath("//w:t/text()"))))
    return Page(MarkdownIt().enable(["table", "strikethrough"]).render(document) if form == "markdown" else document)


@pytest.mark.parametrize("form", FORMS)
def test_every_format_holds_the_whole_plan(form):
    plan = compiled(PLAN)
    text = read(render_sap(plan, None, installed(), form), form).text
    for expected in (
        "The trial team and The data centre",
        "has not been frozen",
        digest(plan),
        "Population-level summary",
        "No event is declared. Outcomes are analysed as recorded",
        "NOT DECLARED",
        "fell (defined as falls > 0)",
        "(E[Y(1)] - E[Y(0)]) / sqrt(Var[Y(0)])",
        "hold by randomisation",
        "a random forest (Breiman 2001",
        "Holm's step-down procedure",
        "a: Wald test that the effects are equal",
        "b: Test of no effect",
        WORKS["Breiman (2001)"],
    ):
        assert expected in text


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "hostile",
    ["<script>alert(1)</script> &amp; ![x](y) *a* _b_ ~~c~~ | ``` \\", "# h", "1. one", "- x", "> q", "---", "<!-- x"],
)
def test_a_users_text_stays_text(form, hostile):
    def page(words):
        text = quoted(words)
        plan = f'plan {text} (authors = {text})\nintercurrent "e" (strategy = composite, note = {text})\n'
        plan += f"ate(Y) ~ adjust() within({text}: V > 1) note {text}"
        return read(render_sap(compiled(plan), None, installed(), form), form)

    shown, harmless = page(hostile), page("harmless")
    assert shown.tags == harmless.tags
    before_appendix = [each.text.rpartition("Appendix: the canonical form")[0] for each in (shown, harmless)]
    assert before_appendix[0].count(hostile) == before_appendix[1].count("harmless") >= 5


@pytest.mark.parametrize("form", FORMS)
def test_control_characters_are_shown_as_escapes(form):
    plan = compiled('plan "a\x01b\uffff"\nate(Y) ~ adjust()')
    assert "a\\x01b" in read(render_sap(plan, None, installed(), form), form).text


@pytest.mark.parametrize(
    ("estimand", "expected"),
    [
        ("att(Y)", "E[Y(1) | A = 1] - E[Y(0) | A = 1]"),
        ("quantile(Y, q = 0.9)", "Q(0.9)[Y(a)]"),
        ("win_ratio(Y)", "E[Y(1) > Y′(0)] / E[Y(1) < Y′(0)]"),
        ("icer(cost, qaly)", "(E[C(1)] - E[C(0)]) / E[log(U(1))]"),
    ],
)
def test_formulas(estimand, expected):
    plan = compiled(f"estimand icer(C, U) = ate(C) / mean(log(U) | treated)\n{estimand} ~ adjust()")
    assert formula(plan.analyses[0])[0] == expected


@pytest.mark.parametrize(
    ("text", "phrases"),
    [
        ("ate(Y) ~ adjust(X)", ["observational", "clipped to the range 0.01 to 0.99", "jackknife", "t and F"]),
        (
            "ate(Y) ~ adjust() test noninferiority(margin = 1, better = lower)",
            ["without adjustment", "one-sided at the 0.025"],
        ),
        ("design randomized\nate(Y) ~ adjust(X)", ["adjusting for X", "each arm's share"]),
        ("cluster id\nalpha 0.1\nate(Y) ~ adjust(X) inference influence", ["within clusters", "at 90%"]),
        ("ate(Y) ~ adjust(X) using ipw inference bootstrap(reps = 2000)", ["2,000 bootstrap resamples"]),
        ("mann_whitney(Y) ~ adjust(X) using aipw(folds = 3, repeats = 2)", ["normal scores", "3 folds, repeated 2"]),
        ("ate(Y) ~ adjust(X) along(age, at = (40, 50))", ["curve in age", "at 40 and 50"]),
        ("ate(Y1, Y2) ~ adjust(X) by V summarize average(weights = (1, 2))", ["level of V", "proportion to 1 and 2"]),
        ("ate(Y) ~ adjust(X) using aipw(propensity = known(p))", ["is given by known values"]),
        ("ate(Y) ~ adjust(X) using aipw(outcome = forest(trees = 80))", ["a minimum leaf size of 5 and 80 trees)"]),
        ("ate(Y) ~ adjust(X, I(X^2)) using tmle", ["; the weighted submodel)", "adjusting for X and X^2."]),
        ("conditional(N, family = poisson) ~ model(A + offset(log(T)))", ["with the logarithm of T as an offset."]),
        ("design randomized\nregression(Y) ~ model(A * V) test no_effect(terms = (A))", ["(testing only A)"]),
        ("design randomized\nregression(Y) ~ model(A * V) test no_effect, cmh(V)", ["HC3", "stratified by V"]),
    ],
)
def test_the_methods_follow_the_plan(text, phrases):
    plan = compiled(text)
    paragraph = methods_paragraph(plan.analyses[0], plan, installed())
    document = read(render_sap(plan, None, installed(), "html"), "html").text
    assert [each for each in phrases if each not in paragraph or each not in document] == []
    assert "None" not in paragraph + document.partition("Registration")[2]


def test_plugins_describe_themselves():
    learner = Learner(lambda k=5: None, description="nearest neighbours", reference="Fix and Hodges (1951)")
    registry = installed().adding("learner", {"knn": learner})
    plan = compiled("ate(Y) ~ adjust(X) using aipw(outcome = knn)", registry)
    assert "nearest neighbours (Fix and Hodges 1951; k = 5)" in methods_paragraph(plan.analyses[0], plan, registry)
    assert "Fix and Hodges (1951)" in references(plan, registry)


def test_every_built_in_reference_has_a_full_citation():
    offers = [each for each in installed().offers if each.package == "causaldsl"]
    cited = {each.value.reference for each in offers if each.kind in ("learner", "estimator", "primitive", "test")}
    defined = (ROOT / "plugins" / "causaldsl_builtin" / "estimands.cdsl").read_text(encoding="utf-8")
    of_estimands = set(re.findall(r'reference = "(.*?)"', defined))
    assert of_estimands and (cited | of_estimands) - {""} <= WORKS.keys()


def test_the_document_shows_history_and_unrecorded_changes(tmp_path, capsys):
    def sap():
        capsys.readouterr()
        assert main(["sap", str(path)]) == 0
        return capsys.readouterr().out

    path = tmp_path / "x.cdsl"
    path.write_text(PLAN)
    main(["freeze", str(path)])
    path.write_text(PLAN.replace("falls > 0", "falls > 1"))
    assert "Not the registered plan" in sap() and "b (unregistered)" in sap()
    main(["amend", str(path), "--reason", "Recurrent falls matter", "--outcomes-seen"])
    text = sap()
    assert "Recurrent falls matter" in text and "**Outcomes had been seen:** yes" in text and "Version 2, " in text
    assert "a (primary, pre-specified)" in text and "b (amended)" in text and digest(compiled(PLAN)) in text
    appendix = text.rpartition("```text\n")[2].removesuffix("```\n")
    assert f"**Digest:** `{hashlib.sha256(appendix.encode()).hexdigest()}`" in text
    path.with_suffix(".lock").write_text("{}")
    assert "cannot be trusted" in sap() and "pre-specified" not in sap()


def test_the_format_comes_from_the_name_and_nothing_is_overwritten(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "x.cdsl").write_text(PLAN)
    for name, start in (("s.md", b"# Stat"), ("s.html", b"<!DOCTYPE"), ("s.docx", b"PK")):
        assert main(["sap", "x.cdsl", "--out", name]) == 0
        assert (tmp_path / name).read_bytes().startswith(start)
    for rest in (
        "--out s.md",
        "--out s.pdf",
        "--format docx",
        "--out x.lock --format html",
        "--out t.md --format html",
    ):
        assert main(["sap", "x.cdsl", *rest.split()]) == 2
    monkeypatch.setitem(sys.modules, "docx", None)
    assert main(["sap", "x.cdsl", "--out", "t.docx"]) == 2
    assert 'pip install ".[word]"' in capsys.readouterr().err
