"""A table of harms from a million events of 50,000 people, beside the time to read the files alone."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import causaldsl

PEOPLE, EVENTS, TERMS = 50_000, 1_000_000, 2_000
PLAN = """
data "people.csv"
table ae "events.csv"
person USUBJID
design randomized
column TRTEMFL (kind = flag)
harms(ae, terms = (AEBODSYS, AEDECOD), when = TRTEMFL, severity = AESEV) ~ adjust()
"""


def write(folder: Path) -> None:
    rng, ids = np.random.default_rng(0), np.array([f"01-701-{each:06}" for each in range(PEOPLE)])
    pd.DataFrame({"USUBJID": ids, "A": np.arange(PEOPLE) % 2}).to_csv(folder / "people.csv", index=False)
    term = (TERMS * rng.random(EVENTS) ** 3).astype(int)
    events = {
        "USUBJID": rng.choice(ids, EVENTS),
        "AEBODSYS": np.array([f"CLASS {each % 25}" for each in range(TERMS)])[term],
        "AEDECOD": np.array([f"TERM {each}" for each in range(TERMS)])[term],
        "AESEV": rng.choice(["MILD", "MODERATE", "SEVERE"], EVENTS),
        "TRTEMFL": rng.choice(["Y", ""], EVENTS, p=[0.9, 0.1]),
    }
    pd.DataFrame(events).to_csv(folder / "events.csv", index=False)
    (folder / "plan.cdsl").write_text(PLAN)


def measure(folder: Path) -> None:
    plan, times = causaldsl.compile(folder / "plan.cdsl"), []
    for _ in range(3):
        start = time.process_time()
        assert plan.run()[0].error is None
        middle = time.process_time()
        for table in plan._read(None).values():
            list(map(table.column, table.names))
        times.append((middle - start, time.process_time() - middle))
    whole, reading = np.min(times, axis=0)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"the run {whole:.2f} s; reading alone {reading:.2f} s; ratio {whole / reading:.1f}; peak {peak:.2f} GB")


if __name__ == "__main__" and len(sys.argv) > 1:
    measure(Path(sys.argv[1]))
elif __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        write(Path(name))
        subprocess.run([sys.executable, __file__, name], check=True)
