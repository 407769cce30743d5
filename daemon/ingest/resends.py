"""Noticing that a file repeats counts that the store already holds, as an export that has grown does."""

import logging

import numpy as np

from episcan.config.connections import Store
from episcan.connectors.checks.far_dates import period_numbers
from episcan.connectors.files import Rows
from episcan.connectors.store.counts import check_stream, reported_span
from episcan.connectors.store.ledger import in_force
from episcan.daemon.queries.counts import opened, read_stream
from episcan.daemon.runtime.setup import StreamSetup
from episcan.engine.errors import InputError

_FEWEST_CELLS = 5  # fewer could match by chance
_LEAST_SHARE = 0.8  # leaves room for late cases and corrections in the old part of the file


def repeated_cells(store: Store, stream: StreamSetup, rows: Rows, first_key: bytes | None) -> int:
    """How many of the file's cells hold the very count that is stored, if most of those in the stored periods do.

    Otherwise 0. It is 0 too where the store cannot be read from here, and where the report with `first_key` is
    stored, since that shows the same file, which counts once.
    """
    period = period_numbers(rows.day, stream.settings.period)
    try:
        with opened(store) as database:
            if not len(rows) or database.format_version() is None:
                return 0
            with database.reading() as connection:
                check_stream(connection, stream.name, stream.settings)
                span = reported_span(connection, stream.name)
                if span is None or (first_key and in_force(connection, stream.name, [first_key])):
                    return 0
                last = min(span[1], int(period.max()))
                first = max(span[0], int(period.min()), last - stream.depth + 1)
                if first > last:
                    return 0
                stored = read_stream(connection, stream, first, last).cases.sum(axis=0)
    except InputError as error:
        logging.getLogger(__name__).debug("the file is not compared with the store: %s", error)
        return 0
    stated, within = np.zeros_like(stored), (first <= period) & (period <= last)
    np.add.at(stated, (period[within] - first, rows.area[within]), rows.count[within])
    return repeats(int(np.count_nonzero((stated == stored) & (stated > 0))), int(np.count_nonzero(stated > 0)))


def repeats(same: int, cells: int) -> int:
    """How many of a file's cells hold the `same` count as the store, if that is most of them, and otherwise 0."""
    return same if same >= max(_FEWEST_CELLS, _LEAST_SHARE * cells) else 0
