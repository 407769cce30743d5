"""Names for the array types in the engine's signatures, with a quotient and a digest of arrays."""

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]


def digest(arrays: Iterable[Floats | Ints | Bools | None], text: str = "") -> str:
    """Equal only for equal arrays and text."""
    hasher = hashlib.blake2b(text.encode(), digest_size=16)
    for array in arrays:
        hasher.update(b"-" if array is None else f"{array.shape}".encode() + array.tobytes())
    return hasher.hexdigest()


def ratio(above: Floats | Ints, below: Floats | Ints) -> Floats:
    """The quotient, and 0 where the divisor is 0."""
    out = np.zeros(np.broadcast_shapes(above.shape, below.shape))
    np.divide(above, below, out=out, where=below != 0)
    return out
