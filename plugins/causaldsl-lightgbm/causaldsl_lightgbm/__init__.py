"""LightGBM as a causaldsl learner. LightGBM itself is imported only when a model is made."""

from functools import partial
from typing import Any

import causaldsl
from causaldsl import Option


def _model(objective: str, **options: Any) -> Any:
    from causaldsl_lightgbm.model import LightGbm

    return LightGbm(objective, **options)


@causaldsl.hookimpl
def causaldsl_learners() -> dict[str, causaldsl.Learner]:
    return {
        "lightgbm": causaldsl.Learner(
            regressor=partial(_model, "regression"),
            classifier=partial(_model, "binary"),
            options={
                "trees": Option("integer", 100, minimum=1, maximum=100_000),
                "rate": Option("number", 0.05, minimum=0.001, maximum=1),
                "leaves": Option("integer", 8, minimum=2, maximum=4096),
                "leaf": Option("integer", minimum=1, maximum=10**9),
                "penalty": Option("number", 5.0, minimum=0),
            },
            weights=True,
            description="gradient-boosted trees from LightGBM",
            reference="Ke et al. (2017)",
        )
    }
