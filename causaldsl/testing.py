"""Checks for plugin authors: call one in a test. Each runs the plugin through real plans, on small seeded data."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from causaldsl._base.errors import CausalDSLError, Problem, counted
from causaldsl._checks import estimators, learners, procedures, statistics
from causaldsl._checks.probe import Probe
from causaldsl._model.declarations import Estimator, Learner, Primitive, Procedure, Test
from causaldsl._plugins.estimator_objects import as_learner
from causaldsl._plugins.registry import PRODUCT, Registry, installed

__all__ = ["check_estimand", "check_estimator", "check_learner", "check_primitive", "check_procedure", "check_test"]

_NAME = "candidate"


class _ChecksFailed(CausalDSLError, AssertionError):
    """Each of its `problems` is one check that failed."""


def check_learner(learner: Learner | str | Any, /, **options: Any) -> None:
    """Check a Learner, an installed learner's name, or what `learners=` takes, with these options from a plan.

    Raises an error that is both an AssertionError and a CausalDSLError, and lists each check that failed.
    """
    probe = _probe("learner", learner if isinstance(learner, str) else as_learner(_NAME, learner), options)
    _run(probe, learners.checks(probe))


def check_estimator(estimator: Estimator | str, /, **options: Any) -> None:
    """Check an Estimator, or an installed estimator's name, with these options from a plan.

    On a finite population its estimates must be exact whenever one of the nuisances that it uses is right.
    Raises an error that is both an AssertionError and a CausalDSLError, and lists each check that failed.
    """
    if not isinstance(estimator, Estimator | str):
        raise CausalDSLError(
            f"cannot check a {type(estimator).__name__}",
            help="give a `causaldsl.Estimator`, or an installed one's name",
        )
    probe = _probe("estimator", estimator, options)
    _run(probe, estimators.checks(probe))


def check_primitive(primitive: Primitive | str, /, **options: Any) -> None:
    """Check a Primitive, or an installed one's name: its estimate against its truth, and its standard error."""
    probe = _probe("primitive", primitive, options)
    _run(probe, statistics.primitive_checks(probe))


def check_estimand(estimand: str, /, **options: Any) -> None:
    """Check an `estimand` statement, or an installed estimand's name: its null value and its standard error."""
    head = re.match(r"\s*estimand\s+([^\s(]+)", estimand)
    offer = (
        Registry().adding("estimand", {head[1]: estimand}).offers[0]
        if head
        else installed().offer("estimand", estimand)
    )
    # It may be built on any installed primitive or estimand.
    others = tuple(each for each in installed().offers if (each.kind, each.name) != (offer.kind, offer.name))
    probe = Probe(offer, options, Registry((*others, offer)))
    _run(probe, statistics.estimand_checks(probe))


def check_test(test: Test | str, /, **options: Any) -> None:
    """Check a Test, or an installed one's name, on 0/1 outcomes with no effect. The options must make that its null."""
    probe = _probe("test", test, options)
    _run(probe, statistics.hypothesis_checks(probe))


def check_procedure(procedure: Procedure | str, /, **options: Any) -> None:
    """Check a Procedure, or an installed one's name: its null value, its standard error, and all that it `allows`."""
    probe = _probe("procedure", procedure, options)
    _run(probe, procedures.checks(probe))


def _probe(kind: str, given: Any, options: Mapping[str, Any]) -> Probe:
    """The plugin beside the built-ins alone, so that no other package can affect its checks."""
    offer = (
        installed().offer(kind, given) if isinstance(given, str) else Registry().adding(kind, {_NAME: given}).offers[0]
    )
    others = tuple(each for each in installed().offers if each.package == PRODUCT and each is not offer)
    return Probe(offer, options, Registry((*others, offer)))


def _run(probe: Probe, checks: Iterable[tuple[str, Callable[[], object]]]) -> None:
    failed, passed = [], []
    for claim, check in checks:
        try:
            check()
            passed.append(claim)
        except CausalDSLError as error:
            failed.append(Problem(f"`{probe.offer.name}` fails the check that {claim}: {error.brief}"))
    if failed:
        raise _ChecksFailed(failed)
    print(f"`{probe.offer.name}` passes {counted(len(passed), 'check')}:", *passed, sep="\n  ")
