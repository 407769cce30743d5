"""Numbers with either decimal mark, and with thousands separators."""

import math
import re
import unicodedata
from collections.abc import Iterable

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", ".", "-"}
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{group} '][0-9]{{2,3}})*[{group} '][0-9]{{3}}"  # 1,234,567 or 12,34,567
    return re.compile(rf"[+-]?(?:(?:{grouped}|[0-9]+)(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:e[+-]?[0-9]+)?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
OTHER_MARK = {".": ",", ",": "."}


def _plain(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u2019", "'")
    return text.lower()


def is_missing(text: str) -> bool:
    """Whether a cell is blank, or holds a usual word for a blank."""
    return text.lower() in _MISSING


def to_number(text: str, decimal: str) -> float:
    """The finite value of a text under a decimal mark, or NaN."""
    text = _plain(text)
    if not text.isdigit() or not text.isascii():
        if not _GRAMMARS[decimal].fullmatch(text):
            return math.nan
        text = text.replace(OTHER_MARK[decimal], "").replace(" ", "").replace("'", "").replace(",", ".")
    value = float(text)
    return value if math.isfinite(value) else math.nan


def rough_number(text: str) -> float:
    """The value of a count whose decimal mark is not known, or NaN. It takes 1.234 for thousands."""
    doubtful = doubtful_mark(text)
    return to_number(text, OTHER_MARK[doubtful] if doubtful else mark_shown(text) or ".")


def mark_shown(text: str) -> str | None:
    """The decimal mark, where a number can be read with one only: 12.5 and 1,234,567 both show a point."""
    text = _plain(text)
    fits = [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(text)]
    return fits[0] if len(fits) == 1 else None


def doubtful_mark(text: str) -> str | None:
    """The mark in a number such as 1.234, which could stand before decimals or between thousands."""
    found = _EITHER.fullmatch(_plain(text))
    return found[1] if found else None


def mostly_numbers(cells: Iterable[str]) -> bool:
    """Whether half or more of the cells that are not missing are numbers, or withheld ones such as `<5`."""
    stated = [_plain(cell).lstrip("<>=\u2264\u2265 ") for cell in cells if not is_missing(cell)]
    numbers = sum(any(grammar.fullmatch(text) for grammar in _GRAMMARS.values()) for text in stated)
    return 0 < len(stated) <= 2 * numbers
