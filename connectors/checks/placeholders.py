"""Areas that stand for an unknown place, but were given coordinates, such as the middle of their state."""

import re

import numpy as np

from episcan.connectors.checks import words
from episcan.connectors.checks.entries import Entries
from episcan.engine.data import Map
from episcan.engine.errors import InputError, first_few, plural

_LONGEST = 256  # characters in a code
_NINES = re.compile(r"9{3,}|0{3,}|-9+|-1|[Xx]{2,}|[Zz]{2,}|\?+")
_ENDS_IN_NINES = re.compile(r".*(99[89]|0000)|9+")
_TOKEN = 10  # people, fewer than which were given only so that a model would take the area
_SHORT = words.Words("unk na n_a nd n_d none null other others outros otros autres sonstige")


def without_placeholders(entries: Entries) -> Entries:
    """The cases that have a place, with a warning that counts the others."""
    if "placeholders" in entries.table.dialect.keep:
        return entries
    map = entries.map
    cases = np.bincount(entries.area, np.nan_to_num(entries.count), len(map))
    busy = sorted(np.flatnonzero(cases).tolist(), key=lambda area: -cases[area])
    found = [area for area in busy if _is_placeholder(map, area)]

    def told(areas: list[int]) -> str:
        names = ["" if map.names[area] == map.areas[area] else f"{map.names[area]}, " for area in areas]
        return first_few(
            [f'"{map.areas[a]}" ({name}{plural(cases[a], "case")})' for a, name in zip(areas, names, strict=True)], 10
        )

    if doubts := [area for area in busy if area not in found and _may_be_placeholder(map, area)]:
        entries.warn(
            f"area {told(doubts)} may stand for cases of unknown place, and a cluster there would then mean nothing; "
            "if so, take it off the map and give --skip-unknown, and if not, give --keep placeholders"
        )
    if not found:
        return entries
    text = f"{plural(cases[found].sum(), 'case')} of unknown place, in area {told(found)}"
    advice = "if that is a real place, give --keep placeholders"
    placed = ~np.isin(np.arange(len(map)), found)[entries.area]
    if not placed.any():
        raise InputError(f"{entries.table.name} has only {text}; {advice}")
    entries.warn(f"left out {text}; {advice}")
    return entries.take(placed)


def _is_placeholder(map: Map, area: int) -> bool:
    code, name = map.areas[area], map.names[area]
    has_people = map.population is not None and map.population[area] > 0
    unknown = [text for text in {code, name} if not text.isdigit() and words.UNKNOWN.within(text)]
    if any(_names_no_place(text) for text in unknown) or (unknown and map.population is not None and not has_people):
        return True
    if has_people:
        return False
    if name != code and (words.ELSEWHERE.within(name) or (map.population is not None and _SHORT.spell(name))):
        return True
    if map.population is not None:
        return bool(_NINES.fullmatch(code) or _ENDS_IN_NINES.fullmatch(code))
    return name == code and len(code) > 3 and _stands_apart(map, code)


def _names_no_place(name: str) -> bool:
    """Such as `Unknown county` or `Ohio (unassigned)`, but not `Unknown Creek`."""
    parts = filter(words.UNKNOWN.within, re.split(r"[,(:/]| [-–] ", name))
    return any(not re.search(r"[^\d ]", words.PLACE.without(words.UNKNOWN.without(part))) for part in parts)


def _may_be_placeholder(map: Map, area: int) -> bool:
    code, name = map.areas[area], map.names[area]
    if any(words.UNKNOWN.within(text) for text in {code, name} if not text.isdigit()):
        # In a real name the word comes first, and the place has more than a token population.
        last = words.folded(name).rpartition(" ")[2]
        return map.population is None or map.population[area] < _TOKEN or not words.UNKNOWN.without(name).endswith(last)
    if map.population is not None and map.population[area] == 0:
        return bool(np.count_nonzero(map.population) > len(map) / 2)
    return map.names[area] == code and _stands_apart(map, code)


def _stands_apart(map: Map, code: str) -> bool:
    """A code such as 99999, unless the map simply numbers its areas that far."""
    if len(code) > _LONGEST or not _NINES.fullmatch(code):
        return False
    return not code.isdigit() or all(
        str(int(code) + step).zfill(len(code)) not in map.position for step in (-2, -1, 1, 2)
    )
