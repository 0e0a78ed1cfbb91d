"""`along(V, ...)`: the effect as a curve in a continuous variable (Kennedy, Kangovi and Mitra 2019)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Self

from causaldsl._base.errors import PlanError
from causaldsl._language import limits
from causaldsl._language.clause import Grouping
from causaldsl._language.context import Context
from causaldsl._language.differences import value_changes
from causaldsl._language.options import arguments_of, read_options
from causaldsl._language.printer import label, number_text
from causaldsl._language.syntax import Call, Keyword, Node, Number, Phrase, names_in
from causaldsl._language.terms import Term
from causaldsl._language.wording import joined, named, sentences
from causaldsl_builtin.clauses.curve_choice import Curve

if TYPE_CHECKING:
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.sample import Sample
    from causaldsl._documents.prose import Prose
    from causaldsl._formula.averaging import Averager
    from causaldsl._inference.joint import PointEstimate
    from causaldsl._model.groups import Group

_TRUE_SPAN = 0.1
"""The share of a simulated population through which a local quadratic gives a point of the true curve."""


class Along(Grouping[Curve]):
    word, order, reads_estimand, needs_model = "along", 220, True, True

    @classmethod
    def read(cls, phrase: Phrase, context: Context) -> Self:
        call, estimand = arguments_of(phrase), context.analysis.estimand
        options = read_options(call, Curve.declared(), context.scope, 1)
        if not call.positional:
            raise PlanError("`along` needs a variable", call.span, "write `along(age)`")
        variable = context.scope.value(call.positional[0])
        useless = {
            "df": options["smoother"] != "spline" and "the smoother is not a spline",
            "span": options["smoother"] != "local" and "the smoother is not local",
            "points": "at" in options and "`at` gives the points",
            "sd": not any(each.sets_scale for each in estimand.primitives)
            and f"`{estimand.name}` is not a scaled estimand",
        }
        for keyword in (each for each in call.keywords if useless.get(each.key)):
            raise PlanError(f"`{keyword.key}` has no effect here: {useless[keyword.key]}", keyword.span, "remove it")
        if "at" in options:
            options["at"] = tuple(sorted(set(options["at"])))
            if not options["at"]:
                raise PlanError("`at` is empty", call.span, "list the points, as in `at = (40, 50, 60)`")
            if len(options["at"]) > limits.POINTS:
                raise PlanError(f"`at` has more than {limits.POINTS} points", call.span, "list fewer")
        for name in names_in(*options["projection"].items) if "projection" in options else ():
            if name not in names_in(variable):
                cure = f"its terms are functions of `{label(variable)}`"
                raise PlanError(f"the projection cannot use `{name.name}`", name.span, cure)
        return cls(Curve.of(call, {key: value for key, value in options.items() if not useless.get(key)}, [variable]))

    def text(self) -> str:
        return str(self.value)

    @classmethod
    def changes(cls, old: Self | None, new: Self | None) -> Iterator[str]:
        return value_changes("effect curve", old.value if old else None, new.value if new else None)

    @property
    def variables(self) -> tuple[Node, ...]:
        return (self.value.variable,)

    @property
    def scales_within(self) -> bool:
        return self.value.sd != "marginal"

    def terms(self) -> tuple[Term, ...]:
        variable, df = self.value.variable, self.value.df or (3 if self.value.fraction else 1)
        spline = Call((variable, Keyword(Number(df), "df")), "spline", span=variable.span)
        return ((spline if df > 1 else variable,),)

    def groups(self, sample: Sample) -> tuple[Group, ...]:
        from causaldsl_builtin.clauses.curves import points_on

        return points_on(self.value, sample)

    def further_rows(self, bound: Bound, rows: Sequence[PointEstimate], averager: Averager) -> list[PointEstimate]:
        from causaldsl_builtin.clauses.curves import project

        return project(self.value, bound, rows, averager) if self.value.projection else []

    def asked(self) -> Self:
        return self.holding(replace(self.value, df=None, fraction=_TRUE_SPAN))

    def true_groups(self, bound: Bound) -> tuple[Group, ...]:
        from causaldsl_builtin.clauses.curves import local_quadratics

        return local_quadratics(bound.groups, bound.sample.numbers(self.value.variable))

    @property
    def follows_data(self) -> bool:
        return self.value.at is None

    def fixed_at(self, groups: Sequence[Group]) -> Self:
        from causaldsl_builtin.clauses.curves import rounded_points

        return self.holding(replace(self.value, at=rounded_points(groups), points=None))

    def words(self, prose: Prose) -> str:
        curve = self.value
        smoother = {
            "spline": f"a spline with {curve.df} degrees of freedom",
            "linear": "a straight line",
            "local": f"local regression with span {curve.fraction}",
        }[curve.smoother]
        points = joined(map(number_text, curve.at)) if curve.at else f"{curve.points} points"
        return sentences(
            f"The effect is estimated as a curve in {label(curve.variable)}, by {smoother}, at {points}.",
            curve.sd and f"The scale is set by the {curve.sd} spread.",
            curve.projection and f"The curve is also projected on {named(curve.projection.items)}.",
            "The models include the curve's variable.",
        )
