"""Compiled code is kept on disk for as long as no kernel's source changes."""

import pickle

import numba
import pytest

from episcan.engine.kernels import jit


@pytest.fixture
def loaded(tmp_path, monkeypatch):
    """Run a kernel as a new process would, and say whether its code came from the disk."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")  # so that it is kept beside the source
    source = tmp_path / "doubling.py"
    source.write_text("def double(x):\n    return 2 * x\n")
    module = {"__name__": __name__}
    exec(compile(source.read_text(), source, "exec"), module)

    def run():
        double = jit.leaf(module["double"])
        assert double(2) == 4
        return bool(double.stats.cache_hits)

    assert [run(), run()] == [False, True]
    return run


def test_a_change_in_any_kernels_source_discards_the_compiled_code(loaded, monkeypatch):
    monkeypatch.setattr(jit, "_SOURCES", jit._SOURCES + 1)
    assert [loaded(), loaded()] == [False, True]


def test_an_earlier_releases_code_that_names_a_moved_class_is_discarded(loaded, tmp_path):
    [index] = tmp_path.rglob("*.nbi")
    index.write_bytes(pickle.dumps(numba.__version__) + b"cepiscan.engine.sequential.zoning\nZoning\n.")
    assert [loaded(), loaded()] == [False, True]
