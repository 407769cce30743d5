"""The error for a user's mistake, and the wording that messages share."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches


class InputError(ValueError):
    """Settings or data that cannot be used. The message says what was found, where, and what to do."""


def suggestion(found: str, known: Iterable[str]) -> str:
    """`; did you mean "x"?` for the known name nearest to `found`, or nothing when none is near."""
    near = get_close_matches(found, list(known), n=1)
    return f'; did you mean "{near[0]}"?' if near else ""


def first_few(items: Sequence[str], most: int, separator: str = ", ") -> str:
    """`a, b and 3 more`."""
    return separator.join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def listing(names: Iterable[str], most: int = 5) -> str:
    """The first few names, quoted, and how many more there are."""
    return first_few([f'"{name}"' for name in names], most)


def inflected(noun: str, number: float) -> str:
    """`row`, `rows` or `addresses`."""
    return noun if number == 1 else noun + ("es" if noun.endswith("ss") else "s")


def plural(number: float, noun: str) -> str:
    """Such as `1 row` or `1,200 rows`."""
    return f"{number:,.10g} {inflected(noun, number)}"
