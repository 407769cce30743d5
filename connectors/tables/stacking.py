"""What tables with one column a period and with one column an area share: their totals, and stacking the rest."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from episcan.connectors.tables.column import Column, Encoder
from episcan.connectors.tables.synonyms import column_key
from episcan.connectors.tables.table import Table
from episcan.connectors.values.numbers import mostly_numbers
from episcan.engine.arrays import Floats
from episcan.engine.errors import InputError

_SAMPLE = 500


def numeric_others(table: Table) -> dict[str, Column]:
    """The columns with no role that hold numbers, but for those by which the user chose rows."""
    choosing = {column_key(condition.partition("=")[0]) for condition in table.dialect.where}
    return {
        name: column
        for name, column in table.others.items()
        if column_key(name) not in choosing and _holds_counts(column.values[:_SAMPLE])
    }


def _holds_counts(texts: Sequence[str]) -> bool:
    """Distinct values are judged, so that a column which is blank or `*` for long is not taken for words."""
    return mostly_numbers(text for text in texts if re.search(r"\d|\w\w", text))


class RowSums:
    """Each row's sum over some columns, to tell a column of totals by."""

    def __init__(self, columns: Sequence[Column]) -> None:
        self.sums: Floats = np.zeros(len(columns[0]))
        self._hidden = np.zeros(len(columns[0]), dtype=bool)
        for column in columns:
            values = column.rough()
            unknown = np.isnan(values) & column.spread([text not in ("", "-", ".") for text in column.values], bool)
            self._hidden |= unknown
            self.sums += np.nan_to_num(values)

    def misfit(self, column: Column) -> int | None:
        """The first row in which a column states another sum. Where a count is hidden, a total may be larger."""
        said = column.rough()
        wrong = ~np.isnan(said) & ~np.isclose(said, self.sums, rtol=1e-9) & ~(self._hidden & (said > self.sums))
        return int(wrong.argmax()) if wrong.any() else None

    def equal(self, column: Column) -> bool:
        """Whether a column is their total, by arithmetic alone."""
        stated = ~np.isnan(column.rough())
        shown = (stated & ~self._hidden & (self.sums > 0)).any() and 2 * stated.sum() >= (self.sums > 0).sum()
        return bool(shown) and self.misfit(column) is None

    def note_misfit(self, table: Table, name: str, column: Column, parts: str) -> None:
        """Warn where a column that is called a total is not that of the `parts`."""
        if (row := self.misfit(column)) is not None:
            table.warn(
                f'{table.where(row)}: column "{name}" was left out as a total; it says {column[row]}, but the '
                f"{parts} add up to {self.sums[row]:,.10g}, so check that no column is missing"
            )


def stacked(
    table: Table, parts: Sequence[tuple[str, Column]], key: str, value: str, dropped: Collection[str] = ()
) -> Table:
    """One row for each cell of `parts`, whose labels become the column `key`. The `dropped` columns go."""
    noun = "an area" if key == "area" else "a period"
    for name in ("controls", "expected"):
        if name in table:
            raise InputError(f'{table.name}: "{table.titles[name]}" needs one row {noun}, not one column {noun}')
    cells = Encoder()
    for _, column in parts:
        cells.add(column.values, column.codes)
    rows = np.tile(np.arange(len(table), dtype=np.int32), len(parts))
    labels = Column([label for label, _ in parts], np.repeat(np.arange(len(parts), dtype=np.int32), len(table)))
    kept = {role: title for role, title in table.titles.items() if title not in dropped and role != "id"}
    columns: Mapping[str, Column] = {role: table.columns[role].take(rows) for role in table.columns if role in kept}
    return replace(
        table,
        lines=table.lines[rows],
        columns={**columns, key: labels, value: cells.column()},
        titles=kept,
        unread={name: texts for name, texts in table.unread.items() if name not in dropped},
        others={name: column.take(rows) for name, column in table.others.items() if name not in dropped},
        periods=(),
        was_wide=True,
    )
