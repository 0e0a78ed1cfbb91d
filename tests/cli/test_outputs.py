"""No output replaces a lock, a plan or its data, and no failure to write loses a simulation."""

import contextlib
import errno
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import confounded

import causaldsl
from causaldsl import _execution
from causaldsl._cli.main import main
from causaldsl._simulate import study, truth

PLAN = 'data "study.csv"\nate(Y1) ~ adjust()\nscenario s\n    A ~ blocks(0.5)\n    Y1 ~ normal(A, 1)\n'
SIMULATE = ["simulate", "study.cdsl", "--n", "20", "--reps", "3"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(truth, "BATCH", 1000)
    for name in ("study", "other"):
        confounded(40).to_csv(f"{name}.csv", index=False)
        Path(f"{name}.cdsl").write_text(PLAN)
        assert main(["freeze", f"{name}.cdsl"]) == 0


@pytest.mark.parametrize(
    "command",
    [
        ["run", "study.cdsl", "--out"],
        ["run", "study.cdsl", "--data", "other.csv", "--out"],
        ["run", "study.lock", "--report"],
        ["run", "-e", PLAN, "--out"],
        ["sap", "-e", PLAN, "--format", "markdown", "--out"],
        [*SIMULATE, "--out"],
        [*SIMULATE, "--checkpoint"],
    ],
    ids=lambda command: f"{command[0]} {command[1][:10]} {len(command)}",
)
def test_force_spares_plans_locks_and_data(command):
    shutil.copy("other.lock", "deposited.json")
    os.link("study.csv", "same.csv")
    os.symlink("other.cdsl", "link.txt")
    before = {path: path.read_bytes() for path in Path().glob("*.*")}
    for name in {*map(str, before), "new.lock", "NEW.CDSL"} - {"other.csv"}:
        assert main([*command, name, "--force"]) == 2, name
    assert {path: path.read_bytes() for path in Path().glob("*.*")} == before
    assert main([*command, "fine.txt", "--force"]) == 0


def test_an_example_does_not_replace_a_registered_plan():
    assert main(["example", "trial"]) == main(["example", "trial", "--force"]) == main(["freeze", "trial.cdsl"]) == 0
    assert main(["example", "trial", "--force"]) == 2


@pytest.mark.parametrize("flag", ["--out", "--report"])
def test_a_simulation_whose_output_cannot_be_written_keeps_its_draws(flag, monkeypatch, capsys):
    Path("results").mkdir()
    run_draws = study.run_draws
    monkeypatch.setattr(study, "run_draws", lambda *given: shutil.rmtree("results", True) or run_draws(*given))
    assert main([*SIMULATE, flag, "results/out"]) == 2
    assert "the draws are kept" in capsys.readouterr().err
    monkeypatch.setattr(study, "run_draws", lambda *given: pytest.fail("a draw was run again"))
    assert main([*SIMULATE, "--out", "out.json"]) == 0
    assert not list(Path("cache/causaldsl").iterdir())
    monkeypatch.setattr(study, "run_draws", run_draws)
    afresh = causaldsl.simulate(Path("study.cdsl"), 20, 3).to_dict()
    assert json.loads(Path("out.json").read_text()) == afresh


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_without_a_checkpoint_the_results_go_to_standard_output(capsys):
    Path("cache").write_text("not a folder")
    capsys.readouterr()
    assert main([*SIMULATE, "--out", "/dev/full"]) == 2
    assert json.loads(capsys.readouterr().out)["reps"] == 3


@pytest.mark.parametrize("error", [MemoryError(), OSError(errno.ENOMEM, "Cannot allocate memory")])
def test_running_out_of_memory_is_an_error(error, monkeypatch, capsys):
    def bind(*given):
        raise error

    monkeypatch.setattr(_execution, "bind", bind)
    for command in (["run", "study.cdsl"], ["check", "study.cdsl"], ["explain", "study.cdsl"], SIMULATE):
        assert main(command) == 2
        assert "error: there is not enough memory\nhelp: use" in capsys.readouterr().err
    for call in (lambda: causaldsl.run(PLAN), lambda: causaldsl.simulate(PLAN, 20, 3)):
        with pytest.raises(causaldsl.CausalDSLError, match="not enough memory"):
            call()


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize(
    "command", ["plugins", "example", "check study.cdsl", "explain study.cdsl", "verify study.cdsl"]
)
def test_a_full_standard_output_is_an_error(command, capsys):
    with open("/dev/full", "w") as full, contextlib.redirect_stdout(full):
        assert main(command.split()) == 2
    assert "error: cannot write the output" in capsys.readouterr().err


@pytest.mark.parametrize("command", [["run", "study.cdsl"], SIMULATE])
@pytest.mark.parametrize(
    ("name", "said"),
    [("x.docx", "--report x.docx"), ("x.HTML", "--report"), ("x.rtf", "a .rtf file"), ("x" * 300, "too long")],
    ids=lambda each: each[:8],
)
def test_an_output_that_cannot_be_written_is_refused_before_the_run(command, name, said, monkeypatch, capsys):
    monkeypatch.setattr(_execution, "bind", None)
    before = sorted(os.listdir())
    assert main([*command, "--out", name]) == 2 and said in capsys.readouterr().err
    assert sorted(os.listdir()) == before


def test_a_read_only_folder_is_found_before_the_run(monkeypatch, capsys):
    def refuse(*_):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(_execution, "bind", None)
    monkeypatch.setattr(Path, "touch", refuse)
    assert main(["run", "study.cdsl", "--report", "x.html"]) == 2 and "Read-only" in capsys.readouterr().err


def test_an_interrupt_during_the_first_imports():
    program = """if True:
        import sys
        class Interrupting:
            def find_spec(self, name, *_):
                if name.startswith("causaldsl._base"):
                    raise KeyboardInterrupt
        sys.meta_path.insert(0, Interrupting())
        import causaldsl.__main__
    """
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (130, "interrupted\n")
