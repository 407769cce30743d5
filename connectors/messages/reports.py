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
from episcan.connectors.values.epochs import doubt, from_epoch
from episcan.connectors.values.places import Places
from episcan.connectors.values.stamps import ANY_TIME, Stamp, stamp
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
    "export_refused",
    "unknown_schema",
    "truncated",
)


class Report(msgspec.Struct, frozen=True, gc=False):
    """A usable report. Periods are numbers, and `day` is an ordinal. A total has no day: it is of its whole period.

    It competes with the reports of its `key`, and simply adds if that is None. `replaces` is another report's key.
    """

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
    day: int | None
    stamp: Stamp
    replaces: bytes | None


class Retraction(msgspec.Struct, frozen=True, gc=False):
    """The report under `key`, if there is one, stops counting: its row is `deleted`, or is no longer one that counts.

    With no `revision`, it does so whatever the report's is. `today` and `reported` are periods, as in a report.
    One that is `guessed` takes a Kafka key for the id, so it holds only if the stream's rows have been keyed so.
    One that `repeats` a delete loses nothing if it does not hold. One that comes of an insert or a snapshot has
    its `table`, and does not hold if the stream's rows are all of others.
    """

    stream: str
    key: bytes
    revision: int | None
    today: int
    reported: int
    deleted: bool
    guessed: bool = False
    repeats: bool = False
    table: str | None = None


class Rejection(msgspec.Struct, frozen=True, gc=False):
    """Why a message cannot be used. `reason` is one of `REASONS`, and `stream` is empty when it is not known.

    It is `mendable` if other settings might accept it, though its reason does not say so.
    """

    reason: str
    detail: str
    stream: str = ""
    mendable: bool = False


@dataclass(eq=False)
class StreamRules:
    """What a stream accepts. `unpopulated` holds the positions of areas whose cases would have an infinite LLR."""

    map: Map
    period: Period
    timezone: ZoneInfo
    strata: tuple[str, ...]
    wall_clock: bool
    unpopulated: frozenset[int] = frozenset()
    numeric_dates: str | None = None
    matcher: AreaMatcher = field(init=False)
    places: Places = field(init=False)

    def __post_init__(self) -> None:
        self.matcher = AreaMatcher(self.map, logging.getLogger(__name__).warning)
        self.places = Places(self.map)

    def today(self, now: float) -> date:
        """The local day at a Unix time."""
        return datetime.fromtimestamp(now, self.timezone).date()


class _UndeclaredError(RefusedError):
    """A date is a number, and nothing says what it counts."""


_ID_HASH, _encode = hashlib.blake2b(digest_size=16, person=b"id"), msgspec.json.Encoder().encode
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")


class ReportReader:
    """Reads the messages that arrive at one moment."""

    def __init__(self, streams: Mapping[str, StreamRules], now: float) -> None:
        self._streams, self._decode = streams, decoder()
        self._today = {name: rules.today(now) for name, rules in streams.items()}
        self._dates: dict[tuple[str, str | int], tuple[int, date]] = {}
        self._stamps: dict[tuple[str, str], Stamp] = {}
        self._present = {name: rules.period.number(self._today[name]) for name, rules in streams.items()}

    def read(self, payload: bytes | None) -> Report | Rejection:
        """Never raises, whatever the bytes."""
        message = None
        try:
            if not payload:
                raise RefusedError("malformed", "the message is empty")
            if len(payload) > MAX_MESSAGE_BYTES:
                raise too_large(payload, MAX_MESSAGE_BYTES)
            message = self._decode(payload)
            return self.check(message)
        except RefusedError as refused:
            stream = refused.stream if message is None else message.stream
            known = stream if stream in self._streams else ""
            return Rejection(refused.reason, printable(refused.detail), known, isinstance(refused, _UndeclaredError))

    def known(self, stream: str) -> str:
        """The name, or `RefusedError`."""
        if stream not in self._streams:
            detail = f'stream "{stream[:256]}" is not in the settings{suggestion(stream[:256], self._streams)}'
            raise RefusedError("unknown_stream", detail)
        return stream

    def retraction(
        self, stream: str, id: str, revision: int | None = None, *, deleted: bool = False, table: str | None = None
    ) -> Retraction:
        """Of the report with this id."""
        today = self._present[stream]
        revision = revision if revision is None or abs(revision) < 2**63 else None
        return Retraction(
            stream, id_key(id), revision, today, today if self._streams[stream].wall_clock else 0, deleted, table=table
        )

    def check(self, message: Message) -> Report:
        """The message as a report, or `RefusedError`."""
        rules = self._streams.get(message.stream) or self._streams[self.known(message.stream)]
        if (position := rules.map.position.get(message.area)) is None:  # type: ignore[arg-type]
            position = _position(message, rules)
        area, source = rules.map.areas[position], message.source or ""
        if message.count > 0 and position in rules.unpopulated:
            raise RefusedError("no_population", f'area "{area}" has no population, so it cannot have cases')
        dated = self._dates.get((message.stream, message.date))
        period, day = dated or self._date(message.stream, message.date, rules)
        given = {key: stratum_label(value) for key, value in message.strata.items()} if message.strata else {}
        stratum = _stratum(given, rules.strata) if rules.strata else ()
        if (source or stratum) and _CONTROL.search("".join((source, *stratum))):
            raise RefusedError("invalid", "source and strata must not hold control characters")

        made = ANY_TIME
        if message.reported is not None:
            reported, known = self._date(message.stream, message.reported, rules)
            if not message.current and (message.id is not None or message.mode == "total"):
                made = self._stamp(message.stream, message.reported, known, rules)
        else:
            reported = self._present[message.stream] if rules.wall_clock else period

        key, is_total = None, message.mode == "total"
        replaces = None if message.replaces in (None, "") else id_key(message.replaces)
        if is_total:
            if replaces:
                raise RefusedError("invalid", "a total cannot have `replaces`: it replaces its source's last total")
            if message.count < 0 or message.controls < 0:
                raise RefusedError("invalid", "a total cannot be negative")
            # Strata that the stream does not use still tell totals apart, or the men's would replace the women's.
            labels = sorted((name, value) for name, value in given.items() if value != UNKNOWN_STRATUM)
            key = digest(b"total", [source, period, area, labels])
        elif message.id is not None:
            key = id_key(message.id)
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
            reported if reported > period else period,
            None if is_total else day.toordinal(),
            made,
            None if replaces == key else replaces,
        )

    def _stamp(self, stream: str, text: str, day: date, rules: StreamRules) -> Stamp:
        if (found := self._stamps.get((stream, text))) is None:
            found = self._stamps[stream, text] = stamp(_spelled(text, rules), day, rules.timezone)
        return found

    def _date(self, stream: str, text: str | int, rules: StreamRules) -> tuple[int, date]:
        """The period's number, and the day."""
        if (found := self._dates.get((stream, text))) is None:
            if rules.numeric_dates is None and (other := doubt(str(text), self._today[stream])):
                advice = f'declare it in streams.{stream}.numeric_dates, such as "epoch", and then reprocess'
                raise _UndeclaredError("bad_date", f'date "{text}" {other}; write it as 2001-11-22, or {advice}')
            try:
                day = parse_day(_spelled(str(text), rules), rules.period, rules.timezone)
            except InputError as error:
                raise RefusedError("bad_date", str(error)) from None
            if day < EARLIEST:
                raise RefusedError("bad_date", f'date "{text}" is before {EARLIEST.year}')
            if day > self._today[stream]:
                today = f"{self._today[stream]} in {rules.timezone}"
                raise RefusedError("future_date", f'date "{text}" is in the future; today is {today}')
            found = self._dates[stream, text] = rules.period.number(day), day
        return found


def too_large(payload: bytes, most: int) -> RefusedError:
    """For a message of over `most` bytes."""
    return RefusedError("too_large", f"the message has {len(payload):,} bytes; the most is {most:,}")


def _spelled(text: str, rules: StreamRules) -> str:
    if rules.numeric_dates in (None, "spreadsheet"):
        return text
    return from_epoch(text, local=rules.numeric_dates == "local-epoch")


def _position(message: Message, rules: StreamRules) -> int:
    try:
        if message.area is not None and (message.area != "" or message.lat is None):
            return rules.matcher.find(message.area)
        if message.lat is not None and message.lon is not None:
            return rules.places.find(message.lat, message.lon)
    except InputError as error:
        raise RefusedError("unknown_area", str(error)) from None
    raise RefusedError("invalid", "Object missing required field `area`; give it, or both `lat` and `lon`")


def printable(text: str) -> str:
    """A detail quotes the sender's text, and PostgreSQL cannot store a NUL."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text[:500])


def _stratum(given: Mapping[str, str], names: tuple[str, ...]) -> Stratum:
    folded = {name.casefold(): value for name, value in given.items()}
    return tuple(folded.get(name.casefold(), UNKNOWN_STRATUM) for name in names)


def id_key(id: str | int) -> bytes:
    """An id is one stream's, whichever source gives it."""
    found = _ID_HASH.copy()  # as `digest` would give, at half its cost
    found.update(_encode(str(id)))
    return found.digest()


def digest(kind: bytes, identity: Any) -> bytes:
    """Stored keys are made here, so this must never change. An id can name a patient, and is not kept."""
    return hashlib.blake2b(msgspec.json.encode(identity), digest_size=16, person=kind).digest()
