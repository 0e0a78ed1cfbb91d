"""What `explain` prints: the canonical plan, then as comments each formula and the fits to be made."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from causaldsl._base.errors import counted, printable
from causaldsl._language.canonical import canonical_text, digest
from causaldsl._language.clause import offering
from causaldsl._language.outlines import outline_of
from causaldsl._language.plan import Analysis, CompiledPlan, Settings
from causaldsl._language.printer import show
from causaldsl._plugins.registry import Registry
from causaldsl._render.hooks import ExplainsItself
from causaldsl._render.variants import event_lines

if TYPE_CHECKING:
    from causaldsl._bind.bound import Bound


def explanation(plan: CompiledPlan, registry: Registry, bound: Sequence[Bound] | None) -> str:
    """Text that is itself a plan with the same digest."""
    notes = []
    made: dict[tuple, str] = {}
    by_name = {each.analysis.name: each for each in bound or ()}
    for written in plan.analyses:
        data = by_name.get(written.name)
        analysis = data.analysis if data else written
        notes.append(analysis.name)
        if analysis.estimand.formula is not None:
            versions = [each for _, each in analysis.estimand.variants] or [analysis.estimand]
            notes += (f"  formula: {show(each.formula)}" for each in versions if each.formula)
        if data:
            arms = ", ".join(f"{count:,} in {arm}" for arm, count in data.rows.analysed.items())
            left_out = "".join(f"; {count:,} {reason}" for reason, count in data.rows.excluded.items())
            source = f" from {data.rows.table}" if data.rows.table else ""
            notes.append(f"  rows: {data.rows.read:,} read{source}{left_out}; {arms}")
            notes += [f"  intercurrent {each}" for each in event_lines(data.events)]
        split = analysis.estimator and (analysis.estimator.folds, analysis.estimator.repeats)
        folds, repeats = split or (1, 1)
        times = f", in {counted(folds, 'fold')}" if folds > 1 else ""
        if folds > 1 and repeats > 1:
            times += f" and {repeats} repeats"
        settings = plan.settings.under(written)
        for fit in dict.fromkeys(_fits(analysis, settings, registry, data)):
            owner = made.setdefault((fit, split, settings, data and id(data.sample)), analysis.name)
            notes.append(f"  fit: {fit}{times}" + (f" (shared with {owner})" if owner != analysis.name else ""))
        if analysis.inference.reps:
            notes.append(f"  all again in each of {analysis.inference.reps:,} resamples")
        notes += (
            f"  all again for `{each.name}`, up to {each.reruns:,} times" for each in analysis.tests if each.reruns
        )
        notes.append("")
    lines = [*canonical_text(plan).split("\n"), *(f"# {note}".rstrip() for note in [*notes, f"digest: {digest(plan)}"])]
    return "".join(f"{printable(line)}\n" for line in lines)


def _fits(analysis: Analysis, settings: Settings, registry: Registry, bound: Bound | None) -> Iterable[str]:
    declared = analysis.procedure.declared
    for own in offering([declared], ExplainsItself):
        return own.fits(analysis, settings, registry, bound)
    outline = outline_of(analysis, settings, expanded=bound.terms if bound else None)
    lines = declared.words(outline, **analysis.options).fits if declared.words else ()
    return lines or [f"{analysis.procedure.name} of {each}" for each in outline.outcomes]
