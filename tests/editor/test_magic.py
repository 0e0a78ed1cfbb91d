"""`%%causaldsl` in an IPython shell."""

import pytest
from support import confounded

import causaldsl

PLAN = 'ate(Y1) ~ adjust(X1) note "{frame} $frame"'


@pytest.fixture(scope="module")
def shell(tmp_path_factory):
    interactive = pytest.importorskip("IPython.core.interactiveshell")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("IPYTHONDIR", str(tmp_path_factory.mktemp("ipython")))
        patch.setattr(interactive.InteractiveShell, "init_sys_modules", lambda self: None)  # It would replace __main__.
        shell = interactive.InteractiveShell(user_ns={"frame": confounded(80)})
        shell.run_cell("%load_ext causaldsl").raise_error()
        yield shell


def test_a_cell_gives_what_run_gives(shell, tmp_path):
    shown = shell.run_cell(f"%%causaldsl --data frame --out results\n{PLAN}").result
    assert shown is shell.user_ns["results"] and "<table" in shown._repr_html_()
    assert shown[0].estimates == causaldsl.run(PLAN, confounded(80))[0].estimates
    confounded(80).to_csv(path := tmp_path / "my data.csv", index=False)
    from_file = shell.run_cell(f'%%causaldsl --data "{path}"\n{PLAN}').result
    assert from_file[0].estimates[0].estimate == pytest.approx(shown[0].estimates[0].estimate)


def test_check_needs_no_data(shell, capsys):
    shell.run_cell(f"%%causaldsl --check --out plan\n{PLAN}").raise_error()
    assert shell.user_ns["plan"] == causaldsl.compile(PLAN) and "inference jackknife" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("cell", "said"),
    [
        ("--data frame\nate(Y1) ~ adjust(Z)", "plan:2:18"),
        (f"--data fram\n{PLAN}", "did you mean `frame`?"),
        (f"--data frame --out frame\n{PLAN}", "would replace the data"),
    ],
)
def test_an_error_stops_the_cell_without_a_traceback(shell, capsys, cell, said):
    assert not shell.run_cell(f"%%causaldsl {cell}").success
    output = "".join(capsys.readouterr())
    assert said in output and "Traceback" not in output
