"""A small map, and quick ways to write and read files about it."""

import json
import re
import shlex
from dataclasses import dataclass

import numpy as np
import pytest

from episcan.connectors.files import Dialect, read_rows
from episcan.connectors.files.counts import sum_rows
from episcan.daemon.cli import scan as command
from episcan.engine import InputError, Map

AREAS = "area,name,x,y,population\n" + "".join(f"D{n},Town {n},{n * n},{n % 3},900\n" for n in range(1, 7))
_FLAG = r"""--(?:where|columns|hidden|hidden-codes|keep|start|end|strata|search)[ =](?:"[^"]*"|[\w-]+)|--skip-\w+"""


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


@dataclass
class Outcome:
    """What a run said. `result` is None if it stopped."""

    said: str
    result: dict | None = None

    @property
    def cases(self):
        return self.result and self.result["total_cases"]

    @property
    def advice(self):
        return re.findall(_FLAG, self.said)

    @property
    def is_quiet(self):
        return all(cluster["p_value"] > 0.05 for cluster in self.result["clusters"])


@pytest.fixture
def scan(tmp_path, monkeypatch, capsys):
    """`episcan scan` on a header and rows, with a way to do as its messages say."""
    monkeypatch.chdir(tmp_path)

    def scan(header, rows, *flags, areas=AREAS):
        (tmp_path / "areas.csv").write_text(areas)
        (tmp_path / "counts.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
        words = "--areas areas.csv --counts counts.csv --json --replicates 99 --intensity-replicates 0 "
        try:
            command.parser(args=shlex.split(words + " ".join(flags)), standalone_mode=False)
        except InputError as error:
            return Outcome(str(error))
        result = json.loads(capsys.readouterr().out)
        return Outcome(
            "\n".join(text for text in result["warnings"] if "counts.csv" in text or "backlog" in text), result
        )

    return scan
