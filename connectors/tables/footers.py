"""What stands under a table's data: totals, sources, notes and legends."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from episcan.connectors.tables.grid import Grid
from episcan.connectors.tables.headers import DATE_COLUMNS, HEAD_ROWS, is_period
from episcan.connectors.tables.synonyms import TOTAL, is_total
from episcan.connectors.tables.table import Column, Table
from episcan.connectors.values.areas import AreaMatcher, UnknownArea, tidy
from episcan.connectors.values.numbers import is_missing, rough_number
from episcan.engine.data import Map
from episcan.engine.errors import InputError

_NOTE = re.compile(r"(?i)```|#.*|\*.*|(source|notes?|fonte|fuente|quelle)\b.*|\(\d+ rows?( affected)?\)")
_HEADING = (
    r"(data )?sources?|(foot)?notes?|notas?|fontes?|fuentes?|quellen?|bron(nen)?|legenda?|l[eé]gende|leyenda|remarques?"
    r"|anmerkung(en)?|hinweise?|(daten)?stand|opmerking(en)?|(last )?updated|generated|exported|extracted"
)
_SURE_NOTE = re.compile(rf"(?i)({_HEADING}) ?(:.*)?|[^\d:]{{2,40}}:|[-_=~]{{3,}}|(©|copyright\b).*")
_LIKE_NOTE = re.compile(r"[^\d:]{2,40}: .*|([†‡§¹²³]|[(\[]\w[)\]] |\d\) ).*")  # unless the row has values
_ALSO_PLACES = re.compile(r"(?i)bron|fontes?|fuentes?|quellen?|sources?|not[ae]s?")
_STATISTIC = re.compile(r"(?i)(mean|average|median|m[eé]dia|promedio|moyenne|durchschnitt|gemiddelde|percent|%):?")
_ALL = re.compile(r"(?i)(all|alle|todos|todas|tous|toutes|tutti|tutte)( [^\W\d]+){0,2}")
_MEASURES = ("count", "population", "controls", "expected")
_PROSE = 5  # words; few places have as many


def is_note(cells: Sequence[str]) -> bool:
    """Whether a line is a note. A number right after a separator is no part of a sentence."""
    first = tidy(cells[0]).replace('"', "")
    if _SURE_NOTE.fullmatch(first):
        return True
    numbers = any(re.fullmatch(r'"?\d[-\d/.]*"?', cell.rstrip()) for cell in cells[1:])
    return not numbers and (_is_marked(first) or _is_prose(first, 3))


def _is_marked(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in (_NOTE, _SURE_NOTE, _LIKE_NOTE))


def without_footer(table: Table, grid: Grid) -> Table:
    """Drop totals and notes from the end. Anything else there is data, and fails as data if it is not.

    A row that is not surely a note is named in a warning, and so is a total that differs from its rows' sum.
    """
    footer = _Footer(table, grid)
    first = footer.start()
    for line, note in grid.notes:
        if not _is_marked(note.replace('"', "")):
            table.warn(f'{table.name} line {line}: "{note[:60]}" was taken for a note, and left out')
    if first == len(table):
        return table
    closed = False
    for row in range(first, len(table)):
        cells = footer.filled(row)
        if footer.is_total(row):
            footer.check_total(row, first)
        elif cells and not footer.is_marked(row) and not (closed and len(cells) == 1):
            table.warn(f'{table.where(row)}: "{cells[0][:60]}" was taken for a note, and left out')
            continue
        closed = True
    return table.take(np.arange(first))


def without_last_sum(table: Table, map: Map) -> Table:
    """Drop what only the map shows to be a footer: last rows that are no area, and are blank or sum those above."""
    if not table.periods:
        return table
    area, end = table.columns["area"], len(table)
    matcher = AreaMatcher(map, among=table.areas_read)
    while end > max(1, len(table) - HEAD_ROWS) and not _is_area(area[end - 1], matcher):
        if not any(column[end - 1] for _, column in table.periods) and not re.search(r"^\S*\d", area[end - 1]):
            taken_for = "a note"
        elif end > 2 and _sums_those_above([column for _, column in table.periods], end - 1):
            taken_for = "a total, as it is the sum of the rows above"
        else:
            break
        end -= 1
        table.warn(f'{table.where(end)}: "{area[end][:60]}" is not on the map, and was taken for {taken_for}')
    return table if end == len(table) else table.take(np.arange(end))


def _is_area(text: str, matcher: AreaMatcher) -> bool:
    try:
        matcher.find(text)
    except InputError as error:
        return not isinstance(error, UnknownArea)
    return True


def _sums_those_above(columns: Sequence[Column], row: int) -> bool:
    numbers = (np.nan_to_num(column.rough()) for column in columns)
    with np.errstate(over="ignore", invalid="ignore"):
        pairs = np.array([(values[row], values[:row].sum()) for values in numbers])
        return bool(pairs.any() and np.allclose(pairs[:, 0], pairs[:, 1], rtol=1e-9))


class _Footer:
    """The last rows of a table, which the grid has in full."""

    def __init__(self, table: Table, grid: Grid) -> None:
        self._table = table
        self._tail = grid.tail
        self._top = len(table) - len(grid.tail)
        self._dates = [table.columns[role] for role in (*DATE_COLUMNS, "reported") if role in table]
        self._keys = [*([table.columns["area"]] if "area" in table else []), *self._dates]
        self._measures = [(table.titles[role], table.columns[role]) for role in _MEASURES if role in table]
        self._measures += table.periods
        placed = "lat" in table or "x" in table
        if "area" not in table and not placed:
            self._measures += [(name, table.others[name]) for name in table.unread_numbers() if name in table.others]
        # In other tables, a row with one cell may be whole: an area whose place the shapes give, or an island.
        self._dated = bool(self._dates or (self._measures and not placed))

    def start(self) -> int:
        """The footer's first row: the first that opens one, in the last run of rows that are no data."""
        end = first = len(self._table)
        while first > self._top and (self.is_total(first - 1) or not self._is_data(first - 1)):
            first -= 1
        return next((row for row in range(first, end) if self._opens(row)), end)

    def filled(self, row: int) -> list[str]:
        """A row's cells that are not blank."""
        return [cell for cell in map(tidy, self._tail[row - self._top]) if cell]

    def is_marked(self, row: int) -> bool:
        """Whether a row is plainly a note."""
        cells = self.filled(row)
        return not cells or bool(_SURE_NOTE.fullmatch(cells[0])) or (len(cells) == 1 and _is_marked(cells[0]))

    def is_total(self, row: int) -> bool:
        """Whether a row is called a total in place of its area or date, or has no date and sums the rows above."""
        cells, keys = self.filled(row), [column[row] for column in self._keys]
        for column in self._keys:
            if TOTAL.fullmatch(column[row]):
                return not self._in_body(column, row)
        if cells and TOTAL.fullmatch(cells[0]):
            return not keys or any(is_missing(key) or _ALL.fullmatch(key) for key in keys)
        if self._dates and not any(map(_is_date, (column[row] for column in self._dates))):
            sums = self._sums(row, np.arange(row))
            named = any(is_total(cell) or _ALL.fullmatch(cell) for cell in cells[:1]) and (sums or len(cells) <= 2)
            coded = any(
                re.search(r"\d", key) or (key and self._in_body(column, row))
                for key, column in zip(keys, self._keys, strict=True)
            )
            return bool(named) or (row > 1 and not coded and _all_equal(sums))
        return False

    def check_total(self, row: int, first: int) -> None:
        """Warn unless the total is that of the rows before `first`, or of those that share its area or date."""
        rows = np.arange(first)
        labels = [
            *self._keys,
            *(column for name, column in self._table.others.items() if name not in dict(self._measures)),
        ]
        for column in labels:
            alike = column.codes[rows] == column.codes[row]
            if column[row] and alike.any():
                rows = rows[alike]
        sums = self._sums(row, rows)
        if not self._measures and self._dates:  # each row is one case
            stated = [rough_number(text) for text in re.findall(r"\d[\d,.]*\d|\d", " ".join(self.filled(row)))]
            sums = [("cases", said, len(rows)) for said in stated[-1:]]
        wrong = [(name, said, found) for name, said, found in sums if not np.isclose(said, found, rtol=1e-9)]
        opening = f"{self._table.where(row)}: the row of totals was left out"
        if wrong:
            name, said, found = wrong[0]
            self._table.warn(
                f'{opening}; it says {said:,.10g} for "{name}", but the rows above add up to {found:,.10g}, '
                "so check that none is missing, hidden or counted twice"
            )
        elif not sums or not any(is_total(cell) or _ALL.fullmatch(cell) for cell in self.filled(row)):
            self._table.warn(opening)

    def _sums(self, row: int, rows: np.ndarray) -> list[tuple[str, float, float]]:
        """For each measure that a row states: its name, what the row says, and the sum of some rows."""
        stated = [(name, column, rough_number(column[row])) for name, column in self._measures]
        with np.errstate(over="ignore", invalid="ignore"):  # absurd numbers match no total, and are refused later
            return [(name, said, float(np.nansum(c.rough()[rows]))) for name, c, said in stated if not np.isnan(said)]

    def _is_data(self, row: int) -> bool:
        cells = self.filled(row)
        if not cells or (len(cells) == 1 and _NOTE.fullmatch(cells[0])):
            return False
        if _SURE_NOTE.fullmatch(cells[0]) and not _ALSO_PLACES.fullmatch(cells[0]):
            return False
        if any(column[row] and self._in_body(column, row) for column in self._keys[:1]):
            return True
        if _STATISTIC.fullmatch(cells[0]) and row > self._top and self.is_total(row - 1):
            return False
        return self._has_values(row) if self._dated else len(cells) > 1 or bool(_ALSO_PLACES.fullmatch(cells[0]))

    def _has_values(self, row: int) -> bool:
        """A hidden count, such as `<5` or `*`, is a value too."""
        cells = self.filled(row)
        measures = (column[row] for _, column in self._measures if len(cells) > 1)
        return any(_is_date(column[row]) for column in self._dates) or any(
            text and (is_missing(text) or not re.search(r"[^\W\d]{2}", text)) for text in measures
        )

    def _opens(self, row: int) -> bool:
        cells = self.filled(row)
        if not cells or self.is_total(row) or _SURE_NOTE.fullmatch(cells[0]):
            return True
        if _NOTE.fullmatch(cells[0]) and len(cells) == 1:  # so starts the town of Fonte Boa, among others
            later = range(row, len(self._table))
            if all(self.is_marked(each) or self.is_total(each) or _is_prose(self.filled(each)[0], 3) for each in later):
                return True
        if not self._dated:
            return False
        if self._dates:  # a row with no date and no count is of no use as data
            return _is_marked(cells[0]) or _is_prose(cells[0], 2) or (len(cells) == 1 and _is_prose(cells[0], 1))
        lines = self._table.lines[max(row - 3, 0) : row + 1]
        gaps = [after - before > 1 for before, after in pairwise(lines.tolist())]
        apart = gaps[-1:] == [True] and not any(gaps[:-1])
        return bool(_LIKE_NOTE.fullmatch(cells[0])) or _is_prose(cells[0], 2 if apart else _PROSE)

    def _in_body(self, column: Column, row: int) -> bool:
        """Whether a row's value also stands further up, above a row that has another."""
        same = column.codes[:row] == column.codes[row]
        return bool(same.any()) and (not same[int(same.argmax()) :].all() or int(same.argmax()) < self._top)


def _all_equal(sums: Sequence[tuple[str, float, float]]) -> bool:
    return any(said for _, said, _ in sums) and all(said == found for _, said, found in sums)


def _is_date(text: str) -> bool:
    return text.isdigit() or (len(text) <= 40 and is_period(text))


def _is_prose(text: str, words: int) -> bool:
    found = re.findall(r"[^\W\d_]{2,}" if words > 1 else r"[^\W\d_]{5,}", text)
    unspaced = len(re.findall(r"[\u3040-\u9fff]", text)) >= 8  # Chinese and Japanese
    return len(found) >= words or unspaced or (bool(found) and bool(re.search(r"[:=\uff1a]", text)))
