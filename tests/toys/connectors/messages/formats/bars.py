"""A toy message format: `|stream|area|date|count`."""

from episcan.connectors.messages.formats import Message, RefusedError


def recognises(payload: bytes) -> bool:
    return payload.startswith(b"|")


def decode(payload: bytes) -> Message:
    try:
        _, stream, area, date, count = payload.decode().split("|")
        return Message(stream=stream, area=area, date=date, count=int(count))
    except ValueError:
        raise RefusedError("malformed", "a message of bars has four fields") from None
