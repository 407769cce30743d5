"""Bringing each way to date a table's rows to one `date` column."""

import re
from collections import Counter
from dataclasses import replace

from episcan.connectors.tables.column import Column
from episcan.connectors.tables.headers import DATE_COLUMNS as DATE_COLUMNS
from episcan.connectors.tables.headers import describes_area, missing
from episcan.connectors.tables.stacking import RowSums, numeric_others, stacked
from episcan.connectors.tables.synonyms import TOTAL, is_name_for, is_total
from episcan.connectors.tables.table import Table
from episcan.connectors.values.calendar_words import month_number, unit_named, week_number
from episcan.engine.data import Period
from episcan.engine.errors import InputError, listing, plural

_BARE = re.compile(r"\d{0,2}(\.0)?")


def with_dates(table: Table, value: str) -> Table:
    """One row for each period, from a `date` column, from columns such as year and week, or from a wide table.

    The cells of a wide table become the column `value`.
    """
    if "date" in table:
        if not _holds_parts(table):
            _refuse_undated(table)
            return table
        table = _date_as_part(table)
    if table.periods and (value not in table or _sums(table).equal(table.columns[value])):
        table = _lengthened(table, value)
        if "date" in table:
            return table
    parts = [name for name in ("day", "week", "month", "year", "reported") if name in table]
    if not parts:
        raise _no_dates(table, value)
    table = replace(table, periods=())
    finest = table.columns[parts[0]]
    if parts[0] == "year":
        _note_finer(table)
    if parts[0] == "week":
        finest = Column([str(week_number(text) or text) for text in finest.values], finest.codes)
        table = replace(table, columns={**table.columns, "week": finest})
    named = parts[0] == "month" and all(text.rstrip(".").isalpha() for text in finest.values)
    if named or (parts[0] not in ("year", "reported") and all(map(_BARE.fullmatch, finest.values))):
        needed = {"day": ("year", "month", "day"), "week": ("year", "week"), "month": ("year", "month")}[parts[0]]
        if absent := [name for name in needed if name not in table]:
            raise InputError(
                f'{table.name}: the {parts[0]}s in column "{table.titles[parts[0]]}" have no {absent[0]}; add a '
                f'"{absent[0]}" column, or name the one that holds it with --columns {absent[0]}=NAME'
            )
        finest = _joined(table, needed)
    return replace(
        table, columns={**table.columns, "date": finest}, titles={**table.titles, "date": table.titles[parts[0]]}
    )


def _note_finer(table: Table) -> None:
    for part in ("week", "month"):
        names = [name for name in table.others if is_name_for(name, part) and len(table.others[name].values) > 1]
        if names and table.dialect.columns.get(part) != "":
            table.warn(
                f'{table.name}: the rows are dated by their year alone; for {part}s, give --columns "{part}={names[0]}"'
            )


def _holds_parts(table: Table) -> bool:
    """Whether the column that was named as the date has only the numbers of weeks or months."""
    texts = table.columns["date"].values
    return unit_named(table.titles.get("date", "")) is not None and all(
        _BARE.fullmatch(text) or week_number(text) for text in texts
    )


def _date_as_part(table: Table) -> Table:
    part = "month" if unit_named(table.titles["date"]) is Period.MONTH else "week"
    columns = {part if role == "date" else role: each for role, each in table.columns.items() if role != part}
    return replace(table, columns=columns, titles={**table.titles, part: table.titles["date"]})


def _no_dates(table: Table, value: str) -> InputError:
    if table.periods:
        return InputError(
            f'{table.header_at}: column "{table.titles[value]}" stands beside one column a period, and is not their '
            f"sum; leave it out with --columns {value}="
        )
    return missing(table.name, "date", [*table.titles.values(), *table.unread])


def _refuse_undated(table: Table) -> None:
    """Line lists often lack some onset dates, so say how many, and what else could date the rows."""
    dates = table.columns["date"]
    if "" not in dates.values:
        return
    blank = dates.codes == dates.values.index("")
    advice = "fill it in, or leave the row out"
    if "reported" in table and "" not in table.columns["reported"].values:
        advice += f', or date every row by its report with --columns "date={table.titles["reported"]}"'
    more = f" ({plural(int(blank.sum()) - 1, 'more row')} like it)" if blank.sum() > 1 else ""
    raise table.error(int(blank.argmax()), f"the date is blank{more}; {advice}")


def _joined(table: Table, names: tuple[str, ...]) -> Column:
    for name in names:
        table.refuse(table.columns[name].spread([not text for text in table.columns[name].values], bool), name, "")
    codes, labels = table.strata(names)
    if names[-1] != "week":
        return Column(
            ["-".join([year, str(month_number(month) or month), *day]) for year, month, *day in labels], codes
        )
    systems = {"mmwr": "MMWR", "cdc": "MMWR", "iso": "ISO"}
    titles = (table.titles[name].lower() for name in ("week", "year"))
    system = next((systems[word] for title in titles for word in systems if word in title), "W")
    return Column([f"{year}-{system}{week}" for year, week in labels], codes)


def _sums(table: Table) -> RowSums:
    return RowSums([column for _, column in table.periods])


def _lengthened(table: Table, value: str) -> Table:
    titles = Counter(title for title, _ in table.periods)
    if all((title.isdigit() and len(title) <= 2) or week_number(title) or month_number(title) for title in titles):
        if "year" not in table:
            raise _no_year(table, list(titles))
        if max(titles.values()) == 1:
            return _within_years(table, value)
    if repeated := [title for title, times in titles.items() if times > 1]:
        raise InputError(f'{table.name}: two columns are named "{repeated[0]}"; keep one, or add them up')
    table = _without_longer_periods(table)
    return stacked(table, table.periods, "date", value, _totals(table, value))


def _totals(table: Table, value: str) -> set[str]:
    """The columns that sum the periods. Any other with numbers is named in a warning, unless it is about the area."""
    numeric, strays = numeric_others(table), []
    totals = {table.titles[value]} if value in table else set()
    sums = _sums(table) if numeric else None
    for name in numeric if table.others else table.unread_numbers():
        if sums and sums.equal(numeric[name]):
            totals.add(name)
            if not is_total(name) and not describes_area(name):
                table.warn(f'{table.name}: column "{name}" is the sum of the periods\' columns, and was left out')
        elif sums and TOTAL.fullmatch(name) and not table.dialect.cumulative:
            totals.add(name)
            sums.note_misfit(table, name, numeric[name], "periods")
        elif is_total(name) and re.search(r"\(.*\d\)$", name):  # a subtotal under its year
            totals.add(name)
        elif not describes_area(name):
            strays.append(name)
    if strays:
        table.warn(f"{table.name}: column {listing(strays)} holds numbers but is named for no period, and was left out")
    return totals


def _without_longer_periods(table: Table) -> Table:
    """Without the totals that are named like periods: 2024 beside its months, or 2021-2023 beside its years."""
    periods = list(table.periods)
    for title, column in table.periods:
        if not (span := re.fullmatch(r"(\d{4})(?:[-/_ ](\d{4}))?", title)):
            continue
        years = [str(year) for year in range(int(span[1]), int(span[2] or span[1]) + 1)]
        within = [each for name, each in periods if name != title and set(re.findall(r"\d{4}", name)[:1]) & {*years}]
        if len(within) > 1 and RowSums(within).equal(column):
            table.warn(f'{table.name}: column "{title}" is the sum of the periods within it, and was left out')
            periods = [(name, each) for name, each in periods if name != title]
    return replace(table, periods=periods)


def _within_years(table: Table, value: str) -> Table:
    """Stack columns such as `wk_05` or `Jan`, whose year is in a column of its own."""
    titles = [title for title, _ in table.periods]
    part = "month" if any(map(month_number, titles)) else "week"
    table = stacked(table, table.periods, part, value, _totals(table, value))
    table = replace(table, titles={**table.titles, part: titles[0]})
    # Every year has the same columns, so a blank may be a week that is yet to come, and a zero a 53rd that never was.
    cells, labels = table.columns[value], table.columns[part]
    unused = cells.spread([not text for text in cells.values], bool)
    unused |= labels.spread([text.endswith("53") for text in labels.values], bool) & (cells.rough() == 0)
    return table if unused.all() else table.take(~unused)


def _no_year(table: Table, titles: list[str]) -> InputError:
    part, example = ("month", "2024-03") if any(map(month_number, titles)) else ("week", "2024-W05")
    named = "numbers; if they are weeks, they have no year" if titles[0].isdigit() else f"{part}s with no year"
    return InputError(
        f'{table.header_at}: columns {listing(titles, 3)} are {named}; name them in full, as in "{example}", '
        "or put a row with their years above them"
    )
