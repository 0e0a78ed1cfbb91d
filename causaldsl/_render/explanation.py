"""What `explain` prints: the canonical plan, then as comments each formula and the fits to be made."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from causaldsl._errors import counted, printable
from causaldsl._language.canonical import canonical_text, digest
from causaldsl._language.plan import Analysis, Choice, CompiledPlan
from causaldsl._language.printer import label, show, show_list
from causaldsl._plugins.registry import Registry

if TYPE_CHECKING:
    from causaldsl._bind.binder import Bound


def explanation(plan: CompiledPlan, registry: Registry, bound: Sequence[Bound] | None) -> str:
    """Text that is itself a plan with the same digest."""
    notes = []
    made: dict[tuple, str] = {}
    for number, written in enumerate(plan.analyses):
        data = bound[number] if bound else None
        analysis = data.analysis if data else written
        notes.append(f"{analysis.name}")
        if analysis.estimand.formula is not None:
            notes.append(f"  formula: {show(analysis.estimand.formula)}")
        if data:
            arms = ", ".join(f"{count:,} in {arm}" for arm, count in data.rows.analysed.items())
            left_out = "".join(f"; {count:,} {reason}" for reason, count in data.rows.excluded.items())
            notes.append(f"  rows: {data.rows.read:,} read{left_out}; {arms}")
        split = analysis.estimator and (analysis.estimator["folds"], analysis.estimator["repeats"])
        times = (
            f", in {counted(split[0], 'fold')}" + f" and {split[1]} repeats" * (split[1] > 1)
            if split and split[0] > 1
            else ""
        )
        for fit in dict.fromkeys(_fits(analysis, plan, registry, data)):
            owner = made.setdefault((fit, split, data and id(data.sample)), analysis.name)
            notes.append(f"  fit: {fit}{times}" + (f" (shared with {owner})" if owner != analysis.name else ""))
        if analysis.inference.name == "bootstrap":
            notes.append(f"  all again in each of {analysis.inference['reps']:,} resamples")
        notes.append("")
    lines = [*canonical_text(plan).split("\n"), *(f"# {note}".rstrip() for note in [*notes, f"digest: {digest(plan)}"])]
    return "".join(f"{printable(line)}\n" for line in lines)


def _fits(analysis: Analysis, plan: CompiledPlan, registry: Registry, data: Bound | None) -> Iterator[str]:
    outcomes = [label(each) for each in analysis.outcomes]
    estimator, kinds = analysis.estimator, analysis.estimand.kinds
    if estimator is None:
        yield from (f"regression of {outcome} on {show_list(analysis.covariates)}" for outcome in outcomes)
        return

    def using(learner: Choice) -> str:
        inputs = registry.learner(learner.name).inputs
        items = learner["terms"].items if learner["terms"] else analysis.covariates
        if inputs == "column":
            return str(learner)
        return learner.name + (f" on {show_list(items)}" if items and inputs != "nothing" else ", with no covariates")

    if estimator["propensity"]:
        yield f"propensity of {label(plan.settings.treatment.column)}: {using(estimator['propensity'])}"
    model = estimator["outcome"]
    for outcome in outcomes:
        if estimator["missingness"] and (data is None or outcome in data.rows.missing_outcomes):
            yield f"chance that {outcome} is observed, in each arm: {using(estimator['missingness'])}"
        if model is None:
            continue
        learner, where = registry.learner(model.name), "over all arms" if model["pooled"] else "in each arm"
        if learner.pairs:
            yield f"pairs of {outcome} for {analysis.estimand.name}: {using(model)}"
            continue
        if kinds & {"mean", "variance"} and not learner.distribution:
            yield f"mean of {outcome}, {where}: {using(model)}"
        if kinds & {"quantile", "pair_mean"} or learner.distribution:
            transform = f" (transform = {estimator['transform']})" if estimator["transform"] else ""
            yield f"distribution of {outcome}{transform}, {where}: {using(model)}"
        if second := estimator["second_moment"]:
            target = "square" if second.name == "direct" else f"squared residuals from {model.name}"
            yield f"{target} of {outcome}, {where}: {using(second.members[0])}"
