"""Area codes that differ from the map's: joined to a name, or without or with a check digit.

One such text is weak evidence, since a mistyped code looks the same. It matches where the map's name for the area bears
it out, or where the rest of its column is written in the same way.
"""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from episcan.engine.data import Map

_JOINER = re.compile(r"[\s\-\u2013\u2014:;,./|_=()\[\]]+")
_CHECKED = re.compile(r"[0-9]{4,}")  # no shorter code carries a check digit
_NO_PLACE = re.compile(r"\b(total|unknown|unassigned|other|outside|out of|except|excluding|rest of|not|ignorado)\b")
_NEARLY_ALL = 0.9
_EDGES = " ()[]"


@dataclass(frozen=True)
class Reading:
    """One way to read a text: an area, and the code and name that led to it.

    `digit` is 1 where the code has one digit more than the map's, and -1 where it has one fewer.
    """

    position: int
    code: str
    name: str = ""
    digit: int = 0


def folded(name: str) -> str:
    """A name in lower case, without accents or punctuation."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", name.casefold()) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", letters))


class Variants:
    """Reads the texts that are no code of a map. `fits` gives the positions that a plain code may stand for."""

    def __init__(self, map: Map, fits: Callable[[str], Sequence[int]]) -> None:
        self._map = map
        self._fits = fits

    def readings(self, text: str) -> list[Reading]:
        """Every way to read a text, one an area."""
        found: dict[int, Reading] = {}
        parts = list(_parts(text))
        for code, name in parts:
            found |= {position: Reading(position, code, name) for position in self._fits(code)}
        for code, name in [] if found else [(text, ""), *parts]:
            if _CHECKED.fullmatch(code):
                found |= {position: Reading(position, code, name, -1) for position in self._stems.get(code, ())}
                if len(code) > 4 and (position := self._map.position.get(code[:-1])) is not None:
                    found[position] = Reading(position, code, name, 1)
        return list(found.values())

    def alone(self, text: str) -> Reading | None:
        """The reading that needs no evidence from other texts."""
        readings = self.readings(text)
        sure = [reading for reading in readings if folded(reading.name) == self._name(reading.position) != ""]
        if not sure and len(readings) == 1 and not readings[0].digit and not self._belied(readings[0]):
            only = readings[0]
            unchecked = not self._name(only.position) and not re.search(r"\d", only.name)
            sure = readings if _distinctive(only.code) and (self._agrees(only) or unchecked) else []
        return sure[0] if len(sure) == 1 else None

    def together(self, texts: Iterable[str]) -> dict[str, Reading]:
        """The readings that a column's distinct texts support between them."""
        plain: set[int] = set()
        candidates: dict[str, Reading] = {}
        lengths: Counter[int] = Counter()
        for text in texts:
            if fits := self._fits(text):
                plain.update(fits)
            elif reading := self.alone(text) or self._only(text):
                candidates[text] = reading
                lengths[len(reading.code)] += 1
            else:
                lengths.update({len(digits) for digits in _CHECKED.findall(text)})
        candidates = self._one_to_one(candidates, plain)
        whole = plain | {reading.position for reading in candidates.values() if not reading.digit}
        supported: dict[str, Reading] = {}
        for digit in (0, -1, 1):
            kind = {text: reading for text, reading in candidates.items() if reading.digit == digit}
            readings = list(kind.values())
            if len({reading.position for reading in readings}) < 2 or not self._names_fit(readings):
                continue
            alike = sum(lengths[length] for length in {len(reading.code) for reading in readings})
            if not digit or self._digits_fit(readings, alike, len(whole)):
                supported |= kind
        return supported

    def named(self, text: str) -> Sequence[int]:
        """The areas that have a name."""
        return self._names.get(folded(text), ())

    def doubt(self, text: str) -> str:
        """What a text that was not matched may have meant, as the end of a message."""
        readings = self.readings(text)
        if len(readings) != 1:
            return ""
        reading = readings[0]
        area = self._map.areas[reading.position]
        if reading.digit:
            return f'; if it is "{area}" {"with" if reading.digit > 0 else "without"} a check digit, write "{area}"'
        called = f' is "{self._map.names[reading.position]}"' if self._name(reading.position) else " is on it"
        return f'; area "{area}"{called}, so write the code alone if that is meant'

    def _only(self, text: str) -> Reading | None:
        readings = self.readings(text)
        if len(readings) != 1 or self._belied(readings[0]):
            return None
        # On a map whose codes are names, "West Virginia" is not "Virginia", though "Virginia (51000)" is.
        return readings[0] if re.search(r"\d", readings[0].code) or _CHECKED.fullmatch(readings[0].name) else None

    def _one_to_one(self, candidates: Mapping[str, Reading], plain: set[int]) -> dict[str, Reading]:
        """Without the texts that claim one area under different codes or names, of which one at most can be right."""
        claims = defaultdict(list)
        for reading in candidates.values():
            claims[reading.position].append(reading)
        rivalled = {
            position
            for position, readings in claims.items()
            if len({reading.code for reading in readings if reading.digit}) > 1
            or len({folded(reading.name) for reading in readings if reading.name}) > 1
        }
        return {
            text: reading
            for text, reading in candidates.items()
            if self._agrees(reading)
            or not (reading.position in rivalled or (reading.name and reading.position in plain))
        }

    def _names_fit(self, readings: Sequence[Reading]) -> bool:
        """Short numbers are codes in many systems, so "1 North" needs the map to know most of the names."""
        doubtful = [r for r in readings if r.name and self._name(r.position) and r.code.isdigit() and len(r.code) < 4]
        return 2 * sum(map(self._agrees, doubtful)) >= len(doubtful)

    def _digits_fit(self, readings: Sequence[Reading], alike: int, whole: int) -> bool:
        """Whether a last digit is a check digit. `alike` texts have codes of these lengths, and `whole` need none."""
        if readings[0].digit < 0 and len(self._stems) < _NEARLY_ALL * sum(map(len, self._stems.values())):
            return False  # the last digit tells the map's own areas apart
        if whole:
            return len(readings) >= max(3, _NEARLY_ALL * alike, whole / 4)
        return 2 * len(readings) >= min(alike, len(self._map))

    def _agrees(self, reading: Reading) -> bool:
        """Whether one name holds the other, as "Autauga County" does "Autauga"."""
        said, known = folded(reading.name), self._name(reading.position)
        return bool(said and known) and (f" {said} " in f" {known} " or f" {known} " in f" {said} ")

    def _belied(self, reading: Reading) -> bool:
        """Whether the name is another area's, or says that the cases are not this area's."""
        if not reading.name or folded(reading.name) == self._name(reading.position):
            return False
        return bool(self.named(reading.name) or _NO_PLACE.search(folded(reading.name)))

    def _name(self, position: int) -> str:
        """Blank where the map has no name but the code."""
        name = self._map.names[position]
        return "" if name == self._map.areas[position] else folded(name)

    @cached_property
    def _names(self) -> dict[str, list[int]]:
        positions = defaultdict(list)
        for position in range(len(self._map)):
            if name := self._name(position):
                positions[name].append(position)
        return dict(positions)

    @cached_property
    def _stems(self) -> dict[str, list[int]]:
        """The areas of each code without its last digit."""
        positions = defaultdict(list)
        for position, area in enumerate(self._map.areas):
            if _CHECKED.fullmatch(area[:-1]) and area[-1].isdigit():
                positions[area[:-1]].append(position)
        return dict(positions)


def _parts(text: str) -> Iterator[tuple[str, str]]:
    """Each way to cut a text into a code and a name. A code may hold joiners itself, as DE-BY does."""
    for joiner in _JOINER.finditer(text):
        left, right = text[: joiner.start()].strip(_EDGES), text[joiner.end() :].strip(_EDGES)
        if left and right and re.search(r"[^\W\d_]", text):
            for code, name in ((left, right), (right, left)):
                # A name has a word, which the rest of a longer code, as in "SW1A 1AA" or "A1-2", has not.
                if re.search(r"(?<![^\W_])[^\W\d_]{2,}(?![^\W_])", name) or (
                    _CHECKED.fullmatch(name) and code[0].isalpha()
                ):
                    yield code, name


def _distinctive(code: str) -> bool:
    """Whether a code would hardly stand in a text by chance, as a word or a small number might."""
    return bool(re.search(r"\d", code)) and (len(code) >= 4 or not code.isdigit())
