"""The built-in estimators of a potential outcome's mean."""

from __future__ import annotations

from typing import TYPE_CHECKING

from causaldsl import Estimator, Option

if TYPE_CHECKING:
    from causaldsl.kit import Array, Quantity, Task


def aipw(task: Task) -> list[Quantity]:
    """The mean of w (Y - m) + m (Robins, Rotnitzky and Zhao 1994). Over visits, each adds such a term."""
    steps = task._steps
    targets = [*(step.prediction for step in steps[1:]), task.y]
    terms = [step.weight * (target - step.prediction) for step, target in zip(steps, targets, strict=True)]
    scores = sum(terms[1:], start=terms[0]) + task.target * task.prediction
    return [task.average(scores, group) for group in task.groups]


def ipw(task: Task) -> list[Quantity]:
    """The mean of Y with the weights w, normalised to sum to 1."""
    return [task.average(task.weight * task.y, group, per=task.weight) for group in task.groups]


def gformula(task: Task) -> list[Quantity]:
    """The mean of m (Robins 1986)."""
    return [task.average(task.target * task.prediction, group) for group in task.groups]


def tmle(task: Task, submodel: str) -> list[Quantity]:
    from causaldsl_builtin.estimators.targeting import target_each

    return target_each(task, submodel)


def itmle(task: Task) -> list[Quantity]:
    from causaldsl_builtin.estimators.targeting import target_together

    return target_together(task)


def _aipw_terms(share: Array, weighted: Array) -> tuple[Array, Array]:
    return weighted, share - weighted


def _ipw_terms(share: Array, weighted: Array) -> tuple[Array, Array]:
    return weighted / weighted.sum(), 0 * share


def _gformula_terms(share: Array, weighted: Array) -> tuple[Array, Array]:
    return 0 * share, share


ESTIMATORS = {
    "aipw": Estimator(
        aipw,
        linear=_aipw_terms,
        _takes_copies=True,
        _follows_visits=True,
        description="augmented inverse probability weighting",
        reference="Robins, Rotnitzky and Zhao (1994)",
    ),
    "ipw": Estimator(
        ipw,
        nuisances=("propensity",),
        linear=_ipw_terms,
        _takes_copies=True,
        description="normalised inverse probability weighting",
    ),
    "gformula": Estimator(
        gformula,
        nuisances=("outcome",),
        linear=_gformula_terms,
        _takes_copies=True,
        description="regression standardisation (the g-formula)",
        reference="Robins (1986)",
    ),
    "tmle": Estimator(
        tmle,
        _follows_visits=True,
        options={"submodel": Option("word", "weighted", choices=("weighted", "covariate"), _words="the {} submodel")},
        description="targeted maximum likelihood estimation",
        reference="van der Laan and Rubin (2006)",
    ),
    "itmle": Estimator(
        itmle,
        _follows_visits=True,
        description="iterated one-step targeted maximum likelihood estimation, which targets all subgroups at once",
        reference="Wei et al. (2023)",
    ),
}
