"""Reading a stream's counts straight from the store, with or without a running service."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date

import sqlalchemy as sa

from episcan.config.connections import Store
from episcan.connectors.store.counts import check_stream, refresh_cube, refresh_sources, reported_span, stream_states
from episcan.connectors.store.database import Database, StoreUnavailableError
from episcan.connectors.store.strays import known_span
from episcan.daemon.runtime.setup import MAX_CUBE_CELLS, Setup, StreamSetup
from episcan.engine.data import Counts, Map
from episcan.engine.data.cube import Cube
from episcan.engine.errors import InputError, listing, suggestion


@contextmanager
def opened(settings: Store) -> Iterator[Database]:
    """The store, for a command that ends on its first failure."""
    with closing(Database(settings)) as database:
        try:
            yield database
        except StoreUnavailableError as error:
            raise InputError(str(error)) from None


def find_stream(setup: Setup, name: str) -> StreamSetup:
    """The stream that a user named."""
    if name not in setup.streams:
        advice = suggestion(name, setup.streams) or f"; there is {listing(setup.streams)}"
        raise InputError(f'stream "{name}" is not in the settings{advice}')
    return setup.streams[name]


def read_stream(
    connection: sa.Connection, stream: StreamSetup, first: int, last: int, *, sources: bool = False
) -> Counts:
    """The periods from `first` to `last`. Only a store that this release has upgraded can give their `sources`."""
    cube = Cube(len(stream.map), last - first + 1, stream.settings.period, last)
    refresh_cube(connection, stream.name, stream.map, cube)
    if sources:
        refresh_sources(connection, stream.name, stream.map, cube)
    return cube.counts(first, last, stream.census)


def stored_counts(setup: Setup, stream: str, start: date | None, end: date | None) -> tuple[Map, Counts]:
    """A stream's map, and its counts over the periods that hold `start` and `end`. Those default to its reports'."""
    found = find_stream(setup, stream)
    period = found.settings.period
    with opened(setup.config.store) as database:
        if database.format_version() is None:
            raise InputError(f"the store at {database.name} is empty; has the service run?")
        with database.reading() as connection:
            check_stream(connection, stream, found.settings)
            known = known_span(connection, stream, found.settings, time.time())
            if (span := known or reported_span(connection, stream)) is None:
                raise InputError(f'stream "{stream}" has no stored reports')
            first, last = (
                given if day is None else period.number(day) for day, given in zip((start, end), span, strict=True)
            )
            if first > last or (last - first + 1) * len(found.map) > MAX_CUBE_CELLS:
                problem = "hold no period" if first > last else "are too far apart"
                raise InputError(f"{period.first_day(first)} and {period.last_day(last)} {problem}")
            if (kept := stream_states(connection)[stream].pruned_before) is not None and first < kept:
                raise InputError(
                    f'the counts of stream "{stream}" before {period.first_day(kept)} were deleted under '
                    f"retention_days, and this needs them from {period.first_day(first)}; start later, or use files"
                )
            return found.map, read_stream(connection, found, first, last)
