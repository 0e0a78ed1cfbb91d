"""The scenario language, and its draws against scipy's distributions."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import causaldsl
from causaldsl._language.scenarios import resolve_scenario
from causaldsl._simulate.drawing import Drawing


def plan_of(*lines, head="s"):
    return "\n    ".join([f"ate(Y) ~ adjust()\nscenario {head}", *lines])


def table_of(*lines, n=20_000):
    block = causaldsl.compile(plan_of(*lines))._compiled.scenarios[0]
    return Drawing(resolve_scenario(block), n, 1).table()


def draw(*lines, n=20_000):
    table = table_of(*lines, n=n)
    return {name: table.column(name).values for name in table.names}


@pytest.mark.parametrize(
    ("text", "reference"),
    [
        ("normal(1, 3)", stats.norm(1, 3)),
        ("normal(sd = 2)", stats.norm(0, 2)),
        ("lognormal(1, 0.5)", stats.lognorm(0.5, scale=np.e)),
        ("t(3, 1, 2)", stats.t(3, 1, 2)),
        ("uniform(-1, 4)", stats.uniform(-1, 5)),
        ("exponential(4)", stats.expon(scale=0.25)),
        ("bernoulli(0.2)", stats.bernoulli(0.2)),
        ("poisson(0.05)", stats.poisson(0.05)),
        ("poisson(3)", stats.poisson(3)),
        ("poisson(4000)", stats.poisson(4000)),
        ("categorical(1, 0, 3, 4)", stats.rv_discrete(values=([0, 2, 3], [1 / 8, 3 / 8, 1 / 2]))),
    ],
)
def test_distribution(text, reference):
    x = draw(f"X ~ {text}")["X"]
    values, counts = np.unique(x, return_counts=True)
    assert np.abs(np.cumsum(counts) / len(x) - reference.cdf(values)).max() < 2 / np.sqrt(len(x))


@pytest.mark.parametrize(
    ("options", "covariance"),
    [
        ("1, correlation = 0.5", [[1, 0.5, 0.5], [0.5, 1, 0.5], [0.5, 0.5, 1]]),
        ("(1, 2, 1), correlation = -0.5, structure = ar1", [[1, -1, 0.25], [-1, 4, -1], [0.25, -1, 1]]),
        ("covariance = ((1, 1, 0), (1, 1, 0), (0, 0, 2))", [[1, 1, 0], [1, 1, 0], [0, 0, 2]]),
    ],
)
def test_multivariate_normal(options, covariance):
    x = np.array(list(draw(f"X1..X3 ~ mvnormal((0, 1, 2), {options})").values()))
    assert x.mean(axis=1) == pytest.approx([0, 1, 2], abs=0.06)
    assert np.cov(x) == pytest.approx(np.array(covariance), abs=0.05, rel=0.04)


def test_several_targets_are_independent_and_unobserved_ones_are_left_out():
    found = draw("unobserved U ~ normal(0, 1)", "U = 2 * U", "X1..X2 ~ normal((U, 5), 1)")
    assert list(found) == ["X1", "X2"]
    assert np.cov(list(found.values())) == pytest.approx(np.diag([5, 1]), abs=0.15)


def test_a_draw_per_cluster_is_shared_by_its_members():
    found = draw(
        "site ~ clusters(4)", "ward ~ clusters(size = 5)", "U ~ normal(0, 1) per ward", "A ~ blocks() per site", n=42
    )
    assert sorted(np.bincount(found["site"].astype(int))[1:]) == [10, 10, 11, 11]
    assert np.bincount(found["ward"].astype(int))[1:].tolist() == [5] * 8 + [2]
    assert len(set(found["U"])) == len(set(zip(found["ward"], found["U"], strict=True))) == 9
    assert sorted(arm for _, arm in set(zip(found["site"], found["A"], strict=True))) == [0, 0, 1, 1]


def test_every_block_of_a_stratum_has_the_shares_exactly():
    found = draw("S ~ categorical(1, 2, 3)", "A ~ blocks((1/4, 1/2), strata = S, size = 8)", n=3001)
    for level in range(3):
        arm = found["A"][found["S"] == level]
        blocks = arm[: len(arm) // 8 * 8].reshape(-1, 8)
        assert (np.sort(blocks) == [0, 0, 1, 1, 2, 2, 2, 2]).all()
        assert len(np.unique(blocks, axis=0)) > len(blocks) / 2


def test_labels_and_missing_values():
    table = table_of(
        'S ~ categorical(1, 3, labels = ("z", "a"))', 'X = if(S == "z", missing, 1)', "Y ~ uniform(X - 9, X - 8)"
    )
    s, y = table.column("S"), table.column("Y").values
    is_z = np.array([s.label(each) == "z" for each in s.values])
    assert is_z.mean() == pytest.approx(0.25, abs=0.012)
    assert (np.isnan(y) == is_z).all()


@pytest.mark.parametrize(
    ("line", "cause", "cure"),
    [
        ("Y ~ norml(0, 1)", "no distribution named", "`normal`"),
        ("Y ~ normal(XX, 1)", "no variable named `XX`", "`X`"),
        ("Y ~ normal(Y, 1)", "no variable named `Y`", "lines above"),
        ("Y ~ normal(0, -1)", "`sd` is -1", "at least 0"),
        ("Y ~ normal(0, 1, 2)", "too many arguments", "normal(mean, sd)"),
        ("Y ~ normal(0, mean = 1)", "given twice", "remove one"),
        ("Y ~ X + normal(0, 1)", "one distribution", "Y = X + A"),
        ("Y = X + normal(0, 1)", "is a distribution", "E ~ normal(0, 1)"),
        ("Y ~ bernoulli()", "needs `p`", "bernoulli(p)"),
        ("Y ~ bernoulli(2)", "`p` is 2", "from 0 to 1"),
        ("Y1..Y3 ~ normal((0, 1), 1)", "2 values for 3 variables", "one for each"),
        ("Y, Z ~ mvnormal(0, 1, correlation = X)", "cannot differ", "parameter"),
        ("Y, Z ~ mvnormal(covariance = (1, 0, 0, 1))", "not a 2 by 2", "rows in brackets"),
        ("Y, Z ~ mvnormal(0, 1, structure = ar2)", "no correlation structure", "`ar1`"),
        ('Y ~ categorical(1, 1, labels = "a")', "2 different labels", "each level"),
        ("Y ~ clusters(4, size = 2)", "either a count or a size", "clusters(40)"),
        ("Y ~ normal(0, 1) per site", "no variable named `site`", "clusters(40)"),
        ("Y = X + missing", "only as a branch", "if(R == 1, Y, missing)"),
        ("Y, Y = X", "listed twice", "another name"),
    ],
)
def test_a_mistake_has_a_place_a_cause_and_a_cure(line, cause, cure):
    with pytest.raises(causaldsl.CausalDSLError) as caught:
        causaldsl.compile(plan_of("X ~ normal(0, 1)", line))
    (problem,) = caught.value.problems
    assert (problem.span.line, cause in problem.message, cure in problem.help) == (4, True, True)


@pytest.mark.parametrize(("head", "cause"), [("s(k)", "needs a number"), ("s(k = 1)", "has no effect")])
def test_a_mistake_in_the_parameters(head, cause):
    with pytest.raises(causaldsl.CausalDSLError, match=cause):
        causaldsl.compile(plan_of("X ~ normal(0, 1)", head=head))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("Y ~ bernoulli(X)", "`p` reaches"),
        ("Y ~ normal(X, 1) per site", "differs within a level"),
        ("Y1..Y3 ~ mvnormal(0, 1, correlation = -0.9)", "no variables can have"),
        ("Y ~ blocks(0.5, size = 3)", "multiple of 2"),
        ("Y ~ lognormal(1000 * X, 1)", "too large"),
        ("Y = log(X)", "no finite value"),
    ],
)
def test_a_mistake_that_only_a_draw_shows(line, cause):
    with pytest.raises(causaldsl.CausalDSLError, match=cause) as caught:
        draw("X ~ normal(0, 1)", "site ~ clusters(3)", line, n=100)
    assert caught.value.problems[0].span.line == 5


def test_the_canonical_form_compiles_to_the_same_plan():
    lines = "site ~ clusters(size = 3)", "unobserved U, `a b` ~ mvnormal(-k, structure = ar1) per site"
    plan = causaldsl.compile(plan_of(*lines, "Y = if(U > 0, `a b`, missing)", head="s(k = -1 / 3)"))
    assert causaldsl.compile(str(plan)) == plan


def test_checking_a_scenario_loads_no_numpy():
    code = f"import sys, causaldsl; causaldsl.compile({plan_of('Y ~ normal(0, 1)')!r}); print('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"
