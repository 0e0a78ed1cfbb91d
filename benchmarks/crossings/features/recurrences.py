"""Recurrent events, late entry, quantiles of time, and proportional subdistribution hazards."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from causaldsl_builtin.recurrences.process import EventProcess

from benchmarks.crossings.features.about_study import FIXED, _estimand, coefficient
from benchmarks.crossings.features.declaring import feature
from benchmarks.crossings.features.outcomes import _time_to_event
from benchmarks.crossings.recipe import Recipe
from causaldsl._data.table import Table

_estimand("count_ratio({}, at = 2)", "recurrent")
_estimand("count_difference({}, at = 2)", "recurrent")
_estimand("survival_time({}, q = 0.1)", "event", bars="while_on_treatment")


@feature("estimand", "andersen_gill", "fixed model cox", "recurrent", FIXED)
def _(r: Recipe) -> None:
    coefficient(r, "conditional({}, family = cox)", lambda effect: math.exp(-0.7 * effect))


@feature("estimand", "fine_gray", "fixed model cox", "subdistribution", FIXED)
def _(r: Recipe) -> None:
    coefficient(r, "conditional({}, family = fine_gray)", lambda effect: math.exp(-0.7 * effect))


def _recurring(r: Recipe, outcome: str) -> None:
    """The frail have more events, and death ends them."""
    _time_to_event(r, outcome)
    r.draw("unobserved Frailty ~ lognormal(0, 0.6)", "begin = 0")
    r.draw(f"N ~ poisson_process(rate = 1.5 * Frailty * exp(-0.7 * ({r.latent()})), shape = 1.3)")
    r.definitions.append("person id")


def _events(drawn: Table, frame: pd.DataFrame) -> pd.DataFrame:
    who, time = EventProcess.of(drawn.column("N")).events(np.zeros(len(frame)), frame.time.to_numpy())
    return pd.DataFrame({"id": who, "N": time})


@feature("outcome", "intervals", "timed recurrent")
def _(r: Recipe) -> None:
    def as_intervals(drawn: Table, frame: pd.DataFrame) -> dict[str, pd.DataFrame]:
        events, people = _events(drawn, frame), frame.assign(id=frame.index, N=0)
        rows = pd.concat([people.iloc[events.id].assign(time=events.N.to_numpy(), N=1, died=0), people])
        return {"": rows.assign(begin=rows.groupby("id").time.shift().fillna(0).to_numpy())}

    _recurring(r, "recurrent(begin, time, N == 1, terminal = died == 1)")
    r.recorded = as_intervals


@feature("outcome", "event_table", "timed recurrent")
def _(r: Recipe) -> None:
    _recurring(r, "recurrent(episodes, N, follow_up = time, terminal = died == 1)")
    r.definitions.append('table episodes "episodes.csv"')
    r.recorded = lambda drawn, frame: {
        "": frame.assign(id=frame.index).drop(columns="N"),
        "episodes": _events(drawn, frame),
    }


@feature("outcome", "late_entry", "timed event", "gformula|cox_model", "composite while_on_treatment")
def _(r: Recipe) -> None:
    """Those whose event comes first are never seen. Censoring and rescue follow entry."""
    r.draw("unobserved Delay ~ uniform(-0.5, 1.2)", "Entry = max(Delay, 0)")
    _time_to_event(r, "event(time, died == 1, entry = Entry)")
    r.last[-2] = "time = min(T, Entry + C)"
    r.recorded = lambda drawn, frame: {"": frame[frame.time > frame.Entry]}


@feature("outcome", "subdistribution", "timed", "fine_gray complete no_strategy|treatment_policy")
def _(r: Recipe) -> None:
    """The incidence is 1 - (1 - 0.7 (1 - exp(-t)))^risk (Fine and Gray 1999), and the rest have the other event."""
    r.draw("unobserved Luck ~ uniform(0, 1)", f"unobserved Share = (1 - Luck^exp(0.7 * ({r.latent()}))) / 0.7")
    r.draw("unobserved Other ~ exponential(exp(0.5 * A))", "unobserved C ~ uniform(0.5, 4)")
    r.draw("unobserved T = if(Share < 1, -log(1 - Share), Other)")
    r.last += ["time = min(T, C)", "status = (T <= C) * if(Share < 1, 1, 2)"]
    r.outcome, r.measured = "event(time, status == 1, competing = status == 2)", []
