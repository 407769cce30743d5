"""A decoded message, and the types that its schema declares for its columns."""

import base64
import decimal
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import msgspec

from episcan.connectors.messages.formats import RefusedError
from episcan.connectors.values.epochs import DAYS, iso_text
from episcan.engine.errors import InputError

MAX_RECORD_BYTES = 2**20
"""All that a broker takes by default: a schema, or the columns that are ignored, can be most of a message."""

_DECIMAL_BYTES, _MOST_SCALE = 64, 200
_EXACT = decimal.Context(prec=200)


@dataclass(frozen=True, slots=True)
class Time:
    """A count since 1970. Where `local` is None, the type does not say whether it is an instant or a wall clock's."""

    per_second: int
    local: bool | None

    def read(self, value: Any, local: bool) -> Any:
        """As ISO 8601. `local` settles what the type leaves open."""
        if type(value) is not int:
            return value
        try:
            return iso_text(value, self.per_second, local=local if self.local is None else self.local)
        except InputError as error:
            raise RefusedError("bad_date", str(error)) from None


@dataclass(frozen=True, slots=True)
class Decimal:
    """A whole number in two's complement, to be divided by 10 to the `scale`. In JSON, the bytes are in Base64."""

    scale: Any

    def read(self, value: Any, local: bool) -> Any:
        """A whole number, or else text, which loses no digit."""
        scale: Any = value.get("scale") if isinstance(value, dict) else self.scale
        digits: Any = value.get("value") if isinstance(value, dict) else value
        if type(digits) not in (str, bytes):
            return value
        try:
            raw = base64.b64decode(digits, validate=True) if type(digits) is str else digits
            if not 0 < len(raw) <= _DECIMAL_BYTES or abs(int(scale)) > _MOST_SCALE:
                raise ValueError
            number = _EXACT.scaleb(int.from_bytes(raw, signed=True), -int(scale))
        except (ValueError, TypeError, OverflowError):
            raise RefusedError("invalid", "a column that is declared a decimal does not hold one") from None
        return int(number) if number == int(number) else f"{number:f}"


class TimeOfDay:
    """A count since midnight, which must not pass for a date."""

    def read(self, value: Any, local: bool) -> Any:
        """As it stands."""
        return value


Declared = Time | Decimal | TimeOfDay

# Debezium gives a column with a time zone as text. So its numbers are all a wall clock's.
_TIMES: dict[str, Declared] = {
    "org.apache.kafka.connect.data.Date": Time(DAYS, True),
    "org.apache.kafka.connect.data.Timestamp": Time(10**3, None),
    "io.debezium.time.Date": Time(DAYS, True),
    "io.debezium.time.Timestamp": Time(10**3, True),
    "io.debezium.time.MicroTimestamp": Time(10**6, True),
    "io.debezium.time.NanoTimestamp": Time(10**9, True),
    "date": Time(DAYS, True),
    "timestamp-millis": Time(10**3, False),
    "timestamp-micros": Time(10**6, False),
    "timestamp-nanos": Time(10**9, False),
    "local-timestamp-millis": Time(10**3, True),
    "local-timestamp-micros": Time(10**6, True),
    "local-timestamp-nanos": Time(10**9, True),
    **dict.fromkeys(("org.apache.kafka.connect.data.Time", "time-millis", "time-micros"), TimeOfDay()),
    **{f"io.debezium.time.{unit}Time": TimeOfDay() for unit in ("", "Micro", "Nano")},
}
_DECIMALS = ("org.apache.kafka.connect.data.Decimal", "io.debezium.data.VariableScaleDecimal", "decimal")


def declared_as(name: Any, scale: Any) -> Declared | None:
    """By the name of a logical type of Connect, Debezium or Avro. Other types are read as they stand."""
    if not isinstance(name, str):
        return None
    return Decimal(scale) if name in _DECIMALS else _TIMES.get(name)


@dataclass(eq=False)
class Schema:
    """`declared` is by a column's dotted path, and `in_row` the same for the row within a change event."""

    name: str = ""
    declared: Mapping[str, Declared] = field(default_factory=dict)
    in_row: Mapping[str, Declared] = field(init=False)

    def __post_init__(self) -> None:
        within = (path for path in self.declared if path.startswith(("before.", "after.")))
        self.in_row = {path.partition(".")[2]: self.declared[path] for path in within}


NO_SCHEMA = Schema()


class Record(msgspec.Struct, gc=False):
    """A message's value or key. It is `bare` if it came as JSON with nothing around it."""

    data: Any
    schema: Schema = NO_SCHEMA
    bare: bool = False
