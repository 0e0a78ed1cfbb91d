"""Run the cases, each in its own process, and print one table."""

from __future__ import annotations

import json
import os
import resource
import subprocess
import sys
from dataclasses import asdict

from benchmarks.speed.cases import CASES

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def main(arguments: list[str]) -> int:
    if arguments[:1] == ["--here"]:
        rows = [asdict(row) for row in CASES[arguments[1]]()]
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        print(json.dumps({"rows": rows, "peak": peak}))
        return 0
    if unknown := set(arguments) - set(CASES):
        sys.exit(f"no case named {', '.join(sorted(unknown))}; choose from {', '.join(CASES)}")
    print("| work | causaldsl | against | ratio | target | peak memory of the process |\n|---|---|---|---|---|---|")
    missed = 0
    for name in arguments or CASES:
        command = [sys.executable, "-m", "benchmarks.speed", "--here", name]
        report = json.loads(
            subprocess.run(command, env=os.environ | _ONE_THREAD, stdout=subprocess.PIPE, check=True).stdout
        )
        for row in report["rows"]:
            if "reason" in row:
                print(f"| {row['work']} | | | | skipped: {row['reason']} | |", flush=True)
                continue
            ratio = row["other"] / row["ours"] if row["faster"] else row["ours"] / row["other"]
            target = row["target"]
            met = target is None or (ratio >= target if row["faster"] else ratio <= target)
            missed += not met
            cells = (
                row["work"],
                *(f"{row[side]:.3g} {row['unit']}" for side in ("ours", "other")),
                f"{ratio:.2f}×" + " as fast" * row["faster"],
                f"{'at least' if row['faster'] else 'at most'} {target:g}×{': **missed**' * (not met)}"
                if target
                else "",
                f"{report['peak'] / 1e9:.2f} GB",
            )
            print(f"| {' | '.join(cells)} |", flush=True)
    return int(missed > 0)


sys.exit(main(sys.argv[1:]))
