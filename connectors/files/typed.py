"""Formats whose cells have types: workbooks and JSON Lines."""

import io
import json
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import Any

from episcan.connectors.files.grid import Grid, Row, best_row, gather
from episcan.connectors.files.headers import Wanted
from episcan.connectors.values.numbers import doubtful_mark
from episcan.engine.errors import InputError, listing


def cell_text(value: Any) -> str:
    """A typed value as text that can be read back in one way only."""
    if isinstance(value, str):
        return value
    if value is None or value != value:
        return ""
    if isinstance(value, float | Decimal):
        if abs(float(value)) < 2**53 and value == int(value):
            return str(int(value))
        return f"{value}0" if doubtful_mark(str(value)) else str(value)
    return value.isoformat() if isinstance(value, date) else str(value)


def read_workbook(data: bytes, name: str, wanted: Wanted, sheet: str | None) -> Grid:
    """The one sheet that has the wanted columns, or the sheet named."""
    from python_calamine import CalamineError, CalamineWorkbook

    sheets: dict[str, list[Row]] = {}
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for title in [sheet] if sheet in book.sheet_names else book.sheet_names:
            cells = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            if cells:
                sheets[title] = [(number, list(map(cell_text, row))) for number, row in enumerate(cells, 1)]
    except CalamineError as error:
        raise InputError(f"{name} cannot be read as a workbook ({error}); save it as xlsx or CSV") from None
    if not sheets:
        raise InputError(f"{name} is empty")
    tops = {title: best_row(rows, wanted, name) for title, rows in sheets.items()}
    scores = {title: wanted.score(sheets[title][top][1]) for title, top in tops.items()}
    title = max(scores, key=scores.__getitem__)
    if len(rivals := [other for other, score in scores.items() if score[0] and score[1] >= scores[title][1]]) > 1:
        raise InputError(f"{name}: sheets {listing(rivals)} could each be the table; choose with --sheet")
    if sheet not in (None, title) and len(sheets) > 1 and wanted.kind == "counts":
        raise InputError(f'{name} has no sheet "{sheet}"; it has {listing(sheets)}')
    number, names = sheets[title][tops[title]]
    return gather(wanted.header(names, f"{name} row {number}"), sheets[title][tops[title] + 1 :], line_word="row")


def read_json(text: str, name: str, wanted: Wanted) -> Grid:
    """One object a line, or one list of objects. They may be reports: `strata` is unpacked, and `count` is 1."""
    if text.lstrip().startswith("["):
        records, word = list(enumerate(load_json(text, name), 1)), "item"
    else:
        lines = ((number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip())
        records, word = [(number, load_json(line, name, number)) for number, line in lines], "line"
    for number, record in records:
        if not isinstance(record, dict):
            raise InputError(f'{name} {word} {number}: an object is needed, such as {{"area": "01001", …}}')
        if isinstance(record.get("strata"), dict):
            record.update(record.pop("strata") | record)
    return from_records(records, name, wanted, word)


def from_records(records: Sequence[tuple[int, Mapping[str, Any]]], name: str, wanted: Wanted, word: str) -> Grid:
    """A grid with a column for each key."""
    keys = list(dict.fromkeys(key for _, record in records for key in record))
    if not keys:
        raise InputError(f"{name} has no named values")
    header = wanted.header(keys, name)
    absent = ["1" if key == "count" else "" for key in keys]

    def rows() -> Iterator[Row]:
        for number, record in records:
            yield number, [cell_text(record.get(key, default)) for key, default in zip(keys, absent, strict=True)]

    return gather(header, rows(), line_word=word)


def load_json(text: str, name: str, line: int = 1) -> Any:
    """Parse JSON that starts on a line of a file."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{name} line {line + error.lineno - 1}: this is not JSON ({error.msg})") from None
    except (ValueError, RecursionError):
        raise InputError(f"{name} line {line}: the JSON has too long a number, or is nested too deeply") from None
