"""The Pygments lexer and the TextMate grammar, against the parser's reading of the plans in specs/."""

import html
import json
import re
import tomllib

import pytest
from pygments.token import Comment, Error, Keyword, Name, Number, Operator, String, Text
from support import ROOT, confounded

from causaldsl._base.errors import Collector, Source
from causaldsl._cli.main import main
from causaldsl._editor.textmate import grammar_text
from causaldsl._language.parser import parse
from causaldsl._language.syntax import Phrase, Request
from causaldsl._render.highlighting import PlanLexer

EXTENSION = ROOT / "editors" / "vscode"
GRAMMAR = EXTENSION / "syntaxes" / "cdsl.tmLanguage.json"
AWKWARD = """treatment treatment (control = "a # b")  # "c"
let by = test, note + role, `using 1`
test: ate(population) ~ adjust(by, âge.2) by role test homogeneity note 'x'
    population not test in (1, .5e-3) and data
section background \"""It's a test
by design # of "prose" (
\"""
scenario s
    unobserved per ~ normal() per test
"""
PLANS = {"awkward": AWKWARD} | {
    each.stem: each.read_text(encoding="utf-8") for each in sorted(ROOT.glob("specs/**/*.cdsl"))
}
CLASSES = {Comment: "comment", Keyword: "keyword.control", Operator.Word: "keyword.operator.word", String: "string", Number: "constant.numeric"}  # fmt: skip


def by_pygments(text):
    tokens = PlanLexer().get_tokens_unprocessed(text)
    return {(at, value, name) for at, token, value in tokens for kind, name in CLASSES.items() if token in kind}


def by_textmate(text):
    """TextMate's rule: on each line, the earliest match wins, and of those the first listed."""
    grammar, found, start = json.loads(GRAMMAR.read_text()), set(), 0

    def rules(patterns):
        for each in patterns:
            yield from rules(grammar["repository"][each["include"][1:]]["patterns"]) if "include" in each else [each]

    stack = [grammar]
    for line in text.splitlines(keepends=True):
        at = 0
        while True:
            ending = [{"match": stack[-1]["end"], "closes": True}] if len(stack) > 1 else []
            tried = [(re.compile(rule.get("match") or rule["begin"]).search(line, at), rule) for rule in [*ending, *rules(stack[-1].get("patterns", []))]]  # fmt: skip
            match, rule = min(
                (each for each in tried if each[0]), key=lambda each: each[0].start(), default=(None, None)
            )
            if match is None:
                break
            for group, scope in (rule.get("captures") or rule.get("beginCaptures") or {}).items():
                if match[int(group)]:
                    found |= {(start + match.start(int(group)), match[int(group)], name) for name in CLASSES.values() if scope["name"].startswith(name)}  # fmt: skip
            if "closes" in rule:
                closed = stack.pop()
                if "name" in closed:
                    found.add(
                        (closed["from"], text[closed["from"] : start + match.end()], closed["name"].split(".")[0])
                    )
            elif "begin" in rule:
                stack.append({**rule, "from": start + match.start()})
            at = match.end()
        start += len(line)
    return found


@pytest.mark.parametrize("text", PLANS.values(), ids=PLANS)
def test_both_highlighters_agree_with_the_parser(text):
    tokens = list(PlanLexer().get_tokens_unprocessed(text))
    assert "".join(value for _, _, value in tokens) == text
    assert [value for _, token, value in tokens if token in (Text, Error)] == []
    statements = parse(Source("", text), collector := Collector())
    assert collector.problems == []
    phrases = [each for each in statements if not isinstance(each, Request)]
    phrases += [clause for each in statements if isinstance(each, Request) for clause in each.clauses]
    keywords = {at: value for at, token, value in tokens if token is Keyword}
    for each in phrases:
        word = keywords.pop(each.span.start)
        assert not isinstance(each, Phrase) or word == each.word
    assert set(keywords.values()) <= {"with", "per", "unobserved"}
    assert by_textmate(text) == by_pygments(text)


def test_a_keyword_is_a_name_outside_its_place():
    tokens = [(token, value) for token, value in PlanLexer().get_tokens("test: ate(by) ~ adjust() by test # role") if value.strip()]  # fmt: skip
    assert [each for each in tokens if each[1][0] not in "():~"] == [
        (Name.Label, "test"), (Name.Function, "ate"), (Name, "by"), (Name.Function, "adjust"), (Keyword, "by"), (Name, "test"), (Comment.Single, "# role"),
    ]  # fmt: skip


def test_unfinished_text_loses_nothing():
    for cut in range(len(AWKWARD)):
        assert "".join(value for *_, value in PlanLexer().get_tokens_unprocessed(AWKWARD[:cut])) == AWKWARD[:cut]


def test_the_textmate_grammar_is_current():
    cure = f"the grammar has changed; run: python -m causaldsl._editor.textmate > {GRAMMAR.relative_to(ROOT)}"
    if GRAMMAR.read_text() != grammar_text():
        pytest.fail(cure)


def test_the_manifests_name_what_exists():
    contributes = json.loads((EXTENSION / "package.json").read_text())["contributes"]
    (grammar,), (language,) = contributes["grammars"], contributes["languages"]
    assert json.loads((EXTENSION / grammar["path"]).read_text())["scopeName"] == grammar["scopeName"]
    assert json.loads((EXTENSION / language["configuration"]).read_text())["comments"] == {"lineComment": "#"}
    points = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["entry-points"]["pygments.lexers"]
    assert list(points.values()) == [f"{PlanLexer.__module__}:{PlanLexer.__name__}"]


def test_the_report_highlights_the_plan_and_keeps_it_text(tmp_path):
    text = 'plan "<b>&</b>"\nate(Y1) ~ adjust(X1) role primary  # <script>'
    confounded(60).to_csv(data := tmp_path / "d.csv", index=False)
    assert main(["run", "-e", text, "--data", str(data), "--report", str(report := tmp_path / "r.html")]) == 0
    listing = next(
        each for each in re.findall(r"(?s)<pre>(.*?)</pre>", report.read_text(encoding="utf-8")) if "script" in each
    )
    assert re.search(r"<span[^>]*>role</span>", listing) and "<script>" not in listing
    assert html.unescape(re.sub(r"</?span[^>]*>", "", listing)) == text
