"""A function of a table, run in R and timed there, so that R's start and its reading of the table are not counted."""

from __future__ import annotations

import contextlib
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

_SERVE = """
d <- read.csv(commandArgs(TRUE)[1])
requests <- file("stdin", "r")
while (length(readLines(requests, 1))) {
    spent <- system.time(answer <- work(d))
    cat(sprintf("%.17g", c(spent[["user.self"]] + spent[["sys.self"]], answer)), "\\n")
    flush(stdout())
}
"""


def lacking_in_r(package: str) -> str | None:
    """Why this package cannot be run, with the cure."""
    if not shutil.which("Rscript"):
        return f"`Rscript` is not on the path; install R and {package} (in Debian, r-cran-{package.lower()})"
    if subprocess.run(["Rscript", "-e", f"find.package('{package}')"], capture_output=True).returncode:
        return f"R lacks {package}; in R, run `install.packages('{package}')`"
    return None


class RSession:
    """Each call of `work` runs the R function once, and leaves its numbers in `answer`."""

    def __init__(self, process: subprocess.Popen[str]) -> None:
        self._process, self._spent, self.answer = process, 0.0, np.zeros(0)

    def work(self) -> None:
        print(file=self._process.stdin, flush=True)
        if not (line := self._process.stdout.readline()):
            raise RuntimeError("R ended without an answer; its message is above")
        spent, *answer = map(float, line.split())
        self._spent, self.answer = self._spent + spent, np.array(answer)

    def clock(self) -> float:
        """The processor time of this process, and of R inside its function."""
        return time.process_time() + self._spent


@contextlib.contextmanager
def r_session(source: str, frame: pd.DataFrame) -> Iterator[RSession]:
    """`source` defines `work`, a function from a data frame to numbers."""
    with tempfile.TemporaryDirectory() as folder:
        script, table = Path(folder, "peer.R"), Path(folder, "table.csv")
        script.write_text(source + _SERVE)
        frame.to_csv(table, index=False)
        with subprocess.Popen(
            ["Rscript", script, table], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        ) as process:
            yield RSession(process)
