"""The measures against a plain loop over the same draws and against closed forms; resuming; and the command."""

import csv
import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import LinearRegression

import causaldsl
from causaldsl._cli.main import main
from causaldsl._language.scenarios import resolve_scenario
from causaldsl._simulate import study
from causaldsl._simulate.draws import SimulatedStudy
from causaldsl._simulate.power import sample_size
from causaldsl._simulate.records import EstimateRow

SCENARIO = """
scenario s(effect = 0.5)
    A ~ blocks(0.5)
    Y ~ normal(effect * A, 1)
    Z ~ normal(0, 1)
    E ~ bernoulli(0.1)
"""
SIMPLE = "design randomized(p = 0.5)\nate(Y) ~ adjust()" + SCENARIO


def test_the_measures_are_those_of_running_the_plan_on_each_draw(simulate, small_population):
    text = """alpha 0.3
both: ate(Y, Z) ~ adjust() test homogeneity
rare: risk_ratio(E) ~ adjust() test no_effect
worse: ate(Y) ~ adjust() test noninferiority(margin = 0.1, better = higher)
multiplicity holm(both, rare)"""
    plan, reps, runs = causaldsl.compile(text + SCENARIO), 40, []
    for number in range(reps):
        table = (
            SimulatedStudy(plan._compiled, resolve_scenario(plan._compiled.scenarios[0]), 30).drawing(number).table()
        )
        runs.append(plan.run(pd.DataFrame({name: table.column(name).values for name in table.names})))
    found = simulate(text + SCENARIO, n=30, reps=reps).to_dict()
    y, z, rare = (pd.concat(run.to_frame().iloc[[j]] for run in runs) for j in range(3))
    error = y.estimate - 0.5
    expected = {
        "bias": error.mean(),
        "bias_mcse": error.sem(),
        "sd": error.std(),
        "mean_se": y.se.mean(),
        "rmse": np.sqrt((error**2).mean()),
        "coverage": ((y.lower <= 0.5) & (y.upper >= 0.5)).mean(),
        "simultaneous_coverage": np.mean(
            np.array((y.simultaneous_lower <= 0.5) & (y.simultaneous_upper >= 0.5)) & np.array(z.adjusted_p_value > 0.3)
        ),
        "rejection_rate": (y.p_value <= 0.3).mean(),
        "familywise_error": (z.adjusted_p_value <= 0.3).mean(),
    }
    assert {key: found["estimates"][0][key] for key in expected} == pytest.approx(expected)
    row = found["estimates"][2]
    assert 0 < row["undefined"] == rare.se.isna().sum() == reps - row["draws"]
    assert "no events" in row["reason"]
    rejected = np.array([[each["rejected"] for each in run.to_dict()["multiplicity"][0]["members"]] for run in runs])
    own = [
        np.mean([(run[name].tests[0].p_value or 1) <= level for run in runs])
        for name, level in (("both", 0.3), ("rare", 0.3), ("worse", 0.15))
    ]
    rates = [*own, *rejected.mean(axis=0), rejected.any(axis=1).mean()]
    assert [each["rejection_rate"] for each in found["tests"]] == pytest.approx(rates)
    assert found["tests"][1]["undefined"] == sum(run["rare"].tests[0].p_value is None for run in runs)


def test_power_is_that_of_the_t_test(simulate, small_population):
    found = simulate(SIMPLE, n=[80, 160], reps=300, power=0.8).to_dict()
    for row in found["estimates"]:
        df = row["n"] - 2
        exact = stats.nct.sf(stats.t.ppf(0.975, df), df, 0.25 * np.sqrt(row["n"]))
        assert row["rejection_rate"] == pytest.approx(exact, abs=3.5 * row["rejection_rate_mcse"])
        assert row["sd"] == pytest.approx(2 / np.sqrt(row["n"]), abs=3.5 * row["sd_mcse"])
    (size,) = found["sample_sizes"]
    assert size["n"] == pytest.approx(128, abs=3.5 * size["n_mcse"])


def test_the_sample_size_is_exact_for_a_z_test_and_its_error_is_its_spread():
    def curve(rates):
        pairs = zip((100, 400), rates, strict=True)
        return [EstimateRow(n=n, parameters={}, analysis="a", rejection_rate=rate) for n, rate in pairs]

    exact = stats.norm.cdf(0.17 * np.sqrt([100, 400]) - 1.96)
    found = sample_size(curve(exact), 0.8, 1000)
    assert found.n == np.ceil(((1.96 + stats.norm.ppf(0.8)) / 0.17) ** 2)
    noisy = np.random.default_rng(0).binomial(1000, exact, (500, 2)) / 1000
    assert found.n_mcse == pytest.approx(np.std([sample_size(curve(each), 0.8, 1000).n for each in noisy]), rel=0.12)
    assert [sample_size(curve(exact), power, 1000).out_of_range for power in (0.1, 0.99)] == ["below", "above"]
    assert sample_size(curve([0, 1]), 0.8, 1).n == 400


def test_failed_draws_are_counted_and_spare_the_other_analyses(simulate, small_population):
    plan = """design randomized
fine: regression(Y) ~ model(A)
edge: ate(Y) ~ adjust(Z) along(Z, at = (0, 2)) test no_effect
multiplicity holm(fine, edge)"""
    found = simulate(plan + SCENARIO, n=30, reps=20)
    tests = found.to_frame("tests")
    assert tests["failed"][0] == 0 < tests["failed"][1] < 20
    assert "`at` goes beyond" in tests["reason"][1]
    assert (tests["draws"] + tests["failed"] + tests["undefined"] == 20).all()
    assert f"edge failed in {tests['failed'][1]} of 20 draws" in repr(found)


def test_a_draw_does_not_depend_on_the_jobs_or_on_the_other_settings(simulate):
    plan = "ate(Y) ~ adjust(Z) using aipw(folds = 2)" + SCENARIO
    alone = simulate(plan, n=60, reps=6).to_dict()["estimates"]
    among = simulate(plan, n=[40, 60], reps=6, set={"effect": [0, 0.5]}, jobs=2).to_dict()["estimates"]
    assert among[-1:] == alone


class Counter:
    """Stands in for running draws, to count them and to interrupt."""

    def __init__(self, monkeypatch):
        self.done, self.stop_at, self._run = 0, None, study.run_draws
        monkeypatch.setattr(study, "run_draws", self)

    def __call__(self, *arguments):
        if self.done == self.stop_at:
            raise KeyboardInterrupt
        self.done += 1
        return self._run(*arguments)


def test_an_interrupted_run_resumes_past_a_torn_record(simulate, small_population, cache, monkeypatch):
    options = {"n": [20, 30], "reps": 8}
    whole = simulate(SIMPLE, **options).to_dict()
    counter = Counter(monkeypatch)
    for counter.stop_at in (5, 12):
        with pytest.raises(KeyboardInterrupt):
            simulate(SIMPLE, **options)
        (path,) = cache.iterdir()
        path.write_bytes(path.read_bytes()[:-9])
    counter.stop_at = None
    assert simulate(SIMPLE, **options).to_dict() == whole
    assert counter.done == 16 + 2
    assert not list(cache.iterdir())


def test_a_named_checkpoint_is_kept_and_no_other_file_is_touched(simulate, small_population, tmp_path, monkeypatch):
    path, counter = tmp_path / "kept", Counter(monkeypatch)
    first, second = (simulate(SIMPLE, n=20, reps=3, checkpoint=path).to_dict() for _ in range(2))
    assert (first, counter.done) == (second, 3)
    for content, cause in ((path.read_bytes(), "other settings"), (b"my notes", "not a checkpoint")):
        path.write_bytes(content)
        with pytest.raises(causaldsl.CausalDSLError, match=cause):
            simulate(SIMPLE, n=20, reps=4, checkpoint=path)
        assert path.read_bytes() == content


def test_the_callers_learners_never_resume_unasked(simulate, small_population, cache, monkeypatch):
    Counter(monkeypatch).stop_at = 1
    with pytest.raises(KeyboardInterrupt):
        simulate("ate(Y) ~ adjust(Z) using aipw(outcome = own)" + SCENARIO, {"own": LinearRegression()}, n=60, reps=2)
    assert not cache.exists()


def test_an_unusable_cache_is_only_a_warning(simulate, small_population, cache):
    cache.parent.write_text("a file")
    assert "cannot write the checkpoint" in simulate(SIMPLE, n=20, reps=1).warnings[0]


def test_the_formats_agree_and_text_stays_text(small_population, tmp_path, capsys):
    plan = 'ate(Y) ~ adjust() within("=<b>$x$": Z > 0) test no_effect' + SCENARIO.replace("effect", "bias")
    command = ["simulate", "-e", plan, "--n", "40,80", "--reps", "4", "--set", "bias=0,1", "--power", "0.5"]
    assert main([*command, "--out", str(tmp_path / "a.json"), "--report", str(tmp_path / "a.html")]) == 0
    found = json.loads((tmp_path / "a.json").read_text())
    assert [(row["parameters"]["bias"], row["n"]) for row in found["tests"]] == [(0, 40), (0, 80), (1, 40), (1, 80)]
    page = (tmp_path / "a.html").read_text()
    assert "<svg" in page and "=&lt;b&gt;$x$" in page and "<b>" not in page
    assert main([*command, "--format", "csv"]) == 0
    row = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))[3]
    assert (row["kind"], row["group"], row["parameters.bias"]) == ("estimate", "'=<b>$x$", "1.0")
    assert float(row["bias"]) == found["estimates"][3]["bias"]
    assert main(command) == 0
    assert f"{found['tests'][3]['rejection_rate']:.1%}" in capsys.readouterr().out


def test_with_one_size_the_plot_follows_the_sweep(simulate, small_population):
    found = simulate(SIMPLE, n=20, reps=3, set={"effect": [3, 0]})
    axes = found.plot()["ate"].axes[0]
    rates = found.to_frame().sort_values("effect")[["effect", "rejection_rate"]]
    assert (axes.get_xlabel(), axes.lines[0].get_xydata().tolist()) == ("effect", rates.to_numpy().tolist())
    assert "<table>" in found._repr_html_()


@pytest.mark.parametrize(
    ("plan", "flags", "message"),
    [
        ("ate(Y) ~ adjust()", "--n 50", "has no scenario"),
        (SIMPLE + "scenario t\n  A = 1", "--n 50", "several scenarios"),
        (SIMPLE, "--n 50 --scenario t", "no scenario named `t`"),
        (SIMPLE, "--n 10,000", "commas only between"),
        (SIMPLE, "--n 50 --reps 0", "`reps` cannot be 0"),
        (SIMPLE, "--n 50 --set efect=1", "did you mean `effect`"),
        (SIMPLE, "--n 50 --set effect=nan", "cannot be nan"),
        (SIMPLE, "--n 50 --set effect", "cannot read"),
        (SIMPLE, "--n 50 --power 0.8", "two or more"),
        (SIMPLE, "--n 50,60 --power 80", "such as 0.8"),
        ("ate(Y) ~ adjust(W)" + SCENARIO, "--n 50", "no column named `W` in the scenario `s`"),
    ],
)
def test_bad_usage(plan, flags, message, capsys):
    assert main(["simulate", "-e", plan, *flags.split()]) == 2
    assert message in capsys.readouterr().err


def test_no_size_gives_power_where_there_is_no_effect():
    plan = """biased: ate(Y) ~ adjust() test no_effect sensitivity confounding
margin: ate(Y) ~ adjust(X) test noninferiority(margin = 0.6, better = higher)
scenario s(effect = 0)
    X ~ normal(0, 1)
    A ~ bernoulli(expit(X))
    Y ~ normal(X + effect * A, 1)
"""
    simulation = causaldsl.simulate(plan, [30, 300], 20, set={"effect": [0, 0.6]}, power=0.8)
    found = simulation.to_dict()
    idle = {
        (row["analysis"], row["name"], row["parameters"]["effect"]) for row in found["sample_sizes"] if row["no_effect"]
    }
    assert idle == {("biased", None, 0), ("biased", "no_effect", 0), ("margin", None, 0)}
    assert all(row["n"] is None for row in found["sample_sizes"] if row["no_effect"])
    assert "None: there is no effect" in str(simulation)
    assert "biased: its `sensitivity` analyses are not simulated" in found["warnings"]
