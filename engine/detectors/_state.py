"""What a sequential detector keeps from one period to the next, and its stored form."""

import io
import zipfile
from dataclasses import dataclass, fields, replace

import numpy as np

from episcan.engine.arrays import Floats

_MOST_STORED = 4_000_000  # bytes of the zones' state; more is quicker to compute again than to write at every look


@dataclass(frozen=True, eq=False)
class State:
    """The detector after the last period that has closed. It saves work, and never changes a result.

    Attributes:
        basis: The digest of the settings, zones and baseline that the rest belongs to.
        peaks: Those of a simulated threshold's `Calibration`.
        seen: The digest of the closed periods' counts. A correction changes it.
        psi: Ψ of each closed period.
        zones: The alarm function's own state.
    """

    basis: str
    peaks: Floats
    seen: str
    psi: Floats
    zones: Floats

    def to_bytes(self) -> bytes:
        """The stored form."""
        kept = self if self.zones.nbytes <= _MOST_STORED else replace(self, seen="", zones=np.zeros(0))
        np.savez(out := io.BytesIO(), **{each.name: getattr(kept, each.name) for each in fields(self)})
        return out.getvalue()

    @classmethod
    def from_bytes(cls, stored: bytes) -> "State | None":
        """The inverse of `to_bytes`, or None for bytes that it did not write."""
        try:
            with zipfile.ZipFile(io.BytesIO(stored)) as archive:
                basis, peaks, seen, psi, zones = (np.load(archive.open(f"{each.name}.npy")) for each in fields(cls))
        except (zipfile.BadZipFile, KeyError, ValueError, EOFError):
            return None
        return cls(str(basis), peaks, str(seen), psi, zones)
