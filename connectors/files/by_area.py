"""Giving an `area` column to a table of counts that has none."""

from episcan.connectors.files.headers import missing
from episcan.connectors.files.located import has_coordinates, located
from episcan.connectors.files.table import Table
from episcan.engine.data import Map


def with_areas(table: Table, map: Map) -> Table:
    """The table with an `area` column: its own, one from coordinates, or one from columns that are named for areas."""
    if "area" in table:
        return table
    if has_coordinates(table):
        return located(table, map)
    raise missing(table.name, "area", [*table.titles.values(), *table.unread])
