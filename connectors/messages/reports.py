"""The report message: its limits, and reading one into a checked `Report` or a `Rejection`."""

import hashlib
import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any
from zoneinfo import ZoneInfo

import msgspec

from episcan.connectors.messages.formats import Message, RefusedError, decoder
from episcan.connectors.values.areas import UNKNOWN_STRATUM, AreaMatcher, stratum_label
from episcan.connectors.values.dates import parse_day
from episcan.engine.data import Map, Period, Stratum
from episcan.engine.errors import InputError, suggestion

MAX_MESSAGE_BYTES = 16_384
EARLIEST = date(1800, 1, 1)
REASONS = (
    "too_large",
    "malformed",
    "invalid",
    "unknown_stream",
    "unknown_area",
    "no_population",
    "bad_date",
    "future_date",
    "too_many_strata",
)


class Report(msgspec.Struct, frozen=True, gc=False):
    """A usable report. Periods are numbers. `key` names what it replaces, and is None when it simply adds."""

    stream: str
    key: bytes | None
    revision: int
    period: int
    area: str
    stratum: Stratum
    cases: int
    controls: int
    expected: float
    source: str
    reported: int


class Rejection(msgspec.Struct, frozen=True, gc=False):
    """Why a message cannot be used. `reason` is one of `REASONS`, and `stream` is empty when it is not known."""

    reason: str
    detail: str
    stream: str = ""


@dataclass(eq=False)
class StreamRules:
    """What a stream accepts. `unpopulated` holds the positions of areas whose cases would have an infinite LLR."""

    map: Map
    period: Period
    timezone: ZoneInfo
    strata: tuple[str, ...]
    wall_clock: bool
    unpopulated: frozenset[int] = frozenset()
    matcher: AreaMatcher = field(init=False)

    def __post_init__(self) -> None:
        self.matcher = AreaMatcher(self.map, logging.getLogger(__name__).warning)

    def today(self, now: float) -> date:
        """The local day at a Unix time."""
        return datetime.fromtimestamp(now, self.timezone).date()


_CONTROL = re.compile(r"[\x00-\x1f\x7f]")


class ReportReader:
    """Reads the messages that arrive at one moment."""

    def __init__(self, streams: Mapping[str, StreamRules], now: float) -> None:
        self._streams, self._decode = streams, decoder()
        self._today = {name: rules.today(now) for name, rules in streams.items()}
        self._periods: dict[tuple[str, str | int], int] = {}

    def read(self, payload: bytes | None) -> Report | Rejection:
        """Never raises, whatever the bytes."""
        message = None
        try:
            message = self._message(payload)
            return self._report(message, self._streams[message.stream])
        except RefusedError as refused:
            stream = refused.stream if message is None else message.stream
            return Rejection(refused.reason, _printable(refused.detail), stream if stream in self._streams else "")

    def _message(self, payload: bytes | None) -> Message:
        if not payload:
            raise RefusedError("malformed", "the message is empty")
        if (size := len(payload)) > MAX_MESSAGE_BYTES:
            raise RefusedError("too_large", f"the message has {size:,} bytes; the most is {MAX_MESSAGE_BYTES:,}")
        message = self._decode(payload)
        if message.stream not in self._streams:
            detail = f'stream "{message.stream}" is not in the settings{suggestion(message.stream, self._streams)}'
            raise RefusedError("unknown_stream", detail)
        return message

    def _report(self, message: Message, rules: StreamRules) -> Report:
        try:
            position = rules.matcher.find(message.area)
        except InputError as error:
            raise RefusedError("unknown_area", str(error)) from None
        area, source = rules.map.areas[position], message.source or ""
        if message.count > 0 and position in rules.unpopulated:
            raise RefusedError("no_population", f'area "{area}" has no population, so it cannot have cases')
        period = self._period(message.stream, message.date, rules)
        given = {key: stratum_label(value) for key, value in message.strata.items()} if message.strata else {}
        stratum = _stratum(given, rules.strata) if rules.strata else ()
        if (source or stratum) and _CONTROL.search("".join((source, *stratum))):
            raise RefusedError("invalid", "source and strata must not hold control characters")

        if message.reported is not None:
            reported = self._period(message.stream, message.reported, rules)
        else:
            reported = rules.period.number(self._today[message.stream]) if rules.wall_clock else period

        key = None
        if message.mode == "total":
            if message.count < 0 or message.controls < 0:
                raise RefusedError("invalid", "a total cannot be negative")
            # Strata that the stream does not use still tell totals apart, or the men's would replace the women's.
            known = sorted((name, value) for name, value in given.items() if value != UNKNOWN_STRATUM)
            key = _digest(b"total", [source, period, area, known])
        elif message.id is not None:
            key = _digest(b"id", str(message.id))
        return Report(
            message.stream,
            key,
            message.revision,
            period,
            area,
            stratum,
            message.count,
            message.controls,
            message.expected,
            source,
            max(reported, period),
        )

    def _period(self, stream: str, text: str | int, rules: StreamRules) -> int:
        if (number := self._periods.get((stream, text))) is None:
            try:
                day = parse_day(str(text), rules.period, rules.timezone)
            except InputError as error:
                raise RefusedError("bad_date", str(error)) from None
            if day < EARLIEST:
                raise RefusedError("bad_date", f'date "{text}" is before {EARLIEST.year}')
            if day > self._today[stream]:
                today = f"{self._today[stream]} in {rules.timezone}"
                raise RefusedError("future_date", f'date "{text}" is in the future; today is {today}')
            number = self._periods[stream, text] = rules.period.number(day)
        return number


def _printable(text: str) -> str:
    """A detail quotes the sender's text, and PostgreSQL cannot store a NUL."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text[:500])


def _stratum(given: Mapping[str, str], names: tuple[str, ...]) -> Stratum:
    folded = {name.casefold(): value for name, value in given.items()}
    return tuple(folded.get(name.casefold(), UNKNOWN_STRATUM) for name in names)


def _digest(kind: bytes, identity: Any) -> bytes:
    """Stored keys are made here, so this must never change. An id can name a patient, and is not kept."""
    return hashlib.blake2b(msgspec.json.encode(identity), digest_size=16, person=kind).digest()
