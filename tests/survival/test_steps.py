"""The chance of an event in m equal steps, against 1 - (1 - s r)^m in 60 digits."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from causaldsl_builtin.survival.steps import any_step

NUMBERS = [0, 0.25, 1, 1.0001, 2, 3.7, 10, 41.5, 5000.5]


def direct(size, number, risk):
    with localcontext(prec=60):
        left = max(1 - Decimal(size) * Decimal(risk), Decimal(0))
        return float(1 - left ** Decimal(number)) if number else 0.0


def found_and_wanted(sizes, numbers, risks):
    chances = any_step(np.array(sizes, float)[:, None], np.array(numbers, float)[:, None])
    wanted = [[direct(size, number, risk) for risk in risks] for size, number in zip(sizes, numbers, strict=True)]
    return chances(np.array(risks, float)), np.array(wanted)


@pytest.mark.parametrize("size", [1e-12, 1e-3, 0.9])
@pytest.mark.parametrize("number", NUMBERS)
def test_the_series_keeps_every_digit_up_to_the_edge_of_its_range(size, number):
    edge = min(0.05, 0.5 / max(number, 1)) / size
    found, wanted = found_and_wanted([size], [number], edge * np.array([0, 1e-20, 1e-9, 0.01, 0.5, 0.999999]))
    assert found == pytest.approx(wanted, rel=1e-14, abs=0)


@pytest.mark.parametrize("small", [0, 3, 40], ids=["all large", "mostly large", "mostly small"])
def test_small_and_large_steps_share_a_table(small):
    risks = np.concatenate([np.geomspace(0.06, 300, 20), [1e80], np.geomspace(1e-12, 0.04, small)])
    sizes = [0.3, 0.02, 1, 0.5, 0, 0.1, 0.004, 0.01, 1e-5]
    found, wanted = found_and_wanted(sizes, NUMBERS, np.random.default_rng(0).permutation(risks))
    assert found == pytest.approx(wanted, rel=0, abs=1e-12)


def test_a_single_step_is_at_most_1():
    found, wanted = found_and_wanted([0, 0.1, 1], [1, 1, 1], [1e-20, 1, 10, 50])
    assert found == pytest.approx(wanted, rel=1e-15, abs=0)


def test_there_may_be_no_hazard_no_cells_or_no_rows():
    assert not found_and_wanted([0, 0], [0, 2.5], [1e-80, 1, 1e80])[0].any()
    assert found_and_wanted([], [], [1, 2])[0].shape == (0, 2)
    assert found_and_wanted([0.1], [2.5], [])[0].shape == (1, 0)
