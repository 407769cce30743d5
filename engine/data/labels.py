"""Matching the labels of a frame's axis to the areas of a map."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from episcan.engine.arrays import Ints
from episcan.engine.data.frames import is_missing
from episcan.engine.errors import InputError, listing, suggestion

Warn = Callable[[str], None]
Label = str | int

OFF_MAP = -1
_WHOLE = re.compile(r"0*([0-9]+?)(?:\.0+)?")


def label_of(value: Any) -> Label:
    """A whole number as an int, a missing value as a blank, and anything else as text."""
    if is_missing(value):
        return ""
    whole = isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer()
    return int(value) if whole else str(value)


def _loosely(label: Label) -> str:
    text = str(label).strip().casefold()
    return whole[1] if (whole := _WHOLE.fullmatch(text)) else text


class Finder:
    """Finds an area by its code, by a code that lost its zeros or changed its case, or else by its name."""

    def __init__(self, areas: Sequence[str], names: Sequence[str] = ()) -> None:
        self.areas, self.names = areas, tuple(names)
        self._exact = {area: position for position, area in enumerate(areas)}

    @cached_property
    def _loose(self) -> dict[str, list[int]]:
        by_name, by_code = defaultdict[str, list[int]](list), defaultdict[str, list[int]](list)
        for positions, texts in ((by_name, self.names), (by_code, self.areas)):
            for position, text in enumerate(texts):
                positions[_loosely(text)].append(position)
        return {**by_name, **by_code}

    def knows(self, label: Label) -> bool:
        """Whether any area fits."""
        return _loosely(label) in self._loose

    def find(self, label: Label) -> int:
        """The position, or `OFF_MAP`. A number stands for every code with its value, so it may fit several."""
        if isinstance(label, str) and label in self._exact:
            return self._exact[label]
        fits = self._loose.get(_loosely(label), [OFF_MAP])
        if len(fits) > 1:
            raise InputError(f'area "{label}" could be {listing(self.areas[i] for i in fits)}; give its code, as text')
        return fits[0]

    def hint(self, label: Label) -> str:
        """The end of a message on an unknown area."""
        return suggestion(str(label), self.areas) or f'; the map has codes such as "{self.areas[0]}"'


@dataclass(frozen=True)
class Axis:
    """The labels along one side of a frame.

    Attributes:
        automatic: They are the library's own numbering, which nobody chose.
        by_position: The frame could pass for an array, so labels that are no areas may stand in the map's order.
        row_numbers: They could be what sorting or filtering leaves of the library's numbering.
    """

    labels: tuple[Label, ...]
    automatic: bool = False
    by_position: bool = True
    row_numbers: bool = False

    @classmethod
    def of(cls, labels: Iterable[Any]) -> "Axis":
        """From a pandas index, or the names of columns."""
        plain = tuple(map(label_of, labels))
        if hasattr(labels, "step") and getattr(labels, "name", None) is None:  # a RangeIndex
            return cls(plain, plain == tuple(range(len(plain))))
        return cls(plain, all(label == f"column_{i}" for i, label in enumerate(plain)))

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def counting(self) -> bool:
        """Whether they go up in ones, as from 0 or 1."""
        first = self.labels[0]
        return self.automatic or (isinstance(first, int) and self.labels == tuple(range(first, first + len(self))))

    def share_known(self, finder: Finder) -> float:
        """How many of them are areas, from 0 to 1."""
        return sum(map(finder.knows, self.labels)) / len(self)

    def positions(self, finder: Finder, what: str, warn: Warn) -> Ints:
        """Each label's place on the map, or `OFF_MAP`. A warning tells when position had to stand in for labels."""
        in_order, known = np.arange(len(self)), self.share_known(finder)
        if self.labels == finder.names and not set(self.labels) <= set(finder.areas):
            return in_order  # names may repeat
        if self.by_position and len(self) == len(finder.areas):
            if self.automatic:
                if known == 1 and list(map(_loosely, self.labels)) != list(map(_loosely, finder.areas)):
                    warn(
                        f"the labels of {what} are pandas' own 0, 1, 2…, so they were read in the map's order; "
                        "if they are the codes of areas, make them text"
                    )
                return in_order
            if not known or (known < 1 and (self.row_numbers or (self.counting and self.labels[0] in (0, 1)))):
                warn(
                    f"the labels of {what}, {listing(map(str, self.labels), 3)}, are not the map's areas, so they "
                    f"were read in the map's order, {listing(finder.areas, 3)}; label them by area to be sure"
                )
                return in_order
        elif self.automatic:
            raise InputError(f"the map has {len(finder.areas)} areas, but {what} has {len(self)}, with no labels")
        return np.array([finder.find(label) for label in self.labels], dtype=np.int64)

    def refuse_repeats(self, positions: Ints, finder: Finder, what: str) -> None:
        """Two labels for one area."""
        times = Counter(positions[positions != OFF_MAP].tolist())
        if repeated := [finder.areas[position] for position in times if times[position] > 1]:
            raise InputError(f"{what} has area {listing(repeated)} more than once; keep one, or add them up")

    def strangers(self, positions: Ints) -> list[str]:
        """The labels that are not on the map."""
        return [str(self.labels[i]) for i in np.flatnonzero(positions == OFF_MAP).tolist()]


def absent(positions: Ints, finder: Finder) -> list[str]:
    """The areas that no label names."""
    return [finder.areas[i] for i in np.setdiff1d(np.arange(len(finder.areas)), positions).tolist()]


def placed(values: Any, positions: Ints, areas: int) -> Any:
    """With the last axis in the map's order. An area with no label gets 0, and one with several gets their sum."""
    out = np.zeros((*values.shape[:-1], areas), dtype=values.dtype)
    kept = positions != OFF_MAP
    if len(np.unique(positions[kept])) == kept.sum():
        out[..., positions[kept]] = values[..., kept]
    else:
        np.add.at(out.T, positions[kept], values.T[kept])
    return out
