"""A small map, and quick ways to write and read files about it."""

import numpy as np
import pytest

from episcan.connectors.files import Dialect, read_rows
from episcan.connectors.files.counts import sum_rows
from episcan.engine import Map


@pytest.fixture
def town():
    return Map(["01001", "01003", "Añasco"], np.array([[0, 0], [1, 0], [0, 2]]))


@pytest.fixture
def write(tmp_path):
    def write(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(write, town):
    """Counts and warnings from a file's content. Options go to the dialect where it has them."""

    def read(content, **options):
        dialect = Dialect(**{name: options.pop(name) for name in list(options) if name in Dialect.__dataclass_fields__})
        span = {name: options.pop(name, None) for name in ("start", "end")}
        return sum_rows(read_rows(write(content, "counts.csv"), town, dialect=dialect, **options), len(town), **span)

    return read
