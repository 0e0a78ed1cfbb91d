"""Chained equations: each variable with gaps is drawn in turn, given all the others."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from causaldsl._base.errors import DataError, counted
from causaldsl._bind.bound import Bound
from causaldsl._bind.expressions import Evaluator, as_numbers
from causaldsl._bind.matrices import is_factor, variable_of
from causaldsl._bind.order import order_by_value
from causaldsl._formula.inputs import recipe_over
from causaldsl._formula.models import Job, ModelData, fit_mean
from causaldsl._language.choices import LearnerChoice
from causaldsl._language.printer import label
from causaldsl._language.syntax import Name, is_call, names_in
from causaldsl._language.terms import Term
from causaldsl._numerics.arrays import Array, is_binary
from causaldsl._numerics.codes import in_order_of_appearance
from causaldsl._plugins.registry import Registry
from causaldsl_builtin.imputation import draws
from causaldsl_builtin.imputation.choice import ImputationChoice
from causaldsl_builtin.imputation.variables import Roles, Variable, curved_terms, known_predictors, powers, variables_of

_STREAM = 0x1A9
_CELLS, _LARGEST_BATCH = 400_000, 25


@dataclass(frozen=True, eq=False)
class ChainBatch:
    """Some chains. Each has an imputation at its end."""

    values: list[Array]
    """For each variable with gaps: chains by gaps."""
    traces: Array
    """Rounds by chains by those variables: the mean of the values imputed."""
    misses: Array
    """Those variables by parts: by how much the donors' values exceed those aimed at, in all, in a chain."""


def _on_one_scale(x: Array, like: Array) -> Array:
    """Centred, and in SDs unless it is an indicator, so that one weak prior suits every slope."""
    return (x - like.mean()) / (1 if is_binary(like) else like.std() or 1)


def _encoded(variable: Variable, values: Array) -> Array:
    """As predictors. What has no value stands at the mean."""
    seen = variable.column.values[variable.seen]
    if not len(seen):
        return np.zeros((*values.shape, 0))
    if variable.is_category:
        shares = np.mean(seen[:, None] == variable.levels[1:], axis=0)
        return np.where(np.isnan(values)[..., None], 0, (values[..., None] == variable.levels[1:]) - shares)
    return np.nan_to_num(_on_one_scale(values, seen))[..., None]


@dataclass(frozen=True, eq=False)
class Chains:
    """Its rows are in an order that only their values decide, so the table's order changes no draw."""

    variables: list[Variable]
    known: Array
    """Further predictors, which have no gaps."""
    curved: list[Term]
    """Terms of the analysis that read a gap. They are worked out anew, to predict the outcomes."""
    part: Array
    """The arm in which a row is imputed: all 0 unless `by_arm`."""
    labels: tuple[str, ...]
    cluster: Array | None
    order: Array
    """For each of these rows, the sample's."""
    chosen: ImputationChoice
    seed: int
    registry: Registry

    @staticmethod
    def of(bound: Bound, roles: Roles, chosen: ImputationChoice, registry: Registry) -> Chains:
        sample = bound.sample
        variables, known = variables_of(sample, roles), known_predictors(bound, roles, chosen.by_arm)
        numbers = [sample.arm, *(each.column.values for each in variables), *(each.absent for each in variables)]
        labels = [each for each in (sample.cluster, sample.stratum) if each is not None]
        order = order_by_value([*numbers, *known.round(9).T], labels)
        known = known[order][:, np.ptp(known, axis=0) > 0]
        return Chains(
            [each.take(order) for each in variables],
            np.column_stack([np.ones(len(order)), *(_on_one_scale(each, each) for each in known.T)]),
            list(curved_terms(sample, roles, with_gaps=True)),
            sample.arm[order] * chosen.by_arm,
            sample.arm_labels,
            None if sample.cluster is None else in_order_of_appearance(sample.cluster[order]),
            order,
            chosen,
            bound.settings.seed,
            registry,
        )

    @cached_property
    def digest(self) -> tuple:
        """All that the draws depend on."""
        arrays = [self.known.round(9), self.part, *(x for e in self.variables for x in (e.column.values, e.absent))]
        arrays += [] if self.cluster is None else [self.cluster]
        kinds = tuple((each.name, each.is_category, each.is_outcome) for each in self.variables)
        whole = hashlib.sha256(b"".join(each.tobytes() for each in arrays)).digest()
        return whole, kinds, tuple(self.curved), replace(self.chosen, m=0), self.seed

    @cached_property
    def gappy(self) -> list[Variable]:
        """In the order in which they are imputed: the fewest gaps first."""
        return sorted((each for each in self.variables if each.gaps.any()), key=lambda each: each.gaps.sum())

    @cached_property
    def rounds(self) -> int:
        """One round is enough where each variable's gaps hold those of the one before."""
        pairs = zip(self.gappy, self.gappy[1:], strict=False)
        return self.chosen.iterations if any((a.gaps & b.seen).any() for a, b in pairs) else 1

    @cached_property
    def _complete(self) -> Array:
        """The predictors that are the same in every chain, with who has no value to impute."""
        complete = (_encoded(each, each.column.values) for each in self.variables if not each.gaps.any())
        absent = np.unique([each.absent for each in self.variables], axis=0).T
        return np.hstack([self.known, *complete, absent[:, absent.any(axis=0)]])

    @cached_property
    def batch_size(self) -> int:
        if isinstance(self.chosen.method, LearnerChoice):
            return 1
        return int(np.clip(_CELLS // (self._complete.size + len(self.order) * len(self.gappy)), 1, _LARGEST_BATCH))

    def batch(self, number: int) -> ChainBatch:
        """In the first round, a variable is predicted by those before it alone."""
        rng, size = np.random.default_rng([self.seed, _STREAM, number]), self.batch_size
        values = {each.name: np.tile(each.column.values, (size, 1)) for each in self.gappy}
        blocks = [np.broadcast_to(self._complete, (size, *self._complete.shape))]
        blocks += (_encoded(each, values[each.name]) for each in self.gappy)
        x, ends = np.concatenate(blocks, axis=2), np.cumsum([each.shape[2] for each in blocks])
        traces = np.empty((self.rounds, size, len(self.gappy)))
        misses = np.zeros((len(self.gappy), self.part.max() + 1))
        for turn in range(self.rounds):
            for j, variable in enumerate(self.gappy):
                own, (start, stop) = values[variable.name], ends[j : j + 2]
                x[:, :, start:stop] = 0
                predictors = x if turn else x[:, :, :start]
                if variable.is_outcome and self.curved:
                    predictors = np.concatenate([predictors, *self._curves(values, variable.name)], axis=2)
                for seen, gaps, arm in self._rows[j]:
                    own[:, gaps], misses[j, arm] = self._drawn(variable, predictors, seen, gaps, arm, rng)
                x[:, :, start:stop] = _encoded(variable, own)
                traces[turn, :, j] = own[:, variable.gaps].mean(axis=1)
        return ChainBatch([values[each.name][:, each.gaps] for each in self.gappy], traces, misses)

    @cached_property
    def _rows(self) -> list[list[tuple[Array, Array, int]]]:
        """For each variable and each part in which it has gaps: the rows that have it, and those that lack it."""
        return [
            [
                (np.flatnonzero(each.seen & (self.part == arm)), np.flatnonzero(each.gaps & (self.part == arm)), arm)
                for arm in np.unique(self.part[each.gaps]).tolist()
            ]
            for each in self.gappy
        ]

    def _curves(self, values: Mapping[Name, Array], but: Name) -> Iterator[Array]:
        size, rows = self.batch_size, len(self.order)
        columns = {
            each.name: replace(
                each.column, values=np.broadcast_to(values.get(each.name, each.column.values), (size, rows)).ravel()
            )
            for each in self.variables
        }
        evaluate = Evaluator(columns.__getitem__, size * rows, str, needed=False, in_binary=True)
        for term in (each for each in self.curved if but not in names_in(*each)):
            parts = []
            for node in term:
                column = evaluate(variable_of(node))
                if is_factor(node, column):
                    parts.append(1.0 * (column.values[:, None] == column.levels()[1:]))
                else:
                    parts.append(powers(as_numbers(column, node))[:, : 3 if is_call(node, "spline", "poly") else 1])
            product = reduce(lambda a, b: (a[:, :, None] * b[:, None, :]).reshape(len(a), -1), parts)
            yield np.nan_to_num(product).reshape(size, rows, -1)

    def _drawn(
        self, variable: Variable, x: Array, seen: Array, gaps: Array, arm: int, rng: np.random.Generator
    ) -> tuple[Array, float]:
        """A category is drawn a level at a time: is it the first, and if not, is it the second, and so on.

        With the values comes their entry of `ChainBatch.misses`.
        """
        y, new = variable.column.values[seen], x.take(gaps, axis=1)

        def one(rows: Array, target: Array) -> tuple[Array, float]:
            clusters = (None, None) if self.cluster is None else (self.cluster[rows], self.cluster[gaps])
            return self._values(draws.Regression(x.take(rows, axis=1), target, new, *clusters), variable, rng)

        try:
            if not len(seen):
                raise draws.TooFewRows
            if not variable.is_category:
                return one(seen, y)
            drawn = np.full(new.shape[:2], np.nan)
            for level in variable.levels[:-1]:
                if (rest := y >= level).any():
                    drawn[np.isnan(drawn) & (one(seen[rest], 1.0 * (y[rest] == level))[0] == 1)] = level
            return np.where(np.isnan(drawn), variable.levels[-1], drawn), 0.0
        except draws.TooFewRows:
            where = f" in arm `{self.labels[arm]}`" if self.chosen.by_arm and len(self.labels) > 1 else ""
            raise DataError(
                f"`{label(variable.name)}` cannot be imputed{where}: it is observed in {counted(len(seen), 'row')}, "
                f"and its model has {counted(x.shape[2] - 1, 'term')}",
                variable.name.span,
                "use fewer covariates or auxiliaries" + ", or write `imputation(by_arm = false)`" * bool(where),
            ) from None

    def _values(self, data: draws.Regression, variable: Variable, rng: np.random.Generator) -> tuple[Array, float]:
        method = self.chosen.method
        if isinstance(method, LearnerChoice) and data.x.shape[2] > 1 and len(data.y) > 4 * draws.DONORS:
            return self._by_learner(data, method, f"the imputation of `{label(variable.name)}`", rng), 0.0
        # A level that few have gives no footing for a random effect.
        if variable.is_category and (data.cluster is None or len(data.y) < data.x.shape[2] + 4 * draws.DONORS):
            return draws.logistic(data, rng), 0.0
        observed, wanted, sd = draws.linear(data, rng)
        if method == "normal" and not (variable.is_category or variable.is_count):
            return wanted + sd * rng.standard_normal(wanted.shape), 0.0
        values, aims = draws.donated(data.y, observed, wanted, rng)
        return values, (values - aims).sum(axis=1).mean()

    def _by_learner(self, data: draws.Regression, learner: LearnerChoice, what: str, rng: np.random.Generator) -> Array:
        """It is trained on a bootstrap sample. The donors are those left out of that, whose errors are honest."""
        rows, x = len(data.y), np.vstack([data.x[0], data.new[0]])[:, 1:]
        train = rng.integers(rows, size=rows)
        donors = np.setdiff1d(np.arange(rows), train)
        donors = donors if len(donors) >= draws.DONORS else np.arange(rows)
        recipe = recipe_over(learner, x.shape[1], self.registry)
        x = np.vstack([x[train], x[donors], x[rows:]])
        job = Job(
            what,
            recipe.kind_for(is_binary(data.y)),
            data.y[train],
            np.arange(rows),
            np.arange(rows, len(x)),
            int(rng.integers(2**31)),
        )
        (predicted,) = fit_mean(ModelData(recipe, x, (x,), None, None), job).predictions
        return data.y[donors][draws.matched(predicted[None, : len(donors)], predicted[None, len(donors) :], rng)]
