"""Rows of totals over all dates or areas, which some exports put after each group of rows."""

import numpy as np

from episcan.connectors.checks.categories import MANY
from episcan.connectors.tables.dated import DATE_COLUMNS
from episcan.connectors.tables.synonyms import TOTAL
from episcan.connectors.tables.table import Column, Table
from episcan.engine.arrays import Bools
from episcan.engine.errors import plural


def without_undated_totals(table: Table) -> Table:
    """Without the rows that have `Total` for their date, or that lack a date or area and are marked `Total`."""
    if "count" not in table or "sums" in table.dialect.keep:
        return table
    dates = [table.columns[role] for role in (["date"] if "date" in table else DATE_COLUMNS) if role in table]
    totals, blank = np.zeros((2, len(table)), dtype=bool)
    for column in dates:
        totals |= _say_total(column)
    for column in (table.columns["area"], *dates):
        if "" in column.values:
            blank |= column.codes == column.values.index("")
    for column in table.others.values() if blank.any() else ():
        # A `Total` that other rows have too is one of ages or sexes, and these cases only lack their date or area.
        if len(column.values) <= MANY and not (marked := _say_total(column))[~blank].any():
            totals |= marked
    if not totals.any() or totals.all():
        return table
    table.warn(
        f"{table.where(int(totals.argmax()))}: left out {plural(int(totals.sum()), 'row')} of totals over several "
        "dates or areas, so that no case counts twice"
    )
    return table.take(~totals)


def _say_total(column: Column) -> Bools:
    said: Bools = column.spread([bool(TOTAL.fullmatch(text)) for text in column.values], bool)
    return said
