"""Rows that repeat, and ids of cases that do."""

import re

import numpy as np

from episcan.connectors.checks import words
from episcan.connectors.checks.entries import Entries
from episcan.connectors.tables.table import Column
from episcan.connectors.values.numbers import is_missing
from episcan.engine.arrays import Bools, Ints
from episcan.engine.errors import plural

_LOOKED_AT = 50  # values of a column
_SERIAL = 10_000  # values, beyond which the numbers of cases are no longer short
_DIGITS = 300  # a longer number is too large for a float
_BLOCK = 8  # distinct rows, from which a file that is its own first half twice is no accident
_TWINS = 0.01  # of the rows: more than twins who fall ill together would explain
_CODE = re.compile(r"(?=.*\d)[\w/#.-]+|[\w-]{5,}")
_NO_CODE = re.compile(r"-?\d+[.,]\d+|\d{1,4}([-/.])\d\d?\1\d{1,4}(T.*)?|\d{1,3}-\d{1,3}|\d{4}-?W\d+|[A-Z]\d\d\.\d+")
_NOT_IDS = (
    words.SHARED,
    words.GROUPING,
    words.AGE,
    words.SEX,
    words.DISEASE,
    words.MEASURES,
    words.STATUS,
    words.LEVEL,
)


def without_repeats(entries: Entries) -> Entries:
    """Under `skip_repeats`, each row once. Otherwise all of them, and a warning where they seem to be there twice."""
    table, asked = entries.table, entries.table.dialect.skip_repeats
    if not asked and ("id" in table or table.dialect.cumulative):
        return entries
    keys = [entries.area, *(column.codes for role, column in table.columns.items() if role not in ("area", "count"))]
    keys += [column.codes for column in table.others.values() if entries.is_line_list or not _counts_rows(column)]
    # In a list that was pasted after itself, cases that are alike within one half are no copies.
    suspect = np.arange(len(entries)) >= len(entries) // 2 if entries.is_line_list and _is_doubled(keys) else None
    if asked:
        keys += [] if entries.is_line_list else [table.columns["count"].codes]
        copies = _later(_digest(keys)) if suspect is None else suspect
        if copies.any():
            entries.warn(f"left out {_told(entries, copies)}")
        return entries.take(~copies)
    if not entries.is_line_list:
        suspect = _copied_counts(entries, keys)
    elif suspect is None and _has_copies(entries, keys):
        suspect = _later(_digest(keys))
    if suspect is not None:
        entries.warn(f"counted {_told(entries, suspect)}; to count each once, give --skip-repeats")
    return entries


def _counts_rows(column: Column) -> bool:
    """Whether it is the row number that an export adds."""
    if len(column.values) < len(column):
        return False
    return (column[0], column[len(column) - 1]) in (("0", str(len(column) - 1)), ("1", str(len(column))))


def _told(entries: Entries, copies: Bools) -> str:
    table, rows = entries.table, plural(int(copies.sum()), "row")
    cases = plural(np.nansum(entries.count[copies]), "case")
    verb = "repeats" if copies.sum() == 1 else "repeat"
    first = f"{table.line_word} {table.lines[copies].min()}"
    return f"{rows} with {cases} that {verb} an earlier row in every column, first {first}"


def _digest(keys: list[Ints]) -> Ints:
    """Equal for equal rows, and for others about once in 2⁶⁴ pairs."""
    digest = np.zeros(len(keys[0]), dtype=np.int64)
    for key in keys:
        digest += key
        digest *= 0x2545F4914F6CDD1D
        digest ^= digest >> 29
    return digest


def _later(digest: Ints) -> Bools:
    later = np.ones(len(digest), dtype=bool)
    later[np.unique(digest, return_index=True)[1]] = False
    return later


def _repeated(digest: Ints) -> int:
    ordered = np.sort(digest)
    return int((ordered[1:] == ordered[:-1]).sum())


def _is_doubled(keys: list[Ints]) -> bool:
    """Whether a list was pasted after itself."""
    half = len(keys[0]) // 2
    if len(keys[0]) % 2 or not all(np.array_equal(key[:half], key[half:]) for key in keys):
        return False
    distinct = 2 * half - _repeated(_digest(keys))
    return distinct >= _BLOCK and distinct > half / 2


def _has_copies(entries: Entries, keys: list[Ints]) -> bool:
    """Two cases may be alike in every column, as in a school's outbreak, but few where one is the date of birth."""
    births = [column for title, column in entries.table.others.items() if words.BIRTH.within(title)]
    if "case_id" in entries.table or not births:
        return False
    rows, birth = entries.sample, max(births, key=lambda column: len(column.values))
    codes = birth.codes[rows[_later(_digest([key[rows] for key in keys]))]]
    dated = {code for code in codes.tolist() if len(re.findall(r"\d", birth.values[code])) > 4}  # and no bare year
    return len(dated) >= max(_TWINS * len(rows), 2)


def _copied_counts(entries: Entries, keys: list[Ints]) -> Bools | None:
    """Where rows for one cell are meant to add up, few have the same count, unless it is 1."""
    key = _digest(keys)
    if not (shared := _repeated(key)):
        return None
    whole = _digest([key, entries.table.columns["count"].codes])
    if (alike := _repeated(whole)) < 0.75 * shared:
        return None
    later, several = _later(whole), entries.count > 1
    copies = later & (np.nan_to_num(entries.count) != 0)
    zeros_too = alike == shared and (later & (entries.count == 0)).any()  # which no list of single cases has
    return copies if (copies & several).any() or (copies.any() and (zeros_too or several.mean() > 0.5)) else None


def note_repeated_ids(entries: Entries) -> None:
    """Warn of a column that seems to identify cases, and has some more than once."""
    table = entries.table
    if table.was_wide or ("id" in table and len(table.columns["id"].values) < len(table)):
        return  # the rows of an id replace each other already
    columns = dict(table.others)
    if "case_id" in table:
        columns = {table.titles["case_id"]: table.columns["case_id"], **columns}
    for title, column in columns.items():
        if len(column.values) == len(column) or len(column.values) < 2:
            continue
        named = title == table.titles.get("case_id") or _names_a_case(title)
        if not named and (_names_no_case(title) or not _holds_codes(entries, column)):
            continue
        times = np.bincount(column.codes)
        commonest = np.flatnonzero(times > 1)
        commonest = commonest[np.argsort(-times[commonest], kind="stable")[:_LOOKED_AT]].tolist()
        times[[code for code in commonest if _is_no_id(column.values[code])]] = 0
        if times.max() < 2 or not (
            title == table.titles.get("case_id") or _acts_as_id(entries, title, column, times, named)
        ):
            continue
        code = int(times.argmax())
        first, second = np.flatnonzero(column.codes == code)[:2].tolist()
        # The id itself is not quoted: warnings reach logs and pages, and it may identify a person.
        entries.warn(
            f'column "{title}" looks like the id of a case, and repeats: {plural(int((times > 1).sum()), "id")} in '
            f"{plural(int(times[times > 1].sum()), 'row')}, as on {table.line_word}s {table.lines[first]} and "
            f'{table.lines[second]}. Every row was counted; to count each case once, give --columns "id={title}"'
        )
        return


def _names_a_case(title: str) -> bool:
    if any(each.within(title) for each in _NOT_IDS) and not words.CASE.within(title):
        return False
    if words.SHARED.within(title) or words.AGE.within(title) or words.GROUPING.within(title):
        return False
    return (
        words.ID.within(title) or words.CASE.spell(title) or (words.CASE.within(title) and words.NUMBER.within(title))
    )


def _names_no_case(title: str) -> bool:
    """`lab_id` and `hospital_number` may be the place's or the case's, which the values must tell."""
    if words.GROUPING.within(title) and (words.ID.within(title) or words.NUMBER.within(title)):
        return words.SHARED.within(title)
    return any(each.within(title) for each in _NOT_IDS)


def _is_no_id(text: str) -> bool:
    return is_missing(text) or text in ("0", "?") or words.UNKNOWN.spell(text)


def _holds_codes(entries: Entries, column: Column) -> bool:
    if not entries.is_line_list and np.fmax.reduce(entries.count) > 1:
        return False
    texts = [column.values[code] for code in range(min(len(column.values), _LOOKED_AT))]
    codes = [text for text in texts if _CODE.fullmatch(text) and not _NO_CODE.fullmatch(text)]
    return len(codes) >= max(0.9 * sum(not _is_no_id(text) for text in texts), 4)


def _is_serial(column: Column) -> bool:
    """Whether its numbers run on with hardly a gap, as short codes of other things do not among so few rows."""
    texts = column.values if len(column.values) <= _SERIAL else []
    numbers = [int(text) for text in texts if text.isdecimal() and len(text) < _DIGITS]
    return len(numbers) >= _BLOCK and len(numbers) > 0.9 * (max(numbers) - min(numbers) + 1)


def _acts_as_id(entries: Entries, title: str, column: Column, times: Ints, named: bool) -> bool:
    """Most rows have a value of their own, or else the rows of one value agree on the area and the day."""
    rows = np.flatnonzero((times > 1)[column.codes])[:1_000_000]
    _, first, which = np.unique(column.codes[rows], return_index=True, return_inverse=True)
    later = np.arange(len(rows)) != first[which]
    same_area, same_day = ((key[rows] == key[rows[first]][which])[later].mean() for key in (entries.area, entries.day))
    distinct = int(np.count_nonzero(times))
    share = distinct / int(times.sum())
    days = np.bincount(entries.date) / len(entries)
    # The codes of streets agree on the area too, and on the day by chance.
    telling = named or (days @ days) ** min(later.sum(), distinct) <= (0.3 if distinct >= 12 else 0.01)
    if telling and min(same_area, same_day) >= 0.9 and share >= (0.2 if entries.is_line_list else 0.5):
        return True
    if distinct <= np.count_nonzero(np.bincount(entries.area)) and same_area == 1:
        return False  # another code for the area
    if named:
        return bool(share >= 0.5 or (same_area >= 0.9 and share >= 0.2 and entries.is_line_list))
    text = max((column.values[code] for code in column.codes[rows[[0, -1]]].tolist()), key=len)
    if (len(text) <= 3 and not _is_serial(column)) or not re.search(r"\d", text) or words.GROUPING.within(title):
        return False
    return bool(share >= 0.6 and same_area >= 0.9) or (share >= 0.85 and distinct >= 12 and not text.isdigit())
