"""The command line."""

from __future__ import annotations

import argparse
import importlib

from benchmarks.replicate import PAPERS
from benchmarks.replicate.studies import ROOT, Simulator
from benchmarks.replicate.tables import write_region


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.replicate", description="Reproduce the papers' simulations.")
    parser.add_argument("papers", nargs="*", metavar="PAPER", help=f"any of {', '.join(PAPERS)}; by default all")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies every number of draws")
    parser.add_argument("--jobs", type=int, default=1, help="the number of processes")
    options = parser.parse_args()
    if unknown := [each for each in options.papers if each not in PAPERS]:
        parser.error(f"no paper named {unknown[0]}; choose from {', '.join(PAPERS)}")
    if not 0 < options.scale < 1e4:
        parser.error("the scale must be above 0 and below 10,000")
    simulate = Simulator(options.scale, options.jobs)
    for paper in options.papers or PAPERS:
        pages = [ROOT / "docs/validation" / f"{paper}.md", ROOT / "docs/validation.md"]
        for name, table in importlib.import_module(f"benchmarks.replicate.{paper}").tables(simulate):
            print(f"## {paper}: {name}\n\n{table.markdown()}\n", flush=True)
            if options.scale >= 1 and not any(write_region(page, name, table) for page in pages):
                print(f"warning: no page has a region for `{name}`\n")


if __name__ == "__main__":
    main()
