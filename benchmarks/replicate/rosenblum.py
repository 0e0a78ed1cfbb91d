"""Rosenblum and van der Laan (2009): Tables 1 to 6 of the web appendix, and the counter-example of appendix F."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from benchmarks.replicate.studies import Figure, Simulator, Study
from benchmarks.replicate.tables import Table, beside, ours

# A row for each method. In Tables 1 and 2 the blocks are n = 400 and 200; in Table 3, working models 4, 5 and 6.
# Table 4's row for M0 stands twice, to be set beside two tests.
_TABLE_1 = """
m0  0.05 0.05 0.05 0.05 0.05   0.04 0.04 0.04 0.05 0.05
m1  0.05 0.05 0.05 0.05 0.05   0.05 0.05 0.05 0.05 0.05
m2  0.04 0.04 0.04 0.04 0.04   0.04 0.04 0.04 0.04 0.04
m3  0.05 0.05 0.05 0.05 0.05   0.05 0.05 0.05 0.05 0.05
m4  0.05 0.05 0.05 0.05 0.05   0.05 0.05 0.05 0.05 0.05
m5  0.05 0.05 0.05 0.05 0.05   0.05 0.05 0.05 0.05 0.05
"""
_TABLE_2 = """
m0  0.05 0.05 0.05 0.05 0.05   0.05 0.05 0.05 0.05 0.04
m3  0.05 0.05 0.05 0.05 0.05   0.05 0.05 0.05 0.05 0.05
m4  0.05 0.05 0.05 0.06 0.06   0.05 0.06 0.06 0.06 0.06
m5  0.05 0.05 0.05 0.06 0.06   0.05 0.06 0.06 0.06 0.06
"""
_TABLE_3 = """
m0  0.85 0.73 0.93   0.85 0.65 0.56   0.85 0.63 0.48
m1  0.93 0.76 0.52   0.93 0.76 0.52   0.93 0.76 0.52
m2  0.91 0.79 0.49   0.91 0.73 0.48   0.91 0.73 0.48
m3  0.92 0.79 0.65   0.81 0.67 0.48   0.81 0.64 0.44
m4  0.93 0.84 0.54   0.93 0.77 0.52   0.93 0.76 0.52
m5  0.92 0.83 0.53   0.92 0.76 0.51   0.92 0.76 0.51
"""
_TABLE_4 = """
m0  0.75 0.16 0.73
m0_treatment_only  0.75 0.16 0.73
m1  0.79 0.16 0.63
m2  0.75 0.14 0.60
m3  0.52 0.12 0.66
m4  0.78 0.16 0.64
m5  0.78 0.16 0.63
"""
_TABLE_5 = """
treatment_only  0.86 0.80 0.83
product_only    0.04 0.04 0.88
crossed         0.86 0.71 0.93
"""
_TABLE_6 = """
main_terms  0.92 0.82 0.50
crossed     0.86 0.71 0.93
bonferroni  0.87 0.74 0.88
"""
_DRAWS, _PUBLISHED_DRAWS = 1000, 100_000
_NULLS = {
    "V": "linear",
    "V² / 2": "square",
    "exp(V) / 1.63": "exponential",
    "V + W": "linear_noisy",
    "exp(V) / 1.63 + W": "exponential_noisy",
}
_EFFECTS = {"A": (0, 0), "A + V": (1, 0), "A + V − AV": (1, -1)}
_OTHER_EFFECTS = {
    "A + V² / 1.5": "helps",
    "A + (1 − A) V² / 1.5": "helps_or_hurts",
    "A + (1 − A) sign(V)": "helps_some",
}
_Block = Sequence[tuple[Study, str]]
"""For each column, its study and the ending of its analyses' names."""


def tables(simulate: Simulator) -> Iterator[tuple[str, Table]]:
    def effects(plan: str) -> list[Study]:
        return [simulate(plan, 200, _DRAWS, set={"main": a, "product": b}) for a, b in _EFFECTS.values()]

    subsets = {"200": [(study, "") for study in effects("rosenblum-5-6")]}
    yield "5", _table(_TABLE_5, "n", subsets, list(_EFFECTS))
    yield "6", _table(_TABLE_6, "n", subsets, list(_EFFECTS))
    yield "f", _counter_example(simulate)

    others = {"200": [(simulate("rosenblum-4", 200, _DRAWS, each), "") for each in _OTHER_EFFECTS.values()]}
    yield "4", _table(_TABLE_4, "n", others, list(_OTHER_EFFECTS))
    models = {model: [(study, f"_{model}") for study in effects("rosenblum-3")] for model in "456"}
    yield "3", _table(_TABLE_3, "model", models, list(_EFFECTS))

    nulls = {str(n): [(simulate("rosenblum-1", n, _DRAWS, each), "") for each in _NULLS.values()] for n in (400, 200)}
    yield "1", _table(_TABLE_1, "n", nulls, list(_NULLS))
    counts = range(2, 11, 2)
    long = {str(n): [(simulate("rosenblum-2", n, _DRAWS), f"_{j}") for j in counts] for n in (400, 200)}
    yield "2", _table(_TABLE_2, "n", long, [f"{j} variables" for j in counts])


def _rate(study: Study, method: str, ending: str) -> Figure:
    """M2 is a test of M0's analysis, and so is M3 unless it has a model of its own."""
    if method == "bonferroni":
        return study.test(None, "any")
    own = any(row["analysis"] == method + ending for row in study.result["tests"])
    analysis = method if method == "m1" else (method if own else "m0") + ending
    return study.test(analysis, {"m2": "cmh", "m3": "residual_rank"}.get(method, "no_effect"))


def _table(published: str, varies: str, blocks: Mapping[str, _Block], columns: Sequence[str]) -> Table:
    rows = []
    for j, (name, block) in enumerate(blocks.items()):
        for method, *figures in map(str.split, published.strip().splitlines()):
            cells = [
                beside(_rate(study, method, ending), figures[j * len(block) + k], _PUBLISHED_DRAWS, 3)
                for k, (study, ending) in enumerate(block)
            ]
            rows.append([name, f"`{method}`", *cells])
    return Table([varies, "method", *columns], rows)


def _counter_example(simulate: Simulator) -> Table:
    studies = {n: simulate("rosenblum-f", n, _DRAWS) for n in (50, 200, 1000)}
    rows = [
        [f"`{test}`", *(ours(study.test("both_tests", test), 3, percent=False) for study in studies.values())]
        for test in ("no_effect", "residual_rank")
    ]
    return Table(["test", *(f"n = {n}" for n in studies)], rows)
