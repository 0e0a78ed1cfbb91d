"""`did`, the natural effects and regimes are exact on a finite population when either set of models is right."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from protocols import PANEL, TIMES
from support import analyse, column

import causaldsl

METHODS = ["aipw", "tmle"]
tables = st.lists(st.floats(0.2, 0.8), min_size=5, max_size=5)


def populations(**levels):
    """Every combination of the variables' levels, each from one to three times."""
    cells = pd.DataFrame(itertools.product(*levels.values()), columns=list(levels))
    counts = st.lists(st.integers(1, 3), min_size=len(cells), max_size=len(cells))
    return counts.map(lambda each: cells.loc[cells.index.repeat(each)].reset_index(drop=True))


def learner(table, is_right):
    """Cell means for the models whose number of columns `is_right`, and otherwise values from the table."""

    class Cells:
        def fit(self, x, y):
            self.means = pd.Series(y).groupby(self.cell(x)).mean()
            return self

        def cell(self, x):
            return (x @ 3 ** np.arange(x.shape[1])).round().astype(int)

        def predict(self, x):
            if is_right(x.shape[1]):
                return self.means.reindex(self.cell(x)).fillna(0.5).to_numpy()
            return np.array(table)[self.cell(x) % len(table)]

        def predict_proba(self, x):
            return np.column_stack([1 - self.predict(x), self.predict(x)])

    return causaldsl.Learner(Cells, Cells)


def right(width):
    return True


def wrong(width):
    return False


def estimate(text, method, data, table, outcome, weights):
    staying = ", missingness = g" if "missing" in text else ""
    learners = {"q": learner(table, outcome), "g": learner(table, weights)}
    text += f" using {method}(outcome = q, propensity = g{staying}, folds = 1, clip = 0)"
    return column(analyse(text, data, learners=learners))[0]


def averaged(data, values, given):
    return values.groupby([data[each] for each in given]).transform("mean")


def among(data, values, rows, given):
    """For every row, the mean of the values in the `rows` that share its `given`."""
    return averaged(data, values.where(rows), given)


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=4)
@given(units=populations(X=(0, 1), treated=(0, 1), change=(0, 0.1, 0.9, 1)), table=tables)
def test_differences_in_differences(method, units, table):
    truth = (units.change - among(units, units.change, units.treated == 0, ["X"]))[units.treated == 1].mean()
    units = units.assign(id=units.index, Y=units.index % 3)
    data = pd.concat([units.assign(year=1, A=0), units.assign(year=2, A=units.treated, Y=units.Y + units.change)])
    for models in ((right, wrong), (wrong, right)):
        assert estimate(PANEL + "did(Y) ~ adjust(X)", method, data, table, *models) == pytest.approx(truth, abs=1e-7)


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=4)
@given(data=populations(X=(0, 1), A=(0, 1), M=(0, 1), Y=(0, 1)), table=tables)
def test_natural_effects(method, data, table):
    def mean(a, b):
        return among(data, among(data, data.Y, a == data.A, ["X", "M"]), b == data.A, ["X"]).mean()

    # The third has the outcome model with the mediator, and the propensity without it.
    for models in ((right, wrong), (wrong, right), (lambda width: width == 2, lambda width: width == 1)):
        found = estimate("natural_indirect(Y, M) ~ adjust(X)", method, data, table, *models)
        assert found == pytest.approx(mean(1, 1) - mean(1, 0), abs=1e-7)


def under(data, first, second):
    last = among(data, data.Y, second == data.A2, ["L1", "A1", "L2"])
    return among(data, last, first == data.A1, ["L1"]).mean()


REGIME = "missing(outcome = sequential)\n" + TIMES + "regime_effect(Y, treated = (1, L2 == 1)) ~ adjust()"


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=4)
@given(data=populations(L1=(0, 1), A1=(0, 1), L2=(0, 1), A2=(0, 1), Y=(0, 1, np.nan)), table=tables)
def test_a_dynamic_regime_with_dropout(method, data, table):
    left = data[(data.L1 == data.A1) & (data.Y == 1)].assign(L2=np.nan, A2=np.nan, Y=np.nan)
    data = pd.concat([data, left], ignore_index=True)
    truth = under(data, 1, data.L2) - under(data, 0, 0)
    for models in ((right, wrong), (wrong, right)):
        assert estimate(REGIME, method, data, table, *models) == pytest.approx(truth, abs=1e-7)


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=2)
@given(data=populations(L1=(0, 1), A1=(0, 1), L2=(0, 1), A2=(0, 1), Y=(0, 1, np.nan, 2)), table=tables)
def test_those_whose_outcome_an_event_fixed_do_not_stand_for_the_lost(method, data, table):
    data = data.assign(died=data.Y == 2, X=data.L1, A=data.A1, M=data.L2)

    def completed(given):
        return data.Y.fillna(among(data, data.Y, ~data.died, given))

    whole = data.assign(Y=completed(["L1", "A1", "L2", "A2"]))
    of_treated = among(data, completed(["X", "A", "M"]), data.A == 1, ["X", "M"])
    indirect = (among(data, of_treated, data.A == 1, ["X"]) - among(data, of_treated, data.A == 0, ["X"])).mean()
    truths = {
        REGIME.replace("(Y,", "(if(died, 2, Y),"): under(whole, 1, data.L2) - under(whole, 0, 0),
        "missing(outcome = weight)\nnatural_indirect(if(died, 2, Y), M) ~ adjust(X)": indirect,
    }
    for (text, truth), models in itertools.product(truths.items(), ((right, wrong), (wrong, right))):
        assert estimate(text, method, data, table, *models) == pytest.approx(truth, abs=1e-7)


def test_control_with_both_wrong_a_regime_is_off():
    data = pd.DataFrame(itertools.product((0, 1), repeat=5), columns=["L1", "A1", "L2", "A2", "Y"])
    data = data.loc[data.index.repeat(1 + 9 * ((data.L1 == data.A1) & (data.L1 == data.Y)))].reset_index(drop=True)
    found = estimate(REGIME, "aipw", data, [0.5] * 5, wrong, wrong)
    assert abs(found - under(data, 1, data.L2) + under(data, 0, 0)) > 0.05
