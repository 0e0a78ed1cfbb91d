import copy
import hashlib
import json
import shutil
from pathlib import Path

import pytest

from causaldsl._registration.lock import DamagedLock, read_lock
from causaldsl._registration.standing import LockMismatch

FIXTURE = Path(__file__).parent / "format1"
PLAN = "main: ate(Y) ~ adjust(age)\nother: ate(Z) ~ adjust(age)\n"


@pytest.fixture
def document(study):
    study.freeze(PLAN)
    study.amend("ate(Z)", "att(Z)", "--outcomes-seen")
    study.amend("att(Z)", "att(W)")
    return json.loads(study.lock.read_text())


def leaves(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from leaves(value[key], (*path, key))
    else:
        yield path


def test_the_documented_recipe_gives_every_hash(document):
    previous = None
    for entry in document["entries"]:
        assert entry["digest"] == hashlib.sha256("\n".join(entry["canonical"]).encode()).hexdigest()
        assert entry["previous"] == previous
        rest = {key: value for key, value in entry.items() if key != "hash"}
        previous = hashlib.sha256(json.dumps(rest, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
        assert entry["hash"] == previous
    assert document["head"] == previous


def test_changing_or_deleting_any_value_is_caught(study, document):
    for *parents, key in leaves(document):
        for replacement in ("changed", 0, True, None, [], "delete"):
            edited = holder = copy.deepcopy(document)
            for parent in parents:
                holder = holder[parent]
            if replacement == "delete":
                del holder[key]
            elif holder[key] is replacement:
                continue
            else:
                holder[key] = replacement
            study.lock.write_text(json.dumps(edited))
            with pytest.raises(DamagedLock):
                read_lock(study.lock)


@pytest.mark.parametrize("order", [(0, 1), (0, 2), (1, 2), (0, 2, 1), (0, 1, 2, 2), ()])
def test_removed_or_moved_entries_are_caught(study, document, order):
    study.lock.write_text(json.dumps({**document, "entries": [document["entries"][each] for each in order]}))
    assert study.command("verify") == 1
    assert "edited or damaged" in study.err


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: b"",
        lambda text: text[:200],
        lambda text: b"[]",
        lambda text: b"\xff\x00\x80",
        lambda text: b"[" * 100_000,
        lambda text: text.replace(b'"head"', b'"approved": true, "head"'),
        lambda text: text.replace(b'"time"', b'"time": "1999", "time"', 1),
        lambda text: text.replace(b'"format": 2', b'"format": 3'),
        lambda text: text.replace(b'"format": 2', b'"format": 1'),
    ],
)
def test_a_damaged_lock_registers_nothing(study, document, damage):
    study.lock.write_bytes(damaged := damage(study.lock.read_bytes()))
    result = study.standing()
    assert set(result.labels.values()) == {"unregistered"}
    assert not result.intact and result.warnings and not result.record.digest
    with pytest.raises(LockMismatch):
        study.standing(locked=True)
    study.edit("age", "sex")
    assert [study.command("verify"), study.command("diff"), study.command("amend", "--reason", "r")] == [1, 1, 1]
    assert study.lock.read_bytes() == damaged


def test_line_ends_and_a_byte_order_mark_are_not_edits(study, document):
    study.lock.write_bytes(b"\xef\xbb\xbf" + study.lock.read_bytes().replace(b"\n", b"\r\n"))
    assert study.command("verify") == 0


def test_a_format_1_lock_still_holds(study):
    shutil.copy(FIXTURE / "trial.cdsl", study.plan)
    shutil.copy(FIXTURE / "trial.lock", study.lock)
    assert study.command("verify", "--digest", "6af233794c81850b206b6c7d04c614ce06bcfecc108a3642c11818355a3bab87") == 0
    result = study.standing(locked=True)
    assert result.labels == {"primary": "pre-specified", "safety": "amended", "spread": "pre-specified"}
    forest = result.plan.analyses[0].estimator.outcome.members[1]
    assert (dict(forest.options)["trees"], dict(forest.options)["leaf"]) == (50, 5)
    assert result.record.amendments[0]["outcomes_seen"] is False


def test_a_format_1_lock_takes_amendments_and_keeps_all_that_was_deposited(study):
    shutil.copy(FIXTURE / "trial.cdsl", study.plan)
    shutil.copy(FIXTURE / "trial.lock", study.lock)
    stored = json.loads(study.lock.read_text(encoding="utf-8"))["entries"]
    study.amend("cv_ratio(speed1)", "cv_ratio(speed2)")
    assert json.loads(study.lock.read_text(encoding="utf-8"))["entries"][:-1] == stored
    for deposited in (entry[key] for entry in stored for key in ("digest", "hash")):
        assert study.command("verify", "--digest", deposited) == 0
    result = study.standing(locked=True)
    assert result.labels == {"primary": "pre-specified", "safety": "amended", "spread": "amended"}
    assert result.plan.settings.by_position


def test_a_format_2_lock_still_holds(study):
    stored = FIXTURE.with_name("format2") / "trial.lock"
    assert (
        study.call("verify", stored, "--digest", "17e344d4ea6606869d6123a1602829d70284ab6402b16ad197d663ddc251b5a3")
        == 0
    )
    first, last = read_lock(stored)
    assert (first.columns.names, last.columns.names["X"], last.by_position) == ({}, ("X1", "X2"), False)
