"""Plans whose answers were computed by a separate implementation."""

import json

import pytest
from support import SHARED, needs_shared, run

CASES = json.loads((SHARED / "reference" / "cases.json").read_text()) if SHARED.is_dir() else []
LABELS = ("outcome", "group", "name")


@needs_shared
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_reference_case(case):
    analysis = run("\n".join(case["plan"]), SHARED / "data" / case["data"]).to_dict()["analyses"][0]
    tolerance = case.get("tolerance", 1e-5)
    for section in ("estimates", "tests"):
        for wanted in case[section]:
            (row,) = [
                row for row in analysis[section] if all(row[key] == wanted[key] for key in LABELS if key in wanted)
            ]
            for key in wanted.keys() - LABELS:
                allowed = case.get("se_tolerance", tolerance) if key == "se" else tolerance
                assert row[key] == pytest.approx(wanted[key], rel=allowed, abs=1e-9), key
