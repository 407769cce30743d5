"""Matching area codes and strata labels, as files and messages spell them, to a map."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from decimal import Decimal
from functools import cached_property, lru_cache

from episcan.connectors.values.codes import Reading, Variants
from episcan.engine.data import Map
from episcan.engine.errors import InputError, listing

UNKNOWN_STRATUM = "unknown"
_LONGEST = 256  # bounds the cache's memory
_SHOWN_DIGITS = 6  # what a spreadsheet keeps of a number that it writes with an exponent
_WHOLE = re.compile(r"([0-9]+)(?:[.,]0+)?")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([,. '])[0-9]{3}(?:\1[0-9]{3})*")
_EXPONENT = re.compile(r"([0-9](?:[.,][0-9]+)?)e\+?([0-9]{1,2})")
INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\u200b\u200e\u200f\u2060\ufeff]")


class UnknownArea(InputError):
    """A code that fits no area of the map, as opposed to one that fits several."""


class AreaMatcher:
    """Finds a code's place on a map. A code in another form matches if only one area fits.

    It may have lost its zeros, changed its case, been joined to a name, or lost or gained a check digit. The last two
    need evidence, from the map's names or from `among`, the distinct texts of the code's column.

    `warn` is called once for each cause, with a sentence on the first code that was matched in that way.
    """

    def __init__(self, map: Map, warn: Callable[[str], None] | None = None, among: Collection[str] = ()) -> None:
        self._map = map
        self._exact = map.position
        self._warn = warn
        self._among = among
        self._told: set[str] = set()
        self._variants = Variants(map, self._fits)
        self._repair = lru_cache(maxsize=16_384)(self._search)

    def find(self, code: object) -> int:
        """The position of an area. A number stands for every code with its value, whatever the leading zeros."""
        if isinstance(code, str):
            if (position := self._exact.get(code)) is not None:
                return position
            if len(code) > _LONGEST:
                raise UnknownArea(f'area "{code[:40]}…" is not on the map')
            return self._repair(code, False)
        if isinstance(code, bool) or not isinstance(code, int | float) or not abs(code) < 2**53:
            raise InputError('an area must be text, such as "01001"')
        return self._repair(str(int(code) if code == int(code) else code), True)

    def _search(self, code: str, number: bool) -> int:
        if "\0" in code:  # `tidy` would drop it, but it may stand where a damaged code has lost a character
            shown = code.replace("\0", "\\0")
            raise InputError(f'area "{shown}" holds a NUL character; have its source write the code alone')
        text = tidy(code)
        if not text:
            raise UnknownArea("the area is blank")
        if not number and text in self._exact:
            return self._exact[text]
        fits = self._fits(text)
        if len(fits) > 1:
            raise InputError(f'area "{text}" could be {listing(self._map.areas[i] for i in fits)}; write it in full')
        if fits:
            zeros = _WHOLE.fullmatch(self._map.areas[fits[0]])
            return self._matched(text, fits[0], "lost or gained zeros" if zeros else "differ only in case")
        if reading := self._variants.alone(text) or self._supported.get(text):
            cause = "lost or gained a check digit" if reading.digit else "are joined to a name"
            return self._matched(text, reading.position, cause)
        raise UnknownArea(f'area "{text}" is not on the map{self._advice(text)}')

    def named(self, name: str) -> Sequence[int]:
        """The positions of the areas that have a name, whatever its case, accents and punctuation."""
        return self._variants.named(name)

    def _fits(self, code: str) -> list[int]:
        return sorted({position for key in _keys(code) for position in self._loose.get(key, ())})

    def _matched(self, text: str, position: int, cause: str) -> int:
        if (area := self._map.areas[position]) != text and self._warn and cause not in self._told:
            self._told.add(cause)
            self._warn(f'area "{text}" was read as "{area}"; codes that {cause} are matched where only one area fits')
        return position

    def _advice(self, text: str) -> str:
        if named := self.named(text):
            return f'; it is the name of area "{self._map.areas[named[0]]}", and the code is needed'
        return (
            "; a spreadsheet may have rounded it" if _EXPONENT.fullmatch(text.lower()) else self._variants.doubt(text)
        )

    @cached_property
    def _supported(self) -> dict[str, Reading]:
        return self._variants.together(text for text in self._among if len(text) <= _LONGEST)

    @cached_property
    def _loose(self) -> dict[str, list[int]]:
        positions = defaultdict(list)
        for position, area in enumerate(self._map.areas):
            for key in _keys(tidy(area), spelled=False):
                positions[key].append(position)
        return dict(positions)


def _keys(text: str, spelled: bool = True) -> set[str]:
    """What a code may stand for. `spelled` allows for thousands separators and exponents."""
    text = unicodedata.normalize("NFKC", text).casefold()
    keys = {text}
    if whole := _WHOLE.fullmatch(text):
        keys.add(whole[1].lstrip("0") or "0")
    if spelled and (grouped := _GROUPED.fullmatch(text)):
        keys.add(text.replace(grouped[1], ""))
    if spelled and (power := _EXPONENT.fullmatch(text)):
        value = Decimal(text.replace(",", "."))
        if int(power[2]) < max(_SHOWN_DIGITS, len(power[1]) - 1) and value == int(value):
            keys.add(str(int(value)))
    return keys


def tidy(text: str) -> str:
    """Text without stray spaces or invisible characters, and with accents in one form."""
    if text.isascii() and text.isprintable() and "  " not in text:
        return text.strip()
    return " ".join(INVISIBLE.sub("", unicodedata.normalize("NFC", text)).split())


def stratum_label(value: str | int | float | None) -> str:
    """A stratum's value as text. A blank is `unknown`, and 5.0 is 5."""
    text = "" if value is None else tidy(str(value))
    return re.sub(r"^([0-9]+)\.0$", r"\1", text) or UNKNOWN_STRATUM
