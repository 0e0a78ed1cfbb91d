"""A real scheduler and two worker processes, on the loopback interface only."""

import os
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
from support import confounded, run
from visiting import WIDE, wide

import causaldsl
from causaldsl import CausalDSLError
from causaldsl._base.errors import DataError
from causaldsl._cli.main import main
from causaldsl._parallel import cluster as cluster_module
from causaldsl._parallel.workers import Workers

distributed = pytest.importorskip("distributed")

NODE = """
import asyncio, sys
import dask
from distributed import Scheduler, Worker

# These two monitors make imports in a worker several times slower.
dask.config.set({"distributed.worker.profile.enabled": False, "distributed.admin.system-monitor.gil.enabled": False})

async def serve(scheduler=None):
    local = dict(host="127.0.0.1", dashboard=False, dashboard_address="127.0.0.1:0")
    async with Worker(scheduler, nthreads=2, **local) if scheduler else Scheduler(port=0, **local) as node:
        print(node.address, flush=True)
        await node.finished()

asyncio.run(serve(*sys.argv[1:]))
"""
PLAN = """
trees: sd_difference(Y1) ~ adjust(X1, X2, site) using tmle(outcome = forest(trees = 5), folds = 2)
resampled: risk_ratio(D) ~ adjust(X1, X2) by site inference bootstrap(reps = 30)
"""


class LoopbackCluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self.scheduler = self.start()
        self.address = self.scheduler.stdout.readline().strip()
        assert self.address.startswith("tcp://127.0.0.1:")

    def start(self, *arguments, path=None):
        environment = {**os.environ, "TMPDIR": str(self.folder)} | ({"PYTHONPATH": str(path)} if path else {})
        self.processes.append(
            subprocess.Popen(
                [sys.executable, "-c", NODE, *arguments],
                cwd=self.folder,
                env=environment,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                text=True,
            )
        )
        return self.processes[-1]

    def add_workers(self, *paths):
        """A worker for each PYTHONPATH, or None. Returns their addresses."""
        return [each.stdout.readline().strip() for each in [self.start(self.address, path=path) for path in paths]]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in reversed(self.processes):
            process.kill()
            process.communicate()


def site_with(folder, package, version):
    details = folder / "site" / f"{package}-{version}.dist-info"
    details.mkdir(parents=True)
    (details / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: {version}\n")
    return details.parent


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The first worker has the package `shrubs` 1.0, which the second lacks, and an old LightGBM plugin."""
    with LoopbackCluster(folder := tmp_path_factory.mktemp("cluster")) as cluster:
        site_with(folder, "causaldsl_lightgbm", "0.0.1")
        cluster.workers = cluster.add_workers(site_with(folder, "shrubs", "1.0"), None)
        yield cluster


def test_a_plan_gives_the_same_bits_as_on_this_machine(cluster):
    data = confounded(9000)
    here = run(PLAN, data).to_dict()
    assert [each["error"] for each in here["analyses"]] == [None, None]
    assert run(PLAN, data, scheduler=cluster.address).to_dict() == here


def test_a_permutation_test_is_the_same_as_on_this_machine(cluster):
    plan = "design randomized(strata = site)\nate(Y2) ~ adjust(X1) test permutation(reps = 19)"
    here = run(plan, confounded(60))[0].tests
    assert here[0].p_value and run(plan, confounded(60), scheduler=cluster.address)[0].tests == here


def test_an_imputations_jackknife_is_the_same_as_on_this_machine(cluster, monkeypatch):
    plan = f"design randomized\n{WIDE}ate(Y) ~ adjust(X) using mmrm(dropout = copy_reference, variance = frequentist)"
    here, sent, spread = run(plan, wide(600))[0].estimates, [], Workers._spread
    monkeypatch.setattr(Workers, "_spread", lambda self, task, items: sent.extend(items) or spread(self, task, items))
    assert here[0].se and run(plan, wide(600), scheduler=cluster.address)[0].estimates == here
    assert len(sent) == 3


def test_learners_that_draw_from_the_global_generator_do_not_disturb_each_other(cluster):
    class Noisy:
        def fit(self, X, y):
            time.sleep(0.05)
            self.level = y.mean() + np.random.normal()

        def predict(self, X):
            return np.full(len(X), self.level)

    plan, options = (
        "ate(Y1) ~ adjust(X1) using aipw(outcome = noisy)",
        {"learners": {"noisy": causaldsl.Learner(Noisy)}},
    )
    there = run(plan, confounded(), scheduler=cluster.address, **options)
    assert there[0].error is None and there.to_dict() == run(plan, confounded(), **options).to_dict()


def test_data_are_sent_once_used_by_both_workers_and_forgotten(cluster, monkeypatch):
    sizes, put = [], cluster_module.Cluster.put
    monkeypatch.setattr(cluster_module.Cluster, "put", lambda self, part: sizes.append(part.nbytes) or put(self, part))
    x, pids = np.arange(100_000.0), set()
    with Workers(scheduler=cluster.address) as workers:
        for k in range(2):
            results = list(
                workers.map(lambda s, j: (time.sleep(0.02), s[0][j] + s[1], os.getpid())[1:], (x, k), range(20), "")
            )
            assert [value for value, _ in results] == list(range(k, 20 + k))
            pids |= {pid for _, pid in results}
    assert sum(size >= x.nbytes for size in sizes) == 1
    assert pids == {each.pid for each in cluster.processes[1:]}
    with distributed.Client(cluster.address, set_as_default=False) as client:
        for _ in range(600):
            if not (held := client.who_has()):
                break
            time.sleep(0.05)
    assert not held


def test_errors_arrive_intact(cluster):
    def fail(error, k):
        raise error

    error = DataError("a cause", help="a cure")
    with Workers(scheduler=cluster.address) as workers, pytest.raises(DataError) as raised:
        list(workers.map(fail, error, range(2), ""))
    assert raised.value.problems == error.problems


def test_workers_must_have_the_plans_packages(cluster):
    def refusal(**needs):
        with pytest.raises(CausalDSLError) as raised, Workers(scheduler=cluster.address, needs=needs):
            pass
        return {each.message for each in raised.value.problems}

    first, second = (f"the Dask worker at `{each}`" for each in cluster.workers)
    assert refusal(shrubs="1.0") == {f"{second} lacks shrubs 1.0, which the plan uses"}
    assert f"{first} has shrubs 1.0, and this machine has 2.0" in refusal(shrubs="2.0")
    (both,) = refusal(causaldsl="99")
    assert both.endswith(f"(like 1 more) has causaldsl {causaldsl.__version__}, and this machine has 99")
    assert "has python" in refusal(python="2.7.18").pop()
    with Workers(scheduler=cluster.address, needs={"python": "{}.{}.999".format(*sys.version_info)}) as workers:
        assert list(workers.map(pow, 2, range(3), "")) == [1, 2, 4]


def test_a_plan_is_refused_if_a_worker_has_another_version_of_its_plugin(cluster):
    pytest.importorskip("causaldsl_lightgbm")
    with pytest.raises(CausalDSLError, match=f"`{cluster.workers[0]}` has causaldsl-lightgbm 0.0.1, and this machine"):
        run("ate(Y1) ~ adjust(X1) using aipw(outcome = lightgbm)", confounded(), scheduler=cluster.address)


def test_a_simulation_gives_the_same_bits_as_on_this_machine(cluster):
    plan = causaldsl.compile("ate(Y) ~ adjust()\nscenario s\n    A ~ bernoulli(0.5)\n    Y ~ normal(A, 1)")
    there = plan.simulate(n=50, reps=20, scheduler=cluster.address)
    assert there.to_dict() == plan.simulate(n=50, reps=20).to_dict()


def test_a_worker_that_is_ended_mid_run_changes_nothing(tmp_path):
    class Fatal:
        """Ends the first worker process that gets to its third fit."""

        def fit(self, X, y):
            with open(log := tmp_path / f"fits-{os.getpid()}", "a") as file:
                file.write(".")
            if os.getpid() != caller and log.stat().st_size == 3 and not (tmp_path / "ended").exists():
                (tmp_path / "ended").touch(exist_ok=False)
                os._exit(1)
            self.slopes = np.linalg.lstsq(X, y + np.random.normal(size=len(y)))[0]

        def predict(self, X):
            return X @ self.slopes

    caller, data, learners = os.getpid(), confounded(9000), {"fatal": causaldsl.Learner(Fatal)}
    plan = "ate(Y1, Y2) ~ adjust(X1, X2) using aipw(outcome = fatal)"
    with LoopbackCluster(tmp_path) as cluster:
        cluster.add_workers(None, None)
        there = run(plan, data, learners=learners, scheduler=cluster.address)
        assert sorted(each.poll() == 1 for each in cluster.processes[1:]) == [False, True]
    assert there[0].error is None and there.to_dict() == run(plan, data, learners=learners).to_dict()


@pytest.mark.slow
def test_a_cluster_that_falls_apart(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "_REPLACE_SECONDS", 0.5)
    x, good = np.arange(100_000.0), site_with(tmp_path, "shrubs", "1.0")

    def total(workers):
        return sum(workers.map(lambda x, j: x[j], x, range(20), ""))

    def end_worker():
        cluster.processes[-1].kill()
        cluster.processes[-1].wait()

    with LoopbackCluster(tmp_path) as cluster:
        cluster.add_workers(good)
        with Workers(scheduler=cluster.address, needs={"shrubs": "1.0"}) as workers:
            assert total(workers) == 190
            end_worker()
            cluster.add_workers(good)
            assert total(workers) == 190, "the data went with the only worker, and are sent again"
            cluster.add_workers(None)
            with pytest.raises(CausalDSLError, match="lacks shrubs 1.0"):
                list(workers.map(lambda _, j: time.sleep(0.05), None, range(200), ""))
            end_worker()
            cluster.processes[-2].kill()
            with pytest.raises(CausalDSLError, match="has no workers"):
                total(workers)
            cluster.scheduler.kill()
            with pytest.raises(CausalDSLError, match="stopped answering"):
                total(workers)


def test_a_scheduler_with_no_workers_and_then_one_without_causaldsl(tmp_path, monkeypatch):
    (tmp_path / "bare").mkdir()
    (tmp_path / "bare" / "causaldsl.py").write_text("raise ModuleNotFoundError(\"No module named 'causaldsl'\")")
    with LoopbackCluster(tmp_path) as cluster:
        with monkeypatch.context() as patch, pytest.raises(CausalDSLError, match="has no workers\nhelp: start some"):
            patch.setattr(cluster_module, "_CONNECT_SECONDS", 2)
            run(PLAN, confounded(), scheduler=cluster.address)
        (worker,) = cluster.add_workers(tmp_path / "bare")
        with pytest.raises(CausalDSLError, match=f"`{worker}` cannot load causaldsl"):
            run(PLAN, confounded(), scheduler=cluster.address)


@pytest.mark.parametrize("address", ["tcp://127.0.0.1:{}", "127.0.0.1:port", "pigeon://127.0.0.1:{}", " "])
def test_an_unreachable_scheduler(address, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 0.3)
    confounded().to_csv(tmp_path / "study.csv", index=False)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = address.format(closed.getsockname()[1])
        assert main(["run", "-e", PLAN, "--data", str(tmp_path / "study.csv"), "--scheduler", address]) == 2
    errors = capsys.readouterr().err
    assert errors.startswith(f"error: cannot reach a Dask scheduler at `{address}`") and errors.count("\n") == 2


def test_a_missing_extra_gives_the_command_that_installs_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(CausalDSLError, match=r'pip install "\.\[dask\]"'):
        run(PLAN, confounded(), scheduler="tcp://127.0.0.1:1")
