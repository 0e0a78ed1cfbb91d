"""Boundaries and what follows from them, against rpact 4.4.0 and against SciPy's multivariate normal."""

import numpy as np
import pytest
from causaldsl_builtin.looks import boundaries
from causaldsl_builtin.looks.boundaries import Schedule, Stagewise
from causaldsl_builtin.looks.rule import rule_of
from causaldsl_builtin.looks.spending import spent
from scipy import stats

import causaldsl


def rule(options):
    return rule_of(causaldsl.compile(f"ate(Y) ~ adjust() looks({options})").analyses[0])


def all_below(bounds, times, drift=0.0):
    times = np.array(times)
    correlation = np.sqrt(np.minimum.outer(times, times) / np.maximum.outer(times, times))
    return stats.multivariate_normal(drift * np.sqrt(times), correlation, seed=0, abseps=1e-6).cdf(bounds)


@pytest.mark.parametrize(
    ("options", "upper", "lower"),
    [
        ("n = (20, 55, 80, 100), spending = pocock", [2.4379767, 2.2944188, 2.3456505, 2.3705428], None),
        (
            "n = (20, 55, 80, 100), better = lower, spending = hwang_shih_decani(gamma = -4), "
            "futility = power_family(rho = 2), power = 0.8",
            [3.2526685, 2.7159750, 2.3557340, 2.0225949],
            [-1.0978767, 0.5915958, 1.4039752, 2.0225949],
        ),
        (
            "n = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10), better = higher, futility = obrien_fleming, power = 0.9",
            [6.991352, 4.876885, 3.929682, 3.367079, 2.989330, 2.714809, 2.504077, 2.335829, 2.197503, 2.081176],
            [-3.978487, -1.952039, -0.902531, -0.203137, 0.324588, 0.752978, 1.117008, 1.436595, 1.731477, 2.081176],
        ),
    ],
)
def test_planned_boundaries_are_rpacts(options, upper, lower):
    planned = Schedule.planned(rule(options))
    assert boundaries.efficacy(planned, 0.025) == pytest.approx(upper, abs=1e-5)
    assert boundaries.futility(planned, 0.025) == pytest.approx(lower or [-np.inf] * 4, abs=1e-5)


@pytest.mark.parametrize("spending", ["obrien_fleming", "pocock", "power_family(rho = 40)"])
@pytest.mark.parametrize(
    ("counts", "ends"),
    [((2, 400, 1300), False), ((700, 701, 900), True), ((500, 999, 1000), False), ((300, 600), False)],
)
def test_any_schedule_spends_what_it_should(spending, counts, ends):
    own = rule(f"n = (500, 1000), better = higher, spending = {spending}")
    schedule = Schedule(own, counts, ends)
    upper = boundaries.efficacy(schedule, 0.025)
    wanted = 0.025 if schedule.is_complete else spent(own.spending, 0.025, counts[-1] / 1000)
    assert 1 - all_below(np.minimum(upper, 30), schedule.times) == pytest.approx(wanted, abs=2e-5)
    assert boundaries.efficacy(Schedule(own, counts[:-1]), 0.025) == pytest.approx(upper[:-1])
    assert boundaries.repeated_p_value(schedule, upper[-1]) == pytest.approx(0.025)


def test_conditional_power_with_one_look_to_come_has_a_closed_form():
    own = rule("n = (60, 100), better = higher")
    last = boundaries.efficacy(Schedule(own, (55, 100)), 0.025)[-1]
    wanted = stats.norm.sf((last - 1.3 / 0.55**0.5) / 0.45**0.5)
    assert boundaries.conditional_power(Schedule(own, (55,)), 0.025, 1.3) == pytest.approx(wanted)


def test_the_stagewise_limits_have_their_tails():
    ordering = Stagewise(Schedule(rule("n = (30, 60, 100), better = higher"), (30, 70)), (3.0,), 2.9)
    for chance in (0.025, 0.5, 0.975):
        drift = (2.9 + ordering.shift(chance)) / 0.7**0.5
        assert 1 - all_below([3.0, 2.9], [0.3, 0.7], drift) == pytest.approx(chance, abs=1e-5)
