"""Finding a table's header among its first rows, and joining one of two rows into one row of names."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, zip_longest

from episcan.connectors.tables.headers import DATE_COLUMNS, HEAD_ROWS, Header, Wanted, is_period
from episcan.connectors.tables.limits import check_shape
from episcan.connectors.tables.synonyms import is_name_for, is_total
from episcan.connectors.values.areas import tidy
from episcan.connectors.values.calendar_words import month_number, unit_named, week_number
from episcan.connectors.values.dates import as_week, is_pair
from episcan.connectors.values.numbers import mostly_numbers
from episcan.engine.data import Period
from episcan.engine.errors import InputError, listing

Row = tuple[int, Sequence[str]]
"""A line number and its cells."""

_KEYS = {"area", *DATE_COLUMNS}
_YEAR = re.compile(r"\D*((?:19|20)\d\d)\D*")


def best_row(rows: Sequence[Row], wanted: Wanted, name: str) -> int:
    """Which of the first rows is the header. Titles and export details may stand above it."""
    if not rows:
        raise InputError(f"{name} is empty")
    return max(range(min(len(rows), HEAD_ROWS)), key=lambda i: wanted.score(rows[i][1]))


def find_header(rows: Sequence[Row], top: int, wanted: Wanted, file: str) -> tuple[Header, int]:
    """The header at `best_row`, with the rows beside it that belong to it, and the position of its last row.

    `file` is the file's name and its word for a line.
    """

    def cells(position: int) -> list[str]:
        if not 0 <= position < len(rows):
            return []
        line, row = rows[position]
        check_shape(0, len(row), f"{file} {line}")
        texts = [tidy(cell) for cell in row]
        while texts and not texts[-1]:
            texts.pop()
        return texts

    names, last, where = cells(top), top, f"{file} {rows[top][0]}"
    if wanted.wide:
        if _continues(names, cells(top + 1), wanted) or _is_one_period(names, cells(top + 1), cells(top + 2)):
            names, last = _joined(names, cells(top + 1), wanted, where), top + 1
        if len(names) > 1 and _names_the_index(cells(last + 1), names, wanted):
            names, last = [cells(last + 1)[0], *names[1:]], last + 1
        if _is_headed(names, cells(top - 1), wanted):
            names = _joined(cells(top - 1), names, wanted, where)
    tags = [cell for cell in cells(last + 1) if cell]
    if len(tags) > 1 and all(re.fullmatch(r"#[a-z]\w*( ?\+\w+)*", tag) for tag in tags):  # the hashtags of HXL
        last += 1
    if names != cells(top) and any(map(is_period, names)) and not any("count" in wanted.roles(name) for name in names):
        # The measure that --columns names has gone into the periods' names.
        wanted = replace(wanted, named={**wanted.named, f"{wanted.kind}.count": ""})
    return wanted.header(names, where), last


def _continues(upper: Sequence[str], lower: Sequence[str], wanted: Wanted) -> bool:
    """Whether the row under the names is more of the header, and not data that lack their area or date."""
    key = next((i for i, name in enumerate(upper) if wanted.roles(name) & _KEYS), 0)
    below = lower[key] if key < len(lower) else ""
    if not any(lower[key + 1 :]) or (below and below != upper[key] and not _names_a_unit(below)):
        return False
    pairs = list(zip_longest(upper, lower, fillvalue=""))[key + 1 :]
    spanned = _spanned([top for top, _ in pairs])
    single = [(top, low) for (top, low), wide in zip(pairs, spanned, strict=True) if low and not wide]
    if any((wanted.roles(top) - _KEYS or is_total(top)) and mostly_numbers([low]) for top, low in single):
        return False
    if any(low and wide for (_, low), wide in zip(pairs, spanned, strict=True)):
        return True
    if all(_is_word_of_a_header(low, wanted) for _, low in single):
        return True
    # With no title that spans, only periods under other names will do, as dates do under "Week 1" and "Week 2".
    unknown = not any(wanted.roles(top) or is_period(top) for top, _ in single)
    return len(single) > 1 and unknown and all(is_period(low) for _, low in single)


def _is_word_of_a_header(text: str, wanted: Wanted) -> bool:
    """A week, a month, a measure or a unit in brackets."""
    named = week_number(text) or month_number(text) or re.fullmatch(r"[(\[]\D+[)\]]", text)
    return bool(named) or (len(text) > 1 and "count" in wanted.roles(text))


def _is_one_period(upper: Sequence[str], lower: Sequence[str], first: Sequence[str]) -> bool:
    """Whether `Year` stands over a single year, with counts below it."""
    if not (len(upper) == len(lower) == len(first) == 2 and is_name_for(upper[1], "year")):
        return False
    return not lower[0] and is_period(lower[1]) and not is_period(first[1])


def _names_the_index(row: Sequence[str], names: Sequence[str], wanted: Wanted) -> bool:
    """Whether a row under the names has only that of the first column, as pandas writes it."""
    return len(row) == 1 and "area" in wanted.roles(row[0]) and not any("area" in wanted.roles(name) for name in names)


def _is_headed(names: Sequence[str], above: Sequence[str], wanted: Wanted) -> bool:
    """Whether names mean nothing without the row above: weeks under their years, or one measure under many titles."""
    if not any(above[1:]):
        return False
    if sum("count" in wanted.roles(name) for name in names) > 1 and sum(map(bool, above[1:])) > 1:
        return True
    if any(is_period(name) or wanted.roles(name) & {*DATE_COLUMNS, "reported"} for name in names):
        return False
    periods = sum(bool(_YEAR.fullmatch(top) or is_period(top)) for top in above[1:])
    filled = [name for name in names if name]
    return (periods > 0 and sum(map(_is_part, names)) > 1) or (periods > 1 and len(set(filled)) < len(filled))


def _joined(upper: Sequence[str], lower: Sequence[str], wanted: Wanted, where: str) -> list[str]:
    """One name a column. A title in the upper row holds for the blank cells to its right."""
    pairs = list(zip_longest(upper, lower, fillvalue=""))
    titles = _spread([top for top, _ in pairs])
    spanned = _spanned([top for top, _ in pairs])
    labels = _periods(titles, [low for _, low in pairs], hints=[*upper, *lower])
    measures = sum("count" in wanted.roles(low) for _, low in pairs)
    names: list[str] = []
    divided: dict[str, str] = {}
    for position, (top, low) in enumerate(pairs):
        title = titles[position]
        if position in labels:
            names.append(labels[position])
        elif not low or (not spanned[position] and wanted.roles(top) and _is_gloss(top, low, wanted)):
            names.append(top)
        elif is_pair(low) and unit_named(title) not in (None, Period.MONTH):
            names.append(as_week(low, "").replace("-", " "))  # a space leaves it to --period
        elif "count" in wanted.roles(low) and (measures > 1 or is_period(title)):
            names.append(title)
        elif is_period(title) and is_total(low):
            names.append(f"{low} ({title})")
        elif (
            (is_period(title) or measures > 1)
            and position
            and not (wanted.roles(low) or is_period(low) or _is_part(low))
        ):
            names.append(f"{low} ({title})".replace(" ", "_"))
            divided.setdefault(low, title)
        else:
            names.append(low)
    if divided and not measures:
        kinds = [low for (_, low), title in zip(pairs, titles, strict=True) if is_period(title) and is_total(low)]
        raise InputError(
            f"{where}: the header divides {listing(dict.fromkeys(divided.values()), 1)} into {listing(divided)}; "
            f'keep one column a period, or choose one kind with --columns "count={[*kinds, *divided][0]}"'
        )
    return names


def _periods(titles: Sequence[str], parts: Sequence[str], hints: Sequence[str]) -> dict[int, str]:
    """A full label for each week or month under a year, and for each day under a month, by position."""
    days = {
        i: f"{part} {title}"
        for i, (title, part) in enumerate(zip(titles, parts, strict=True))
        if part.isdigit() and len(part) <= 2 and _YEAR.fullmatch(title) and month_number(re.sub(r"\d", "", title))
    }
    years = {
        i: year[1] for i, title in enumerate(titles) if i and _is_part(parts[i]) and (year := _YEAR.fullmatch(title))
    }
    if days or not years:
        return days
    numbers = {i: month_number(parts[i]) or week_number(parts[i]) or int(parts[i]) for i in years}
    steps = [(years[i] == years[j], numbers[i], numbers[j]) for i, j in pairwise(years)]
    rising = [after > before for same, before, after in steps if same]
    if any(rising) and not all(rising):
        return {}  # a season under one year's title: the weeks after New Year have no year
    units = {unit_named(hint) for hint in hints}
    if any(month_number(parts[i]) for i in years):
        mark = "-"
    elif Period.MMWR_WEEK in units:
        mark = "-MMWR"
    elif Period.WEEK in units or max(numbers.values()) > 12 or any(week_number(parts[i]) for i in years):
        mark = "-W"
    else:
        mark = "-" if Period.MONTH in units or (False, 12, 1) in steps else " "  # a space leaves it to --period
    return {i: f"{years[i]}{mark}{numbers[i]:02}" for i in years}


def _is_gloss(top: str, low: str, wanted: Wanted) -> bool:
    """Whether the lower cell only adds to a known name, as a unit does, or names what stands to its right."""
    return (
        not (wanted.roles(low) or is_period(low)) or ("area" in wanted.roles(top) and _names_a_unit(low)) or top == low
    )


def _is_part(text: str) -> bool:
    return bool(re.fullmatch(r"[0-9]{1,2}", text) or week_number(text) or month_number(text))


def _names_a_unit(text: str) -> bool:
    return len(text) > 2 and is_name_for(text, "year", "week", "month")  # SE and KW are also places


def _spread(titles: Sequence[str]) -> list[str]:
    spread: list[str] = []
    for title in titles:
        spread.append(title or (spread[-1] if spread else ""))
    return spread


def _spanned(titles: Sequence[str]) -> list[bool]:
    """Whether each column shares its title with a neighbour, or has none."""
    spread = ["", *_spread(titles), None]
    return [title in (spread[i], spread[i + 2]) for i, title in enumerate(spread[1:-1])]
