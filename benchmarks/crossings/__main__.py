"""Judge plans that cover every pair of features, and write the counts into the manual. Exits with 1 on any fault."""

from __future__ import annotations

import argparse
import zlib
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from benchmarks.crossings.features import FEATURES
from benchmarks.crossings.judge import FAR, Verdict, judge
from benchmarks.crossings.pairs import Combination, all_pairs, containing, covering, pairs_in, recipe_of
from benchmarks.replicate.tables import Table, write_region

PAGE = Path(__file__).resolve().parents[2] / "docs" / "coverage.md"


def _judged(names: list[str], seed: int, size: float) -> Verdict:
    recipe = recipe_of(containing(*names))
    recipe.n = int(recipe.n * size)
    return judge(recipe, zlib.crc32(f"{names} {seed}".encode()), naive=True)


def summary(plans: list[Combination], verdicts: list[Verdict]) -> Table:
    scores = np.array([score for each in verdicts for score in each.scores if score])
    counts = {
        "features": len(FEATURES),
        "pairs of features of different kinds": len(all_pairs()),
        "pairs that a valid plan can have, all covered": len(set().union(*map(pairs_in, plans))),
        "plans": len(plans),
        "plans in which a naive analysis is far from the truth": sum(each.naive_is_biased for each in verdicts),
        f"plans refused, or over {FAR} errors from the truth": sum(bool(each.fault) for each in verdicts),
        "estimates": len(scores),
    }
    rows = [[name, f"{count:,}"] for name, count in counts.items()]
    spread = ["root mean square of (estimate − truth) / SE", f"{np.sqrt(np.mean(scores**2)):.2f}"]
    return Table(("", "count"), [*rows, spread])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("features", nargs="*", help="judge only the covering plans that have all of these")
    parser.add_argument("--one", action="store_true", help="judge and print one plan with those features")
    parser.add_argument("--seed", type=int, default=0, help="another gives other plans, and other draws")
    parser.add_argument("--size", type=float, default=1.0, help="a factor for each study's n")
    parser.add_argument("--jobs", type=int, default=-1)
    given = parser.parse_args()
    if unknown := set(given.features) - {each.name for each in FEATURES}:
        parser.error(f"no feature is named {', '.join(sorted(unknown))}")
    plans = list(filter(None, [containing(*given.features, seed=given.seed)]) if given.one else covering(given.seed))
    plans = [plan for plan in plans if set(given.features) <= {each.name for each in plan}]
    if not plans:
        parser.error("no plan has all of those")
    names, verdicts = [[each.name for each in plan] for plan in plans], []
    jobs = (delayed(_judged)(each, given.seed, given.size) for each in names)
    for own, verdict in zip(names, Parallel(given.jobs, return_as="generator")(jobs), strict=True):
        print("FAIL" if verdict.fault else "ok  ", *own, "|", verdict.fault or np.round(verdict.scores, 1), flush=True)
        verdicts.append(verdict)
    if given.one:
        print(recipe_of(plans[0]).plan())
    else:
        print((table := summary(plans, verdicts)).markdown())
        if not (given.features or given.seed or given.size != 1):
            write_region(PAGE, "crossings", table)
    return int(any(each.fault for each in verdicts))


if __name__ == "__main__":
    raise SystemExit(main())
