"""Every example in the manual runs: plans compile, and each page's Python and commands run in order in one folder."""

import importlib.util
import re
import shlex
import sys
import types
import warnings
from pathlib import Path

import pytest
from support import ROOT

import causaldsl
from causaldsl._cli.main import main

PAGES = [
    ROOT / "README.md",
    *sorted((ROOT / "docs").rglob("*.md")),
    ROOT / "plugins" / "causaldsl-lightgbm" / "README.md",
]
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def page_name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize(
    "page", [each for each in PAGES if BLOCK.search(each.read_text(encoding="utf-8"))], ids=page_name
)
def test_examples(page, tmp_path, monkeypatch, capsys):
    if "lightgbm" in str(page):
        pytest.importorskip("causaldsl_lightgbm")
    if "example actg175" in page.read_text(encoding="utf-8") and not importlib.util.find_spec("lifelines"):
        pytest.skip("its table comes from lifelines")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "page", module := types.ModuleType("page"))
    for language, title, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if title:
            Path(title).write_text(text, encoding="utf-8")
        if language == "cdsl":
            assert causaldsl.compile(text).analyses
        elif language == "python":
            with warnings.catch_warnings():
                warnings.filterwarnings("error", "the analysis .* failed")
                exec(compile(text, str(page), "exec"), module.__dict__)
        elif language == "console":
            for command, _, shown in (each.partition("\n") for each in text.split("$ ")[1:]):
                program, *arguments = shlex.split(command)
                assert (program, main(arguments)) == ("causaldsl", 0), command
                output = capsys.readouterr().out
                assert all(line in output for line in shown.splitlines() if line != "..."), output


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text(encoding="utf-8")))
    targets = [(page.parent / path if path else page, anchor) for path, anchor in links]
    assert [path for path, _ in targets if not path.exists()] == []
    assert [(path.name, anchor) for path, anchor in targets if anchor and anchor not in anchors(path)] == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", each).lower().replace(" ", "-") for each in headings}


def test_the_site_lists_every_page():
    listed = set(re.findall(r"[\w-]+\.md", (ROOT / "mkdocs.yml").read_text(encoding="utf-8")))
    assert listed == {
        "index.md",
        *(each.relative_to(ROOT / "docs").as_posix() for each in (ROOT / "docs").glob("*.md")),
    }
