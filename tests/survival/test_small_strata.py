"""Robust errors of hazard models in matched pairs, where the residuals of people hold half of the variance."""

import numpy as np
import pandas as pd
import pytest
from support import analyse

from causaldsl._base.corrections import Correction


def pairs():
    rng, pair = np.random.default_rng(1), np.arange(400) // 2
    return pd.DataFrame(
        {"id": np.arange(400), "pair": pair, "A": np.arange(400) % 2, "time": rng.exponential(size=400)}
    )


@pytest.mark.parametrize("options", ["family = fine_gray", "family = cox, covariance = robust"])
def test_first_events_give_the_error_of_a_sign_test(options):
    data = pairs().assign(died=1)
    first = np.bincount(data.A[data.groupby("pair").time.idxmin()])
    (row,) = analyse(f"conditional(event(time, died), {options}) ~ model(A, strata(pair))", data).estimates
    assert row.estimate == pytest.approx(first[1] / first[0])
    assert row.se / row.estimate == pytest.approx(np.sqrt((1 / first).sum()), rel=0.02)


@pytest.mark.parametrize(("stratum", "changed"), [("pair", True), ("pair < 100", False)])
def test_an_older_lock_is_told_only_where_the_error_has_changed(stratum, changed):
    plan = f"let S = {stratum}\nconditional(event(time, died), family = cox, covariance = robust) ~ model(A, strata(S))"
    assert (Correction.SMALL_RISK_SETS in analyse(plan, pairs().assign(died=1))._corrections) == changed


def test_recurrences_give_the_error_of_the_pairs_as_clusters():
    rng, people = np.random.default_rng(2), pairs()
    data = people.loc[people.index.repeat(1 + rng.poisson(rng.gamma(2, 1, 400)))].reset_index(drop=True)
    data["event"] = data.duplicated("id", keep="last") * 1
    data["stop"] = np.where(data.event, rng.random(len(data)), 1)
    data = data.sort_values(["id", "stop"])
    data["start"] = data.groupby("id").stop.shift().fillna(0)
    plan = "person id\nconditional(recurrent(start, stop, event), family = cox) ~ model(A, strata(pair))"
    alone, clustered = (analyse(each + plan, data) for each in ("", "cluster pair\n"))
    assert alone.estimates[0].se == pytest.approx(clustered.estimates[0].se, rel=0.03)
    assert alone.proportional_hazards[0].statistic == pytest.approx(
        clustered.proportional_hazards[0].statistic, rel=0.05
    )
