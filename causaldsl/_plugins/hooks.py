"""The hooks. A plugin implements any of them under the entry-point group `causaldsl`."""

from collections.abc import Mapping

import pluggy

from causaldsl._model.declarations import Estimator, Learner, Primitive, Procedure, Test

hookspec = pluggy.HookspecMarker("causaldsl")
hookimpl = pluggy.HookimplMarker("causaldsl")


@hookspec
def causaldsl_learners() -> Mapping[str, Learner] | None:
    """Nuisance models, by the name that follows `outcome =` or `propensity =`."""


@hookspec
def causaldsl_estimators() -> Mapping[str, Estimator] | None:
    """Estimators, by the name that follows `using`."""


@hookspec
def causaldsl_estimands() -> Mapping[str, str] | None:
    """Estimands by name, each the text of its `estimand` statement."""


@hookspec
def causaldsl_primitives() -> Mapping[str, Primitive] | None:
    """Primitives, by the name that an analysis or an `estimand` statement calls."""


@hookspec
def causaldsl_tests() -> Mapping[str, Test] | None:
    """Tests, by the name that follows `test`."""


@hookspec
def causaldsl_procedures() -> Mapping[str, Procedure] | None:
    """Procedures, by the name that an analysis calls, or that follows `using`."""


@hookspec
def _causaldsl_clauses() -> Mapping[str, type] | None:
    """Private. Each is a subclass of `_language.clause.Clause`, by its word."""


@hookspec
def _causaldsl_rules() -> Mapping[str, object] | None:
    """Private. Each reads a `_language.choices.Multiplicity`, by the name that follows `multiplicity`."""


@hookspec
def _causaldsl_functions() -> Mapping[str, object] | None:
    """Private. Each is a `_language.scope.ReadsCall`, by the name that an expression calls."""


@hookspec
def _causaldsl_outcomes() -> Mapping[str, object] | None:
    """Private. Each is a `_language.syntax.OutcomeType`, by the name that makes one."""


@hookspec
def _causaldsl_findings() -> Mapping[str, object] | None:
    """Private. Each is a `_bind.hooks.Finds`, by the key that it gives every result."""
