"""Bringing each way to date a table's rows to one `date` column."""

import re
from dataclasses import replace

import numpy as np

from episcan.connectors.files.headers import describes_area, missing
from episcan.connectors.files.table import Column, Encoder, Table
from episcan.engine.errors import InputError, listing, plural

DATE_COLUMNS = ("date", "year", "month", "week", "day")
_WEEK_WORD = re.compile(r"(?i)^(w|wk|week|kw|ew|se)[-. ]*(?=\d\d?$)")


def with_dates(table: Table, value: str) -> Table:
    """One row for each period, from a `date` column, from columns such as year and week, or from a wide table.

    The cells of a wide table become the column `value`.
    """
    if "date" in table:
        _refuse_undated(table)
        return table
    if table.periods and value not in table:
        return _lengthened(table, value)
    table = replace(table, periods=())
    parts = [name for name in ("day", "week", "month", "year", "reported") if name in table]
    if not parts:
        raise missing(table.name, "date", [*table.titles.values(), *table.unread])
    finest = table.columns[parts[0]]
    if parts[0] == "week":
        finest = Column([_WEEK_WORD.sub("", text) for text in finest.values], finest.codes)
        table = replace(table, columns={**table.columns, "week": finest})
    if parts[0] not in ("year", "reported") and all(re.fullmatch(r"\d{0,2}(\.0)?", text) for text in finest.values):
        needed = {"day": ("year", "month", "day"), "week": ("year", "week"), "month": ("year", "month")}[parts[0]]
        if absent := [name for name in needed if name not in table]:
            raise missing(table.name, absent[0], [*table.titles.values(), *table.unread])
        finest = _joined(table, needed)
    elif parts[0] == "month" and "year" in table and all(text.isalpha() for text in finest.values):
        finest = _joined(table, ("year", "month"))
    return replace(
        table, columns={**table.columns, "date": finest}, titles={**table.titles, "date": table.titles[parts[0]]}
    )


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
        return Column(["-".join(label) for label in labels], codes)
    title = table.titles["week"].lower()
    system = "MMWR" if "mmwr" in title else "ISO" if "iso" in title else "W"
    return Column([f"{year}-{system}{week}" for year, week in labels], codes)


def _lengthened(table: Table, value: str) -> Table:
    titles = [title for title, _ in table.periods]
    if repeated := [title for title in titles if titles.count(title) > 1]:
        raise InputError(f'{table.name}: two columns are named "{repeated[0]}"; keep one, or add them up')
    if strays := [name for name in table.unread_numbers() if not describes_area(name)]:
        table.warn(f"{table.name}: column {listing(strays)} holds numbers but is named for no period, and was left out")
    cells = Encoder()
    for _, column in table.periods:
        cells.add(column.values, column.codes)
    rows = np.tile(np.arange(len(table), dtype=np.int32), len(titles))
    dates = Column(titles, np.repeat(np.arange(len(titles), dtype=np.int32), len(table)))
    for name in ("controls", "expected"):
        if name in table:
            raise InputError(f'{table.name}: "{table.titles[name]}" needs one row a period, not one column a period')
    columns = {name: column.take(rows) for name, column in table.columns.items() if name != "id"}
    columns |= {"date": dates, value: cells.column()}
    others = {name: column.take(rows) for name, column in table.others.items()}
    return replace(table, lines=table.lines[rows], columns=columns, others=others, periods=(), was_wide=True)
