import importlib

import pytest
from support import ROOT


@pytest.fixture
def driver(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    return [importlib.import_module(f"benchmarks.replicate.{name}") for name in ("studies", "tables")]


def test_a_difference_is_judged_by_both_errors_and_the_rounding(driver):
    studies, tables = driver
    # Three errors of the difference are 3 * 0.01 * sqrt(2) = 0.0424.
    figure = studies.Figure(0.145, 0.01, 100)
    assert tables.beside(figure, "0.10", 100).agrees
    assert not tables.beside(figure, "0.100", 100).agrees
    assert tables.beside(figure, "0.10", 10_000).text == "**0.10 / 0.14 ± 0.01**"
    assert tables.beside(studies.Figure(1.0, 0.0, 200, is_rate=True), "99.2%", 1000).agrees


def test_only_the_named_region_is_rewritten(driver, tmp_path):
    _, tables = driver
    page, other = tmp_path / "page.md", "<!-- table 2 -->\nkept\n<!-- end -->\n"
    page.write_text(f"<!-- table 1 -->\nstale\n<!-- end -->\n{other}")
    assert tables.write_region(page, "1", tables.Table(["a"], [["b"]]))
    assert "| b |" in page.read_text() and "stale" not in page.read_text() and page.read_text().endswith(other)
    assert not tables.write_region(page, "3", tables.Table(["a"], [["b"]]))


def test_a_finished_study_is_not_run_again(driver, tmp_path, monkeypatch):
    studies, _ = driver
    simulate = studies.Simulator(scale=0.5, folder=tmp_path)
    first = simulate("rosenblum-f", 50, 10)
    monkeypatch.setattr(studies.causaldsl, "simulate", None)
    assert simulate("rosenblum-f", 50, 10) == first
    assert first.test("both_tests", "no_effect").draws == 5
