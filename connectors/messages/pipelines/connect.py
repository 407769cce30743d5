"""JSON as Kafka Connect writes it: bare, or in an envelope of `schema` and `payload`."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import msgspec

from episcan.connectors.messages.formats import RefusedError
from episcan.connectors.messages.formats.json import BYTE_ORDER_MARK, NOT_JSON, not_json
from episcan.connectors.messages.pipelines.records import NO_SCHEMA, Declared, Record, Schema, declared_as

OPENING = b'{"schema"'
_SCHEMAS_KEPT = 64


class _Envelope(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    """The schema is most of the message and seldom changes, so it is only skipped."""

    schema: msgspec.Raw
    payload: Any


_ENVELOPE, _ANY = msgspec.json.Decoder(_Envelope), msgspec.json.Decoder()


def decode(payload: bytes) -> Record:
    """The record, or `RefusedError`."""
    try:
        if payload.startswith(OPENING):
            try:
                envelope = _ENVELOPE.decode(payload)
                return _opened(bytes(envelope.schema), envelope.payload)
            except msgspec.ValidationError:
                pass  # a row, with a column of that name
        data = _ANY.decode(payload.removeprefix(BYTE_ORDER_MARK))
        if type(data) is dict and len(data) == 2 and "schema" in data and "payload" in data:
            return _opened(msgspec.json.encode(data["schema"]), data["payload"])
    except NOT_JSON as error:
        raise not_json(error) from None
    return Record(data, NO_SCHEMA, True)


def _opened(schema: bytes, data: Any) -> Record:
    if type(data) is str and data.startswith("{"):  # a connector that reads lines of text passes each on as it is
        try:
            return Record(_ANY.decode(data))
        except NOT_JSON:
            pass
    return Record(data, _schema(schema))


@lru_cache(maxsize=_SCHEMAS_KEPT)
def _schema(text: bytes) -> Schema:
    if (schema := _ANY.decode(text)) is None:
        return NO_SCHEMA
    if not isinstance(schema, dict):
        raise RefusedError("invalid", "the envelope's `schema` must be an object, as Kafka Connect writes it")
    return Schema(str(schema.get("name")), dict(_declared(schema, "")))


def _declared(schema: dict[str, Any], path: str) -> Iterator[tuple[str, Declared]]:
    parameters, fields = schema.get("parameters"), schema.get("fields")
    if found := declared_as(schema.get("name"), parameters.get("scale") if isinstance(parameters, dict) else None):
        yield path, found
    for each in fields if isinstance(fields, list) else ():
        if isinstance(each, dict):
            yield from _declared(each, f"{path}.{each.get('field')}" if path else str(each.get("field")))
