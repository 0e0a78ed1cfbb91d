import pytest

from causaldsl._language.compiler import compile_plan
from causaldsl._plugins.registry import installed
from causaldsl._registration.changes import compare

PLAN = """treatment arm (treated = "T", control = "C")
design randomized(p = 0.5)
let late = day > 30
primary: ate(Y, late) ~ adjust(age, sex)
    within(old: age > 65)
    using aipw(outcome = ensemble(glm, forest(trees = 50)))
    test pairwise
    role secondary
"""


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("age, sex", "age, sex, BMI", ["primary: covariate BMI added"]),
        ("age, sex", "sex, age", ["primary: covariate order changed to sex, age"]),
        ("Y, late", "Y", ["primary: outcome late removed"]),
        ("ate(", "att(", ["primary: estimand changed from ate to att"]),
        ("30", "60", ["primary: variable late redefined from day > 30 to day > 60"]),
        ("65", "70", ["primary: subgroup old changed from age > 65 to age > 70"]),
        ("aipw", "itmle", ["primary: estimator changed from aipw to itmle"]),
        ("50", "80", ["primary: outcome model: learner forest: trees changed from 50 to 80"]),
        ("glm, ", "glm, gam, ", ["primary: outcome model: learner gam added"]),
        ("pairwise", "pairwise(correction = bh)", ["primary: test pairwise: correction changed from holm to bh"]),
        ("secondary", "primary", ["primary: role changed from secondary to primary"]),
        ("primary:", "main:", ["main: renamed from primary"]),
        ("p = 0.5", "p = 0.6", ["design: p changed from 0.5 to 0.6"]),
        ("let", "alpha 0.01\ncluster site\nlet", ["cluster set to site", "alpha changed from 0.05 to 0.01"]),
        ("let", "missing(outcome = drop)\nlet", ["rule for a missing outcome changed from error to drop"]),
        ("let", "extra: ate(Z) ~ adjust() role primary\nlet", ["extra: primary analysis added, ate(Z)"]),
        ("let", "# a comment\nseed 0\nlet", []),
    ],
)
def test_changes_are_said_in_words(old, new, said):
    plans = [compile_plan(text, "x", installed()) for text in (PLAN, PLAN.replace(old, new, 1))]
    assert list(compare(*plans).changes) == said


def test_a_variable_that_is_only_described_cannot_be_redefined_unseen(study):
    study.freeze("let bmi = kg / m^2\ndescribe bmi\nate(Y) ~ adjust(X)\n")
    study.edit("m^2", "m")
    state = study.standing()
    assert state.record.changes == ("variable bmi redefined from kg / m^2 to kg / m",)
    assert state.labels == {"ate": "pre-specified"}
