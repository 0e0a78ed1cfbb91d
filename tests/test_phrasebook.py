"""Every line that docs/phrasebook.md offers is a plan, once it has the little that the page takes as given."""

import re

import pytest
from support import ROOT

import causaldsl

CLAUSES = ("test ", "using ", "by ", "sensitivity ", "looks(")


def phrases():
    for section in (ROOT / "docs/phrasebook.md").read_text(encoding="utf-8").split("\n## ")[1:]:
        for phrase, cell in re.findall(r"^\| \[(.*?)\]\(.*?\) \| (.*) \|$", section, re.MULTILINE):
            lines = [each.replace("\\|", "|") for each in re.findall("`(.*?)`", cell)]
            yield pytest.param(lines, section.startswith("Observational"), id=phrase)


@pytest.mark.parametrize(("lines", "observational"), list(phrases()))
def test_a_phrase_compiles(lines, observational):
    clauses = [each for each in lines if each.startswith(CLAUSES)]
    statements = [each for each in lines if each not in clauses]
    if not any(" ~ " in each for each in statements):
        statements.append(" ".join(["ate(Y) ~ adjust(X)", *clauses]))
    if not observational and not any(each.startswith("design ") for each in statements):
        statements.append("design randomized")
    if any(re.search(r"\(T\b", each) for each in statements):
        statements.append("let T = event(days, died)")
    assert len(causaldsl.compile("\n".join(statements)).analyses) == sum(" ~ " in each for each in statements)
