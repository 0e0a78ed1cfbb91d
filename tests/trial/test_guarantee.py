import pytest

import causaldsl

THREE = "treatment A (treated = (1, 2), control = 0)\n"


@pytest.mark.parametrize(
    "text, said",
    [
        ("regression(Y) ~ model(A + A:V)", "add `V` to the model"),
        ("regression(Y) ~ model(A * V + W + A:V:W)", "add `V:W` to the model"),
        ("regression(Y) ~ model(V)", "no term with the treatment"),
        ("let T = A\nregression(Y) ~ model(T * V)", "write `A` itself"),
        ("let AV = A * V\nregression(Y) ~ model(A + V + AV)", "cannot see the treatment inside `AV`"),
        ("regression(Y) ~ model(A + I(A * V))", "a product as `A:V`"),
        ("regression(Y) ~ model(A * V) test no_effect(terms = V)", "choose from `A`, `A:V`"),
        ("regression(Y) ~ model(A * V) test no_effect(terms = A:W)", "`A:W` is not one of"),
        ("regression(Y) ~ model(A * V1) test no_effect(terms = A:V2)", "`A:V2` is not one of"),
        ("regression(Y) ~ model(A * V) test no_effect(terms = (A - A))", "`terms` is empty"),
        ("regression(Y) ~ model(A * V) test effect_modification(terms = A)", "choose from `A:V`"),
        ("regression(Y, family = logistic) ~ model(A * V) test effect_modification", "the linear family"),
        (THREE + "regression(Y) ~ model(A * V) test effect_modification", "two arms"),
        ("regression(Y) ~ model(V + A:V) test effect_modification", "the main term `A`"),
        ("regression(Y) ~ model(A + V) test effect_modification", "a product with the treatment"),
        ("cluster c\nregression(Y, covariance = HC2) ~ model(A)", "not offered with clusters"),
        ("cluster c\nate(Y) ~ adjust() test cmh(V)", "cannot allow for clusters"),
        ("weights w\nate(Y) ~ adjust() test residual_rank", "sampling weights"),
        (THREE + "regression(Y) ~ model(A) test residual_rank", "more than two arms"),
        ("missing(outcome = weight)\nate(Y) ~ adjust(V) test cmh(V)", "outcome = drop"),
        ("ate(Y) ~ adjust(V) by S test cmh(V)", "subgroups"),
        ("ate(Y) ~ adjust() test cmh(bins = 5)", "no variable to cut"),
        ("ate(Y) ~ adjust() test cmh(V, 5)", "`5` names no column"),
        ("ate(Y) ~ adjust() test cmh(Y)", "not a baseline variable"),
    ],
)
def test_refused_before_any_data(text, said):
    with pytest.raises(causaldsl.CausalDSLError) as refusal:
        causaldsl.compile(f"design randomized\n{text}")
    assert said in str(refusal.value)


@pytest.mark.parametrize("text", ["regression(Y) ~ model(A)", "ate(Y) ~ adjust() test cmh(V)"])
def test_an_observational_design_is_refused(text):
    with pytest.raises(causaldsl.CausalDSLError, match="only where treatment was randomised"):
        causaldsl.compile(text)


def test_the_treatment_and_the_model_may_be_lets(trial):
    named = "design randomized\nlet T = A == 1\ntreatment T\nlet both = T:V\nregression(Y) ~ model(T + V + both)"
    plain = "design randomized\nregression(Y) ~ model(A * V)"
    first, second = (causaldsl.run(each, trial)[0].tests[0].statistic for each in (named, plain))
    assert first == pytest.approx(second)


def test_a_subset_of_a_family_is_settled_by_the_data(trial):
    frame = trial.assign(X1=trial.V, X2=trial.W, X3=trial.w)
    plan = "design randomized\nregression(Y) ~ model({}) test no_effect(terms = {})"
    assert causaldsl.run(plan.format("A * X", "A:X2"), frame)[0].tests[0].df == 1
    with pytest.raises(causaldsl.CausalDSLError, match="`A:X2` is not one of"):
        causaldsl.run(plan.format("A * X1", "A:X"), frame)
