"""Drawing a scenario's table, as it falls or with the treatment forced."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from causaldsl._base.errors import PlanError
from causaldsl._bind.expressions import Evaluator, recoded
from causaldsl._bind.sample import crossed
from causaldsl._data.table import Column, Table, table_of
from causaldsl._language.printer import label
from causaldsl._language.scenarios import MISSING, Scenario, Step, domain, is_fixed
from causaldsl._language.syntax import Name, Node, Text, is_call
from causaldsl._numerics.arrays import Array
from causaldsl._simulate.distributions import SAMPLERS

Variables = Mapping[str, Column]


def stream(*key: object) -> int:
    """A seed that depends on the key alone, and not on where or when it is used."""
    return int.from_bytes(hashlib.sha256(ascii(key).encode()).digest()[:16], "big")


def without_missing(node: Node) -> Node:
    """The expression with `if(c, x, missing)` read as x."""
    if is_call(node, "if") and MISSING in (branches := node.children[1:]):
        return without_missing(branches[branches[0] == MISSING])
    return node.map(without_missing)


@dataclass(frozen=True, eq=False)
class State:
    """The variables so far: as they are `seen`, and `complete`, with the values that missingness hid."""

    seen: Variables
    complete: Variables


@dataclass(frozen=True, eq=False)
class Drawing:
    """One draw of a study of `n`, with a stream for each line. `scenario.parameters` are the values in force."""

    scenario: Scenario
    n: int
    seed: int
    population: int | None = None
    """Draw this many independent people instead, each of them distributed as a random member of such a study."""
    whole_studies: bool = False
    """The population is made of whole studies instead, in which a cluster's members keep what they share."""

    @property
    def rows(self) -> int:
        return self.population or self.n * self._rows_of_person

    @cached_property
    def _rows_of_person(self) -> int:
        for step in (each for each in self.scenario.steps if each.repeats_people):
            one_row = replace(self, population=1).evaluator({}, True)
            return int(_argument(step, "count", one_row)[0, 0])
        return 1

    @cached_property
    def _study(self) -> Array | None:
        """Each row's study, where there are several."""
        return np.arange(self.rows) // (self.n * self._rows_of_person) if self.whole_studies else None

    def _within_study(self, values: Array) -> Array:
        return values if self._study is None else crossed([Column(self._study), Column(values)])[0]

    def table(self, variables: Variables | None = None) -> Table:
        variables = self.run().seen if variables is None else variables
        columns = {name: variables[name] for name in self.scenario.observed}
        return replace(table_of(f"the scenario `{self.scenario.name}`", columns), drawn=True, studies=self._study)

    def run(
        self, state: State | None = None, start: int = 0, stop: int | None = None, held: Variables | None = None
    ) -> State:
        """The state after the lines from `start` up to `stop`. Only a `population` is completed.

        The variables in `held` keep those values, whatever their lines say.
        """
        seen, complete = (dict(state.seen), dict(state.complete)) if state else ({}, {})
        for line, step in list(enumerate(self.scenario.steps))[start:stop]:
            columns = filled = self._step(step, line, seen, True)
            if self.population and any(np.isnan(each.values).any() for each in columns):
                arguments = {key: tuple(map(without_missing, nodes)) for key, nodes in step.arguments.items()}
                hidden = self._step(replace(step, arguments=arguments), line, complete, False)
                filled = list(map(_filled, columns, hidden))
            seen.update(zip(step.targets, columns, strict=True))
            complete.update(zip(step.targets, filled, strict=True))
            for name in (each for each in held or () if each in step.targets):
                seen[name] = complete[name] = (held or {})[name]
        return State(seen, complete)

    def evaluator(self, variables: Variables, strict: bool) -> Evaluator:
        def column(name: Name) -> Column:
            if name.name in variables:
                return variables[name.name]
            value = self.scenario.parameters.get(name.name, np.nan)
            return Column(np.broadcast_to(np.float64(value), self.rows), numeric=name != MISSING)

        return Evaluator(column, self.rows, lambda row: "a drawn row", strict)

    def _step(self, step: Step, line: int, variables: Variables, strict: bool) -> list[Column]:
        evaluate = self.evaluator(variables, strict)
        if step.distribution is None:
            columns = [evaluate(node) for node in step.arguments["value"]]
            columns = [replace(each, values=np.ascontiguousarray(each.values)) for each in columns]
            return columns * (len(step.targets) // len(columns))
        try:
            values = self._sample(step, np.random.default_rng([self.seed, line]), replace(evaluate, in_binary=True))
        except PlanError as error:
            raise PlanError(replace(each, span=each.span or step.span) for each in error.problems) from None
        return [_labelled(each, _texts(step, "labels")) for each in values]

    def _sample(self, step: Step, generator: np.random.Generator, evaluate: Evaluator) -> Array:
        arrays = {key: _argument(step, key, evaluate) for key in step.arguments if key not in ("labels", "structure")}
        person, period = np.divmod(np.arange(self.rows), self._rows_of_person)
        if step.repeats_people:
            return 1.0 + np.array([person, period])
        if step.distribution == "periods":
            return 1 + _share_before(self._within_study(arrays["within"][0]), arrays["count"])
        if step.distribution == "clusters":
            position = person % self.n if self.whole_studies else person * self.n // (person[-1] + 1)
            return 1 + (position // arrays["size"] if "size" in arrays else position * arrays["count"] // self.n)
        unit: Any = slice(None)
        if step.per and (self.whole_studies or not self.population):
            arrays, unit = _by_unit(step, arrays, self._within_study(evaluate(step.per).values))
        gaps = np.logical_or.reduce([np.isnan(each).any(axis=0) for each in arrays.values()])
        options: dict[str, Any] = {
            key: each if is_fixed(step.distribution, key) else np.where(gaps, 1.0, each) for key, each in arrays.items()
        }
        options.update(("structure", each) for each in _texts(step, "structure"))
        with np.errstate(over="ignore", invalid="ignore"):
            values = SAMPLERS[str(step.distribution)](generator, (len(step.targets), len(gaps)), **options)
        if not np.isfinite(values).all():
            raise PlanError("this draws values too large to hold", help="check the scale of its arguments")
        values[:, gaps] = np.nan
        return values[:, unit]


def _share_before(cluster: Array, parts: Array) -> Array:
    """With each cluster's rows cut into so many equal parts, in order: how many parts come before each row's."""
    cluster = cluster.astype(np.intp)
    sizes, rank = np.bincount(cluster), np.argsort(np.argsort(cluster, kind="stable"))
    return (rank - (np.cumsum(sizes) - sizes)[cluster]) * parts // sizes[cluster]


def _filled(seen: Column, hidden: Column) -> Column:
    codes = {text: code for code, text in seen.labels.items()}
    values = hidden.values
    if not seen.numeric:
        values = recoded(values, {code: codes[text] for code, text in hidden.labels.items()})
    return replace(seen, values=np.where(np.isnan(seen.values), values, seen.values))


def _texts(step: Step, key: str) -> list[str]:
    return [each.value.strip() for each in step.arguments.get(key, ()) if isinstance(each, Text)]


def _argument(step: Step, key: str, evaluate: Evaluator) -> Array:
    """A row for each of the argument's values. The strata, or the clusters of `within`, are one row of codes."""
    nodes = step.arguments[key]
    if key in ("strata", "within"):
        return crossed([evaluate(node) for node in nodes])[0][None] * 1.0
    values = np.array([evaluate.numbers(node) for node in nodes])
    if (rule := domain(step.distribution, key)) and len(bad := np.argwhere(rule[1](values))):
        node, value = nodes[bad[0, 0]], values[tuple(bad[0])]
        cure = "; `expit` turns any number into a probability" * (step.distribution == "bernoulli")
        raise PlanError(f"`{key}` reaches {value:g} in a draw", node.span, f"it must be {rule[0]}{cure}")
    return values


def _by_unit(step: Step, arrays: Mapping[str, Array], levels: Array) -> tuple[dict[str, Array], Array]:
    """The arguments for each level of `per`, and each row's level."""
    assert step.per is not None
    _, first, unit = np.unique(levels, return_index=True, return_inverse=True)
    for key, values in arrays.items():
        if not np.array_equal(values[:, first[unit]], values, equal_nan=True):
            message = f"`{key}` differs within a level of `{label(step.per)}`"
            cure = f"a draw per level of `{label(step.per)}` can use only what the level's members share"
            raise PlanError(message, step.arguments[key][0].span, cure)
    return {key: values[:, first] for key, values in arrays.items()}, unit


def _labelled(values: Array, labels: Sequence[str]) -> Column:
    if values.ndim > 1:
        return Column(values[:, 0], parts=tuple(values[:, 1:].T))
    if not labels:
        return Column(values)
    names = sorted(labels)
    codes = recoded(values, {level: names.index(each) for level, each in enumerate(labels)})
    return Column(codes, {float(code): name for code, name in enumerate(names)}, numeric=False)
