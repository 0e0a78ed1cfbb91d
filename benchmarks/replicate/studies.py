"""Running a plan of specs/papers/ once, and reading figures from the result."""

from __future__ import annotations

import functools
import hashlib
import json
import re
import sys
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import causaldsl

ROOT = Path(__file__).resolve().parents[2]


@functools.cache
def _source_digest() -> str:
    files = sorted(
        path for folder in ("causaldsl", "plugins/causaldsl_builtin") for path in (ROOT / folder).rglob("*.py")
    )
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


@dataclass(frozen=True)
class Figure:
    """A measure, its Monte Carlo standard error, and the draws behind it."""

    value: float
    error: float
    draws: int
    is_rate: bool = False
    lost: int = 0
    """Draws that failed or gave no answer."""

    def times(self, factor: float) -> Figure:
        return Figure(self.value * factor, self.error * factor, self.draws, lost=self.lost)


@dataclass(frozen=True)
class Study:
    """The JSON result of one simulation."""

    result: Mapping[str, Any]

    def estimate(self, analysis: str, measure: str, **labels: Any) -> Figure:
        """A measure such as `bias`, `sd`, `rmse` or `coverage`, of the one row with these labels."""
        return self._figure("estimates", measure, {"analysis": analysis, **labels})

    def test(self, analysis: str | None, name: str, **labels: Any) -> Figure:
        """A rejection rate. For a `multiplicity` statement, the analysis is None and the name is `any`."""
        own = {"family": None} if analysis else {}
        return self._figure("tests", "rejection_rate", {"analysis": analysis, "name": name, **own, **labels})

    def _figure(self, table: str, measure: str, labels: Mapping[str, Any]) -> Figure:
        rows = [row for row in self.result[table] if labels.items() <= row.items()]
        if len(rows) != 1:
            raise LookupError(f"{len(rows)} rows of {table} match {labels}")
        row, is_rate = rows[0], measure.endswith(("coverage", "rate", "error"))
        return Figure(row[measure], row[f"{measure}_mcse"], row["draws"], is_rate, row["failed"] + row["undefined"])


@dataclass(frozen=True)
class Simulator:
    scale: float = 1.0
    jobs: int = 1
    folder: Path = ROOT / "build/replication"

    def __call__(
        self, plan: str, n: int, draws: int, scenario: str | None = None, set: Mapping[str, float] | None = None
    ) -> Study:
        path = ROOT / "specs/papers" / f"{plan}.cdsl"
        settings: dict[str, Any] = {"n": n, "reps": max(3, round(draws * self.scale)), "scenario": scenario, "set": set}
        words = re.sub(r"(?m)^ *#.*", "", path.read_text(encoding="utf-8")).split()
        key = hashlib.sha256(json.dumps([words, settings, _source_digest()], sort_keys=True).encode()).hexdigest()[:12]
        kept = self.folder / f"{plan}-{n}-{key}.json"
        if not kept.exists():
            began = time.monotonic()
            result = causaldsl.simulate(path, **settings, jobs=self.jobs).to_dict()
            self.folder.mkdir(parents=True, exist_ok=True)
            partial = kept.with_suffix(".part")
            partial.write_text(json.dumps(result), encoding="utf-8")
            partial.replace(kept)
            print(f"{kept.name}: {settings['reps']:,} draws in {time.monotonic() - began:.0f} s", file=sys.stderr)
        return Study(json.loads(kept.read_text(encoding="utf-8")))
