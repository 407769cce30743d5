"""Which rows of a file stand, where some correct others."""

import numpy as np

from episcan.connectors.files.table import Column
from episcan.engine.arrays import Bools, Ints


def standing(id: Column | None, revision: Ints | None, reported: Ints | None, replaces: Column | None) -> Bools | None:
    """The rows in force, or None if all are."""
    if id is None or len(id.values) == len(id):
        return None
    order = np.lexsort([key for key in (reported, revision, id.codes) if key is not None])
    kept: Bools = id.spread([not text for text in id.values], bool)
    kept[order[np.append(np.diff(id.codes[order]) != 0, True)]] = True
    return kept
