"""Areas whose counts are sums of other areas': a region or a nation among its districts, on the map or not."""

import numpy as np

from episcan.connectors.checks import words
from episcan.connectors.checks.arithmetic import STRONG, evidence, has_some, is_near, is_suggestive
from episcan.connectors.checks.entries import Entries, follows, where_flags
from episcan.connectors.checks.hierarchy import Areas
from episcan.engine.errors import listing, plural

_LEVELS = 4
_HINT = STRONG / 2  # what a name or a code is worth, and also the evidence for a warning
_REGION = words.Words("region* regiao state estado province provincia nation* nacional country pais bundes* land")
_DISTRICT = words.Words("distri* county municip* commune comun* gemeente gemeinde *kreis ltla utla tract ward local*")

_Found = dict[int, list[int]]
"""The parts of each whole."""


def without_regions(entries: Entries) -> Entries:
    """The districts alone, with a warning for what was left out and for what may still count twice."""
    if entries.is_line_list or "sums" in entries.table.dialect.keep:
        return entries
    areas = Areas(entries)
    sure, doubtful = _search(areas)
    if doubts := {whole: parts for whole, parts in doubtful.items() if whole not in sure and areas.on_map[whole]}:
        way = "delete them"
        if title := entries.table.titles.get("area"):
            way = f"leave them out with {where_flags(title, '!=', [areas.codes[each] for each in doubts][:8])}"
        entries.warn(
            f"{_told(areas, doubts, 'may be')}, and then count twice; if so, {way}, and if not, give --keep sums"
        )
    if sure:
        entries = _without(entries, areas, sure)
    _note_levels(entries)
    return entries


def _note_levels(entries: Entries) -> None:
    """A column that calls some areas regions and others districts, whatever their counts."""
    for title, column in entries.columns.items():
        labels = list(column.values) if len(column.values) <= 2 * _LEVELS else []
        upper, lower = ([text for text in labels if kind.spell(text)] for kind in (_REGION, _DISTRICT))
        if upper and lower and follows(column.codes, entries.area):
            entries.warn(
                f'column "{title}" has areas of several levels, {listing(labels)}; if some lie within others, their '
                f"cases count twice, so choose one level, as with {where_flags(title, '=', lower[:1])}"
            )


def _without(entries: Entries, areas: Areas, sure: _Found) -> Entries:
    summed = np.isin(np.arange(entries.area.max() + 1), areas.number[list(sure)])[entries.area]
    text = f"{_told(areas, sure, 'are')}; left out {plural(int(summed.sum()), 'row')}, so that no case counts twice"
    if areas.population[list(sure)].any():
        text += ". Take such areas off the map too, or their people count twice"
    entries.warn(f"{text}. To count every row, give --keep sums")
    return entries.take(~summed)


def _search(areas: Areas) -> tuple[_Found, _Found]:
    """The sure sums and the doubtful ones. Each round sets a level aside, which lets the next one show."""
    sure: _Found = {}
    doubtful: _Found = {}
    for _ in range(_LEVELS):
        left = [each for each in areas.busy if each not in sure]
        for whole, parts, choices in areas.guesses(left, nested=bool(sure)):
            if whole not in sure and not (len(parts) == 1 and parts[0] in sure):
                weight = _weigh(areas, whole, parts, choices)
                if weight >= _HINT:
                    (sure if weight >= STRONG else doubtful).setdefault(whole, parts)
        if sure.keys().isdisjoint(left):
            rivals = list(areas.levels(left))
            # A nation that is the sum of its regions is also the sum of all that lies beside them.
            rivals += [(parts, sorted({*left} - {*parts})) for parts in sure.values() if {*parts} <= {*left}]
            for few, many in rivals:
                if len(few) < len(many) and sure.keys().isdisjoint(many):
                    found = max(evidence(each[:, few].sum(axis=1), each[:, many]) for each in areas.matrices)
                    alike = len({*areas.on_map[few].tolist()}) == 1  # a level is on the map, or else off it
                    if found >= STRONG or (found >= _HINT / 2 and sure and alike):
                        sure |= dict.fromkeys(few, many)
                    elif found >= _HINT:
                        doubtful |= dict.fromkeys(few, many)
        if sure.keys().isdisjoint(left):
            break
    return sure, doubtful


def _weigh(areas: Areas, whole: int, parts: list[int], choices: float) -> float:
    """The evidence from the counts, and from what else is known of the areas."""
    name, counts, cells = areas.names[whole], areas.matrix[:, whole], areas.matrix[:, parts]
    if exact := evidence(counts, cells):
        exact = max(evidence(each[:, whole], each[:, parts]) for each in areas.matrices)
    elif len(parts) < 2 or not is_near(counts, cells):
        return 0.0
    if words.UNKNOWN.within(name):
        return 0.0
    is_all, people = len(parts) > 2 and not choices, areas.population[parts].sum()
    if is_all:  # with the areas that have no case
        people = min(people, areas.people - areas.population[whole], key=lambda n: abs(n - areas.population[whole]))
    is_town = 0 < areas.population[whole] < 0.9 * people and not words.TOTAL.spell(name)  # such as Total Falls
    if (words.TOTAL.within(name) and not is_town) or words.ALL.spell(name) or words.TOTAL.spell(areas.codes[whole]):
        return STRONG
    stem = areas.codes[whole].rstrip("0")
    hints = sum(
        [
            _REGION.within(name) and not any(_REGION.within(areas.names[each]) for each in parts),
            bool(stem) and all(areas.codes[each].startswith(stem) and areas.codes[each] != stem for each in parts),
            not areas.on_map[whole],
        ]
    )
    if len(parts) == 1:  # among many areas, some are alike by chance
        return exact - choices + _HINT * hints if hints else min(exact - choices, _HINT)
    if people and abs(areas.population[whole] - people) <= 0.005 * people:
        # Counts that follow the population add up wherever a few populations happen to, so those prove little.
        varied = np.linalg.matrix_rank(np.nan_to_num(cells)) > 1
        others = np.sort(np.delete(areas.population, whole))
        alone = len(others) > 2 and others[-1] < others[0] + others[1]  # no other area could be such a sum
        hints += 2 if is_all or (exact and has_some(counts) and (varied or alone)) else int(hints > 0)
    least = _HINT if is_all and is_suggestive(counts, cells) else 0.0
    if exact:
        return max(exact - choices + _HINT * hints, least)
    return max(_HINT * hints if hints > 1 else 0.0, least)


def _told(areas: Areas, found: _Found, verb: str) -> str:
    """Such as `the counts of area "North" are sums of those of "A", "B"`."""
    wholes = listing((areas.codes[each] for each in found), 10)
    parts = sorted({part for each in found.values() for part in each} - {*found})
    return f"the counts of area {wholes} {verb} sums of those of {listing(areas.codes[each] for each in parts)}"
