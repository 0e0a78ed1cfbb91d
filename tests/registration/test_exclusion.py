"""Two commands that rewrite one lock at once."""

import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import pytest

from causaldsl import CausalDSLError
from causaldsl._lifecycle import exclusion, locks
from causaldsl._registration.lock import read_lock

PLAN = "main: ate(Y) ~ adjust(age)\n"


def test_of_amendments_at_once_only_the_one_that_is_kept_succeeds(study, monkeypatch):
    study.freeze(PLAN)
    old, write = read_lock(study.lock), locks.write_file
    monkeypatch.setattr(locks, "write_file", lambda *given: time.sleep(0.1) or write(*given))

    def amend(reason):
        try:
            locks.rewrite_lock(study.lock, old, [*old, replace(old[0], reason=reason)])
        except CausalDSLError as error:
            assert "changed while this command ran" in str(error)
            return None
        return reason

    with ThreadPoolExecutor(4) as pool:
        succeeded = list(filter(None, pool.map(amend, "abcd")))
    assert succeeded == [read_lock(study.lock)[-1].reason]
    assert not list(study.lock.parent.glob(".*"))


def test_a_held_lock_is_reported_and_a_guard_left_by_a_crash_is_not(study, monkeypatch):
    study.freeze(PLAN)
    study.edit("age", "sex")
    monkeypatch.setattr(exclusion, "_PATIENCE", 0.05)
    with exclusion.exclusive(study.lock):
        (guard,) = study.lock.parent.glob(".*")
        assert study.command("amend", "--reason", "a") == 2 and "another command is writing" in study.err
    guard.touch()
    assert study.command("amend", "--reason", "a") == 0 and len(read_lock(study.lock)) == 2


def test_the_calls_that_windows_needs(tmp_path, monkeypatch):
    fcntl = pytest.importorskip("fcntl")

    def locking(descriptor, mode, size):
        assert (mode, size) == (2, 1)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise PermissionError(13, "Permission denied") from None

    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    monkeypatch.setattr(exclusion, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(exclusion, "_PATIENCE", 0)
    path = tmp_path / "a.lock"
    with exclusion.exclusive(path), pytest.raises(CausalDSLError, match="another command"), exclusion.exclusive(path):
        pass
    assert not list(tmp_path.iterdir())
