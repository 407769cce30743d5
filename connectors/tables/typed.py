"""Formats whose cells have types: workbooks and JSON Lines."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import date
from decimal import Decimal
from itertools import chain
from typing import Any

from episcan.connectors.tables.grid import Grid, Row, gather
from episcan.connectors.tables.header_rows import best_row, find_header
from episcan.connectors.tables.headers import Wanted
from episcan.connectors.tables.limits import MAX_JSON_VALUES, MAX_LINE, check_line, check_shape
from episcan.connectors.tables.workbook import Record, Workbook
from episcan.connectors.values.numbers import doubtful_mark
from episcan.engine.errors import InputError, listing

Records = Callable[[], Iterable[tuple[int, Mapping[str, Any]]]]

# Half of a surrogate pair, as an emoji leaves when a text is cut short, is no letter, and could not be written out.
_ESCAPE = re.compile(r"\\\\|\\ud[89ab]\w\w\\ud[c-f]\w\w|(\\ud[89a-f][0-9a-f]{2})", re.IGNORECASE)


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
    with Workbook(data, name) as book:
        sheets = {title: list(_as_text(rows)) for title, rows in book.heads(sheet).items()}
        if not sheets:
            raise InputError(f"{name} is empty")
        scores = {title: wanted.score(rows[best_row(rows, wanted, name)][1]) for title, rows in sheets.items()}
        title = max(scores, key=scores.__getitem__)
        if len(rivals := [other for other, score in scores.items() if score[0] and score[:2] == scores[title][:2]]) > 1:
            raise InputError(f"{name}: sheets {listing(rivals)} could each be the table; choose with --sheet")
        if sheet not in (None, title) and len(sheets) > 1 and wanted.kind == "counts":
            raise InputError(f'{name} has no sheet "{sheet}"; it has {listing(sheets)}')
        head = sheets[title]
        header, last = find_header(head, best_row(head, wanted, name), wanted, f"{name} row")
        return gather(header, chain(head[last + 1 :], _as_text(book.rest(title))), line_word="row")


def _as_text(rows: Iterable[Record]) -> Iterator[Row]:
    return ((number, list(map(cell_text, cells))) for number, cells in rows)


def read_json(text: str, name: str, wanted: Wanted) -> Grid:
    """One object a line, or one list of objects. They may be reports: `strata` is unpacked, and `count` is 1."""
    if re.match(r"\s*\[", text):
        items = load_json(text, name)
        return from_records(lambda: _objects(enumerate(items, 1), name, "item"), len(items), name, wanted, "item")

    def lines() -> Iterator[tuple[int, Any]]:
        number, start = 1, 0
        for line in re.finditer(rf"\S.{{0,{MAX_LINE}}}", text):
            number, start = number + text.count("\n", start, line.start()), line.start()
            check_line(line.end() - start, f"{name} line {number}")
            yield number, load_json(line[0], name, number)

    return from_records(lambda: _objects(lines(), name, "line"), text.count("\n"), name, wanted, "line")


def _objects(records: Iterable[tuple[int, Any]], name: str, word: str) -> Iterator[tuple[int, Mapping[str, Any]]]:
    for number, record in records:
        if not isinstance(record, dict):
            raise InputError(f'{name} {word} {number}: an object is needed, such as {{"area": "01001", …}}')
        if isinstance(record.get("strata"), dict):
            record = dict(record)
            record.update(record.pop("strata") | record)
        yield number, record


def from_records(records: Records, length: int, name: str, wanted: Wanted, word: str) -> Grid:
    """A grid with a column for each key. The records are gone through twice, so that they need not be held."""
    seen: dict[str, Any] = {}
    check_shape(length, 1, name)
    for _, record in records():
        seen |= record
        check_shape(length, len(seen), name)
    if not (keys := list(seen)):
        raise InputError(f"{name} has no named values")
    header = wanted.header(keys, name)
    absent = ["1" if key == "count" else "" for key in keys]

    def rows() -> Iterator[Row]:
        for number, record in records():
            yield number, [cell_text(record.get(key, default)) for key, default in zip(keys, absent, strict=True)]

    return gather(header, rows(), line_word=word)


def load_json(text: str, name: str, line: int = 1) -> Any:
    """Parse JSON that starts on a line of a file."""
    if len(text) > MAX_JSON_VALUES and sum(map(text.count, ",[{")) > MAX_JSON_VALUES:
        raise InputError(
            f"{name} has more than the limit of {MAX_JSON_VALUES:,} JSON values; "
            "save a table as CSV, or simplify a map's outlines"
        )
    try:
        return json.loads(_ESCAPE.sub(lambda found: "\ufffd" if found[1] else found[0], text) if "\\" in text else text)
    except json.JSONDecodeError as error:
        raise InputError(f"{name} line {line + error.lineno - 1}: this is not JSON ({error.msg})") from None
    except (ValueError, RecursionError):
        raise InputError(f"{name} line {line}: the JSON has too long a number, or is nested too deeply") from None
