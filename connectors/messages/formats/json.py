"""A message as one JSON object in UTF-8. It takes whatever no other format recognises."""

import re

import msgspec

from episcan.connectors.messages.formats import Message, RefusedError
from episcan.engine.errors import suggestion

_DECODER = msgspec.json.Decoder(Message, strict=False)  # "2" and 2.0 are both the count 2
_NOT_JSON = (msgspec.DecodeError, UnicodeError, RecursionError)


class _Addressed(msgspec.Struct):
    stream: str = ""


def decode(payload: bytes) -> Message:
    """A byte-order mark is passed over."""
    try:
        return _DECODER.decode(payload.removeprefix(b"\xef\xbb\xbf"))
    except msgspec.ValidationError as error:
        problem = str(error)
        if unknown := re.search("unknown field `(.*)`", problem):
            problem += suggestion(unknown[1], Message.__struct_fields__) or "; leave it out"
        raise RefusedError("invalid", problem, _stream(payload)) from None
    except _NOT_JSON as error:
        raise RefusedError("malformed", f"the message is not UTF-8 JSON: {error}") from None


def _stream(payload: bytes) -> str:
    try:
        return msgspec.json.decode(payload, type=_Addressed).stream
    except _NOT_JSON:
        return ""
