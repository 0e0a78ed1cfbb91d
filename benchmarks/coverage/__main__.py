"""Run the regimes, print their tables, and write them into the manual. Exits with 1 where one misses its target."""

from __future__ import annotations

import argparse
import warnings
import zlib
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

import causaldsl
from benchmarks.coverage import protocols
from benchmarks.coverage.regime import Regime
from benchmarks.coverage.regimes import TABLES
from benchmarks.replicate.tables import Table, write_region

PAGE = Path(__file__).resolve().parents[2] / "docs" / "coverage.md"
DRAWS = 1000
FEWER = {**protocols.DRAWS, "crossovers and stepped wedges": 500}
"""The draws of the costly tables."""
LEAST_COVERAGE, MOST_REJECTIONS = 0.925, 0.075
HEADER = ("study", "coverage, %", "SE / SD", "false rejections, %", "warned, %")


def measure(regime: Regime, draws: int, seed: int) -> list[str]:
    """One row of a table. A draw without an interval counts as a miss."""
    warnings.simplefilter("ignore")
    plan, rng = causaldsl.compile(regime.plan), np.random.default_rng([seed, zlib.crc32(regime.label.encode())])
    results = [plan.run(regime.draw(rng))[0] for _ in range(draws)]
    coverage = width = rejections = "–"
    if regime.finding:
        sets = [[row for row in (*each.sensitivity, *each.summaries) if row.name == regime.finding] for each in results]
        share = np.mean([any(row.lower <= regime.truth <= row.upper for row in each) for each in sets])
        coverage = _percent(share, share >= LEAST_COVERAGE)
    elif regime.truth is not None:
        rows = [[(row.estimate, row.se, row.lower, row.upper) for row in each.estimates] for each in results]
        failed = [(None,) * 4] * max(map(len, rows))
        estimate, se, lower, upper = np.array([each or failed for each in rows], dtype=float).transpose(2, 0, 1)
        covers = (lower <= regime.truth) & (regime.truth <= upper)
        excused = np.array([[regime.or_warned and bool(each.warnings)] for each in results])
        coverage = _percent(covers.mean(axis=0).min(), (covers | excused).mean(axis=0).min() >= LEAST_COVERAGE)
        width = f"{np.sqrt(np.nanmean(se**2, axis=0) / np.nanvar(estimate, axis=0)).max():.2f}"
    if any(each.tests for each in results):
        share = np.mean([bool(each.tests) and (each.tests[0].p_value or 1) <= 0.05 for each in results])
        rejections = _percent(share, share <= MOST_REJECTIONS)
    return [
        regime.label,
        coverage,
        width,
        rejections,
        f"{100 * np.mean([bool(each.warnings) for each in results]):.0f}",
    ]


def _percent(share: float, met: bool) -> str:
    return f"{100 * share:.1f}" if met else f"**{100 * share:.1f}, missed**"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"by default all of: {', '.join(TABLES)}")
    parser.add_argument("--draws", type=int, help="in place of each table's own number; the manual is then not written")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1)
    given, missed = parser.parse_args(), False
    for name in given.tables or TABLES:
        draws = given.draws or FEWER.get(name, DRAWS)
        rows = Parallel(given.jobs)(delayed(measure)(each, draws, given.seed) for each in TABLES[name])
        table = Table(HEADER, rows)
        print(f"{name}\n\n{table.markdown()}", flush=True)
        missed |= "missed" in table.markdown()
        if not (given.draws or given.seed):
            write_region(PAGE, name, table)
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
