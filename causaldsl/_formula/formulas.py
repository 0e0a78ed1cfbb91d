"""An estimand's formula, evaluated for one outcome in any group and arm."""

from __future__ import annotations

import contextlib
import itertools
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Protocol, cast

import numpy as np

from causaldsl._base.corrections import Correction
from causaldsl._bind.bound import Bound
from causaldsl._bind.expressions import Evaluator
from causaldsl._formula.averaging import Tracking
from causaldsl._formula.hooks import HasPotential
from causaldsl._formula.models import blamed
from causaldsl._formula.nuisances import OVERLAP, Among, Response
from causaldsl._formula.potential import Method, Potential, PotentialOutcome
from causaldsl._formula.sequential import over_time
from causaldsl._inference.joint import PointEstimate, Tails
from causaldsl._language.compared import compared
from causaldsl._language.plan import PrimitiveCall, Slot
from causaldsl._language.printer import label, show
from causaldsl._language.repeats import is_sequential
from causaldsl._language.syntax import Call, Chain, Name, Node, Number, Unary, compound_of, walk
from causaldsl._model.declarations import parameters_of
from causaldsl._model.fit import Undefined
from causaldsl._model.groups import EVERYONE, Group
from causaldsl._model.outcome import Outcome, Status
from causaldsl._model.quantity import Quantity
from causaldsl._numerics.arrays import Array

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": operator.pow}


class Ingredients(Protocol):
    """So many further quantities for each estimate, from the same fits."""

    @property
    def count(self) -> int: ...

    def __call__(self, formula: Formula, group: Group, arm: int) -> list[Quantity]: ...


def _divisor_name(node: Node) -> str:
    spreads = {each.primitive._spread if isinstance(each, PrimitiveCall) else "" for each in node.children}
    return (spreads.pop() if len(spreads) == 1 else "") or show(node)


def evaluate(node: Node, primitive: Callable[[PrimitiveCall], Quantity]) -> Quantity:
    """The formula's value. Raises Undefined at the first step that has none."""
    if isinstance(node, PrimitiveCall):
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
                raise Undefined(f"it divides by {_divisor_name(item)}, which is 0")
            result = _ARITHMETIC[sign](result, part)
    elif isinstance(node, Call) and node.name in ("min", "max"):
        result = (min if node.name == "min" else max)(parts, key=lambda each: each.value)
    elif isinstance(node, Call):
        result = result.apply(node.name)
    if not np.isfinite(result.value):
        raise Undefined(f"{show(node)} has no finite value at {' and '.join(f'{each.value:.3g}' for each in parts)}")
    return result


def arm_of(name: str | None, arm: int) -> int:
    """The arm that a primitive names, in the row about `arm`."""
    return 0 if name == "control" else arm if name == "each" else max(arm, 1)


class Formula:
    """The estimand for one outcome, or for one set of variables."""

    def __init__(self, bound: Bound, method: Method, variables: Sequence[Node]) -> None:
        self.label = ", ".join(map(label, variables))
        self._bound, self._method, self.variables = bound, method, variables
        self._estimand = bound.analysis.estimand.of(variables[0])
        self._marginal = bound.analysis.grouping is not None and not bound.analysis.grouping.scales_within
        self._outcomes = {each.value: self._response(each.value) for each in self._estimand.primitives}
        self._potentials: dict[tuple, Potential] = {}
        self._limits: dict[tuple[Group, int], dict[PrimitiveCall, tuple[float, str]]] = {}
        self._values: dict[tuple, tuple[Quantity, dict[str, bool]]] = {}

    def _response(self, value: Node) -> Response:
        bound = self._bound
        outcome = self._outcome(value)
        key = self.variables[value.position] if isinstance(value, Slot) else (value, *self.variables)
        response = Response.of(key, outcome.label, outcome.values)
        if response.present.all() or bound.analysis.compounds:
            return response
        nuisances = self._method.nuisances
        explaining = (k for k in self._estimand.explain_missing if value != Slot(k))
        first = [bound.sample.outcome(self.variables[k]) for k in explaining]
        if is_sequential(bound.analysis, bound.settings):
            # One that is itself measured at each visit joins the history.
            visits = itertools.zip_longest(outcome.history, *(each.history for each in first), fillvalue=())
            outcome = replace(outcome, history=tuple(sum(each, ()) for each in visits)[: len(outcome.history)])
            first = [each for each in first if not each.history]
        elif not nuisances.weighs_in_stages:
            return response
        elif outcome.history:
            outcome = Outcome.of(outcome.label, outcome.values)
        response, cut = over_time(response, outcome, bound, first)
        if response.stages:
            nuisances.fitting.findings.corrections.update(dict.fromkeys(_corrections(outcome, bool(first))))
        if cut.any():
            sentence = f"those who came back after a missed visit ({cut.sum():,}) count as having left at it"
            self._method.nuisances.fitting.note(sentence, f"`{outcome.label}`")
        return response

    def _outcome(self, value: Node) -> Outcome:
        """What a primitive is of: one of the variables, or an expression of them."""
        sample = self._bound.sample
        if isinstance(value, Slot):
            return sample.outcome(self.variables[value.position])
        named = {label(each): each for each in self.variables}

        def filled(node: Node) -> Node:
            return Name(label(self.variables[node.position])) if isinstance(node, Slot) else node.map(filled)

        evaluate = Evaluator(lambda name: sample.column(named[name.name]), len(sample), lambda row: "an analysed row")
        read = dict.fromkeys(self.variables[part.position] for part in walk(value) if isinstance(part, Slot))
        return _derived(label(filled(value)), evaluate.numbers(filled(value)), [sample.outcome(each) for each in read])

    def modelled_means(self, arm: int) -> list[tuple[Response, int]]:
        """The outcomes and arms whose mean models this row will ask for."""
        wanted = [
            (self._outcomes[each.value], arm_of(each.arm, arm))
            for each in self._estimand.primitives
            if "mean" in each.primitive.needs
        ]
        sample = self._bound.sample
        return [
            (outcome, own) for outcome, own in wanted if sample.count_units(outcome.present & (sample.arm == own)) >= 2
        ]

    def _potential(self, primitive: PrimitiveCall, own: int, arm: int) -> Potential:
        among: Among = None
        if primitive.among:
            among = OVERLAP if primitive.among == OVERLAP else arm_of(primitive.among, arm)
        if (key := (primitive.value, own, among)) not in self._potentials:
            node = self.variables[primitive.value.position if isinstance(primitive.value, Slot) else 0]
            if compound := compound_of(node):
                potential = cast(HasPotential, compound.type).potential(
                    node, self._method, own, among, self._bound.groups
                )
            else:
                potential = Potential(self._method, self._outcomes[primitive.value], own, among, self._bound.groups)
            self._potentials[key] = potential
        return self._potentials[key]

    def potentials(self, call: PrimitiveCall, arm: int) -> list[Potential]:
        """The potential outcomes that a primitive reads, in the row about `arm`."""
        names = (call.arm,) if call.arm else ("treated", "control")
        return [self._potential(call, arm_of(name, arm), arm) for name in names]

    def _estimated(self, call: PrimitiveCall, group: Group, arm: int) -> tuple[Quantity, dict[str, bool]]:
        """The primitive, and its cautions."""
        arms = self.potentials(call, arm)
        if (key := (*arms, call.name, call.options, group)) not in self._values:
            for each in arms:
                each.cautions.clear()
            quantity = _checked(call, arms, group)
            self._values[key] = quantity, {text: fatal for each in arms for text, fatal in each.cautions.items()}
        return self._values[key]

    def _limit(self, call: PrimitiveCall, group: Group, arm: int) -> tuple[float, str] | None:
        """Where the data show no variation, the primitive's raw value and what is wrong."""
        arms = self.potentials(call, arm)
        for each in arms:
            each.require(group)
        if call.primitive._limit:
            return call.primitive._limit(*map(PotentialOutcome, arms), group, **call.keywords)
        constants = [value for each in arms if (value := each.constant(group)) is not None]
        if len(constants) < len(arms):
            return None
        facts = (
            f"there are no events of {each.name}"
            if value == 0 and each.outcome.binary
            else f"{each.name} is always {value:g}"
            for each, value in zip(arms, constants, strict=True)
        )
        values = np.unique(constants)
        return true_value(call, values, [(values == each) * 1.0 for each in constants]), " and ".join(facts)

    def _limits_in(self, group: Group, arm: int) -> dict[PrimitiveCall, tuple[float, str]]:
        if (group, arm) not in self._limits:
            found = ((each, self._limit(each, self._where(each, group), arm)) for each in self._estimand.primitives)
            self._limits[group, arm] = {each: limit for each, limit in found if limit}
        return self._limits[group, arm]

    def _where(self, call: PrimitiveCall, group: Group) -> Group:
        return EVERYONE if self._marginal and call.sets_scale else group

    def value_of(self, part: Node, group: Group, arm: int) -> Quantity:
        """Any part of the formula."""
        return evaluate(part, lambda call: self._estimated(call, self._where(call, group), arm)[0])

    def ingredients(self, row: PointEstimate, arm: int) -> list[PointEstimate]:
        """What the analysis wants estimated beside this row, if anything."""
        if (wanted := self._bound.ingredients) is None:
            return []
        found: Sequence[Quantity | None] = [None] * wanted.count
        if row.quantity:
            with contextlib.suppress(Undefined):
                found = wanted(self, row.group, arm)
        return [PointEstimate(row.outcome, row.group, row.arm, each, name=str(k)) for k, each in enumerate(found)]

    def of_arms(self, group: Group) -> list[PointEstimate]:
        """Each arm's value of what the estimand compares. Among the treated, several arms would share no control."""
        labels, primitives, side = self._bound.sample.arm_labels, self._estimand.primitives, compared(self._estimand)
        if side is None or group.basis is not None or (len(labels) > 2 and "treated" in self._estimand.populations):
            return []
        binary = not self._bound.analysis.compounds and next(iter(self._outcomes.values())).binary
        found: dict[int, Quantity] = {}
        for arm in range(1, len(labels)):
            with contextlib.suppress(Undefined):
                limits = self._limits_in(group, arm)
                # As in `row`, which must find the models fitted in the same order.
                with contextlib.suppress(Undefined):
                    for each in primitives if len(limits) < len(primitives) else ():
                        self.value_of(each, group, arm)
                for own in (0, arm):
                    with contextlib.suppress(Undefined):  # One arm may reach its median, and the other not.
                        found[own] = evaluate(side.formula, partial(self._of_arm, limits=limits, group=group, own=own))
        name, scale = side.name(binary), side.scale(binary or self._estimand.risk)
        return [
            PointEstimate(self.label, group, text, found.get(own), name=name, scale=scale, is_of_arm=True)
            for own, text in enumerate(labels)
        ]

    def _of_arm(
        self, call: PrimitiveCall, limits: Mapping[PrimitiveCall, tuple[float, str]], group: Group, own: int
    ) -> Quantity:
        limit = limits.get(replace(call, arm="treated" if own else "control"))
        return Quantity(limit[0]) if limit else self.value_of(call, group, own)

    def _is_expected(self, call: PrimitiveCall) -> bool:
        """Whether it is no surprise for this primitive's variable to be constant in its arm, or nearly so.

        A further variable may always be the same for everyone, as a fixed follow-up time is.
        """
        if not isinstance(call.value, Slot):
            return False
        low, high = self._outcomes[call.value].bounds
        return call.value.position in self._estimand.may_be_constant or (call.value.position > 0 and low == high != 0)

    def row(self, group: Group, arm: int, arm_label: str | None) -> PointEstimate:
        estimand = self._estimand
        assert estimand.formula is not None

        def where(primitive: PrimitiveCall) -> Group:
            return self._where(primitive, group)

        def estimated(primitive: PrimitiveCall) -> Quantity:
            quantity, own = self._estimated(primitive, where(primitive), arm)
            doubts.update({} if self._is_expected(primitive) else own)
            return quantity

        doubts: dict[str, bool] = {}
        quantity, reason, cautions, tails = None, None, [], None
        try:
            limits = self._limits_in(group, arm)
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
                odd = dict.fromkeys(fact for each, (_, fact) in limits.items() if not self._is_expected(each))
                cautions = [f"{fact}, so the interval is unreliable" for fact in odd]
                for each in estimand.primitives:
                    estimated(each)
                if estimand.scale != "identity" and any(doubts.values()):
                    raise Undefined(next(text for text, fatal in doubts.items() if fatal))
                quantity = self._on_scale(evaluate(estimand.formula, estimated))
                tails = self._tails(where, arm)
        except Undefined as undefined:
            reason, cautions = str(undefined), []
        cautions += (text for text in doubts if text != reason)
        calls = (each for each in estimand.primitives if not self._is_expected(each))
        used = dict.fromkeys(each for call in calls for each in self.potentials(call, arm))
        scarce = tuple(each.scarce[group] for each in used if group in each.scarce)
        row = PointEstimate(self.label, group, arm_label, quantity, reason, tuple(cautions), scarce=scarce, tails=tails)
        return replace(row, scale=estimand.scale, null=estimand.null)

    def _tails(self, where: Callable[[PrimitiveCall], Group], arm: int) -> Tails | None:
        estimand = self._estimand
        if estimand.all_need("second_moment"):
            return None
        assert estimand.formula is not None
        for variance in (each for each in estimand.primitives if "second_moment" in each.primitive.needs):
            potential = self.potentials(variance, arm)[0]
            if heavy := potential.tails(where(variance)):
                kurtosis, error = heavy
                values = {
                    each: Quantity(self._estimated(each, where(each), arm)[0].value) for each in estimand.primitives
                }
                values[variance] = Quantity(values[variance].value, np.array([values[variance].value * error]))
                moved = evaluate(estimand.formula, values.__getitem__).deviations
                return Tails(potential.name, kurtosis, 0.0 if moved is None else float(abs(moved[0])))
        return None

    def _on_scale(self, quantity: Quantity) -> Quantity:
        scale = self._estimand.scale
        if scale != "identity" and not np.isfinite(Quantity(quantity.value).apply(scale).value):
            raise Undefined(f"the estimate is {quantity.value:.3g}, which has no {scale}")
        return quantity


def _derived(name: str, values: Array, read: Sequence[Outcome]) -> Outcome:
    """A function of these outcomes, with the history of them all."""
    if len(read) == 1:
        return replace(read[0], label=name, values=values)
    visits = itertools.zip_longest(*(each.history for each in read), fillvalue=())
    return replace(Outcome.of(name, values), history=tuple(sum(each, ()) for each in visits))


def _corrections(outcome: Outcome, explained: bool) -> Iterator[Correction]:
    """The ways in which an earlier release accounted otherwise for those who lack this outcome."""
    own = [(each.label,) for each in outcome.earlier]
    if own and own != [tuple(each.label for each in visit) for visit in outcome.history]:
        yield Correction.HISTORY
    if outcome.event_unknown is not None and outcome.event_unknown.any():
        yield Correction.EVENT_AT_VISIT
    if not outcome.history and (outcome.status == Status.FIXED).any():
        yield Correction.FIXED_AND_LOST
    if explained:
        yield Correction.UPTAKE


def _checked(call: PrimitiveCall, arms: Sequence[Potential], group: Group) -> Quantity:
    """A plugin's estimate. One without influence values would count as known exactly."""
    with blamed("primitive", call.name, call.offer.package, arms[0].name):
        try:
            quantity = call.primitive.estimate(*map(PotentialOutcome, arms), group, **call.keywords)
        except Undefined as undefined:
            reason = undefined
        else:
            if not isinstance(quantity, Quantity):
                raise ValueError("it must return a Quantity, as `outcome.mean_of` gives")
            if quantity._deviations is None and arms[0].tracking is not Tracking.VALUES:
                raise ValueError("its estimate has no influence values; build it with `outcome.mean_of`")
            return quantity
    raise reason


def true_value(call: PrimitiveCall, values: Array, masses: Sequence[Array], seed: int = 0) -> float:
    """The primitive of known distributions: one for each arm that it reads."""
    truth = call.primitive.truth
    seeded = {"seed": seed} if "seed" in parameters_of(truth) and "seed" not in call.primitive.options else {}
    with blamed("primitive", call.name, call.offer.package, "a known distribution"):
        return float(truth(values, *masses, **call.keywords, **seeded))
