from xml.etree import ElementTree

import made_up

from causaldsl._render.notebook import render_html


def tree(record):
    """The first analysis alone."""
    return ElementTree.fromstring(render_html(record, made_up.plan(), only=record.analyses[0].name))


def test_the_cells_are_those_of_the_terminal_with_true_minus_signs():
    row = tree(made_up.whole()).find(".//tbody")[1]
    assert [cell.text for cell in row][:5] == ["Y2", "−1.250", "0.110", "−1.470 to −1.030", "0.031"]


def test_labels_stay_text():
    label = '<b id="x">&amp; `<i>` $a$</b>'
    root, whole = tree(made_up.whole(label)), ElementTree.fromstring(render_html(made_up.whole(label), made_up.plan()))
    assert not {"b", "i"} & {element.tag for element in whole.iter()}
    assert root.find(".//tbody")[1][0].text == label
    assert "mathjax_ignore" in root.get("class")


def test_alerts_need_no_style_sheet():
    alerts = tree(made_up.whole(poor=True, blind=True)).find("section").findall("div[@role='alert']")
    assert [alert.find(".//strong").text for alert in alerts] == ["BLIND RUN:", "POOR OVERLAP:"]
    assert all("border" in alert.get("style") for alert in alerts)
