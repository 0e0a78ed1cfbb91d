"""Plugins without an installation."""

from dataclasses import replace

import pytest

from causaldsl import _api, testing
from causaldsl._lifecycle import registering, reproducing, writing
from causaldsl._plugins import registry
from causaldsl._plugins.registry import Offer, installed


@pytest.fixture
def install(monkeypatch):
    """Put offers beside the installed ones, as those of the package `theirs`, or of another."""
    state = {"now": installed()}
    for module in (registry, _api, testing, registering, reproducing, writing):
        monkeypatch.setattr(module, "installed", lambda: state["now"])

    def add(kind, values, package="theirs"):
        offers = tuple(Offer(kind, name, value, package, "1") for name, value in values.items())
        state["now"] = replace(state["now"], offers=state["now"].offers + offers)

    return add
