"""Making a lock's entries."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import UTC, datetime

from causaldsl._base.errors import CausalDSLError, PlanError, Problem
from causaldsl._language.canonical import canonical_text, text_digest
from causaldsl._language.choices import MAIN_TABLE
from causaldsl._language.compiler import compile_plan
from causaldsl._language.plan import Analysis, CompiledPlan
from causaldsl._language.printer import label
from causaldsl._language.syntax import Name, names_in
from causaldsl._plugins.registry import Registry
from causaldsl._registration.basis import BY_POSITION, BY_VALUE, Basis, Columns, TableColumns
from causaldsl._registration.formulas import built_in_statements
from causaldsl._registration.lock import Entry
from causaldsl._registration.providers import parts_in_use
from causaldsl._software import software


def new_entry(
    plan: CompiledPlan,
    text: str,
    registry: Registry,
    reason: str | None = None,
    outcomes_seen: bool | None = None,
    changes: Sequence[str] = (),
    columns: TableColumns | None = None,
) -> Entry:
    """The plan as it stands now. `text` is what its author wrote."""
    canonical = canonical_text(plan)
    _check_stands_alone(plan, canonical, registry)
    time = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    versions = software(plan, registry)
    basis = Basis(
        BY_POSITION if plan.settings.by_position else BY_VALUE,
        parts_in_use(plan, registry),
        built_in_statements(plan, registry),
        {name: each for name, each in (columns or {}).items() if each.names},
    )
    return Entry(time, reason, outcomes_seen, tuple(changes), text_digest(canonical), versions, text, canonical, basis)


def unsettled(plan: CompiledPlan, registry: Registry, tables: TableColumns) -> list[Problem]:
    """What the lock does not fix, because only the data can settle it."""
    found: dict[str, Problem] = {}
    for analysis in plan.analyses:
        settings = plan.settings.under(analysis)
        fixed = tables.get(settings.table, Columns())
        for name in _likely_families(analysis):
            stem = name.name
            if name == settings.treatment.column or stem in fixed.names:
                continue
            message = f"only the data settle whether `{stem}` is one column or the family {stem}1, {stem}2, ..."
            flag = "--data" if settings.table == MAIN_TABLE else "--table"
            cure = f"to fix a family's columns, give {flag}, or write a range such as `{stem}1..{stem}4`"
            found.setdefault(message, Problem(message, name.span, cure))
        for variable in analysis.grouping.variables if analysis.grouping and analysis.grouping.by_level else ():
            message = f"only the data settle the levels of `{label(variable)}`, and so the number of subgroups"
            found.setdefault(message, Problem(message, variable.span, "to fix the subgroups, name them in `within`"))
    return list(found.values())


def _likely_families(analysis: Analysis) -> list[Name]:
    """Any listed name could be a family. These are covariates of one or two letters, and an outcome that must be."""
    short = [each for each in names_in(*analysis.covariates) if len(each.name) <= 2 and each.name.isalpha()]
    compared = any(each.test.compares for each in analysis.tests)
    alone = len(analysis.outcomes) == 1 and not analysis.grouping
    outcomes = [each for each in analysis.outcomes if isinstance(each, Name)] if compared and alone else []
    return [*outcomes, *short]


def _check_stands_alone(plan: CompiledPlan, canonical: str, registry: Registry) -> None:
    """A later release runs the canonical form, so it must give this plan back."""
    try:
        again = compile_plan(canonical, "the canonical form", registry)
    except CausalDSLError as error:
        fault = error.problems[0].message
    else:
        formulas = [[each.estimand.formula for each in version.analyses] for version in (plan, again)]
        if canonical_text(again) == canonical and formulas[0] == formulas[1]:
            return
        fault = "it means something else"
    raise PlanError(
        f"the plan cannot be frozen, because its canonical form does not give it back: {fault}",
        help="inside an `estimand`, write numbers in place of `let` names; split a very long plan in two",
    )
