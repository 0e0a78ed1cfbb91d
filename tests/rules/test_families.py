"""Families of rows, against closed testing by brute force and against other libraries."""

import itertools

import numpy as np
import pytest
from causaldsl_builtin.families.adjusting import Graph, adjusted
from scipy import stats
from statsmodels.stats.multitest import fdrcorrection_twostage, multipletests
from support import confounded, run

import causaldsl
from causaldsl._language.layout import laid_out

RNG = np.random.default_rng(4)
FRAME = confounded(150).assign(dose=RNG.choice(["Low", "High", "None"], 150))
FRAME["Y1"] += 0.6 * (FRAME.dose == "High")
HEAD = 'treatment dose (treated = ("Low", "High"), control = "None")\ndesign randomized\n'
TWO = HEAD + "main: conditional(Y1) ~ model(dose)\nsecond: ate(Y2) ~ adjust(X1)\n"
GRAPH = """multiplicity graph(
    main[arm = "High"]: 2/3 -> (main[arm = "Low"]: 0.5, second: 0.5),
    main[arm = "Low"]: 1/3 -> main[arm = "High"],
    second: 0 -> (main[arm = "Low"]: 1 - 0.001))
"""


def members(plan, frame=FRAME, key="adjusted_p_value"):
    return [each[key] for each in run(plan, frame).to_dict()["multiplicity"][0]["members"]]


@pytest.mark.parametrize("size", [2, 3, 7])
def test_methods_of_p_values_alone(size):
    for p in np.random.default_rng(size).random((20, size)) ** 4:
        for ours, theirs in (("hochberg", "simes-hochberg"), ("hommel", "hommel")):
            assert adjusted(p, ours) == pytest.approx(multipletests(p, method=theirs)[1])
        for level in (0.01, 0.05, 0.3):
            assert list(adjusted(p, "sharpened") <= level) == list(fdrcorrection_twostage(p, level, "bky")[0])
        for method in ("holm", "bonferroni", "sequence"):
            assert Graph.of(method, size, (), ()).adjusted(p) == pytest.approx(adjusted(p, method))


def test_a_graph_is_the_closed_test_of_its_weights():
    """A subset's weights are where the shares come to rest, if only its members absorb them."""
    rng = np.random.default_rng(0)
    for _ in range(30):
        shares, p = rng.dirichlet(np.ones(5)) * (rng.random(5) < 0.7), rng.random(5) ** 3 / 5
        arrows = rng.random((5, 5)) * (1 - np.eye(5)) * (rng.random((5, 5)) < 0.6)
        arrows /= np.maximum(arrows.sum(axis=1, keepdims=True) * 1.01, 1e-9)
        closed = np.zeros(5)
        for inside in map(np.array, itertools.product((False, True), repeat=5)):
            weights = shares @ np.linalg.inv(np.eye(5) - arrows * ~inside[:, None])
            ratios = p[inside] / np.maximum(weights[inside], 1e-12)
            closed[inside] = np.maximum(closed[inside], ratios.min(initial=1))
        assert Graph(shares, arrows).adjusted(p) == pytest.approx(closed)


def test_a_row_enters_with_its_own_p_value():
    results = run(TWO + "multiplicity holm(each(main), each(second))", FRAME)
    found = results.to_dict()["multiplicity"][0]["members"]
    assert {(each["analysis"], each["arm"]): each["p_value"] for each in found} == {
        (each.name, row.arm): row.p_value for each in results for row in each.estimates
    }


@pytest.mark.parametrize(("test", "side"), [("", "two-sided"), (" test superiority(better = higher)", "greater")])
def test_max_t_is_dunnetts_test(test, side):
    found = members(HEAD + f"main: conditional(Y1) ~ model(dose){test}\nmultiplicity max_t(each(main))")
    low, high, control = (FRAME.Y1[FRAME.dose == arm] for arm in ("Low", "High", "None"))
    wanted = stats.dunnett(low, high, control=control, alternative=side, rng=0).pvalue.min()
    assert min(found) == pytest.approx(wanted * (2 if test else 1), rel=0.02)


@pytest.mark.parametrize("setting", ["", "cluster school\n"])
def test_max_t_joins_analyses_of_the_same_people(setting):
    frame = confounded(300).assign(school=np.arange(300) // 3, U=lambda f: f.X1 + 0.3 * f.X2, V=lambda f: f.X1)
    frame["A"] = frame.school % 2
    head = f"design randomized\n{setting}a: ate(U) ~ adjust() inference influence\n"
    apart = members(head + "b: ate(V) ~ adjust() inference influence\nmultiplicity max_t(a, b)", frame)
    together = members(head + "c: ate(U, V) ~ adjust() inference influence\nmultiplicity max_t(each(c))", frame)
    assert apart == pytest.approx(together)
    others = head + "    population school < 50\nb: ate(U) ~ adjust() population school >= 50\nmultiplicity max_t(a, b)"
    least = min(members(others, frame, "p_value"))
    assert min(members(others, frame)) == pytest.approx(1 - (1 - least) ** 2, rel=0.005)


def test_max_t_joins_models_that_have_their_own_covariance():
    plan = "design randomized\na: conditional(Y2) ~ model(A)\nb: ate(Y2) ~ adjust()\nmultiplicity max_t(a, b)"
    frame = FRAME.assign(A=np.arange(150) % 2)
    assert min(members(plan, frame)) == pytest.approx(min(members(plan, frame, "p_value")), rel=0.01)


def test_a_graph_keeps_its_meaning_in_its_canonical_form_and_its_layout():
    plan = causaldsl.compile(TWO + GRAPH)
    assert causaldsl.compile(str(plan)) == plan != causaldsl.compile(TWO + GRAPH.replace("0.001", "0.002"))
    assert laid_out(" ".join(GRAPH.split()), "p") == GRAPH.replace("/", " / ")
    assert members(TWO + GRAPH, key="share") == [2 / 3, 1 / 3, 0]


@pytest.mark.parametrize(
    ("statement", "says"),
    [
        ("graph(main: 0.6, second: 0.6)", "sum to 1.2"),
        ("graph(main: 1 -> (second: 0.7, main: 0.3), second: 0)", "to itself"),
        ('graph(main: 1 -> (second: 0.7, main[arm = "Low"]: 0.7), second: 0, main[arm = "Low"]: 0)', "passes on"),
        ("graph(main: 1, second: 0)", "never be rejected"),
        ("graph(main, second)", "no share"),
        ('graph(main: 0.5 -> main[arm = "Low"], second: 0.5)', "not a member"),
        ("graph(each(main): 1)", "its own share"),
        ("holm(main: 0.5, second: 0.5)", "takes no shares"),
        ('holm(main[arm = "Hihg"], second)', "no row for the arm"),
        ('holm(main[arms = "High"], second)', "no option"),
        ('holm(main[group = "a"], second)', "no groups"),
        ('holm(main[outcome = "Y9"], second)', "no row for the outcome"),
        ("holm(main[outcome = Y1], second)", "fits 2 rows"),
        ('holm(each(main), main[arm = "Low"])', "twice"),
        ("max_t(main, second)", "single estimates"),
    ],
)
def test_mistakes_have_a_place_and_a_cure(statement, says):
    with pytest.raises(causaldsl.CausalDSLError, match=says) as caught:
        run(f"{TWO}multiplicity {statement}", FRAME)
    assert all(each.span and each.help for each in caught.value.problems)
