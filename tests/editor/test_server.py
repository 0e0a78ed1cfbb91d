"""The language server, as an editor meets it. Every plan has CRLF line ends and names beyond ASCII."""

import random

import pytest
from support import ROOT

from causaldsl._cli.main import main
from causaldsl._language.analyses import clause_kinds
from causaldsl._plugins.registry import installed

HEAD = 'data "données.csv"  # 😀\ntreatment bras\nlet 𝑿 = âge, `größe cm`\n'
ATE = "ate(血圧) ~ adjust(𝑿) "


def plan(text):
    return (HEAD + text).replace("\n", "\r\n")


@pytest.fixture
def path(tmp_path):
    rows = "".join(f"{row % 2},{30 + row % 7},{160 + row % 11},{120 + row % 13}\r\n" for row in range(80))
    (tmp_path / "données.csv").write_bytes(f"bras,âge,größe cm,血圧\r\n{rows}".encode())
    return tmp_path / "étude.cdsl"


def fixes(editor, diagnostic):
    actions = editor.about("codeAction", range=diagnostic["range"], context={"diagnostics": [diagnostic]})
    return [editor.edited(*each["edit"]["changes"][editor.uri]) for each in actions]


def labels(editor):
    return {each["label"] for each in editor.here("completion")}


def test_errors_come_and_go_as_one_types(editor, path):
    assert editor.open(path, plan(ATE)) == []
    editor.type(plan(ATE + "using tmel\nalpha 7\nlet z = âge * 2 +\n"))
    found = editor.diagnostics()
    assert [(editor.under(each), each["severity"]) for each in found] == [("tmel", 1), ("7", 1), ("+", 1)]
    editor.type(plan("let z = âge + `größe cm`\nate(血圧) ~ adjust(z)"))
    assert [(editor.under(each), each["severity"]) for each in editor.diagnostics()] == [("âge + `größe cm`", 2)]


@pytest.mark.parametrize(
    ("text", "wrong", "right"),
    [
        (ATE + "using aipw(outcome = forrest)", "forrest", "forest"),
        (ATE + 'note "😀 a\u0302ge\u200b" using aipw(flods = 2)', "flods", "folds"),
        ("ate(血圧) ~ adjust(a\u0302ges)", "a\u0302ges", "âge"),
        ("ate(血圧) ~ adjust(größe_cm)", "größe_cm", "`größe cm`"),
        ("relative_risk(血圧) ~ adjust()", "relative_risk", "risk_ratio"),
        ("ate(血圧) ~ model(𝑿)", "model", "adjust"),
        (ATE + 'role "primry"', "primry", "primary"),
        (ATE + "usng tmle", "usng", "using"),
    ],
)
def test_a_quick_fix_mends_the_plan(editor, path, text, wrong, right):
    (found,) = editor.open(path, plan(text))
    assert fixes(editor, found) == [plan(text.replace(wrong, right))]
    assert editor.open(path, plan(text.replace(wrong, right))) == []


def test_a_faulty_rule_is_marked_at_its_place(editor, path):
    analyses = f"a: {ATE}\nb: {ATE}\nc: {ATE} looks(n = (60, 40))\n"
    found = editor.open(path, plan(analyses + "multiplicity graph(a: 0.7, b: 0.4)\nmultiplicity holm(a, nobody)"))
    assert [editor.under(each) for each in found] == ["40", "0.4", "nobody"]
    assert all("help: " in each["message"] for each in found)


def test_no_quick_fix_changes_the_estimand(editor, path):
    (found,) = editor.open(path, plan("cate(血圧) ~ adjust()"))
    assert fixes(editor, found) == []


@pytest.mark.parametrize(
    ("text", "offered", "absent"),
    [
        ("¦", "ate mean regression doubled design let", "âge using from forest"),
        ("column ¦", "âge", "ate"),
        ("主要: ri¦", "risk_ratio like", "design âge"),
        ("ate(¦", "血圧 𝑿 log", "ate design"),
        ("ate(血圧) ~ ¦", "adjust", "model âge"),
        ("regression(血圧, ¦", "family covariance", "folds"),
        ("quantile_effect(血圧, ¦) ~ adjust()", "q âge", "folds"),
        ("mean(血圧 | ¦", "treated control", "âge"),
        ("ate(血圧) ~ adjust(â¦\n" + ATE, "âge spline", "forest"),
        (ATE + "\n    ¦\n", "using by test", "let plan âge"),
        (ATE + "using ¦", "aipw tmle mmrm", "forest âge"),
        (ATE + "using tmle(¦", "outcome folds submodel", "trees âge"),
        (ATE + "using aipw(outcome = ensemble(glm, ¦", "forest hedge", "aipw âge"),
        (ATE + "using aipw(\n    outcome = hedge(¦),  # 😀\n)", "depth", "trees"),
        (ATE + "test noninferiority(better = ¦", "higher lower", "âge"),
        ("oops(\nmissing(outcome = ¦)\n" + ATE, "drop weight", "indicator"),
        (f"α: {ATE}\nβ: {ATE}\nmultiplicity holm(α, ¦", "β", "âge"),
        ("scenario s\n    ξ ~ normal()\n    y ~ ¦", "bernoulli", "ate"),
        ("scenario s\n    ξ ~ normal()\n    y ~ normal(¦\n    z ~ normal()", "ξ sd", "z âge"),
        (f"α: {ATE}\nβ: like(¦", "α", "âge"),
        ('section background """\n¦\n"""', "", "ate"),
        ("# ¦", "", "ate âge"),
        (ATE + 'note "¦', "", "ate âge"),
    ],
)
def test_completion_of_a_half_written_plan(editor, path, text, offered, absent):
    editor.open(path, plan(text))
    found = labels(editor)
    assert set(offered.split()) <= found and not found & set(absent.split())


def test_completion_knows_all_that_is_declared(editor, path):
    registry = installed()
    kinds = clause_kinds(registry).values()
    for text, names in {
        "¦": [
            *registry.names("estimand"),
            *registry.names("primitive"),
            *(each.word for each in kinds if not each.in_analysis),
        ],
        ATE + "¦": [each.word for each in kinds if each.in_analysis],
        ATE + "test ¦": registry.names("test"),
        ATE + "using ¦": registry.names("estimator"),
        ATE + "using aipw(outcome = ¦": registry.names("learner"),
    }.items():
        editor.open(path, plan(text))
        assert set(names) <= labels(editor)


@pytest.mark.parametrize("typed", ["gr¦", "`gr¦`", "`größe ¦", "g¦rö"])
def test_a_completed_column_gets_its_backticks(editor, path, typed):
    editor.open(path, plan(f"ate(血圧) ~ adjust(𝑿, {typed})"))
    item = next(each for each in editor.here("completion") if each["label"] == "größe cm")
    assert editor.edited(item["textEdit"]) == plan("ate(血圧) ~ adjust(𝑿, `größe cm`)")


@pytest.mark.parametrize(
    ("text", "word", "said"),
    [
        ("scaled_¦mean(血圧) ~ adjust(𝑿)", "scaled_mean", "scaled_mean(Y | control) = ate(Y) / sd(Y | arm)"),
        ("doub¦led(", "doubled", "doubled(Y) = 2 * ate(Y)"),
        (ATE + "using aipw(cl¦ip = 0.1)", "clip", "Default: `0.01`"),
        (ATE + "using aipw(fol¦ds = 2, outcome = forest)", "folds", "Default here: `5`"),
        (ATE + "using aipw(fol¦ds = 2)", "folds", "Default here: `1`"),
        (ATE + "using aipw(outcome = hed¦ge)", "hedge", "a hedge of shrubs"),
        (ATE + "using aipw(outcome = hedge(de¦pth = ", "depth", "Default: `3`"),
        ("主¦要: " + ATE, "主要", "inference jackknife"),
        ("ate(血圧) ~ adjust(¦𝑿)", "𝑿", "let 𝑿 = âge, `größe cm`"),
    ],
)
def test_hover(editor, path, text, word, said):
    editor.open(path, plan(text))
    found = editor.here("hover")
    assert editor.under(found) == word and said in found["contents"]["value"]


@pytest.mark.parametrize(
    ("text", "line", "name"),
    [
        ("ate(血圧) ~ adjust(𝑿¦", 2, "𝑿"),
        ("é¦cart(血圧) ~ adjust()\nestimand écart(Y) = ate(Y)", 4, "écart"),
        (f"α: {ATE}\nβ: {ATE}\nmultiplicity holm(α, ¦β)", 4, "β"),
        ("scenario a\n  ξ ~ normal()\nscenario b\n  η, ξ ~ normal()\n  y = ¦ξ", 6, "ξ"),
        (f"primary: {ATE} role pri¦mary", None, None),
        ("血圧: ate(血¦圧) ~ adjust()", None, None),
    ],
)
def test_definition(editor, path, text, line, name):
    editor.open(path, plan(text))
    found = editor.here("definition")
    assert (found and found["range"]["start"]["line"], found and editor.under(found)) == (line, name)


def test_formatting_keeps_line_ends_and_leaves_broken_text_alone(editor, path):
    options = {"tabSize": 4, "insertSpaces": True}
    editor.open(path, "\ufeff" + plan("ate( 血圧 )~adjust(𝑿) using tmle # 😀"))
    (edit,) = editor.about("formatting", options=options)
    assert editor.edited(edit) == plan("ate(血圧) ~ adjust(𝑿)\n    using tmle  # 😀\n")
    editor.open(path, plan("ate( 血圧"))
    assert editor.about("formatting", options=options) == []


def test_each_analysis_that_differs_from_the_lock_is_marked(editor, path):
    text = plan(f"α: {ATE}\nβ: median(血圧) ~ adjust(𝑿)\n")
    path.write_bytes(text.encode())
    assert main(["freeze", str(path)]) == 0

    def marks(text):
        return {
            editor.under(each): each["message"]
            for each in editor.open(path, text)
            if each.get("code") == "unregistered"
        }

    assert editor.open(path, text) == []
    changed = text.replace(ATE, ATE + "using tmle")
    assert list(marks(changed)) == list(marks(changed + "γ: ate(")) == ["ate(血圧)"]
    assert "tmle" in marks(changed)["ate(血圧)"]
    assert [("alpha" in each) for each in marks(text + "alpha 0.1").values()] == [True, True]
    assert "leaves out β" in editor.open(path, plan(f"α: {ATE}"))[0]["message"]

    path.write_bytes(changed.encode())
    editor.open(path, changed)
    assert main(["amend", str(path), "--reason", "a better estimator", "--outcomes-not-seen"]) == 0
    editor.tell(
        "workspace/didChangeWatchedFiles", {"changes": [{"uri": path.with_suffix(".lock").as_uri(), "type": 2}]}
    )
    assert [each["code"] for each in editor.diagnostics()] == ["amended"]
    path.with_suffix(".lock").write_text("{")
    assert "no analysis counts as registered" in editor.open(path, text)[0]["message"]


def test_only_the_head_of_the_data_is_read(editor, path):
    data = path.with_name("données.csv")
    data.write_bytes(data.read_bytes() + b'\0\xff"no table, from here on')
    assert editor.open(path, plan("ate(血圧) ~ adjust(¦)")) == [] and "âge" in labels(editor)
    assert main(["check", "-e", plan(ATE), "--data", str(data)]) == 2


def test_an_analysis_has_the_columns_of_its_own_table(editor, path):
    path.with_name("labs.csv").write_text("bras,sodium\n0,1\n1,2\n")
    text = 'table labs "labs.csv"\nate(sodium) ~ adjust(¦) from labs\nate(sodium) ~ adjust()'
    assert [each["range"]["start"]["line"] for each in editor.open(path, plan(text))] == [5]
    assert {"sodium", "âge"} & labels(editor) == {"sodium"}


def test_a_plan_without_data_or_a_file(editor, path):
    assert [each["severity"] for each in editor.open(path, 'data "later.csv"\nate(Y) ~ adjust(X)')] == [3]
    assert editor.open(path, 'data "-"\nate(Y) ~ adjust(X)') == []
    assert editor.open("untitled:1", plan(ATE)) == []
    assert len(editor.open("untitled:1", "¦")) == 1 and "ate" in labels(editor)


def test_every_request_is_answered_wherever_the_typing_stops(editor, path):
    rng, text = random.Random(0), (ROOT / "specs" / "trial.cdsl").read_text(encoding="utf-8").replace("\n", "\r\n")
    for cut in rng.sample(range(len(text)), 15):
        editor.open(path, f"{text[:cut]}¦{rng.choice(['', text[cut + 5 :]])}")
        assert isinstance(editor.here("completion"), list)
        for method in ("hover", "definition"):
            assert (found := editor.here(method)) is None or editor.under(found)


def test_a_plain_client_gets_plain_text_and_hears_of_a_new_column_unasked(plain_editor, path):
    (found,) = plain_editor.open(path, plan("scaled_me¦an(poids) ~ adjust()"))
    shown = plain_editor.here("hover")["contents"]
    assert shown["kind"] == "plaintext" and shown["value"].startswith("scaled_mean (estimand)")
    assert "poids" in found["message"] and not any(mark in shown["value"] for mark in ("```", "**", "\\"))
    table = path.with_name("données.csv")
    table.write_bytes(table.read_bytes().replace("血圧".encode(), b"poids"))
    assert plain_editor.diagnostics() == []
