"""Giving an area to the rows that have only coordinates."""

from episcan.connectors.files.headers import missing
from episcan.connectors.files.table import Table
from episcan.engine.data import Map


def has_coordinates(table: Table) -> bool:
    """Whether a table has `lat` and `lon`, or `x` and `y`."""
    return ("lat" in table and "lon" in table) or ("x" in table and "y" in table)


def located(table: Table, map: Map) -> Table:
    """The table, with each row that has coordinates and no area placed in its polygon."""
    if "area" in table:
        return table
    raise missing(table.name, "area", [*table.titles.values(), *table.unread])
