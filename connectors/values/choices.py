"""Matching a value that a user names, such as a disease, to the ways that a column spells it."""

import re
import unicodedata
from collections.abc import Sequence
from functools import cached_property

from episcan.engine.errors import InputError, listing

MANY = 100_000  # distinct values, beyond which a column holds ids, and only the exact text matches
_WORD = re.compile(r"[^\W\d_]{3}")
_WHOLE = re.compile(r"0*([0-9]+)(?:[.,]0+)?")
_DRESS = re.compile(r"[\u0300-\u036f]|(?<=\w)[-_. ]+(?=\w)|[.,;:]$")  # accents, and marks between or after words


class Spellings:
    """A column's distinct texts, grouped by the value that they stand for. Each method gives positions among them."""

    def __init__(self, texts: Sequence[str]) -> None:
        self._texts = texts

    @cached_property
    def groups(self) -> dict[str, list[int]]:
        """The texts of each value, by its `value_key`."""
        groups: dict[str, list[int]] = {}
        for position, text in enumerate(self._texts):
            groups.setdefault(value_key(text), []).append(position)
        return groups

    def find(self, value: str) -> list[int]:
        """The texts of a value. Failing those, 5.0 stands for 5 and `a` for `A`, where only one value fits."""
        if len(self._texts) > MANY:
            try:
                return [self._texts.index(value)]
            except ValueError:
                return []
        if found := self.groups.get(value_key(value)):
            return found
        loose = _loose(value)
        fits = [positions for key, positions in self.groups.items() if _loose(key) == loose]
        if len(fits) > 1:
            raise InputError(
                f'"{value}" could be {listing(self._texts[each[0]] for each in fits)}; write it as one of them'
            )
        return fits[0] if fits else []

    def alike(self, value: str) -> list[int]:
        """The texts that may well mean a value: they differ at most in case, zeros, accents or hyphens."""
        bare = _bare(value)
        return [position for position, text in enumerate(self._texts) if _bare(text) == bare]


def value_key(text: str) -> str:
    """`Measles` and `MEASLES` are one word. Codes such as `H33` and `h33` can be two things, and keep their case."""
    return unicodedata.normalize("NFKC", text).casefold() if _WORD.search(text) else text


def _loose(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).casefold()
    return whole[1] if (whole := _WHOLE.fullmatch(text)) else text


def _bare(text: str) -> str:
    text = _loose(text)
    if not _WORD.search(text):
        return text  # ages 1-4 are not 14
    return _DRESS.sub("", unicodedata.normalize("NFD", text))
