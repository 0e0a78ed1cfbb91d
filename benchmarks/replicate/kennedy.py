"""Kennedy, Kangovi and Mitra (2019): Tables 1 to 4, and the same design under the default methods."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from benchmarks.replicate.studies import Figure, Simulator
from benchmarks.replicate.tables import Cell, Table, beside, ours, target

# The right models and the outcome; then bias, SD, root n times RMSE and coverage, at n = 200 and at n = 1000.
TABLE_1 = """
both  Y1  -0.02   0.14   2.03  90.2%  -0.00   0.06   1.97  93.5%
both  Y2   0.00   0.09   1.32  93.0%   0.00   0.04   1.25  95.6%
both  Y3  -0.00   0.09   1.27  94.9%  -0.00   0.04   1.21  94.3%
both  Y4   0.02   0.11   1.54  92.8%   0.00   0.05   1.52  93.9%
trt   Y1  -0.05   0.16   2.67  93.7%  -0.01   0.08   2.63  96.8%
trt   Y2   0.02   0.14   1.96  97.5%   0.00   0.06   1.88  98.3%
trt   Y3  -0.01   0.09   1.29  93.8%  -0.00   0.04   1.32  95.6%
trt   Y4   0.03   0.16   2.54  95.9%   0.01   0.07   2.35  97.2%
out   Y1  -0.02   0.14   1.97  88.1%  -0.00   0.06   1.74  93.0%
out   Y2   0.01   0.09   1.34  93.6%   0.00   0.04   1.23  95.3%
out   Y3   0.00   0.09   1.29  93.3%  -0.00   0.04   1.16  95.0%
out   Y4   0.01   0.11   1.60  89.2%   0.01   0.05   1.48  91.8%
none  Y1  -0.31   0.20   5.24  56.5%  -0.30   0.09   9.90   5.8%
none  Y2   0.22   0.15   3.79  59.2%   0.23   0.07   7.56   6.6%
none  Y3  -0.04   0.09   1.43  92.2%  -0.03   0.07   2.59  87.6%
none  Y4   0.36   0.21   5.93  35.9%   0.37   0.09  11.98   1.7%
"""
_TABLE_3 = """
both  Y1  -0.02   0.14   1.98  87.8%  -0.00   0.06   1.97  94.0%
both  Y2   0.01   0.09   1.31  92.2%   0.00   0.04   1.27  95.0%
both  Y3  -0.01   0.09   1.22  93.8%  -0.00   0.04   1.26  93.8%
both  Y4   0.02   0.11   1.51  92.4%   0.00   0.05   1.55  94.6%
trt   Y1  -0.05   0.16   2.42  91.6%  -0.01   0.07   2.29  96.8%
trt   Y2   0.02   0.11   1.61  97.6%   0.00   0.05   1.64  97.0%
trt   Y3  -0.01   0.09   1.26  93.8%  -0.00   0.04   1.32  94.2%
trt   Y4   0.04   0.12   1.87  96.6%   0.01   0.05   1.71  97.8%
out   Y1  -0.02   0.12   1.77  88.6%  -0.00   0.05   1.69  92.6%
out   Y2   0.01   0.09   1.26  91.8%   0.00   0.04   1.24  93.2%
out   Y3  -0.00   0.09   1.24  93.4%  -0.00   0.04   1.21  93.6%
out   Y4   0.01   0.09   1.33  92.4%   0.00   0.04   1.34  94.4%
none  Y1  -0.34   0.20   5.50  49.8%  -0.31   0.09  10.25   5.0%
none  Y2   0.24   0.15   4.00  51.6%   0.23   0.07   7.67   5.4%
none  Y3  -0.03   0.09   1.35  91.6%  -0.03   0.04   1.52  90.8%
none  Y4   0.39   0.18   6.11  30.8%   0.38   0.08  12.38   0.8%
"""
# The right models; then the homogeneity test's size at each of _SIZES.
TABLE_2 = """
both  11.4%   8.4%   5.8%   5.5%
trt    9.0%   6.4%   5.6%   3.8%
out   13.5%   9.3%   7.7%   7.5%
none  55.7%  91.2%  99.2% 100.0%
"""
_TABLE_4 = """
both  12.9%   9.1%   6.6%   6.1%
trt   10.3%   7.2%   6.5%   3.2%
out   13.6%  10.2%   7.9%   7.6%
none  58.2%  92.9%  99.5% 100.0%
"""
_SIZES = {200: 1000, 500: 600, 1000: 600, 5000: 200}
"""Our draws at each n."""
MEASURES = ("bias", "sd", "rmse", "coverage")
ACCURACY = ("n", "right", "outcome", "bias", "SD", "√n RMSE", "coverage, %")
_NULL = {"lambda": 0}
_EITHER_RIGHT = ("both", "trt", "out")


def tables(simulate: Simulator) -> Iterator[tuple[str, Table]]:
    yield "1", _estimates(simulate, "aipw", TABLE_1, 1000)
    yield "3", _estimates(simulate, "tmle", _TABLE_3, 500)
    yield "2", _sizes(simulate, "aipw", TABLE_2)
    yield "4", _sizes(simulate, "tmle", _TABLE_4)
    yield "homogeneity", _defaults(simulate)


def _estimates(simulate: Simulator, estimator: str, published: str, draws: int) -> Table:
    rows = []
    for n, first in ((200, 0), (1000, 4)):
        study = simulate("kennedy", n, _SIZES[n])
        for right, outcome, *figures in map(str.split, published.strip().splitlines()):
            found = [study.estimate(f"{estimator}_{right}", measure, outcome=outcome) for measure in MEASURES]
            rows.append([str(n), right, outcome, *accuracy_cells(found, n, figures[first : first + 4], draws)])
    return Table(ACCURACY, rows)


def accuracy_cells(figures: Sequence[Figure], n: int, published: Sequence[str], draws: int) -> list[Cell]:
    bias, sd, rmse, coverage = figures
    shown = ((bias, 3), (sd, 3), (rmse.times(math.sqrt(n)), 2), (coverage, 1))
    return [beside(each, theirs, draws, digits) for (each, digits), theirs in zip(shown, published, strict=True)]


def _sizes(simulate: Simulator, estimator: str, published: str) -> Table:
    studies = [simulate("kennedy", n, draws, set=_NULL) for n, draws in _SIZES.items()]
    rows = []
    for right, *figures in map(str.split, published.strip().splitlines()):
        found = (study.test(f"{estimator}_{right}", "homogeneity") for study in studies)
        rows.append([right, *(beside(each, figure, 1000) for each, figure in zip(found, figures, strict=True))])
    return Table(["right", *(f"n = {n}" for n in _SIZES)], rows)


def _defaults(simulate: Simulator) -> Table:
    rows = []
    for n in (200, 500, 1000):
        equal, unequal = (simulate("kennedy-defaults", n, 2000, set=each) for each in (_NULL, None))
        for right in _EITHER_RIGHT:
            coverages = sorted(
                (study.estimate(right, "coverage", outcome=f"Y{k}") for study in (equal, unequal) for k in range(1, 5)),
                key=lambda each: each.value,
            )
            size, power = (study.test(right, "homogeneity") for study in (equal, unequal))
            extremes = (target(each, 0.93, 0.975) for each in (coverages[0], coverages[-1]))
            rows.append([str(n), right, target(size, 0.025, 0.075), *extremes, ours(power)])
    return Table(["n", "right", "size, %", "lowest coverage, %", "highest coverage, %", "power, %"], rows)
