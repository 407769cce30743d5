"""The steps that go through polars: Parquet files, and the columns of large text files."""

import io
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property

import numpy as np
import polars as pl

from episcan.connectors.tables.column import Column
from episcan.connectors.tables.grid import Grid
from episcan.connectors.tables.headers import HEAD_ROWS, Header, Wanted
from episcan.connectors.tables.limits import check_line, check_shape, check_unpacked
from episcan.connectors.tables.packed import Packer
from episcan.connectors.tables.parquet_size import unpacked_size
from episcan.connectors.tables.typed import cell_text
from episcan.connectors.values.areas import tidy
from episcan.engine.arrays import Bools, Ints
from episcan.engine.errors import InputError

MANY = 20_000  # distinct values, past which a column that nothing parses is packed
_FEW = 100_000  # distinct texts, up to which a cast to an enum is quicker than a join
_SAMPLE_ROWS = 500
_THREADS = 2  # each holds some 300 MB while it finishes a packed column of ten million rows
_PIECE_ROWS = 100_000
_SLICE_ROWS = 2_000_000
_CALENDAR = (-719_162, 2_932_896)  # in days since 1970: the years 1 to 9999
_FAILURES = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, ValueError, OverflowError)


def filled(frame: pl.DataFrame) -> Bools:
    """The rows of a frame of text that are not blank."""
    kept = np.zeros(frame.height, dtype=bool)
    for series in frame:
        if series.null_count() < frame.height:
            kept |= series.str.contains(r"\S").fill_null(False).to_numpy()
        if kept.all():
            break
    return kept


class SeriesEncoder:
    """Builds a column from series. A `free` one is packed once it has many values."""

    def __init__(self, free: bool) -> None:
        self._free = free
        self._packer: Packer | None = None
        self._codes: dict[str, int] = {}
        self._raw: dict[str, int] = {}  # the texts as they were, before they were tidied
        self._growing = False
        self._known: tuple[pl.Enum, np.ndarray] | None = None
        self._batches: list[np.ndarray] = [np.zeros(0, dtype=np.int32)]

    def add(self, series: pl.Series) -> None:
        """Append a series of any type."""
        if series.dtype.is_nested():
            raise ValueError(f'column "{series.name}" holds lists or records')
        if self._packer is None:
            if self._add_known(series):
                return
            values, codes = _factorized(series)
            if not self._free or max(len(values), len(self._codes)) <= MANY:
                self._encode(values, codes)
                return
            self._packer, known = Packer(), pl.Series(list(self._codes), dtype=pl.String)
            for batch in self._batches[1:]:
                self._packer.add(known.gather(batch))
            self._codes, self._raw, self._batches = {}, {}, []
        for start in range(0, len(series), _PIECE_ROWS):
            self._packer.add(_as_text(series.slice(start, _PIECE_ROWS)))

    def _add_known(self, series: pl.Series) -> bool:
        """The quick way, for texts that have all been seen."""
        if series.dtype != pl.String or not 0 < len(self._raw) <= MANY or self._growing:
            return False
        if self._known is None:
            self._known = pl.Enum(list(self._raw)), self._narrow(list(self._raw.values()))
        places = series.fill_null("").cast(self._known[0], strict=False)
        if places.null_count():
            return False
        self._batches.append(self._known[1][places.to_physical().to_numpy()])
        return True

    def _narrow(self, codes: list[int]) -> np.ndarray:
        return np.array(codes, dtype=np.min_scalar_type(len(self._codes)))

    def _encode(self, values: pl.Series, codes: Ints) -> None:
        known, raw = self._codes, self._raw
        texts = values.to_list() if values.dtype == pl.String else [cell_text(value) for value in values.to_list()]
        new = {text: known.setdefault(tidy(text), len(known)) for text in texts if text not in raw}
        raw |= new
        self._growing, self._known = bool(new), None
        self._batches.append(self._narrow([raw[text] for text in texts])[codes])

    def column(self) -> Column:
        """All that was added."""
        if self._packer:
            return self._packer.column()
        return Column(list(self._codes), np.concatenate(self._batches, dtype=np.int32, casting="unsafe"))


class _Columns(Mapping[int, Column]):
    """Finishes the columns when one is first asked for, by when the file's bytes can have left the memory."""

    def __init__(self, encoders: Mapping[int, SeriesEncoder]) -> None:
        self._encoders = dict(encoders)
        self._positions = list(encoders)

    @cached_property
    def _columns(self) -> dict[int, Column]:
        with ThreadPoolExecutor(_THREADS) as pool:
            columns = pool.map(lambda position: self._encoders.pop(position).column(), self._positions)
            return dict(zip(self._positions, columns, strict=True))

    def __getitem__(self, position: int) -> Column:
        return self._columns[position]

    def __iter__(self) -> Iterator[int]:
        return iter(self._positions)

    def __len__(self) -> int:
        return len(self._positions)


def gather_frames(header: Header, frames: Iterable[tuple[pl.DataFrame, Ints]], separator: str) -> Grid:
    """As `gather`, for frames of text with their rows' lines."""
    free = header.free
    encoders = {position: SeriesEncoder(position in free) for position in header.used}
    lines = [np.zeros(0, dtype=np.int32)]
    head: list[tuple[str, ...]] = []
    tail: list[pl.DataFrame] = []
    adding: Iterable[None] = ()
    with ThreadPoolExecutor(_THREADS) as pool:
        for frame, numbers in frames:  # parsed while the pool encodes the frame before
            if not (kept := filled(frame)).any():
                continue
            frame = frame if kept.all() else frame.filter(kept)
            lines.append(numbers[kept])
            head += frame.head(_SAMPLE_ROWS - len(head)).fill_null("").rows() if len(head) < _SAMPLE_ROWS else []
            tail = [pl.concat([*tail, frame]).tail(HEAD_ROWS)]
            list(adding)
            adding = pool.map(SeriesEncoder.add, encoders.values(), [frame.to_series(i) for i in encoders])
        list(adding)
    last = tail[0].fill_null("").rows() if tail else []
    return Grid(header, np.concatenate(lines), _Columns(encoders), head, last, separator)


def _as_text(series: pl.Series) -> pl.Series:
    """As `cell_text` would write each value, but for fractions and times, which are only compared with each other."""
    if series.dtype == pl.Binary:
        return series.bin.encode("hex")
    if series.dtype.is_float() or series.dtype.is_decimal():
        return series.cast(pl.String).str.replace(r"^NaN$|\.0+$", "")
    return series.to_physical().cast(pl.String) if series.dtype == pl.Duration else series.cast(pl.String)


def _factorized(series: pl.Series) -> tuple[pl.Series, Ints]:
    if series.dtype == pl.String:
        series = series.fill_null("")
        texts = series.unique(maintain_order=True)
        if len(texts) <= _FEW:
            return texts, series.cast(pl.Enum(texts)).to_physical().to_numpy()
    rows = series.to_frame("value")
    values = rows.unique(maintain_order=True).with_row_index()
    codes = rows.join(values, on="value", how="left", nulls_equal=True, maintain_order="left")["index"]
    return values["value"], codes.cast(pl.Int32).to_numpy()


def read_parquet(data: bytes, name: str, wanted: Wanted) -> Grid:
    """Values keep their types' meaning: a float is never read for thousands, and a timestamp keeps its offset."""
    try:
        check_unpacked(unpacked_size(data), name)
        schema, file = pl.read_parquet_schema(io.BytesIO(data)), pl.scan_parquet(data)
        header = wanted.header(list(schema), name)
        rows = int(file.select(pl.len()).collect().item())
        check_shape(rows, len(schema), name)
        nested = {position for position, dtype in enumerate(schema.values()) if dtype.is_nested()}
        header = replace(header, others=[position for position in header.others if position not in nested])
        with ThreadPoolExecutor(_THREADS) as pool:
            read = pool.map(lambda position: _read_column(file, position, rows, header, name), header.used)
            encoders = dict(zip(header.used, read, strict=True))
        first = file.head(HEAD_ROWS).select(
            pl.lit("").alias(str(i)) if i in nested else pl.nth(i).alias(str(i)) for i in range(len(schema))
        )
        head = [list(map(cell_text, row)) for row in pl.DataFrame(map(_on_calendar, first.collect())).rows()]
    except InputError:
        raise
    except _FAILURES as error:
        raise InputError(
            f"{name} cannot be read as Parquet: {(str(error).splitlines() or ['it is damaged'])[0]}"
        ) from None
    return Grid(header, np.arange(1, rows + 1, dtype=np.int32), _Columns(encoders), head, line_word="row")


def _on_calendar(series: pl.Series) -> pl.Series:
    """As text, where a date lies so far off that Python has none for it. Databases write their `infinity` so."""
    if isinstance(kind := series.dtype, pl.Datetime):
        days = series.to_physical() // (86_400 * {"ms": 10**3, "us": 10**6, "ns": 10**9}[kind.time_unit])
    elif kind == pl.Date:
        days = series.to_physical()
    else:
        return series
    if not (far := ~days.is_between(*_CALENDAR).fill_null(True)).any():
        return series
    near = series.to_physical().set(far, None).cast(kind)
    return pl.Series(series.name, list(map(cell_text, near)), dtype=pl.String).set(far, "beyond the calendar")


def _read_column(file: pl.LazyFrame, position: int, rows: int, header: Header, name: str) -> SeriesEncoder:
    """A slice at a time. A file holds a repeated text once, so only its rows show how much text there is."""
    encoder, size = SeriesEncoder(position in header.free), 0
    for start in range(0, rows, _SLICE_ROWS):
        series = _on_calendar(file.select(pl.nth(position)).slice(start, _SLICE_ROWS).collect().to_series())
        if series.dtype in (pl.String, pl.Binary):
            sizes = series.cast(pl.Binary).bin.size().fill_null(0).to_numpy()
            check_line(int(sizes.max()), f"{name} row {start + int(sizes.argmax()) + 1}")
            size += int(sizes.sum(dtype=np.int64))
            check_unpacked(size, name)
        for part in (series.head(_PIECE_ROWS), series.slice(_PIECE_ROWS)):  # the first shows if there are many values
            encoder.add(part)
    return encoder
