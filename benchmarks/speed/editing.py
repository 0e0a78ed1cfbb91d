"""What the language server does after a keystroke, against the parser alone."""

from __future__ import annotations

import contextlib
import io
import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.speed.measuring import Comparison, seconds, study
from causaldsl._base.errors import Collector, Source
from causaldsl._cli.main import main
from causaldsl._language.parser import parse

_ESTIMANDS = ("ate", "scaled_mean", "mann_whitney", "quantile_effect", "variance_ratio", "att")
_METHODS = ("aipw", "tmle(outcome = forest(trees = 200), folds = 5)", "aipw(outcome = ensemble(glm, gam))")


def long_plan() -> str:
    """200 lines, none of them blank or a comment: 5 of settings, and 39 analyses."""
    lines = ['data "study.csv"', "treatment A", "missing(outcome = weight)", "population X1 > -3", "let X = X1..X8"]
    for k in range(39):
        lines += [
            f"a{k}: {_ESTIMANDS[k % 6]}(Y{k % 4 + 1}) ~ adjust(X, spline(X9, df = 3))",
            f"    within(low: X{k % 8 + 1} < {k / 100}, high: X{k % 8 + 1} >= {k / 100})",
            f"    using {_METHODS[k // 6 % 3]}",
            "    test homogeneity",
            "    role secondary",
        ]
    return "\n".join(lines) + "\n"


def editing() -> Iterator[Comparison]:
    from causaldsl._editor.server import View

    text, keystrokes = long_plan(), itertools.count()
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "plan.cdsl")).write_text(text)
        study(1000, 9, 4).to_csv(path.with_name("study.csv"), index=False)

        def compared(work: str, edited: str, marks: int) -> Comparison:
            def diagnose() -> None:
                found = View(path.as_uri(), f"# {next(keystrokes)}\n{edited}").diagnostics()
                assert len(found) == marks, found

            def bare() -> None:
                assert len(parse(Source("plan", text), Collector())) == 44

            return Comparison(f"{work}, against its parse", *seconds(diagnose, bare, repeats=15), 5)

        yield compared("diagnostics for a 200-line plan and its data", text, 0)
        with contextlib.redirect_stdout(io.StringIO()):
            assert main(["freeze", str(path)]) == 0
        yield compared("the same with a lock and a changed analysis", text.replace("using aipw", "using tmle", 1), 1)
