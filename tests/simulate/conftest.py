import pytest

import causaldsl
from causaldsl._simulate import study, truth


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache" / "causaldsl"


@pytest.fixture
def small_population(monkeypatch):
    """For tests in this process that do not judge a true value."""
    monkeypatch.setattr(truth, "BATCH", 1000)


@pytest.fixture
def simulate():
    def run(text, learners=None, **options):
        plan = causaldsl.compile(text, learners=learners)
        return study.simulate(plan._compiled, plan._registry, **options)

    return run
