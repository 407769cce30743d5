"""When a report was made, as closely as its `reported` tells. It decides between two reports of one revision."""

import math
from contextlib import suppress
from datetime import UTC, date, datetime, time, tzinfo

Stamp = tuple[float, float]
"""The earliest and latest Unix time that it can mean. A report is stale only if all of that is before another's."""

ANY_TIME: Stamp = (-math.inf, math.inf)


def timestamp(text: str) -> datetime | None:
    """The moment, if the text is an ISO 8601 date with a time of day."""
    if len(text) > len("2001-11-22") and text[4] == "-":
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    return None


def stamp(text: str, day: date, zone: tzinfo | None) -> Stamp:
    """One instant for a timestamp, and else the whole of the `day` that the text was read as."""
    if moment := timestamp(text):
        first = last = moment
    else:
        first, last = datetime.combine(day, time.min), datetime.combine(day, time.max)
    local = first.tzinfo or zone or UTC
    return first.replace(tzinfo=local).timestamp(), last.replace(tzinfo=local).timestamp()
