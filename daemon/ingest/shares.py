"""Which rows of a file belong to which stream, each read with its stream's own options."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from pathlib import Path

from episcan.connectors.files import Dialect, Rows
from episcan.connectors.files.choose import Condition, NoRowsChosen, chosen, conditions, split, values_named
from episcan.connectors.files.counts_file import CountsFile
from episcan.connectors.files.starter import stream_name
from episcan.connectors.tables.dialect import PLAIN
from episcan.connectors.tables.table import Table
from episcan.connectors.values.choices import value_key
from episcan.daemon.runtime.setup import StreamSetup
from episcan.engine.errors import InputError, listing


@dataclass(frozen=True, eq=False)
class Share:
    """One stream's part of a file. `rows` is None if the file has none for it, as a rare disease often has not."""

    stream: StreamSetup
    path: Path
    file: CountsFile
    rows: Rows | None


class Sharing:
    """Reads a file once for all the streams that read it alike. `flags` go over each stream's `reading`."""

    def __init__(self, path: Path, flags: Dialect = PLAIN) -> None:
        self._path, self._flags = path, flags
        self._files: list[tuple[tuple[Dialect, Sequence[str]], CountsFile]] = []

    def share(self, stream: StreamSetup, *picking: str) -> Share:
        """The rows that meet the flags' conditions, the stream's, and those `picking` it."""
        file, own = self._file(stream), (*stream.reading.where, *picking)
        where = (*self._flags.where, *own)
        try:
            table = chosen(file.table, own, strict=False)
        except NoRowsChosen:
            table = None
        except InputError as error:
            raise InputError(
                f"{error}\nThat is from streams.{stream.name}.reading, which --no-reading sets aside"
            ) from None
        kept = table or file.table.take(file.table.lines[:0])
        file = replace(file, table=replace(kept, dialect=replace(kept.dialect, where=where)))
        settings = stream.settings
        rows = file.rows(stream.map, period=settings.period, timezone=settings.timezone) if table else None
        return Share(stream, self._path, file, rows)

    def by_column(self, column: str, streams: Sequence[StreamSetup]) -> list[Share]:
        """A share for each stream whose `where` asks for a value of the column, or that is named after one."""
        picky = [each for each in streams if each.reading.where]
        file = self._file((picky or streams)[0])
        table = file.table
        left, shares = set(split(table, column)), []
        title = conditions(table, [f"{column}="])[0].title
        for stream in picky:
            if own := _asking(table, stream, title):
                left -= values_named(table, [each.text for each in own], column)
                shares.append(self.share(stream))
        for stream in streams:
            named = sorted(value for value in left if value and stream.name in (value, stream_name(value)))
            if len(named) == 1 and not any(each.stream is stream for each in shares):
                left.remove(named[0])
                shares.append(self.share(stream, f"{title}={named[0]}"))
        if left:
            value = min(left)
            raise InputError(
                f'{self._path}: no stream takes {listing(sorted(left))} in column "{title}". Add a stream with '
                f'reading = {{ where = ["{title}={value}"] }}, or leave those rows out with --where "{title}!={value}"'
            )
        # A stream with no row is told so, unless it is the flags that left its rows out, and not the file.
        flagged = [each for each in conditions(file.whole, self._flags.where) if each.title == title]
        asked, refused = ({value_key(each.value) for each in flagged if each.negated == sign} for sign in (False, True))
        wanted = {
            each: {value_key(own.value) for own in _asking(table, each.stream, title)} - refused for each in shares
        }
        return [each for each in shares if each.rows or (wanted[each] & asked if asked else wanted[each])]

    def _file(self, stream: StreamSetup) -> CountsFile:
        own, flags = stream.reading, self._flags
        given = {key.name: getattr(flags, key.name) or getattr(own, key.name) for key in fields(Dialect)}
        dialect = replace(Dialect(**given), columns={**own.columns, **flags.columns}, where=flags.where)
        for way, file in self._files:
            if way == (dialect, stream.settings.strata):
                return file
        file = CountsFile.read(self._path, stream.settings.strata, dialect)
        self._files.append(((dialect, stream.settings.strata), file))
        return file


def _asking(table: Table, stream: StreamSetup, title: str) -> list[Condition]:
    """A stream's conditions that ask for a value of this column. One on a column that is absent is for other files."""
    found = []
    for text in stream.reading.where:
        with suppress(InputError):
            found += conditions(table, [text])
    return [each for each in found if each.title == title and not each.negated]
