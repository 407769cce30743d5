"""From a change of a row to what it means for one stream, by that stream's `fields` and `where`."""

import base64
import logging
from collections.abc import Callable, Mapping
from typing import Any

import msgspec

from episcan.config.pipelines import KAFKA_KEY
from episcan.config.surveillance import Stream
from episcan.connectors.messages.formats import Message, RefusedError
from episcan.connectors.messages.formats.json import invalid
from episcan.connectors.messages.pipelines.changes import ABSENT, TABLE, Change, Row, column
from episcan.connectors.messages.pipelines.records import Decimal, Declared, Record, TimeOfDay
from episcan.connectors.values.epochs import from_epoch
from episcan.engine.errors import InputError, suggestion

Key = Callable[[], Record | None]
"""Gives the Kafka key, which is decoded only if it is needed."""

_UNAVAILABLE = "__debezium_unavailable_value"
_MADE_UP = (None, ABSENT, "", 0)  # what a delete's `before` holds outside the primary key
_NEEDED = ("area", "date", "count", "controls", "expected")  # where a null is not the same as nothing
_DATES = ("date", "reported")
_DELETES_KEPT = 10_000

log = logging.getLogger(__name__)


class EmptyError(RefusedError):
    """The row has the column, but nothing in it. So no other setting would have counted it."""


class UnavailableError(RefusedError):
    """The event leaves out a column that did not change. So what is counted of its row is likely still right."""


class StreamMapping:
    """A stream with no `fields` takes a report's own names, and no others."""

    def __init__(self, name: str, settings: Stream) -> None:
        self.name, fields = name, settings.fields
        self.own_names = fields is None
        self.selects = bool(settings.where)
        self._where = {path: _spellings(values) for path, values in settings.where.items()}
        self.tables = self._where.get(TABLE)
        self._epoch = settings.numeric_dates in ("epoch", "local-epoch")
        self._local = settings.numeric_dates == "local-epoch"
        self._id = fields.id if fields else ()
        self._named: dict[str, str] = fields.model_dump(exclude={"id", "strata"}, exclude_none=True) if fields else {}
        self._columns = list(({"area": "area", "date": "date", "count": "count"} | self._named).items())
        self._strata = {each: fields.strata.get(each) for each in settings.strata} if fields else {}
        self.reads_table = TABLE in (*self._where, *self._id, *self._named.values(), *self._strata.values())
        self._deleted: dict[bytes | None, bool] = {}
        self._missed: set[str] = set()

    def passes_by(self, table: str | None) -> bool:
        """Whether `where` leaves out this table, so that nothing in it concerns the stream."""
        return self.tables is not None and table is not None and table not in self.tables

    def id(self, change: Change, key: Key) -> str | None:
        """What names the row, if anything does. A row that is gone must have a name."""
        row, named = change.row, self._id
        if named and named[0] != KAFKA_KEY:
            return self._id_of_gone(change, key) if row is None else self._id_in(row, change.declared)
        if row is not None and not (named or change.captured):
            if self.own_names and (own := row.get("id")) is not None:
                return _id_text(own, change.declared.get("id"))
            return _key_text(found) if (found := key()) and found.schema.name.endswith(".Key") else None  # Debezium's
        if found := key():
            return _key_text(found)
        if not named and (own := (row or change.before or {}).get("id")) not in _MADE_UP:
            return _id_text(own, change.declared.get("id"))
        advice = f"set streams.{self.name}.fields.id to the columns of its table's primary key"
        raise RefusedError("invalid", f"the message has no Kafka key to name its row; {advice}")

    def former_id(self, change: Change) -> str | None:
        """The id before an update, where the event tells it."""
        before = change.before
        if before and self._id and all(column(before, path) not in _MADE_UP for path in self._id):
            return self._id_in(before, change.declared)
        return None

    def guesses(self, change: Change, key: Key) -> bool:
        """Whether a gone row's id is a Kafka key that nothing in the message or the settings shows to be one."""
        if not self._id:
            return change.tombstone
        if self._id[0] == KAFKA_KEY or self.former_id(change):
            return False
        return (found := key()) is not None and type(found.data) is not dict

    def keyed_by(self, id: str | None, change: Change, raw: bytes | None, key: Key) -> bool | None:
        """Whether such a guess would be right for a row that counts. None if its kind of key needs no guess."""
        if id is None:
            return self.own_names and not raw
        if not raw or raw == id.encode():
            return True
        if self._id == (KAFKA_KEY,) or (change.captured and not self._id):
            return None
        try:
            found = key()
            return None if not found or (self._id and type(found.data) is dict) else _key_text(found) == id
        except RefusedError:
            return None

    def note_delete(self, key: bytes | None, foreign: bool) -> None:
        """The tombstone that follows a delete says nothing new, and tells neither its table nor always the id."""
        if len(self._deleted) >= _DELETES_KEPT:
            self._deleted = {}
        self._deleted[key] = foreign

    def follows_delete(self, key: bytes | None) -> bool:
        """Whether a delete of this key was read lately."""
        return key in self._deleted

    def follows_foreign(self, key: bytes | None) -> bool:
        """Whether that delete was of a table that passes the stream by."""
        return self._deleted.get(key, False)

    def _id_in(self, row: Row, declared: Mapping[str, Declared]) -> str:
        parts = []
        for path in self._id:
            if (value := column(row, path)) is None or value is ABSENT or value == "":
                raise self._lacking("id", path, row, value)
            parts.append(_id_text(value, declared.get(path)))
        return _joined(parts)

    def _id_of_gone(self, change: Change, read: Key) -> str:
        try:
            key = read()
        except RefusedError:
            if former := self.former_id(change):
                return former
            raise
        if key and type(key.data) is dict:
            known = key.data if change.table is None else key.data | {TABLE: change.table}
            if all(column(known, path) is not ABSENT for path in self._id):
                return self._id_in(known, key.schema.declared)
        if former := self.former_id(change):
            return former
        if key and type(key.data) is not dict and len(self._id) == 1:
            return _key_text(key)
        raise RefusedError(
            "invalid",
            f"neither the Kafka key nor `before` holds `{'`, `'.join(self._id)}`"
            f"; if streams.{self.name}.fields.id is not mistyped, give the table REPLICA IDENTITY FULL, "
            "or take a new snapshot into a new stream whose id is the primary key",
        )

    def wants(self, row: Row, change: Change) -> bool:
        """Whether `where` selects the row."""
        for path, wanted in self._where.items():
            if (value := self._value(row, path, change)) is ABSENT:
                raise self._lacking("where", path, row, value)
            if value is None or _text(value).rstrip(" ") not in wanted:
                return False
        return True

    def revision(self, row: Row, change: Change) -> int | None:
        """That of a row which makes no report. None if it has none that can be read, so that arrival decides."""
        path = "revision" if self.own_names else self._named.get("revision")
        try:
            return int(self._value(row, path, change)) if path and not change.captured else None
        except (RefusedError, TypeError, ValueError, OverflowError):
            return None

    def message(self, row: Row, change: Change) -> Message:
        """The row as a report."""
        given = self._own(row, change) if self.own_names else self._picked(row, change)
        given["stream"] = self.name
        for name in _DATES:
            if name in given and (type(given[name]) in (int, float) or self._epoch):
                given[name] = self._date(given[name], self._named.get(name, name), change)
        if type(given.get("source")) is int:
            given["source"] = str(given["source"])
        if change.captured:
            given["current"] = True
            given.pop("revision", None)
            given.pop("mode", None)
        try:
            return msgspec.convert(given, Message, strict=False)
        except msgspec.ValidationError as error:
            advice = f"; to ignore it, set streams.{self.name}.fields"
            raise invalid(error, self.name, advice) from None

    def _own(self, row: Row, change: Change) -> Row:
        given = {}
        for name, value in row.items():
            ignored = name.startswith("__") or (name in self._where and name not in Message.__struct_fields__)
            if not (ignored or name in ("id", TABLE) or (value is None and name not in _NEEDED[2:])):
                given[name] = self._value(row, name, change)
        return given

    def _picked(self, row: Row, change: Change) -> Row:
        given: Row = {}
        for name, path in self._columns:
            if name == "count" and name not in row and name not in self._named:
                continue
            if (value := self._value(row, path, change)) is not None and value is not ABSENT:
                given[name] = value
            elif name in _NEEDED and not (name == "area" and "lat" in self._named):
                raise self._lacking(name, path, row, value)
        if self._strata:
            given["strata"] = strata = {}
            for name, named in self._strata.items():
                for path in (named,) if named else (name, f"strata.{name}"):
                    if (value := self._value(row, path, change)) is not ABSENT:
                        strata[name] = value
                        break
                else:
                    if named:
                        self._miss(name, named, row, change)
        return given

    def _miss(self, stratum: str, path: str, row: Row, change: Change) -> None:
        """A row lacks a stratum's column, which in plain JSON may only mean that it is null."""
        if not change.sparse:
            raise self._lacking(f"strata.{stratum}", path, row, ABSENT)
        if stratum not in self._missed:
            self._missed.add(stratum)
            text = 'Rows with no field `%s` count as "unknown"; is streams.%s.fields.strata.%s right?'
            log.warning(text, path, self.name, stratum)

    def _value(self, row: Row, path: str, change: Change) -> Any:
        if (value := row.get(path, ABSENT)) is ABSENT and "." in path:
            value = column(row, path)
        if value == _UNAVAILABLE and (value := column(change.before or {}, path)) in (*_MADE_UP, _UNAVAILABLE):
            detail = (
                f"the update leaves out `{path}`, so the row counts as before; give the table REPLICA IDENTITY FULL"
            )
            raise UnavailableError("invalid", detail)
        if (declared := change.declared.get(path)) is not None:
            return declared.read(value, self._local or change.captured)
        return value

    def _date(self, value: Any, path: str, change: Change) -> Any:
        if type(change.declared.get(path)) is TimeOfDay:
            raise RefusedError("bad_date", f"`{path}` is declared a time of day; name a column that holds a date")
        text = str(value) if type(value) in (int, float) else value
        try:
            return from_epoch(text, local=True) if self._epoch and change.captured and type(text) is str else text
        except InputError as error:
            raise RefusedError("bad_date", str(error)) from None

    def _lacking(self, name: str, path: str, row: Row, value: Any) -> RefusedError:
        if value is not ABSENT:
            return EmptyError("invalid", f"`{path}` is empty, so the row has no {name}, and does not count")
        key = "where" if name == "where" else f"fields.{name}"
        advice = suggestion(path, list(row)[:200]) or f"; set streams.{self.name}.{key} to one that it has"
        outer, _, inner = path.partition(".")
        if outer in ("after", "before", "payload") and column(row, inner.removeprefix("after.")) is not ABSENT:
            advice = f'; columns are named within the row, so write "{inner.removeprefix("after.")}"'
        return RefusedError("invalid", f"the row has no field `{path}` for its {name}{advice}")


def _spellings(values: tuple[str | bool | int, ...]) -> frozenset[str]:
    """A CHAR column is padded with spaces, and MySQL has 1 and 0 for true and false."""
    truths = (str(int(each)) for each in values if type(each) is bool)
    return frozenset([*(_text(each).rstrip(" ") for each in values), *truths])


def _text(value: Any) -> str:
    """7, 7.0 and "7" are one value, as converters differ."""
    if type(value) is bool:
        return "true" if value else "false"
    return str(int(value) if type(value) is float and value.is_integer() else value)


def _id_text(value: Any, declared: Declared | None) -> str:
    if type(value) is int:
        return str(value)
    if type(declared) is Decimal:
        value = declared.read(value, False)
    if type(value) is str and value:
        return value
    if type(value) is bytes:
        return base64.b64encode(value).decode()
    if type(value) not in (int, float, bool):
        raise RefusedError("invalid", "an id must be text or a number, and not empty")
    return _text(value)


def _joined(parts: list[str]) -> str:
    return parts[0] if len(parts) == 1 else msgspec.json.encode(parts).decode()


def _key_text(key: Record) -> str:
    declared = key.schema.declared
    if type(key.data) is not dict or "" in declared:
        return _id_text(key.data, declared.get(""))
    if len(key.data) == 1:
        [(name, value)] = key.data.items()
        return _id_text(value, declared.get(name))
    if not key.data:
        raise RefusedError("invalid", "the Kafka key has no fields, so it names no row")
    parts = [(key.data[name], declared.get(name)) for name in sorted(key.data)]
    return _joined(["" if value in (None, "") else _id_text(value, kind) for value, kind in parts])
