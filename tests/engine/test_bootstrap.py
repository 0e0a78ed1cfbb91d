import numpy as np
import pytest
from sklearn.linear_model import LinearRegression
from support import analyse, column, confounded

import causaldsl
from causaldsl._bind.binder import bind

FRAME = confounded(300)


@pytest.mark.parametrize(
    "analysis",
    [
        "ate(Y1) ~ adjust(X) using ipw",
        "scaled_mean(Y1, Y2) ~ adjust(X) by site summarize average",
        "net_benefit(Y1) ~ adjust(X)",
    ],
)
def test_it_agrees_with_the_jackknife(analysis):
    resampled, closed = analyse(analysis + " inference bootstrap(reps = 200)", FRAME), analyse(analysis, FRAME)
    np.testing.assert_allclose(column(resampled), column(closed))
    np.testing.assert_allclose(column(resampled, "se"), column(closed, "se"), rtol=0.2)
    assert [each.se for each in resampled.summaries] == pytest.approx([each.se for each in closed.summaries], rel=0.2)


def test_clusters_are_resampled_whole():
    copies = FRAME.loc[FRAME.index.repeat(4)].assign(person=lambda f: f.index)
    plan = "ate(Y1) ~ adjust(X) inference bootstrap(reps = 50)"
    assert column(analyse("cluster person\n" + plan, copies), "se") == pytest.approx(column(analyse(plan, FRAME), "se"))


def test_a_trial_keeps_its_arms_shares_in_every_stratum():
    frame = FRAME.assign(A=(FRAME.groupby("site").cumcount() % 4 == 0) * 1)
    plan = causaldsl.compile("design randomized(strata = site)\nate(Y1) ~ adjust()")
    (bound,), _ = bind(plan._compiled, plan._read(frame))
    draws = [frame.iloc[bound.sample.resample(np.random.default_rng(seed))[0]] for seed in range(20)]
    for drawn in draws:
        assert (
            abs(drawn.groupby("site").A.sum() - drawn.groupby("site").size() * frame.groupby("site").A.mean()) <= 1
        ).all()
    assert len({(drawn.site == "east").sum() for drawn in draws}) > 5


def test_copies_of_a_row_never_straddle_folds():
    class Remembering(LinearRegression):
        def predict(self, x):
            assert not np.isin(x[:, 0], self.seen).any()
            return super().predict(x)

        def fit(self, x, y):
            self.seen = x[:, 0]
            return super().fit(x, y)

    result = analyse(
        "ate(Y1) ~ adjust(X) using gformula(outcome = mine, folds = 2) inference bootstrap(reps = 20)",
        FRAME,
        learners={"mine": Remembering()},
    )
    assert not any("failed" in each for each in result.warnings)


def test_failed_resamples_are_counted():
    class Fussy(LinearRegression):
        def fit(self, x, y):
            if (x[:, 0] == FRAME.X1[0]).sum() > 1:
                raise ValueError("a repeated row")
            return super().fit(x, y)

    result = analyse(
        "ate(Y1) ~ adjust(X) using gformula(outcome = fussy, folds = 1) inference bootstrap(reps = 60)",
        FRAME,
        learners={"fussy": Fussy()},
    )
    (warning,) = [each for each in result.warnings if "of 60 resamples failed" in each]
    assert "a repeated row" in warning and 5 < int(warning.split()[0]) < 30
