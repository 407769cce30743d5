"""Choosing a table's rows by the values in its columns."""

import numpy as np

from episcan.connectors.files.table import Column, Table
from episcan.engine.errors import InputError


def chosen(table: Table) -> Table:
    """The rows that the dialect's `where` keeps."""
    for condition in table.dialect.where:
        name, _, value = condition.partition("=")
        column = _named(table, name.removesuffix("!"))
        table = table.take(column.spread([(text == value) != name.endswith("!") for text in column.values], bool))
    return table


def split(table: Table, name: str) -> dict[str, Table]:
    """One table for each value of a column."""
    column = _named(table, name)
    return {value: table.take(np.flatnonzero(column.codes == code)) for code, value in enumerate(column.values)}


def _named(table: Table, name: str) -> Column:
    columns = {**table.others, **{title: table.columns[role] for role, title in table.titles.items()}}
    if name not in columns:
        raise InputError(f'{table.name} has no column "{name}"')
    return columns[name]
