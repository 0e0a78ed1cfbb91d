"""One bound analysis to its result."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from causaldsl._base.errors import AnalysisError, DataError
from causaldsl._base.results import AnalysisResult
from causaldsl._bind.bound import Bound
from causaldsl._bind.design import fit_to_design
from causaldsl._bind.hooks import Finds, FitsItself, Follows, Prepares, ReadsFits
from causaldsl._bind.runtime import Runtime
from causaldsl._bind.sample import Sample
from causaldsl._formula import analysis as formulas
from causaldsl._formula import passes
from causaldsl._inference.joint import Joint
from causaldsl._language.clause import offering
from causaldsl._language.syntax import functions_in
from causaldsl._numerics.arrays import Array
from causaldsl._running import declared
from causaldsl._running.absolute import absolute_effects
from causaldsl._running.descriptives import intraclass_correlations, observed_in_groups, observed_outcomes
from causaldsl._running.observations import with_tests_of_rows
from causaldsl._running.reporting import reported


def estimate_jointly(bound: Bound, runtime: Runtime, errors: bool = True) -> Joint:
    """The estimates, and with `errors` their covariance: the procedure, the design, and then any repeater."""
    return (passes if bound.analysis.estimator else declared).estimate_jointly(bound, runtime, errors)


def _finders(runtime: Runtime) -> dict[str, Finds]:
    return {offer.name: offer.value for offer in runtime.registry.offers if offer.kind == "finding"}


def _blank(bound: Bound, runtime: Runtime) -> AnalysisResult:
    analysis, estimand = bound.analysis, bound.analysis.estimand
    blank = AnalysisResult(
        analysis.name,
        estimand.name,
        analysis.estimator.name if analysis.estimator else analysis.procedure.named[0],
        analysis.inference.name,
        bound.sample.people,
        bound.warnings,
        null=estimand.null,
        scale=estimand.scale,
        role=analysis.role,
        title=analysis.title,
        notes=(estimand.note,) if estimand.note else (),
        rows=bound.rows,
        alpha=bound.settings.alpha,
        intercurrent=bound.events,
        observed=observed_outcomes(bound) if runtime.diagnostics else (),
        positions=bound.sample.data_rows,
        findings={name: each.initial(bound, runtime) for name, each in _finders(runtime).items()},
    )
    if runtime.diagnostics:
        blank = replace(blank, group_observed=observed_in_groups(bound), intraclass=intraclass_correlations(bound))
    return blank


def run_analysis(bound: Bound, runtime: Runtime) -> AnalysisResult:
    analysis, blank = bound.analysis, _blank(bound, runtime)
    try:
        for clause in offering((analysis.procedure.declared, *analysis.clauses), Prepares):
            rows, bound = bound.sample.positions, clause.before(bound, runtime)
            blank = blank if bound.sample.positions is rows else _blank(bound, runtime)
        own = offering([analysis.procedure.declared], FitsItself)
        fitted = fit_to_design(own[0].arranged(bound, runtime.registry) if own else bound, runtime.registry)
        blank = replace(
            blank, warnings=fitted.warnings, notes=(*blank.notes, *fitted.notes), _corrections=fitted.corrections
        )
        joint = estimate_jointly(replace(fitted, with_arms=runtime.diagnostics), runtime)
        described = formulas.described if analysis.estimator else declared.described
        result = described(reported(joint, fitted, blank, runtime.registry), joint, fitted, runtime)
        for finder in offering((analysis.procedure.declared, *_finders(runtime).values()), ReadsFits):
            result = finder.found(result, joint, fitted, runtime)
        result = replace(result, absolute=absolute_effects(fitted, runtime))
        kinds = (*(each.type for each in analysis.compounds[:1]), *functions_in(*analysis.outcomes))
        for kind in offering((analysis.procedure.declared, *kinds), Follows):
            result = kind.after(result, fitted, runtime)
        result = with_tests_of_rows(_in_table_order(result, fitted.sample, bound.sample), bound, runtime)
        for part in offering((*bound.settings.clauses, *analysis.without_settings().clauses), Follows):
            result = part.after(result, bound, runtime)
        return result
    except MemoryError:
        return replace(blank, error="there is not enough memory; use fewer rows, terms or outcomes at once")
    except (AnalysisError, DataError) as error:
        return replace(blank, error=error.brief)


@dataclass(frozen=True, eq=False)
class _Reordered(Mapping[str, Array]):
    """Arrays that are put in order when they are read, which few are."""

    arrays: Mapping[str, Array]
    order: Array

    def __getitem__(self, name: str) -> Array:
        return self.arrays[name][self.order]

    def __iter__(self) -> Iterator[str]:
        return iter(self.arrays)

    def __len__(self) -> int:
        return len(self.arrays)


def _in_table_order(result: AnalysisResult, used: Sample, given: Sample) -> AnalysisResult:
    """The result's arrays for the table's own rows and clusters. A stratum's influence is divided among its members."""
    if used is given:
        return result
    order = np.full(used.positions.max() + 1, -1)
    order[used.positions] = np.arange(len(used))
    order = order[order >= 0]
    influence = result.influence
    if influence is not None:
        unit = given.of_clusters(used.by_row(np.arange(used.units))[order])
        assert unit is not None
        if len(unit) == used.units:
            for column in influence.T:
                column[:] = column[unit]
        else:
            influence = influence[unit] * (len(unit) / used.units / np.bincount(unit)[unit, None])
    return replace(
        result,
        influence=influence,
        nuisances=_Reordered(result.nuisances, order),
        folds=None if result.folds is None else result.folds[order],
    )
