"""Checks for plugin authors: call one in a test. Each runs the plugin through real plans, on small seeded data."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from causaldsl._checks import estimators, learners
from causaldsl._checks.probe import Probe
from causaldsl._errors import CausalDSLError, Problem
from causaldsl._plugins.declarations import Estimator, Learner
from causaldsl._plugins.estimator_objects import as_learner
from causaldsl._plugins.registry import Registry, installed

__all__ = ["check_estimator", "check_learner"]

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


def _probe(kind: str, given: Any, options: Mapping[str, Any]) -> Probe:
    """The plugin beside the built-ins alone, so that no other package can affect its checks."""
    offer = (
        installed().offer(kind, given) if isinstance(given, str) else Registry().adding(kind, {_NAME: given}).offers[0]
    )
    others = tuple(each for each in installed().offers if each.package == "causaldsl" and each is not offer)
    return Probe(offer, options, Registry((*others, offer)))


def _run(probe: Probe, checks: Iterable[tuple[str, Callable[[], object]]]) -> None:
    failed = []
    for claim, check in checks:
        try:
            check()
        except CausalDSLError as error:
            failed.append(Problem(f"`{probe.offer.name}` fails the check that {claim}: {error.brief}"))
    if failed:
        raise _ChecksFailed(failed)
