from dataclasses import replace

import pytest
from causaldsl_builtin.clauses.heading import Alpha

from causaldsl import Learner, Option
from causaldsl._plugins.registry import installed
from causaldsl._registration import standing as standing_module
from causaldsl._registration.lock import lock_text, read_lock
from causaldsl._registration.standing import LockMismatch

PLAN = """plan "A title"
population adult
let adult = age >= 18
let big = size > 3
estimand gap(Y) = mean(Y | treated) - mean(Y | control) with(null = 0)
a: ate(Y) ~ adjust(age) role primary
b: risk_ratio(big) ~ adjust(age) role secondary
c: gap(Z) ~ adjust(age)
multiplicity holm(a, b)
"""
FOREST = "main: ate(Y) ~ adjust(age) using aipw(outcome = forest)\nother: ate(Z) ~ adjust(age)\n"
TREES = installed().learner("forest").options["trees"].default


def having(result, label):
    return "".join(name for name, each in result.labels.items() if each == label)


def later_release(**options):
    """The registry with other options for `forest`."""
    forest = installed().learner("forest")
    forest = replace(forest, options={**forest.options, **options})
    offers = (replace(each, value=forest) if each.name == "forest" else each for each in installed().offers)
    return replace(installed(), offers=tuple(offers))


def trees(result):
    return dict(result.plan.analyses[0].estimator.outcome.options)["trees"]


def test_without_a_lock_there_is_no_standing(study):
    study.plan.write_text(PLAN)
    assert study.standing() is None
    with pytest.raises(LockMismatch, match="no lock"):
        study.standing(locked=True)


@pytest.mark.parametrize(
    ("old", "new", "touched"),
    [
        ("ate(Y) ~ adjust(age)", "ate(Y) ~ adjust(age, sex)", "a"),
        ("role secondary", "role primary", "b"),
        ("size > 3", "size > 4", "b"),
        ("let big = size > 3\n", "", "b"),
        ("age >= 18", "age >= 21", "abc"),
        ("let adult = age >= 18\n", "", "abc"),
        ("null = 0", "null = 1", "c"),
        ("holm(a, b)", "bh(a, b)", "ab"),
        ("holm(a, b)", "holm(a, b, c)", "abc"),
        ("multiplicity holm(a, b)", "", "ab"),
        ("population adult", "population adult\nalpha 0.1", "abc"),
        ("population adult", "population adult\nseed 1", "abc"),
        ("population adult", 'population adult\ndata "d.csv" (missing = -9)', "abc"),
        ("population adult", 'population adult\nintercurrent "death" (strategy = composite)', "abc"),
        ("c: gap", "d: gap", "d"),
        ("c: gap", "d: att(W) ~ adjust()\nc: gap", "d"),
        ("A title", "Another title", ""),
    ],
)
def test_a_change_is_unregistered_until_it_is_recorded(study, old, new, touched):
    study.freeze(PLAN)
    study.edit(old, new)
    result = study.standing()
    assert (having(result, "unregistered"), having(result, "amended"), result.intact) == (touched, "", False)
    with pytest.raises(LockMismatch):
        study.standing(locked=True)
    assert study.command("amend", "--reason", "why") == 0
    result = study.standing(locked=True)
    assert (having(result, "unregistered"), having(result, "amended"), result.intact) == ("", touched, True)


WORDED = """data "d.csv"
intercurrent "death" (strategy = composite, note = "counted as a failur")
estimand gap(Y) = ate(Y) with(null = 0, description = "the gapp")
a: ate(Y) ~ adjust(age) note "the main anlysis"
b: gap(Z) ~ adjust(age)
"""


@pytest.mark.parametrize(
    ("old", "new", "shown"),
    [
        ('"d.csv"', '"d.xlsx" (sheet = "final")', "sheet"),
        ('"d.csv"', '"d.csv" (separator = ";")', "separator"),
        ('"d.csv"', '"d.csv" (encoding = "latin-1")', "encoding"),
        ("anlysis", "analysis", "note"),
        ("failur", "failure", "note"),
        ("gapp", "gap", "gap"),
        ("a: ate", "treatment A (treated = 1)\na: ate", "treated"),
        ("a: ate", "treatment A (treated = 1, control = 0)\na: ate", "control"),
    ],
)
def test_a_harmless_edit_is_shown_and_changes_no_label(study, old, new, shown):
    study.freeze(WORDED)
    study.edit(old, new)
    assert study.command("diff") == 0 and shown in study.out
    assert having(study.standing(), "pre-specified") == "ab"
    assert study.command("amend", "--reason", "tidying") == 0
    assert having(study.standing(locked=True), "pre-specified") == "ab"


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("", "treatment A (treated = 0)"),
        ("", "treatment A (control = 1)"),
        ("", "treatment A (treated = 1, control = 2)"),
        ("", "treatment B (treated = 1)"),
        ('treatment A (treated = "x")', 'treatment A (control = "x")'),
        ('treatment A (treated = "x")', 'treatment A (treated = ("x", "y"))'),
        ('treatment A (treated = "x", control = "y")', 'treatment A (treated = "x", control = "z")'),
        ('data "d.csv"', 'data "d.csv" (decimal = ",")'),
    ],
)
def test_an_edit_that_can_change_the_arms_or_the_values_is_not_harmless(study, before, after):
    study.freeze(f"{before}\nate(Y) ~ adjust(age)")
    study.plan.write_text(f"{after}\nate(Y) ~ adjust(age)")
    assert study.standing().labels == {"ate": "unregistered"}


def test_a_family_that_rests_on_an_unregistered_member_is_flagged(study):
    study.freeze(PLAN)
    study.edit("size > 3", "size > 4")
    assert any("holm(a, b) rest on the unregistered `b`" in each for each in study.standing().warnings)


def test_a_reversal_does_not_restore_pre_specification(study):
    study.freeze(PLAN)
    study.amend("size > 3", "size > 4")
    study.edit("size > 4", "size > 3")
    assert having(study.standing(), "unregistered") == "b"
    study.command("amend", "--reason", "back")
    assert having(study.standing(), "amended") == "b"


def test_an_analysis_removed_and_put_back_is_amended(study):
    study.freeze(PLAN)
    study.edit("c: gap", "# c: gap")
    assert study.standing().record.omitted == ("c",)
    study.command("amend", "--reason", "dropped")
    assert study.standing().record.omitted == ()
    study.amend("# c: gap", "c: gap")
    assert having(study.standing(), "amended") == "c"


def test_unnamed_analyses_are_known_by_content(study):
    study.freeze("ate(U) ~ adjust()\nate(V) ~ adjust()\n")
    study.edit("ate(U) ~ adjust()\n", "")
    result = study.standing()
    assert (result.labels, result.record.omitted) == ({"ate": "pre-specified"}, ("ate: ate(U)",))
    study.edit("ate(V)", "ate(W) ~ adjust()\nate(U) ~ adjust()\nate(V)")
    assert study.standing().labels == {"ate": "unregistered", "ate_2": "pre-specified", "ate_3": "pre-specified"}


def test_a_family_that_shifts_to_other_unnamed_analyses_is_a_change(study):
    study.freeze("ate(U) ~ adjust()\nate(V) ~ adjust()\nmultiplicity holm(ate, ate_2)")
    study.edit("ate(U)", "ate(W) ~ adjust()\nate(U)")
    assert set(study.standing().labels.values()) == {"unregistered"}


def test_swapping_two_names_is_a_change_to_both(study):
    study.freeze("primary: ate(U) ~ adjust()\nsecondary: ate(V) ~ adjust()\n")
    study.plan.write_text("secondary: ate(U) ~ adjust()\nprimary: ate(V) ~ adjust()\n")
    assert set(study.standing().labels.values()) == {"unregistered"}


def test_a_later_release_runs_the_frozen_default(study):
    study.freeze('data "old.csv"\n' + FOREST)
    study.edit("old.csv", "new.csv")
    result = study.standing(later_release(trees=Option("integer", 7)), locked=True)
    assert (trees(result), result.plan.settings.data_file) == (TREES, "new.csv")
    assert set(result.labels.values()) == {"pre-specified"}
    assert any("the frozen one is used" in each for each in result.warnings)


@pytest.mark.parametrize(("written", "label"), [(TREES, "pre-specified"), (7, "unregistered")])
def test_an_option_that_is_spelled_out_is_never_overruled(study, written, label):
    study.freeze(FOREST)
    study.edit("forest", f"forest(trees = {written})")
    result = study.standing(later_release(trees=Option("integer", 7)))
    assert (trees(result), result.labels["main"]) == (written, label)


def test_an_amendment_elsewhere_keeps_the_frozen_default(study):
    study.freeze_with(FOREST, later_release(trees=Option("integer", 7)))
    study.amend("ate(Z)", "att(Z)")
    result = study.standing()
    assert (trees(result), result.labels) == (7, {"main": "pre-specified", "other": "amended"})


def test_a_settings_default_is_frozen_too(study, monkeypatch):
    study.freeze(FOREST)
    monkeypatch.setattr(Alpha, "declared", replace(Alpha.declared, default=0.01))
    assert study.standing(locked=True).plan.settings.alpha == 0.05
    study.edit("main:", "alpha 0.01\nmain:")
    result = study.standing()
    assert (result.plan.settings.alpha, result.intact) == (0.01, False)


def test_a_bare_describe_does_not_stop_a_default_from_being_restored(study, monkeypatch):
    study.freeze("describe\n" + FOREST)
    monkeypatch.setattr(Alpha, "declared", replace(Alpha.declared, default=0.01))
    assert study.standing(locked=True).plan.settings.alpha == 0.05


def test_an_option_that_the_lock_does_not_fix_is_flagged(study):
    study.freeze(FOREST)
    warnings = study.standing(later_release(honest=Option("flag", True))).warnings
    assert any("does not fix `honest` of `forest`" in each for each in warnings)


def test_a_none_that_the_lock_left_out_keeps_its_label_but_a_new_one_does_not(study):
    def tree(depths=(1, 2)): ...

    learners = Learner(tree, options={"depths": Option("any")}), Learner(tree)
    old, new = (installed().adding("learner", {"tree": each}) for each in learners)
    study.freeze_with("main: ate(Y) ~ adjust(X) using aipw(outcome = tree(depths = none))\n", old)
    result = study.standing(new, locked=True)
    assert result.labels == {"main": "pre-specified"}
    assert "depths" not in dict(result.plan.analyses[0].estimator.outcome.options)
    assert any("the frozen one is used" in each for each in result.warnings)
    study.freeze_with("main: ate(Y) ~ adjust(X) using aipw(outcome = tree)\n", old)
    study.edit("tree", "tree(depths = none)")
    assert study.standing(new).labels == {"main": "unregistered"}


def test_a_plugin_learners_defaults_are_frozen(study):
    def first(neighbours=5): ...

    def second(neighbours=9): ...

    old, new = (installed().adding("learner", {"knn": Learner(each)}) for each in (first, second))
    study.freeze_with(FOREST.replace("forest", "knn"), old)
    assert dict(study.standing(new, locked=True).plan.analyses[0].estimator.outcome.options)["neighbours"] == 5


def test_an_analysis_whose_plugin_is_missing_is_listed_as_left_out(study):
    registry = installed().adding("learner", {"knn": Learner(lambda: None)})
    study.freeze_with(FOREST.replace("forest", "knn"), registry)
    study.edit("main:", "# main:")
    result = study.standing()
    assert (result.labels, result.record.omitted, result.intact) == ({"other": "pre-specified"}, ("main",), False)


@pytest.mark.parametrize(
    ("old", "new"),
    [("age", "sex"), ("forest", "gam"), ("forest", "forest(trees = 3)"), ("main:", "alpha 0.2\nmain:")],
)
def test_a_rebuilt_chain_cannot_pass_another_text_under_the_registered_digest(study, old, new):
    digest = study.freeze(FOREST)
    study.edit(old, new)
    study.lock.write_text(lock_text([replace(read_lock(study.lock)[0], text=study.plan.read_text())]))
    assert study.command("verify", "--digest", digest) == 1


def test_changed_software_is_flagged_but_not_refused(study, monkeypatch):
    study.freeze(FOREST)
    then = read_lock(study.lock)[0].software
    monkeypatch.setattr(standing_module, "software", lambda *_: {**then, "numpy": "99"})
    result = study.standing(locked=True)
    assert result.record.software_changes == (f"numpy was {then['numpy']} and is now 99",)
    assert any("numpy" in each for each in result.warnings)
