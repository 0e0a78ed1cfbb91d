import contextlib
import io
import os
import select
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest
from support import confounded, run

from causaldsl import CausalDSLError
from causaldsl._base.errors import DataError, Source, Span
from causaldsl._parallel import processes
from causaldsl._parallel import workers as worker_module
from causaldsl._parallel.workers import Workers

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and a pseudo-terminal")


@pytest.fixture(scope="module")
def two():
    with Workers(2) as workers:
        yield workers


def test_results_come_in_order_from_other_processes(two):
    results = list(two.map(lambda base, k: (time.sleep(0.05 * (k == 0)), base + k, os.getpid()), 100, range(40), ""))
    assert [value for _, value, _ in results] == list(range(100, 140))
    assert os.getpid() not in {pid for *_, pid in results}


def test_shared_is_unpacked_once_in_each_worker_and_afresh_for_each_map(two):
    def count(seen, k):
        seen.append(k)
        return os.getpid(), len(seen)

    for _ in range(2):
        results = list(two.map(count, [], range(30), ""))
        for worker in {pid for pid, _ in results}:
            counts = [count for pid, count in results if pid == worker]
            assert counts == list(range(1, len(counts) + 1))


def test_a_large_array_is_sent_once_until_it_changes(two, monkeypatch):
    sizes, put = [], processes.Processes.put
    monkeypatch.setattr(processes.Processes, "put", lambda self, part: sizes.append(part.nbytes) or put(self, part))
    x = np.asfortranarray(np.random.default_rng(0).normal(size=(20_000, 5)))

    def sums(tag):
        found = two.map(lambda shared, j: (shared[0][:, j].sum(), shared[0].flags.f_contiguous), (x, tag), range(5), "")
        assert list(found) == [(x[:, j].sum(), True) for j in range(5)]
        return sum(size >= x.nbytes for size in sizes)

    assert [sums("a"), sums("b")] == [1, 1]
    x[0] += 1
    assert sums("b") == 2


def test_copies_that_are_no_longer_used_are_dropped(two, monkeypatch):
    monkeypatch.setattr(worker_module, "_SPARE_BYTES", 0)
    for k in range(3):
        assert list(two.map(lambda x, j: x[j], np.full(50_000, k), range(2), "")) == [k, k]
    assert len(os.listdir(two._pool._folder)) == 2


def test_every_task_has_one_thread_and_the_callers_treatment_of_overflow(two):
    def setting(_, k):
        from threadpoolctl import threadpool_info

        return {pool["num_threads"] for pool in threadpool_info()}, np.geterr()["over"]

    for workers in (two, Workers()):
        with np.errstate(over="ignore"):
            assert list(workers.map(setting, None, range(2), "")) == [({1}, "ignore")] * 2


def test_errors_arrive_intact_after_the_results_before_them(two):
    error = DataError("a cause", Span(Source("plan", "ate(Y)"), 4, 5), "a cure")

    def fail(error, k):
        if k == 1:
            raise error
        return k

    results = two.map(fail, error, range(2), "")
    assert next(results) == 0
    with pytest.raises(DataError) as raised:
        next(results)
    assert raised.value.problems == error.problems
    with pytest.raises(ZeroDivisionError) as raised:
        list(two.map(lambda _, k: 1 / k, None, [1, 0], ""))
    assert "in <lambda>" in raised.value.__notes__[0]


def test_work_that_cannot_travel_is_refused(two):
    with pytest.raises(CausalDSLError, match="cannot be sent between processes"):
        list(two.map(lambda lock, k: k, threading.Lock(), range(2), ""))

    class Unknown:
        def __reduce__(self):
            return __import__, ("a_module_of_the_caller",)

    with pytest.raises(CausalDSLError, match="cannot load its work.*a_module_of_the_caller"):
        list(two.map(lambda _, k: k, Unknown(), range(2), ""))


def test_the_tasks_of_a_process_that_dies_are_run_again(two, tmp_path):
    def square(mark, k):
        if k == 5 and not mark.exists():
            mark.touch()
            os._exit(1)
        return k * k

    assert list(two.map(square, tmp_path / "died", range(12), "")) == [k * k for k in range(12)]
    assert (tmp_path / "died").exists()


def test_a_task_that_always_ends_its_process_is_an_error(two):
    with pytest.raises(CausalDSLError, match="ended without warning 3 times"):
        list(two.map(lambda _, k: os._exit(1), None, range(2), ""))


def test_leaving_ends_the_processes_and_removes_the_data():
    with Workers(2) as workers:
        results = workers.map(lambda _, k: (time.sleep(600 * k), os.getpid())[1], None, range(4), "")
        pid, folder = next(results), workers._pool._folder
    assert not psutil.pid_exists(pid) and not os.path.exists(folder)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"jobs": -2}, "cannot run -2 jobs"),
        ({"jobs": "two"}, "cannot run 'two' jobs"),
        ({"jobs": 2, "scheduler": "tcp://127.0.0.1:1"}, "no effect with a scheduler"),
        ({"scheduler": object()}, "by its address"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(CausalDSLError, match=message):
        Workers(**options)


def test_a_plan_gives_the_same_bits_with_one_job_and_two():
    plan = """
        trees: sd_difference(Y1) ~ adjust(X1, X2, site) using tmle(outcome = forest(trees = 5), folds = 2)
        resampled: risk_ratio(D) ~ adjust(X1, X2) by site inference bootstrap(reps = 30)
    """.replace("\n        ", "\n")
    data = confounded(9000)
    one, several = (run(plan, data, jobs=jobs).to_dict() for jobs in (1, 2))
    assert [each["error"] for each in one["analyses"]] == [None, None]
    assert one == several


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    "stream, progress, quiet, shown",
    [
        (Terminal, True, 0, True),
        (io.StringIO, True, 0, False),
        (Terminal, False, 0, False),
        (Terminal, True, 60, False),
    ],
)
def test_progress_needs_a_terminal_and_a_long_run(stream, progress, quiet, shown, monkeypatch, capsys):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(worker_module, "_QUIET_SECONDS", quiet)
    with contextlib.redirect_stderr(stream()) as errors, Workers(progress=progress) as workers:
        list(workers.map(lambda _, k: time.sleep(0.2), None, range(2), "fitting [red]\x07"))
    assert "fitting [red]\\x07" in errors.getvalue() if shown else errors.getvalue() == ""
    assert capsys.readouterr().out == ""


def ends(process):
    """A process closes its pipes a moment before the system shows it as ended."""
    with contextlib.suppress(psutil.NoSuchProcess):
        for _ in range(200):
            if process.status() == psutil.STATUS_ZOMBIE:
                return True
            time.sleep(0.05)
        return False
    return True


@posix
@pytest.mark.parametrize("stop", ["ctrl-c at the start", "ctrl-c", "kill"])
def test_stopping_a_run_leaves_no_process_file_or_traceback(stop, tmp_path):
    confounded().to_csv(tmp_path / "study.csv", index=False)
    (tmp_path / "temp").mkdir()
    screen, terminal = os.openpty()
    plan = "ate(Y1) ~ adjust(X1, X2) inference bootstrap(reps = 1000000)"
    process = subprocess.Popen(
        [sys.executable, "-m", "causaldsl", "run", "-e", plan, "--data", tmp_path / "study.csv", "--jobs", "2"],
        stdout=subprocess.PIPE,
        stderr=terminal,
        env={**os.environ, "TMPDIR": str(tmp_path / "temp"), "TERM": "xterm"},
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    shown = b""

    def read():
        return os.read(screen, 1 << 16) if select.select([screen], [], [], 0.05)[0] else b""

    def workers():
        return [each for each in psutil.Process(process.pid).children() if "LokyProcess" in str(each.cmdline())]

    try:
        while len(workers()) < 2 or not (stop == "ctrl-c at the start" or b"bootstrap of" in shown):
            assert process.poll() is None, shown
            shown += read()
        shown += read()
        started = workers()
        if stop == "kill":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGINT)
        output = process.communicate(timeout=60)[0]
        while more := read():
            shown += more
        assert all(map(ends, started))
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        os.close(screen), os.close(terminal)
    assert b"Traceback" not in shown and output == b""
    assert not list((tmp_path / "temp").iterdir())
    if stop != "kill":
        assert process.returncode == 130 and shown.rstrip().endswith(b"interrupted")


WITHOUT_PROCESS_TOOLS = """
import os, sys, time
sys.modules["psutil"] = None
from causaldsl import CausalDSLError
from causaldsl._parallel.workers import Workers
try:
    with Workers(2) as workers:
        print(list(workers.map(lambda _, k: {task}, None, range(8), "")))
except (ZeroDivisionError, CausalDSLError) as error:
    print(type(error).__name__)
"""


@posix
@pytest.mark.parametrize(
    "task, printed",
    [
        ("k", str(list(range(8)))),
        ("time.sleep(600) if k else 1 / k", "ZeroDivisionError"),
        ("time.sleep(600) if k else os._exit(1)", "CausalDSLError"),
    ],
    ids=["done", "failed", "died"],
)
def test_a_run_ends_without_psutil_and_pgrep(task, printed, tmp_path):
    command = [sys.executable, "-c", WITHOUT_PROCESS_TOOLS.format(task=task)]
    ended = subprocess.run(command, env={**os.environ, "PATH": str(tmp_path)}, capture_output=True, timeout=120)
    assert (ended.returncode, ended.stdout.decode().strip()) == (0, printed)
    assert task != "k" or ended.stderr == b""


def test_abandoning_a_long_queue_prints_nothing(two, capfd):
    for _ in range(3):
        with pytest.raises(ZeroDivisionError):
            list(two.map(lambda _, k: 1 / k, None, range(500), ""))
    assert capfd.readouterr().err == ""
