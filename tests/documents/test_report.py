import re
from html.parser import HTMLParser

import made_up
import pytest

from causaldsl._documents.prose import methods_paragraph
from causaldsl._documents.report import render_report
from causaldsl._plugins.registry import installed

LABEL = '</text></pre></title><script>x</script><img src="x"> $^$ {{ 7 * 7 }} 血圧'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.html, self.tags, self.attributes, self.text = html, [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


def report(record, text=made_up.TEXT):
    return Page(render_report(record, made_up.plan(text), installed(), text))


def small(**more):
    result = made_up.result(estimates=(made_up.estimate(1, 0.1, outcome="Y"),))
    text = 'plan "T" (authors = "<u>The team", registry = "R-1")\na: ate(Y) ~ adjust(X)'
    return report(made_up.record(result, **more), text)


@pytest.fixture(scope="module")
def page():
    return report(made_up.whole(LABEL, poor=True), f"{made_up.TEXT}# {LABEL}\n")


def test_it_holds_everything(page):
    plan = made_up.plan()
    expected = [
        *("CHANGED SINCE REGISTRATION", "Amendment 1", "outside the population: 10", "−1.470 to −1.030"),
        *("Simultaneous 95% band", "is odd", "POOR OVERLAP", "FAILED", "Holm", "Kennedy", "5" * 64, "d" * 64),
        *("numpy 2.0", made_up.TEXT, methods_paragraph(plan.analyses[0], plan, installed())),
    ]
    assert [part for part in expected if part not in page.text] == []
    assert re.findall(r"Figure (\d+)\.", page.text) == list("1234567") and page.tags.count("svg") == 7


def test_it_needs_nothing_else(page):
    ids = [value for key, value in page.attributes if key == "id"]
    links = [value for key, value in page.attributes if key.endswith("href")] + re.findall(r"url\((.*?)\)", page.html)
    assert links and set(links) <= {f"#{each}" for each in ids}
    assert len(ids) == len(set(ids))
    assert not re.search("https?:|@import", page.html)


def test_labels_stay_text(page):
    assert not {"script", "img", "link", "iframe"} & set(page.tags)
    assert f"A trial of {LABEL}" in page.text and f"# {LABEL}" in page.text


def test_without_a_lock_nothing_is_claimed_and_the_file_is_the_same_each_time():
    first = small()
    assert "No lock was found" in first.text and "BLIND" not in first.text
    assert "<u>The team" in first.text and "Registry: R-1" in first.text
    assert first.html == small().html


def test_diagnostics_that_two_analyses_share_are_drawn_once():
    results = [made_up.result(name, findings={"diagnostics": made_up.diagnostics()}) for name in "ab"]
    twice = report(made_up.record(*results), "a: ate(Y) ~ adjust(X)\nb: ate(Z) ~ adjust(X)")
    assert twice.text.count("Overlap: the propensity") == 1 and "those of the analysis a." in twice.text


def test_a_blind_run_is_marked_in_the_title_each_figure_and_each_sheet():
    html = small(blind=True).html
    assert "<title>BLIND RUN" in html and '@top-center { content: "BLIND RUN' in html
    assert "BLIND RUN" in html[html.index("<svg") : html.index("</svg>")]
