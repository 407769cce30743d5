"""What a record says of a row: Debezium's change events, flattened or not, tombstones, and plain rows."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import msgspec

from episcan.connectors.messages.formats import RefusedError
from episcan.connectors.messages.pipelines.records import NO_SCHEMA, Declared, Record

Row = dict[str, Any]

TABLE = "source.table"
"""In `where` and `fields`, the table that a change event is of."""

ABSENT: Any = object()
_STRUCT = re.compile(r"Struct\{(.*)\}", re.DOTALL)  # a key, as Connect's StringConverter writes it
_LONGEST_TABLE = 256
_CONVERTER = "set the connector's key.converter to StringConverter or JsonConverter"
_NEXT_COLUMN = re.compile(r",(?=\w+=)")


class Change(msgspec.Struct, gc=False):
    """A row as it now is, or with None that it is gone. `before` may hold only the primary key, among made-up values.

    It is `captured` if it is known to come from a database's log, whose order is then the truth. It is `sparse` if
    its writer may have left out the columns that are null. It is `inserted` if it is an insert or a snapshot's read.
    """

    row: Row | None
    before: Row | None
    declared: Mapping[str, Declared]
    captured: bool
    table: str | None = None
    inserted: bool = False
    sparse: bool = False

    @property
    def tombstone(self) -> bool:
        """Whether all that it has is its key."""
        return self.row is None and not self.captured


class TruncatedError(RefusedError):
    """A `table` was emptied."""

    def __init__(self, table: str | None) -> None:
        advice = "delete them by id, or send them anew"
        super().__init__("truncated", f"its table was truncated, which names no rows, so they still count; {advice}")
        self.table = table


def change_in(record: Record) -> Change | None:
    """None for a message that is about no row."""
    data, schema = record.data, record.schema
    if data is None:
        return Change(None, None, {}, False)
    if type(data) is not dict:
        raise RefusedError("invalid", "the message must be an object, or a record, with a field for each column")
    if "op" in data and ("after" in data or "before" in data or _about_no_row(data)):
        return _event(data, schema.in_row)
    if "__deleted" in data or "__op" in data:
        gone = data.get("__deleted") in ("true", True) or data.get("__op") == "d"
        fresh = data.get("__op") in ("c", "r")
        table = _name(data.get("__table") or data.get("__source_table"))
        return Change(None if gone else data, data if gone else None, schema.declared, True, table, fresh)
    return Change(data, None, schema.declared, False, None, False, schema is NO_SCHEMA)


def _name(table: Any) -> str | None:
    return table if type(table) is str and len(table) <= _LONGEST_TABLE else None


def _about_no_row(data: Row) -> bool:
    return data["op"] in ("t", "m") and type(data.get("source")) is dict


def _event(data: Row, declared: Mapping[str, Declared]) -> Change | None:
    op, after, before = data["op"], data.get("after"), data.get("before")
    before = before if type(before) is dict else None
    table = _name(source.get("table")) if type(source := data.get("source")) is dict else None
    if op in ("c", "r", "u"):
        if type(after) is not dict:
            raise RefusedError("invalid", "the change event has no row in `after`")
        return Change(after, before, declared, True, table, op != "u")
    if op == "d":
        return Change(None, before, declared, True, table)
    if op == "t":
        raise TruncatedError(table)
    if op != "m":
        raise RefusedError("invalid", "the change event's `op` is none of c, r, u, d, t and m")
    return None


def column(row: Row, path: str) -> Any:
    """The value at a dotted path, or `ABSENT`. A name may hold dots itself, and all within a null is null."""
    if path in row:
        return row[path]
    at = path.find(".")
    while at >= 0:
        if (outer := row.get(path[:at], ABSENT)) is None:
            return None
        if type(outer) is dict and (value := column(outer, path[at + 1 :])) is not ABSENT:
            return value
        at = path.find(".", at + 1)
    return ABSENT


def read_key(key: bytes | None, decode: Callable[[bytes], Record]) -> Record | None:
    """A Kafka key, which is plain text unless it shows another form."""
    if not key:
        return None
    if not key[0] and (len(key) in (2, 4) or (len(key) == 8 and not any(key[:5]))):  # no schema has the id 0
        raise RefusedError("invalid", f"the Kafka key is a binary number; {_CONVERTER}")
    if key[0] in b'\0{"':
        try:
            record = decode(key)
        except RefusedError as refused:
            if not key[0]:
                other = f". If it is a binary number, {_CONVERTER}" if len(key) == 8 else ""
                raise RefusedError(refused.reason, f"the Kafka key cannot be read: {refused.detail}{other}") from None
        else:
            return None if record.data is None else record
    text = key.decode(errors="backslashreplace")
    if struct := _STRUCT.fullmatch(text):
        return Record(dict(each.partition("=")[::2] for each in _NEXT_COLUMN.split(struct[1])))
    return Record(text)
