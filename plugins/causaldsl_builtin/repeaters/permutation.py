"""`test permutation`: the analysis's own statistic, against its values under other assignments of the same design."""

from __future__ import annotations

from typing import TYPE_CHECKING

from causaldsl._base.errors import DataError, PlanError
from causaldsl._base.results import TestResult
from causaldsl._language.choices import TestChoice
from causaldsl._language.outlines import refusing
from causaldsl._language.plan import Analysis, Settings
from causaldsl._language.printer import label
from causaldsl._model.declarations import Option, Test

if TYPE_CHECKING:
    from causaldsl._bind.bound import Bound
    from causaldsl._running.observations import Observations


def permutation(rows: Observations, reps: int, statistic: str) -> list[TestResult]:
    from causaldsl_builtin.repeaters.rerandomisation import permutation_tests

    return permutation_tests(rows, reps, statistic == "studentized")


class _Permutation(Test):
    def check_choice(self, choice: TestChoice, analysis: Analysis, settings: Settings) -> None:
        if not analysis.procedure.gives_effects or any(each.arm == "each" for each in analysis.estimand.primitives):
            message = f"`permutation` needs a comparison of the arms, which `{analysis.estimand.name}` is not"
            raise PlanError(message, choice.span, "use `conditional`, or an estimand such as `ate`")
        if analysis.estimand.may_be_constant:
            message = (
                f"`permutation` would hold `{label(analysis.outcomes[-1])}` fixed, though the assignment changes it"
            )
            raise PlanError(message, choice.span, "test the assignment's effect instead, with `ate`")
        if analysis.estimator and dict(analysis.estimator.options).get("trim"):
            raise PlanError(
                "`trim` chooses rows by their arms, which `permutation` moves", choice.span, "remove `trim`"
            )
        if analysis.inference.reps and dict(choice.options)["statistic"] == "studentized":
            message = "a studentized statistic would need a bootstrap within every re-randomisation"
            raise PlanError(message, choice.span, "write `permutation(statistic = estimate)`")
        if analysis.grouping and analysis.grouping.needs_model:
            message = "`permutation` deals the arms within each group, and a point on a curve has no rows of its own"
            raise PlanError(message, choice.span, "form subgroups with `within`")

    def check_rows(self, bound: Bound) -> None:
        with refusing(DataError, next(each.span for each in bound.analysis.tests if each.test is self)):
            bound.sample.assignments(1, bound.settings.guesses_assignment)


def _hypothesis(measure: str, null: float | None, scale: str, reps: int, statistic: str) -> str:
    what = "the estimate over its standard error" if statistic == "studentized" else "the estimate"
    return f"The null hypothesis is that treatment changes no one's outcome, tested on {what} in {reps:,} allocations."


PERMUTATION = _Permutation(
    permutation,
    options={
        "reps": Option("integer", 5000, minimum=19, maximum=10**6),
        "statistic": Option("word", "studentized", choices=("studentized", "estimate")),
    },
    reads="rows",
    needs_null=True,
    _hypothesis=_hypothesis,
    allows=("clusters", "weights", "arms", "missing", "groups", "entry"),
    sides=2,
    description="a permutation test that re-randomises within any strata and keeps any randomised clusters whole",
    _outcome_types=("", "event", "ranked", "recurrent"),
    _reruns="reps",
)
