"""Plugins as a stranger installs them: real entry points, seen by the command in a new process."""

import json

import numpy as np
import pytest
from installing import installed
from sklearn.neighbors import KNeighborsRegressor
from support import confounded, run

HEAD = "import causaldsl\nfrom causaldsl import *\n"
HOOK = HEAD + "@hookimpl\ndef causaldsl_{}():\n    return {}\n"
PACKAGES = {
    "neighbours": """
import causaldsl
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor

@causaldsl.hookimpl
def causaldsl_learners():
    return {
        "knn": causaldsl.Learner(regressor=KNeighborsRegressor, classifier=KNeighborsClassifier),
        "unseeded": causaldsl.Learner(RandomForestRegressor, RandomForestClassifier),
    }
""",
    "sisters": HEAD
    + """
print("a banner, which must not reach the results")

def horvitz_thompson(task, times):
    return [task.average(task.weight * task.y, group) * times for group in task.groups]

def first_is_positive(estimates, above):
    return estimates.one_sided(above, greater=True)[0]

@hookimpl
def causaldsl_estimators():
    return {"ht": Estimator(horvitz_thompson, nuisances=("propensity",), options={"times": Option("number", 1)})}

@hookimpl
def causaldsl_estimands():
    return {"doubled": "estimand doubled(Y) = 2 * ate(Y) with(null = 0)", "misnamed": "estimand other(Y) = ate(Y)"}

@hookimpl
def causaldsl_tests():
    return {"positive": Test(first_is_positive, options={"above": Option("number", 0)})}
""",
    "one": HOOK.format("learners", "{'twin': Learner(dict)}"),
    "another": HOOK.format("learners", "{'twin': Learner(dict)}"),
}
BROKEN = {
    "absent": ("import a_library_that_is_missing", "ModuleNotFoundError: No module named 'a_library_that_is_missing'"),
    "exits": ("raise SystemExit('no licence')", "SystemExit: no licence"),
    "garbled": ("def (", "SyntaxError"),
    "unmarked": ("def causaldsl_learners(): return {}", "mark each with `@causaldsl.hookimpl`"),
    "misspelt": (HOOK.format("learner", "{}"), "unknown hook 'causaldsl_learner'"),
    "listed": (HOOK.format("learners", "[]"), "causaldsl_learners must return a dict, not list"),
    "bare": (HOOK.format("learners", "{'x': dict}"), "the learner `x` must be a Learner, not type"),
    "made": (HOOK.format("learners", "{'x': Learner(object())}"), "`regressor` of the learner `x` must be a class"),
    "options": (HOOK.format("learners", "{'x': Learner(dict, options={'k': 5})}"), "`causaldsl.Option` for each"),
    "kind": (HOOK.format("tests", "{'x': Test(len, options={'k': Option('numbr')})}"), "did you mean `number`?"),
    "inputs": (HOOK.format("learners", "{'x': Learner(dict, inputs='columns')}"), "did you mean `column`?"),
    "comma": (HOOK.format("estimators", "{'x': Estimator(len, nuisances=('outcome'))}"), "cannot be 'outcome'"),
}
PLAN = """
knn: ate(Y1) ~ adjust(X1, X2) using aipw(outcome = knn(n_neighbors = 20, weights = distance), folds = 1)
forest: ate(Y1) ~ adjust(X1, X2) using aipw(outcome = unseeded(n_estimators = 3), folds = 2,
    propensity = unseeded(n_estimators = 3, min_samples_leaf = 30))
ht: mean(Y1 | treated) ~ adjust(X1, X2) using ht(times = 3)
doubled: doubled(Y1) ~ adjust(X1, X2) test positive(above = 1.5)
"""


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    return installed(tmp_path_factory.mktemp("site"), PACKAGES | {"absent": BROKEN["absent"][0]})


def results_of(command, *options):
    done = command("run", "-e", PLAN, "--data", "study.csv", "--format", "json", *options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def results(command):
    """Another plugin fails to load and two more clash, and this plan needs none of them."""
    return results_of(command)


def test_each_hook_gives_the_answer_worked_by_hand(results):
    from scipy import stats

    data = confounded()
    knn, _, ht, doubled = results["analyses"]
    plain = run("ate(Y1) ~ adjust(X1, X2)", data)[0]
    chance, x, y = plain.nuisances["propensity[1]"], data[["X1", "X2"]].to_numpy(), data.Y1.to_numpy()
    means = []
    for own, p in ((data.A == 0, 1 - chance), (data.A == 1, chance)):
        fitted = KNeighborsRegressor(20, weights="distance").fit(x[own], y[own]).predict(x)
        means.append(np.mean(own / p * (y - fitted) + fitted))
    assert knn["estimates"][0]["estimate"] == pytest.approx(means[1] - means[0])
    assert ht["estimates"][0]["estimate"] == pytest.approx(3 * np.mean(data.A * y / chance))
    twice, se = 2 * plain.estimates[0].estimate, 2 * plain.estimates[0].se
    assert (doubled["estimates"][0]["estimate"], doubled["estimates"][0]["se"]) == pytest.approx((twice, se))
    assert doubled["tests"][0]["name"] == "positive"
    assert doubled["tests"][0]["p_value"] == pytest.approx(stats.t.sf((twice - 1.5) / se, len(y) - 1))


def test_the_result_names_the_plugins_that_were_used(results):
    assert {name: v for name, v in results["software"].items() if v == "1.2"} == {"neighbours": "1.2", "sisters": "1.2"}


def test_an_unseeded_forest_gives_the_same_in_another_process_with_two_jobs(command, results):
    assert results_of(command, "--jobs", "2") == results


def test_check_finds_every_misuse_without_data(command):
    misuses = {
        "ate(Y) ~ adjust(X) using aipw(outcome = knn(n_neighbours = 20))": "did you mean `n_neighbors`?",
        "ate(Y) ~ adjust(X) using aipw(outcome = kn)": "did you mean `knn`?",
        "ate(Y) ~ adjust(X) using ht(time = 2)": "did you mean `times`?",
        "ate(Y) ~ adjust(X) test positive(above = high)": "`above` cannot be `high`",
        "ate(Y) ~ adjust(X) using aipw(outcome = twin)": "`twin` is offered more than once, by `another`, `one`",
        "ate(Y) ~ adjust(X) using aipw(outcome = rare)": "the plugin `absent`, which failed to load: ModuleNotFound",
        "misnamed(Y) ~ adjust(X)": "the plugin `sisters` does not define `misnamed` properly",
        "ate(Y) ~ adjust(X) using aipw(outcome = knn)\nweights w": "`knn` cannot take the sampling weights",
    }
    done = command("check", "-e", "\n".join(f"a{j}: {line}" for j, line in enumerate(misuses)))
    assert done.returncode == 2
    assert [message for message in misuses.values() if message not in done.stderr] == []


def test_plugins_lists_offers_clashes_and_each_failure_with_its_cause(tmp_path):
    packages = {name: code for name, (code, _) in BROKEN.items()} | PACKAGES
    del packages["neighbours"]
    done = installed(tmp_path, packages)("plugins")
    failures = dict(line.split(" failed to load: ") for line in done.stdout.splitlines() if "failed to load" in line)
    assert failures.keys() == BROKEN.keys()
    for name, (_, cause) in BROKEN.items():
        assert cause in failures[name]
    assert "sisters 1.2\n  estimators: ht\n  estimands:  doubled, misnamed\n  tests:      positive\n" in done.stdout
    assert "`twin` is offered more than once" in done.stderr
