"""Zhang, Ma, Shen and Liu (2019): Tables 1 and 2, and the observational design under the default methods."""

from __future__ import annotations

from collections.abc import Iterator

from benchmarks.replicate.studies import Simulator
from benchmarks.replicate.tables import Cell, Table, beside, target

_SETTINGS = (("discrete", 0), ("discrete", 1), ("continuous", 0), ("continuous", 1))
"""The outcome, and the treatment's coefficient."""
# For each of _SETTINGS: bias, SD and relative efficiency.
_TABLE_1 = """
emp            -0.001 0.050  1.00   0.003 0.046  1.00   0.002 0.053  1.00  -0.003 0.049  1.00
aug_or_right   -0.001 0.042  1.39   0.002 0.038  1.47   0.002 0.039  1.86   0.000 0.038  1.69
aug_or_wrong   -0.001 0.044  1.27   0.002 0.040  1.33   0.001 0.043  1.52   0.000 0.042  1.39
aug_gpi_right  -0.001 0.042  1.38   0.002 0.039  1.44   0.002 0.039  1.86   0.000 0.038  1.70
aug_gpi_wrong  -0.001 0.044  1.26   0.002 0.040  1.32   0.001 0.043  1.52   0.000 0.042  1.39
"""
# For each of _SETTINGS: bias, SD and RMSE. A dash is a figure that our copy of the paper lacks.
_TABLE_2 = """
emp             -0.236 0.046 0.241  -0.207 0.049     -  -0.296 0.050 0.300  -0.282 0.054     -
reg_or_right    -0.001 0.043 0.043   0.001 0.041 0.041   0.000 0.042 0.042  -0.001 0.038 0.038
reg_or_wrong    -0.059 0.047 0.075  -0.047 0.044 0.064  -0.075 0.048 0.089  -0.066 0.044 0.080
reg_gpi_right   -0.010 0.044 0.045   0.006 0.042 0.042   0.001 0.044 0.044  -0.001 0.039 0.039
reg_gpi_wrong   -0.064 0.047 0.080  -0.042 0.045 0.062  -0.075 0.049 0.090  -0.066 0.046 0.080
ipw_right       -0.013 0.092 0.093  -0.008 0.068 0.069  -0.017 0.101 0.102  -0.012 0.081 0.082
ipw_wrong       -0.053 0.086 0.101  -0.041 0.070 0.081  -0.068 0.095 0.117  -0.056 0.078 0.096
dr1_right_right  0.000 0.086 0.086   0.000 0.060 0.060   0.005 0.071 0.071   0.000 0.057 0.057
dr1_wrong_right -0.001 0.110 0.110   0.000 0.073 0.073  -0.001 0.102 0.102  -0.001 0.083 0.083
dr1_right_wrong -0.003 0.098 0.098   0.000 0.068 0.068   0.005 0.100 0.100  -0.001 0.071 0.071
dr1_wrong_wrong -0.062 0.100 0.118  -0.044 0.071 0.084  -0.073 0.110 0.132  -0.065 0.078 0.102
dr2_right_right  0.000 0.086 0.086   0.003 0.066 0.066   0.005 0.074 0.074   0.000 0.056 0.056
dr2_wrong_right -0.002 0.113 0.113   0.000 0.073 0.073  -0.003 0.106 0.106  -0.002 0.083 0.083
dr2_right_wrong  0.000 0.097 0.097   0.006 0.071 0.071   0.005 0.099 0.099  -0.002 0.073 0.073
dr2_wrong_wrong -0.062 0.100 0.117  -0.045 0.073 0.086  -0.072 0.108 0.130  -0.065 0.078 0.102
"""
_N, _DRAWS, _PUBLISHED_DRAWS = 500, 200, 1000


def tables(simulate: Simulator) -> Iterator[tuple[str, Table]]:
    yield "net-benefit", _defaults(simulate)
    yield "1", _table(simulate, "trial", _TABLE_1)
    yield "2", _table(simulate, "observational", _TABLE_2)


def _table(simulate: Simulator, design: str, published: str) -> Table:
    rows = []
    for j, (outcome, effect) in enumerate(_SETTINGS):
        study = simulate(f"zhang-{design}-{outcome}", _N, _DRAWS, set={"effect": effect})
        for name, *figures in map(str.split, published.strip().splitlines()):
            bias, sd, rmse = (study.estimate(name, measure) for measure in ("bias", "sd", "rmse"))
            theirs = figures[3 * j : 3 * j + 3]
            last: str | Cell
            if design == "trial":
                last = f"{theirs[2]} / {(study.estimate('emp', 'sd').value / sd.value) ** 2:.2f}"
            else:
                last = f"- / {rmse.value:.3f}" if theirs[2] == "-" else beside(rmse, theirs[2], _PUBLISHED_DRAWS)
            cells = beside(bias, theirs[0], _PUBLISHED_DRAWS), beside(sd, theirs[1], _PUBLISHED_DRAWS), last
            rows.append([outcome, f"{abs(study.estimate(name, 'truth').value):.3f}", f"`{name}`", *cells])
    return Table(["outcome", "truth", "estimator", "bias", "SD", "efficiency" if design == "trial" else "RMSE"], rows)


def _defaults(simulate: Simulator) -> Table:
    rows = []
    for outcome in ("discrete", "continuous"):
        study = simulate("zhang-defaults", _N, 2000, outcome)
        rows.append([outcome, *(target(study.estimate(each, "coverage"), 0.92) for each in ("main_terms", "products"))])
    return Table(["outcome", "`adjust(X1..X3)`, %", "`adjust(X1 * (X2 + X3))`, %"], rows)
