"""An export on its way to the service: all that some sources now say of a span of days, cut into messages."""

import uuid
import zlib
from datetime import date
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from episcan.connectors.messages.formats import MAX_COUNT
from episcan.connectors.messages.reports import EARLIEST, digest
from episcan.engine.data import Stratum
from episcan.engine.errors import InputError

MAX_ENTRIES = 2_000_000
"""An export is applied in one transaction, during which its stream takes no other reports."""

MAX_SOURCES = 10_000
_PART_BYTES = 480_000  # a third more as text, and so well under the 1 MB that a broker takes by default
_MAX_PARTS = 500
_MAX_UNPACKED = 400_000_000
_OPENING = b'{"export":'

_Day = Annotated[int, Meta(ge=EARLIEST.toordinal(), le=date(2200, 1, 1).toordinal())]
_Whole = Annotated[int, Meta(ge=-MAX_COUNT, le=MAX_COUNT)]
_Key = Annotated[bytes, Meta(min_length=16, max_length=16)]
_Label = Annotated[str, Meta(max_length=64, pattern=r"^[^\x00-\x1f\x7f]*\Z")]


class Entry(msgspec.Struct, array_like=True, gc=False):
    """One case, or one source's count of a day, area and stratum. The last three index the export's lists."""

    key: _Key
    of_case: Literal[0, 1]
    revision: Annotated[int, Meta(ge=0, le=2**53)]
    day: _Day
    cases: _Whole
    controls: _Whole
    expected_millionths: Annotated[int, Meta(ge=0, le=MAX_COUNT * 10**6)]
    reported: _Day | None
    source: Annotated[int, Meta(ge=0)]
    area: Annotated[int, Meta(ge=0)]
    stratum: Annotated[int, Meta(ge=0)]


class Export(msgspec.Struct, kw_only=True):
    """It replaces what its `sources` have stated of the days from `first` to `last`, which are ordinals.

    Attributes:
        first_given, last_given: The user named that day. Otherwise it is only the file's first or last.
        running: It comes from running totals, so its first day also holds all earlier cases.
        days: Those on which the file has any row, for this stream or another.
        hidden: Cells whose count the file withholds. What is stored of them stays.
        replaced: The keys of cases whose place other rows have taken.
        confirmed: A large loss is meant.
    """

    period: str
    columns: tuple[str, ...]
    first: _Day
    last: _Day
    first_given: bool = False
    last_given: bool = False
    running: bool = False
    days: list[_Day]
    sources: Annotated[list[_Label], Meta(max_length=MAX_SOURCES)]
    areas: list[str]
    strata: list[tuple[_Label, ...]]
    entries: Annotated[list[Entry], Meta(max_length=MAX_ENTRIES)]
    hidden: list[Entry] = []
    replaced: list[_Key] = []
    confirmed: bool = False
    dry_run: bool = False


class Part(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """One message. `export` is the id that all its `parts` share, and they may arrive in any order."""

    export: Annotated[str, Meta(pattern=r"^[0-9a-f]{32}\Z")]
    stream: _Label
    part: Annotated[int, Meta(ge=0, lt=_MAX_PARTS)]
    parts: Annotated[int, Meta(ge=1, le=_MAX_PARTS)]
    data: Annotated[bytes, Meta(max_length=_PART_BYTES)]


class Balance(msgspec.Struct, frozen=True):
    """What an export does to the stored cases. With a `refusal`, it does nothing."""

    new: int = 0
    changed: int = 0
    withdrawn: int = 0
    warnings: tuple[str, ...] = ()
    refusal: str | None = None


def case_key(source: str, case_id: str) -> bytes:
    """Stored keys are made here, so this must never change. The id itself goes no further than the sender."""
    return digest(b"case", [source, case_id])


def cell_key(source: str, day: int, area: str, stratum: Stratum) -> bytes:
    """As `case_key`, for rows that name no case."""
    return digest(b"cell", [source, day, area, stratum])


def to_parts(stream: str, export: Export) -> list[Part]:
    """The messages, under a new id."""
    data, id = zlib.compress(msgspec.msgpack.encode(export), 1), uuid.uuid4().hex
    pieces = [data[at : at + _PART_BYTES] for at in range(0, len(data), _PART_BYTES)]
    return [Part(id, stream, number, len(pieces), piece) for number, piece in enumerate(pieces)]


def read_part(payload: bytes | None) -> Part | None:
    """None for any other message."""
    if not payload or not payload.startswith(_OPENING):
        return None
    try:
        return msgspec.json.decode(payload, type=Part)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return None


def from_parts(data: bytes) -> Export:
    """The export, from its parts' data in order."""
    try:
        export = msgspec.msgpack.decode(zlib.decompressobj().decompress(data, _MAX_UNPACKED), type=Export)
    except (zlib.error, msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"the export is damaged ({error}); send it again") from None
    sources, areas, strata = len(export.sources), len(export.areas), len(export.strata)
    rows, keys = (*export.entries, *export.hidden), [*(each.key for each in export.entries), *export.replaced]
    if (
        len(set(keys)) < len(keys)
        or any(len(stratum) != len(export.columns) for stratum in export.strata)
        or not all(each.source < sources and each.area < areas and each.stratum < strata for each in rows)
        or sum(each.expected_millionths for each in rows) > 2**62
    ):
        raise InputError("the export is damaged; send it again")
    return export
