"""An estimand's formula, evaluated for one outcome in any group and arm."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from causaldsl._bind.bound import Bound
from causaldsl._bind.expressions import Evaluator
from causaldsl._bind.groups import EVERYONE, Group
from causaldsl._engine.nuisances import Outcome
from causaldsl._engine.pairs import PairMean
from causaldsl._engine.potential import Method, Potential, Undefined
from causaldsl._engine.quantity import Quantity
from causaldsl._language.plan import Primitive, Slot
from causaldsl._language.printer import label, show
from causaldsl._language.syntax import Call, Chain, Name, Node, Number, Unary

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": operator.pow}


@dataclass(frozen=True)
class Tails:
    """A heavy-tailed outcome whose variance scales an estimate, and the error that the estimate has from that."""

    name: str
    kurtosis: float
    error: float


@dataclass(frozen=True, eq=False)
class Row:
    """One estimate before inference: a quantity, or the reason that there is none."""

    outcome: str | None
    group: Group
    arm: str | None
    quantity: Quantity | None
    undefined: str | None = None
    cautions: tuple[str, ...] = ()
    name: str | None = None
    scale: str = "identity"
    null: float | None = None
    scarce: tuple[tuple[str, str], ...] = ()
    """Warnings of few rows or events, each with what it is about."""
    tails: Tails | None = None


def arms_of(bound: Bound) -> list[tuple[int, str | None]]:
    """The arm that each of an outcome's rows is about, and its label where one is needed."""
    labels = bound.sample.arm_labels
    named = {each.arm or "both" for each in bound.analysis.estimand.primitives}
    among = {each.among for each in bound.analysis.estimand.primitives}
    if "each" in named:
        return list(enumerate(labels))
    if named == {"control"} and (len(labels) == 2 or "treated" not in among):
        return [(1, labels[0])]
    return [(arm, labels[arm] if len(labels) > 2 or named == {"treated"} else None) for arm in range(1, len(labels))]


def evaluate(node: Node, primitive: Callable[[Primitive], Quantity]) -> Quantity:
    """The formula's value. Raises Undefined at the first step that has none."""
    if isinstance(node, Primitive):
        return primitive(node)
    if isinstance(node, Number):
        return Quantity(node.value)
    parts = [evaluate(child, primitive) for child in node.children]
    result = parts[0]
    if isinstance(node, Unary):
        result = -result if node.operator == "-" else result
    elif isinstance(node, Chain):
        for sign, part, item in zip(node.operators, parts[1:], node.items[1:], strict=True):
            if sign == "/" and part.value == 0:
                spread = isinstance(item, Chain) and all(
                    isinstance(each, Primitive) and each.kind == "quantile" for each in item.items
                )
                raise Undefined(f"it divides by {'the interquartile range' if spread else show(item)}, which is 0")
            result = _ARITHMETIC[sign](result, part)
    elif isinstance(node, Call) and node.name in ("min", "max"):
        result = (min if node.name == "min" else max)(parts, key=lambda each: each.value)
    elif isinstance(node, Call):
        result = result.apply(node.name)
    if not np.isfinite(result.value):
        raise Undefined(f"{show(node)} has no finite value at {' and '.join(f'{each.value:.3g}' for each in parts)}")
    return result


class Formula:
    """The estimand for one outcome, or for one set of variables."""

    def __init__(self, bound: Bound, method: Method, variables: Sequence[Node]) -> None:
        self.label = ", ".join(map(label, variables))
        self._bound, self._method, self._variables = bound, method, variables
        self._estimand = bound.analysis.estimand
        self._marginal = bound.analysis.along is not None and bound.analysis.along["sd"] == "marginal"
        self._outcomes = {each.value: self._outcome(each.value) for each in self._estimand.primitives}
        self._potentials: dict[tuple, Potential] = {}
        self._pairs: dict[tuple, PairMean] = {}
        self._values: dict[tuple, Quantity] = {}

    def _outcome(self, value: Node) -> Outcome:
        sample = self._bound.sample

        if isinstance(value, Slot):
            node = self._variables[value.position]
            return Outcome.of(node, label(node), sample.numbers(node))
        named = {label(each): each for each in self._variables}

        def filled(node: Node) -> Node:
            return Name(label(self._variables[node.position])) if isinstance(node, Slot) else node.map(filled)

        evaluate = Evaluator(lambda name: sample.column(named[name.name]), len(sample), lambda row: "an analysed row")
        return Outcome.of((value, *self._variables), label(filled(value)), evaluate.numbers(filled(value)))

    def modelled_means(self, arm: int) -> list[tuple[Outcome, int]]:
        """The outcomes and arms whose mean models this row will ask for."""
        wanted = [
            (self._outcomes[each.value], self._arm(each.arm, arm))
            for each in self._estimand.primitives
            if each.kind in ("mean", "variance")
        ]
        return [
            (outcome, own)
            for outcome, own in wanted
            if self._method.nuisances.sample.count_units(self._method.nuisances.observed(outcome, own)) >= 2
        ]

    @staticmethod
    def _arm(name: str | None, arm: int) -> int:
        """The arm that a primitive names, in the row about `arm`."""
        return 0 if name == "control" else arm if name == "each" else max(arm, 1)

    def _potential(self, primitive: Primitive, own: int, arm: int) -> Potential:
        among = self._arm(primitive.among, arm) if primitive.among else None
        if (key := (primitive.value, own, among)) not in self._potentials:
            outcome = self._outcomes[primitive.value]
            self._potentials[key] = Potential(self._method, outcome, own, among, self._bound.groups)
        return self._potentials[key]

    def _pair(self, primitive: Primitive, arm: int) -> PairMean:
        assert primitive.h is not None
        if (primitive, arm) not in self._pairs:
            arms = self._potential(primitive, self._arm("treated", arm), arm), self._potential(primitive, 0, arm)
            self._pairs[primitive, arm] = PairMean(*arms, primitive.h)
        return self._pairs[primitive, arm]

    def _primitive(self, primitive: Primitive, group: Group, arm: int) -> Quantity:
        if primitive.kind == "pair_mean":
            source: Potential | PairMean = self._pair(primitive, arm)
        else:
            source = self._potential(primitive, self._arm(primitive.arm, arm), arm)
        if (key := (source, primitive.kind, primitive.q, group)) not in self._values:
            if isinstance(source, PairMean):
                self._values[key] = source.estimate(group)
            elif primitive.q is not None:
                self._values[key] = source.quantile(primitive.q, group)
            else:
                self._values[key] = source.mean(group) if primitive.kind == "mean" else source.variance(group)
        return self._values[key]

    def _limit(self, primitive: Primitive, group: Group, arm: int) -> tuple[float, str] | None:
        """Where the data show no variation, the primitive's raw value and what is wrong."""
        if primitive.kind == "pair_mean":
            pair, potential = self._pair(primitive, arm), self._potential(primitive, self._arm("treated", arm), arm)
            potential.require(group)
            self._potential(primitive, 0, arm).require(group)
            value = pair.constant(group)
            fact = f"{show(primitive.h or primitive)} is the same for every pair of `{potential.outcome.label}`"
            return None if value is None else (value, fact)
        potential = self._potential(primitive, self._arm(primitive.arm, arm), arm)
        potential.require(group)
        if (value := potential.constant(group)) is None:
            return None
        fact = (
            f"there are no events of {potential.name}"
            if value == 0 and potential.outcome.binary
            else f"{potential.name} is always {value:g}"
        )
        return (0.0 if primitive.kind == "variance" else value), fact

    def row(self, group: Group, arm: int, arm_label: str | None) -> Row:
        estimand = self._estimand
        assert estimand.formula is not None

        def where(primitive: Primitive) -> Group:
            return EVERYONE if self._marginal and primitive.sets_scale else group

        def estimated(primitive: Primitive) -> Quantity:
            return self._primitive(primitive, where(primitive), arm)

        quantity, reason, cautions, tails = None, None, [], None
        try:
            limits = {each: limit for each in estimand.primitives if (limit := self._limit(each, where(each), arm))}
            facts = list(dict.fromkeys(fact for _, fact in limits.values()))
            if limits:
                raw = {each: Quantity(value) for each, (value, _) in limits.items()}
                try:
                    exact = self._on_scale(evaluate(estimand.formula, lambda each: raw.get(each) or estimated(each)))
                except Undefined:
                    raise Undefined(" and ".join(facts)) from None
            if len(limits) == len(estimand.primitives):
                quantity, cautions = exact, [f"{' and '.join(facts)}, so there is no standard error"]
            else:
                cautions = [f"{fact}, so the interval is unreliable" for fact in facts] + self._out_of_range(where, arm)
                quantity = self._on_scale(evaluate(estimand.formula, estimated))
                tails = self._tails(where, arm)
        except Undefined as undefined:
            reason, cautions = str(undefined), []
        cautions += [caution for each in self._potentials.values() for caution in each.cautions.pop(group, ())]
        used = {id(each): each for each in self._potentials_of(arm)}.values()
        scarce = tuple(each.scarce[group] for each in used if group in each.scarce)
        row = Row(self.label, group, arm_label, quantity, reason, tuple(cautions), scarce=scarce, tails=tails)
        return replace(row, scale=estimand.scale, null=estimand.null)

    def _potentials_of(self, arm: int) -> Iterator[Potential]:
        for each in self._estimand.primitives:
            for name in (each.arm,) if each.arm else ("treated", "control"):
                yield self._potential(each, self._arm(name, arm), arm)

    def _tails(self, where: Callable[[Primitive], Group], arm: int) -> Tails | None:
        estimand = self._estimand
        if estimand.kinds == {"variance"}:
            return None
        assert estimand.formula is not None
        for variance in (each for each in estimand.primitives if each.kind == "variance"):
            potential = self._potential(variance, self._arm(variance.arm, arm), arm)
            if heavy := potential.tails(where(variance)):
                kurtosis, error = heavy
                values = {each: Quantity(self._primitive(each, where(each), arm).value) for each in estimand.primitives}
                values[variance] = Quantity(values[variance].value, np.array([values[variance].value * error]))
                moved = evaluate(estimand.formula, values.__getitem__).deviations
                return Tails(potential.name, kurtosis, 0.0 if moved is None else float(abs(moved[0])))
        return None

    def _on_scale(self, quantity: Quantity) -> Quantity:
        scale = self._estimand.scale
        if scale != "identity" and not np.isfinite(Quantity(quantity.value).apply(scale).value):
            raise Undefined(f"the estimate is {quantity.value:.3g}, which has no {scale}")
        return quantity

    def _out_of_range(self, where: Callable[[Primitive], Group], arm: int) -> list[str]:
        cautions = []
        for each in self._estimand.primitives:
            if each.kind == "mean" and self._outcomes[each.value].binary:
                risk = self._primitive(each, where(each), arm).value
                if not -1e-9 <= risk <= 1 + 1e-9:
                    name = self._potential(each, self._arm(each.arm, arm), arm).name
                    cautions.append(f"the estimated risk of {name} is {risk:.3g}; `using tmle` keeps risks in range")
        if cautions and self._estimand.scale != "identity":
            raise Undefined(cautions[0])
        return cautions
