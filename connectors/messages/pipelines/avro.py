"""Avro: making a writer's schema safe and quick to read by, and reading a body."""

from collections.abc import Callable, Sequence
from io import BytesIO
from typing import Any

from episcan.connectors.messages.formats import RefusedError
from episcan.connectors.messages.pipelines.records import Declared, Record, Schema, declared_as
from episcan.connectors.messages.pipelines.trailer import ROWS, trailer_pattern

_MOST_TYPES = 50_000  # in one schema, with each name written out
_PRIMITIVES = ("null", "boolean", "int", "long", "float", "double", "bytes", "string")


class Avro:
    """Reads the bodies that were written under one schema. `references` are those whose names it uses, in order.

    Raises:
        ValueError: If it is no Avro schema.
        RefusedError: If it is one under which a few damaged bytes could take any time or memory.
    """

    def __init__(self, schema: Any, references: Sequence[Any] = ()) -> None:
        import fastavro

        self._read: Callable[[BytesIO, Any], Any] = fastavro.schemaless_reader
        named: dict[str, Any] = {}
        try:
            for each in references:
                fastavro.parse_schema(each, named, _ignore_default_error=True)
            whole = fastavro.parse_schema(schema, named, _ignore_default_error=True)
            plain = _Plain(named)
            copied = plain.copy(whole, "", ())
            self._whole, self._trailer = _parsed(copied), trailer_pattern(copied)
            self._has_table = bool(self._trailer and "table" in self._trailer.groupindex)
            self._rows = self._trailer and _parsed(copied | {"fields": copied["fields"][: len(ROWS)]})
            self._schema = Schema(str(whole.get("name")) if isinstance(whole, dict) else "", plain.declared)
        except RefusedError:
            raise
        except Exception as error:  # fastavro checks little, and fails wherever it stumbles
            raise ValueError(type(error).__name__) from None

    def decode(self, payload: bytes, start: int) -> Record:
        """The record that fills `payload` from `start` on, or `RefusedError`."""
        body = BytesIO(payload)
        body.seek(start)
        try:
            if self._trailer:
                data = self._read(body, self._rows)
                if found := self._trailer.fullmatch(payload, body.tell()):
                    data["op"] = found["op"].decode()
                    if self._has_table and (table := found["table"]):
                        data["source"] = {"table": table[1:].decode()}
                    return Record(data, self._schema)
                body.seek(start)
            data = self._read(body, self._whole)
        except (EOFError, ValueError, LookupError, TypeError, OverflowError):
            raise RefusedError("malformed", "the Avro body is damaged, or does not fit its schema") from None
        if body.tell() != len(payload):
            raise RefusedError("malformed", "the Avro body is longer than its schema says; is this the right registry?")
        return Record(data, self._schema)


def _parsed(plain: Any) -> Any:
    import fastavro

    parsed = fastavro.parse_schema(plain)
    if isinstance(parsed, dict) and "__named_schemas" in parsed:
        parsed["__named_schemas"] = {}  # none is referred to, and each read would copy them
    return parsed


class _Plain:
    """Writes a schema out with no logical types, and notes those apart.

    fastavro would convert them in every column, and fail on a value such as PostgreSQL's `infinity` in an ignored one.
    """

    def __init__(self, named: dict[str, Any]) -> None:
        self._named, self._types = named, 0
        self.declared: dict[str, Declared] = {}

    def copy(self, schema: Any, path: str, within: tuple[str, ...]) -> Any:
        self._types += 1
        if self._types > _MOST_TYPES:
            raise _unread(f"has over {_MOST_TYPES:,} types")
        if isinstance(schema, str):
            return schema if schema in _PRIMITIVES else self.copy(self._named[schema], path, within)
        if isinstance(schema, list):
            branches = [self.copy(each, path, within) for each in schema]
            if "int" in branches and "long" in branches:
                self.declared.pop(path, None)  # a value does not tell which of the two it is
            return branches
        self._note(schema, path)
        kind, name = schema["type"], f"t{self._types}"
        if kind in ("record", "error"):
            if schema["name"] in within:
                raise _unread("holds a record within itself")
            fields = []
            for each in schema["fields"]:
                inner = f"{path}.{each['name']}" if path else each["name"]
                fields.append({"name": each["name"], "type": self.copy(each["type"], inner, (*within, schema["name"]))})
            return {"type": "record", "name": name, "fields": fields}
        if kind == "array":
            if _weightless(items := self.copy(schema["items"], f"{path}.[]", within)):
                raise _unread("has an array of items that take no bytes")
            return {"type": kind, "items": items}
        if kind == "map":
            return {"type": kind, "values": self.copy(schema["values"], f"{path}.[]", within)}
        if kind == "enum":
            return {"type": kind, "name": name, "symbols": schema["symbols"]}
        if kind == "fixed":
            return {"type": kind, "name": name, "size": max(int(schema["size"]), 0)}
        return self.copy(kind, path, within)

    def _note(self, schema: dict[str, Any], path: str) -> None:
        scale = schema.get("scale", schema.get("connect.parameters", {}).get("scale", 0))
        if found := declared_as(schema.get("connect.name"), scale) or declared_as(schema.get("logicalType"), scale):
            self.declared[path] = found


def _weightless(plain: Any) -> bool:
    if isinstance(plain, dict):
        fields = plain.get("fields")
        return plain.get("size") == 0 or (fields is not None and all(_weightless(each["type"]) for each in fields))
    return bool(plain == "null")


def _unread(cause: str) -> RefusedError:
    return RefusedError("malformed", f"the Avro schema {cause}, which is not read; have the pipeline drop that column")
