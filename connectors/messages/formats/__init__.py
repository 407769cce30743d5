"""Message formats: each turns bytes into a `Message`, before it is checked against a stream.

A format is a module of this package, with the two functions of `Format`.
"""

from collections.abc import Callable
from functools import cache
from typing import Annotated, Literal, Protocol, cast

import msgspec
from msgspec import Meta

from episcan.engine.plugins import Plugins

MAX_COUNT = 10_000_000
_FALLBACK = "json"

_Whole = Annotated[int, Meta(ge=-MAX_COUNT, le=MAX_COUNT)]
_Text = Annotated[str, Meta(max_length=256)]
_Number = Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]
_Label = Annotated[str, Meta(max_length=64)]


class Message(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True, kw_only=True, gc=False):
    """A report as it is sent. An unknown field is refused: `cases` for `count` would otherwise count as 1."""

    stream: _Text
    area: _Text | _Number | float | None = None
    date: _Label | _Number
    count: _Whole = 1
    controls: _Whole = 0
    expected: Annotated[float, Meta(ge=0, le=MAX_COUNT)] = 0.0
    id: Annotated[str, Meta(min_length=1, max_length=256)] | _Number | None = None
    revision: _Number = 0
    replaces: _Text | _Number | None = None
    mode: Literal["add", "total"] = "add"
    source: _Label | None = None
    reported: _Label | None = None
    current: bool = False
    lat: float | None = None
    lon: float | None = None
    strata: Annotated[dict[_Label, _Label | _Number | float | bool | None], Meta(max_length=16)] | None = None


class RefusedError(Exception):
    """A message cannot be used. `reason` is one of `reports.REASONS`, and `stream` the one that it names, if known."""

    def __init__(self, reason: str, detail: str, stream: str = "") -> None:
        self.reason, self.detail, self.stream = reason, detail, stream


class HeldError(Exception):
    """A message cannot be read yet, through no fault of its own. The text names the cause.

    From Kafka, `partitions` has the topic and number of each that waits. All before those messages is committed.
    """

    def __init__(self, cause: str, partitions: frozenset[tuple[str, int]] = frozenset()) -> None:
        super().__init__(cause)
        self.partitions = partitions


class Format(Protocol):
    """Any error but `RefusedError` is no fault of the message, and so rejects nothing."""

    def recognises(self, payload: bytes) -> bool:
        """Whether the bytes bear this format's mark. It runs on every message, so it must be quick."""

    def decode(self, payload: bytes) -> Message:
        """The message, or `RefusedError`."""


@cache
def decoder() -> Callable[[bytes], Message]:
    """Decodes by the first format, in order of name, that recognises the bytes. JSON, which has no mark, comes last."""
    formats = cast(dict[str, Format], dict(Plugins(__name__)))
    fallback = formats.pop(_FALLBACK).decode

    def decode(payload: bytes) -> Message:
        for each in formats.values():
            if each.recognises(payload):
                return each.decode(payload)
        return fallback(payload)

    return decode if formats else fallback
