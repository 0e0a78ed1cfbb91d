import numpy as np
import pytest

from causaldsl._data.read import read_table


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as the file study.csv. `uses` are the names that the plan holds."""

    def read(content, uses=None, **options):
        path = tmp_path / "study.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, options, lambda name: uses is None or name in uses)

    return read


@pytest.fixture
def seen():
    """A table as plain lists: numbers, labels, and None for what is missing."""

    def cells(column):
        return [None if np.isnan(v) else v if column.numeric else column.labels[v] for v in column.values.tolist()]

    return lambda table: {name: cells(table.column(name)) for name in table.names if name}
