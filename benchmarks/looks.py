"""The error rate of interim looks that come off schedule, and the time for their boundaries.

Usage: python benchmarks/looks.py [DRAWS [STUDY ...]]
"""

import sys
import time

import numpy as np
from causaldsl_builtin.families.adjusting import Graph
from causaldsl_builtin.looks import boundaries
from causaldsl_builtin.looks.rule import LookRule

import causaldsl
from causaldsl._language.records import Record

SCENARIO = """
design randomized
scenario null(slip = 0.3)
    A ~ bernoulli(0.5)
    X ~ normal(0, 1)
    Y ~ normal(X, 1)
    Z ~ normal(Y + A, 1)
    D ~ bernoulli(expit(X - 1))
    unobserved entry ~ uniform(0, 24)
    unobserved T ~ exponential(0.04 * exp(X / 2))
    months = min(T, 60 - entry)
    died = T == months
"""
BY_N = "looks(n = (100, 200, 300), better = higher, spending = pocock)"
STUDIES = {
    "mean": f"ate(Y) ~ adjust(X) {BY_N}",
    "risk": "risk_difference(D) ~ adjust(X) looks(n = (100, 200, 300), better = lower)",
    "logrank": "hazard_ratio(event(months, died)) ~ adjust() test logrank "
    "looks(events = (70, 140, 210), better = lower)",
    "graph": f"works: ate(Z) ~ adjust(X) {BY_N}\nidle: ate(Y) ~ adjust(X) {BY_N}\n"
    "multiplicity graph(works: 1 -> idle, idle: 0)",
}


def speed() -> None:
    spending = Record("obrien_fleming")
    rule = LookRule("looks", n=tuple(range(1, 11)), better="higher", spending=spending, futility=spending, power=0.9)
    planned, graph = boundaries.Schedule.planned(rule), Graph.of("holm", 50, (), ())
    boundaries.futility(planned, 0.01)
    for name, work in {
        "efficacy boundaries of 10 looks": lambda: boundaries.efficacy(planned, 0.025),
        "with futility boundaries": lambda: boundaries.futility(planned, 0.0251),
        "a graph of 50 members": lambda: graph.adjusted(np.linspace(1e-6, 1e-3, 50)),
    }.items():
        start = time.process_time()
        work()
        print(f"{name}: {1000 * (time.process_time() - start):.1f} ms")


def main(draws: str = "10000", *names: str) -> None:
    speed()
    for name in names or STUDIES:
        found = causaldsl.simulate(STUDIES[name] + SCENARIO, 400, int(draws))
        test = found.to_frame("tests").iloc[-1]
        coverage = found.to_frame().query("name == 'stagewise'").coverage.iloc[-1]
        print(
            f"{name}: rejects {test.rejection_rate:.2%} ({test.rejection_rate_mcse:.2%}); covers {coverage:.1%}",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
