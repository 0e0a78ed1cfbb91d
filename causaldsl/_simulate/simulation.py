"""A simulation's results, as Python sees them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from causaldsl._base.errors import CausalDSLError, choose, printable
from causaldsl._base.results import FORMAT, plain
from causaldsl._simulate.records import SimulationRecord

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """How a plan's estimates and tests behave over many draws of a scenario."""

    _record: SimulationRecord
    _resumable: bool = False
    """Whether a checkpoint took every draw."""

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._record.warnings

    def to_dict(self) -> dict[str, Any]:
        """The JSON result."""
        return {"format": FORMAT, **plain(self._record)}

    def to_frame(self, table: str = "estimates") -> pd.DataFrame:
        """`estimates`, `tests`, `events`, `looks`, `sample_sizes` or `draw_warnings`, with the parameters."""
        import pandas as pd

        from causaldsl._simulate.tables import TABLES, flat

        if table not in TABLES:
            raise CausalDSLError(f"a simulation has no table named `{table}`", help=choose(str(table), TABLES))
        columns, rows = flat(self._record, table)
        return pd.DataFrame(rows, columns=columns)

    def plot(self) -> dict[str, Figure]:
        """The power curves, by the name of the analysis or family."""
        from causaldsl._simulate.figures import figures

        return figures(self._record)

    def __repr__(self) -> str:
        from causaldsl._render.terminal import blocks_text
        from causaldsl._simulate.tables import simulation_blocks

        warnings = "".join(f"\nwarning: {printable(each)}" for each in self.warnings)
        return blocks_text(simulation_blocks(self._record)) + warnings

    def _repr_html_(self) -> str:
        from causaldsl._render.notebook import fragment
        from causaldsl._simulate.tables import simulation_blocks, warning_blocks

        return fragment([*warning_blocks(self._record), *simulation_blocks(self._record)])
