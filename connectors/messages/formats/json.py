"""A message as one JSON object in UTF-8. It takes whatever no other format recognises."""

import re
from functools import lru_cache

import msgspec

from episcan.connectors.messages.formats import Message, RefusedError
from episcan.engine.errors import suggestion

BYTE_ORDER_MARK = b"\xef\xbb\xbf"
NOT_JSON = (msgspec.DecodeError, UnicodeError, RecursionError)
_DECODER = msgspec.json.Decoder(Message, strict=False)  # "2" and 2.0 are both the count 2


class _Addressed(msgspec.Struct):
    stream: str = ""


def decode(payload: bytes) -> Message:
    """A byte-order mark is passed over."""
    try:
        return _DECODER.decode(payload.removeprefix(BYTE_ORDER_MARK))
    except msgspec.ValidationError as error:
        raise invalid(error, _stream(payload), "; leave it out, or set the stream's `fields`") from None
    except NOT_JSON as error:
        raise not_json(error) from None


def invalid(error: msgspec.ValidationError, stream: str, advice: str) -> RefusedError:
    """`advice` is for an unknown field that is like no known one."""
    problem = str(error)
    if unknown := re.search("unknown field `(.*)`", problem):
        problem += _likeliest(unknown[1][:64]) or advice
    return RefusedError("invalid", problem, stream)


def not_json(error: Exception) -> RefusedError:
    """For one of `NOT_JSON`."""
    return RefusedError("malformed", f"the message is not UTF-8 JSON: {error}")


@lru_cache(maxsize=256)
def _likeliest(name: str) -> str:
    return suggestion(name, Message.__struct_fields__)


def _stream(payload: bytes) -> str:
    try:
        return msgspec.json.decode(payload, type=_Addressed).stream
    except NOT_JSON:
        return ""
