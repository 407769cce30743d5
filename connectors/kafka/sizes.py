"""Shortening an alert, notice or rejection that its topic refuses as too large."""

import zlib
from collections.abc import Iterator
from typing import Any

import msgspec

MOST_BYTES = 900_000  # a broker's default is 1,048,588, which includes the key and the batch's header
_MOST_PACKED = 4_000_000  # over a slow line more would only time out, and never be refused
_LEAST_TEXT = 500  # characters: a summary, an id or an address stays whole
_WARNING = 'This message was too large for its topic, so what "shortened" names is cut. The service has all of it.'


def offered(payload: bytes) -> bytes:
    """What a topic is tried with first: the whole message, in case its limit was raised, unless that is huge."""
    huge = len(payload) > _MOST_PACKED and len(zlib.compress(payload, 1)) > _MOST_PACKED
    return shortened(payload, MOST_BYTES) if huge else payload


def shortened(payload: bytes, most_bytes: int) -> bytes:
    """The JSON object with its lists and texts cut to one length, so that it fits if it can.

    The new key `shortened` gives the whole length of each that was cut, by its path.
    """
    if len(payload) <= most_bytes:
        return payload
    message = msgspec.json.decode(payload)
    most = min(max(_lengths(message)), most_bytes)
    while len(payload) > most_bytes and most > 1:
        most //= 2
        whole: dict[str, int] = {}
        cut = _cut(message, most, "", whole)
        if whole:
            if "warnings" in cut:
                cut["warnings"].append(_WARNING)
            payload = msgspec.json.encode(cut | {"shortened": whole})
    return payload


def _lengths(value: Any) -> Iterator[int]:
    yield len(value) if isinstance(value, list | str) else 0
    if isinstance(value, list | dict):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _lengths(each)


def _cut(value: Any, most: int, path: str, whole: dict[str, int]) -> Any:
    """The entries of a list share its path, which then gets the longest of them."""
    if isinstance(value, dict):
        return {key: _cut(each, most, f"{path}.{key}" if path else key, whole) for key, each in value.items()}
    if not isinstance(value, list | str):
        return value
    kept = value[: max(most, _LEAST_TEXT) if isinstance(value, str) else most]
    if len(kept) < len(value):
        whole[path] = max(whole.get(path, 0), len(value))
    return kept if isinstance(kept, str) else [_cut(each, most, f"{path}[]", whole) for each in kept]
