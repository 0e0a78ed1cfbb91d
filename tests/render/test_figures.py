import io
import subprocess
import sys

import made_up
import pytest
from matplotlib.text import Text
from support import ROOT, confounded, run

from causaldsl._base import results as r
from causaldsl._render.figures import figures

pytestmark = pytest.mark.filterwarnings("error")


def drawn(rows, estimand="ate", clauses="", **more):
    record = made_up.record(made_up.result(estimates=tuple(rows), **more))
    figure = figures(record, made_up.plan(f"a: {estimand}(Y) ~ adjust(X) {clauses}"))["a"]
    figure.savefig(io.BytesIO(), format="png", dpi=40)
    return figure


def texts(figure):
    return [each.get_text() for each in figure.findobj(Text)]


def spans(axes, name):
    (lines,) = (each for each in axes.collections if each.get_label() == name)
    return [tuple(segment[:, 0]) for segment in lines.get_segments() if len(segment)]


@pytest.fixture(scope="module")
def marked():
    return figures(made_up.whole(r"_$\oops{$", poor=True, blind=True), made_up.plan())


def test_keys(marked):
    assert list(marked) == ["gums", "gums: overlap", "gums: balance", "birth", "curve", "model"]


def test_the_forest_draws_each_interval_where_it_belongs(marked):
    (axes,) = marked["gums"].axes
    assert spans(axes, "interval")[1] == pytest.approx((-1.47, -1.03))
    assert spans(axes, "simultaneous_interval")[1] == pytest.approx((-1.58, -0.92))
    assert axes.get_yticks()[1] == 1 and axes.get_yticklabels()[1].get_text() == r"_$\oops{$"
    assert (axes.get_xscale(), marked["birth"].axes[0].get_xscale()) == ("linear", "log")
    assert "undefined" in texts(marked["birth"])


def test_the_curve_passes_through_the_estimates(marked):
    (axes,) = marked["curve"].axes
    assert axes.lines[-1].get_xydata().tolist() == [[30, 0.6], [40, 0.8], [50, 1.0]]
    assert (axes.get_xlabel(), len(axes.collections)) == ("age", 2)


def test_the_overlap_bars_count_every_row(marked):
    assert [sum(bar.get_height() for bar in bars) for bars in marked["gums: overlap"].axes[0].containers] == [100, 90]


def test_labels_are_literal_and_cautions_are_on_every_figure(marked):
    for key, figure in marked.items():
        figure.savefig(io.BytesIO(), format="png", dpi=40)
        words = " ".join(texts(figure))
        assert r"_$\oops{$" in words and "BLIND RUN" in words
        assert ("POOR OVERLAP" in words) == key.startswith("gums")


def test_outcomes_share_an_axis_only_if_they_have_no_units():
    rows = [made_up.estimate(3000, 20, outcome="grams"), made_up.estimate(0.3, 0.02, outcome="mm")]
    assert (len(drawn(rows).axes), len(drawn(rows, "scaled_mean").axes)) == (2, 1)


def test_an_intercept_does_not_stretch_the_axis():
    rows = [made_up.estimate(470, 4, outcome="Y", name="(intercept)"), made_up.estimate(2, 1, outcome="Y", name="A")]
    assert spans(drawn(rows).axes[0], "interval") == [(0, 4)]


def test_hundreds_of_long_labels_fit_a_page():
    figure = drawn(made_up.estimate(k / 100, 0.5, outcome="Y", group=f"{'W' * 200}={k}") for k in range(400))
    assert figure.get_figheight() < 10.5 and len(spans(figure.axes[0], "interval")) == 400
    assert figure.axes[0].get_position().width > 0.3
    assert figure.axes[0].get_yticklabels()[-1].get_text().endswith("=399")


@pytest.mark.parametrize("along", [False, True])
@pytest.mark.parametrize(
    "values",
    [
        {"undefined": "no events"},
        {"estimate": 2.0, "se": 0.0, "lower": 2.0, "upper": 2.0},
        {"estimate": 2.0, "se": 900.0, "lower": 0.0, "upper": float("inf")},
        {"estimate": 2.0, "se": 300.0, "lower": 1e-120, "upper": 1e120},
    ],
)
def test_degenerate_ratios_are_drawn(values, along):
    rows = [r.Estimate("Y", at=1.0 if along else None, **values)]
    axes = drawn(rows, "risk_ratio", "along(V)" * along, null=1.0, scale="log").axes[0]
    low, high = axes.get_ylim() if along else axes.get_xlim()
    assert 0.01 < low < 1 < high < 100


def test_pyplot_is_not_loaded_and_tables_load_no_heavy_library():
    code = """
import sys, made_up
from causaldsl._render import notebook, tabular, terminal
terminal.render_text(made_up.whole(), made_up.plan())
assert not {"pandas", "rich", "matplotlib", "jinja2"} & set(sys.modules)
from causaldsl._render.figures import figures
figures(made_up.whole(), made_up.plan())
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], cwd=ROOT / "tests", check=True)


def test_survival_curves_say_when_they_leave_outcomes_out():
    frame = confounded().assign(T=lambda f: f.X2.abs() + 0.1)
    events = ", ".join(f"event(T, X1 > {cut / 10})" for cut in range(5))
    figure = run(f"design randomized\na: hazard_ratio({events}) ~ adjust()", frame).plot()["a: survival"]
    assert "a: survival (the first 4 of 5 outcomes)" in texts(figure)
