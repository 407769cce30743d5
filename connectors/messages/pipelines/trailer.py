"""Passing over what follows the rows in Debezium's Avro events, which is over half the work of reading one.

Only `op` and `source.table` are needed of it. A pattern finds those, and checks that the rest fits the schema. It knows
only short strings and empty lists, so a body that it does not match is read in full.
"""

import re
from typing import Any

from episcan.connectors.messages.pipelines.changes import TABLE

ROWS = ["before", "after"]
_MOST_PATTERN_BYTES = 50_000
_ONE_BYTE = 64  # the lengths and indices below this take one byte, which holds twice their value


def _byte(number: int) -> bytes:
    return b"\\x%02x" % (2 * number)


_VARIABLE = rb"[\x80-\xff]{0,9}[\x00-\x7f]"
_TEXT = b"(?:%s)" % b"|".join(_byte(size) + b".{%d}" % size for size in range(_ONE_BYTE))
_SIMPLE = {
    **{"null": b"", "boolean": rb"[\x00\x01]", "float": b".{4}", "double": b".{8}"},
    **dict.fromkeys(("int", "long", "enum"), _VARIABLE),
    **dict.fromkeys(("string", "bytes"), _TEXT),
    **dict.fromkeys(("array", "map"), _byte(0)),
}
_OP = _byte(1) + b"(?P<op>[crud])"
_TABLE = b"(?P<table>%s)" % _TEXT


def trailer_pattern(schema: Any) -> re.Pattern[bytes] | None:
    """For a schema with no names left to look up. None if it is no change event's.

    Its groups are `op` and, if the schema has that, `table`, whose first byte is its length.
    """
    fields = schema.get("fields", []) if isinstance(schema, dict) else []
    op = [each["type"] for each in fields if each["name"] == "op"]
    if [each["name"] for each in fields[: len(ROWS)]] != ROWS or op not in (["string"], [["null", "string"]]):
        return None
    captured = _OP if op == ["string"] else _byte(1) + _OP
    pattern = b"".join(captured if e["name"] == "op" else _pattern(e["type"], e["name"]) for e in fields[len(ROWS) :])
    usable = len(pattern) <= _MOST_PATTERN_BYTES and pattern.count(_TABLE) <= 1
    return re.compile(pattern, re.DOTALL) if usable else None


def _pattern(schema: Any, path: str) -> bytes:
    """Each choice is settled by its first byte, so a match never backtracks far."""
    if isinstance(schema, list):
        branches = (_byte(index) + _pattern(each, path) for index, each in enumerate(schema[:_ONE_BYTE]))
        return b"(?:%s)" % b"|".join([*branches, b"(?!)"])
    kind = schema if isinstance(schema, str) else schema["type"]
    if kind == "record":
        return b"".join(_pattern(each["type"], f"{path}.{each['name']}") for each in schema["fields"])
    if kind == "string" and path == TABLE:
        return _TABLE
    return b".{%d}" % schema["size"] if kind == "fixed" else _SIMPLE[kind]
