"""The columns of a pandas or polars DataFrame, as arrays. narwhals is imported only once there is a frame."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from episcan.engine.arrays import Floats, Ints
from episcan.engine.errors import InputError, listing, suggestion


def is_frame(values: Any) -> bool:
    """Whether it is a table of any library."""
    return hasattr(type(values), "columns")


def index_of(values: Any) -> Any:
    """The index of a pandas frame or Series, and None for anything else."""
    index = getattr(values, "index", None)
    return index if hasattr(index, "nlevels") else None


def is_labelled(values: Any) -> bool:
    """Whether it is a frame or a pandas Series, or a list that holds one."""
    if isinstance(values, list | tuple):
        return bool(values) and not isinstance(values[0], Real) and any(map(is_labelled, values))
    return is_frame(values) or index_of(values) is not None


def framed(values: Any) -> Any:
    """A list of pandas Series as the rows of a frame, and anything else as it is."""
    rows = isinstance(values, list | tuple) and values and all(index_of(each) is not None for each in values)
    if not rows or any(map(is_frame, values)):
        return values
    return type(values[0].to_frame())(list(values)).reset_index(drop=True)


def library_of(values: Any) -> str:
    """`pandas` or `polars`, for a frame or the first in a list."""
    if isinstance(values, list | tuple):
        return library_of(next(filter(is_labelled, values)))
    return "polars" if index_of(values) is None else "pandas"


def is_missing(value: Any) -> bool:
    """None, NaN, NaT or NA. The last three are not equal to themselves."""
    same = value == value
    return value is None or not (isinstance(same, bool | np.bool_) and same)


def _number_or_none(value: Any) -> bool:
    return value is None or (isinstance(value, Real | Decimal) and not isinstance(value, bool))


@dataclass(frozen=True, eq=False)
class Column:
    """A frame's column. A timestamp is its day in its own time zone, and a missing value is None, NaN or NaT."""

    name: Any
    values: Any

    @property
    def numeric(self) -> bool:
        """Whether it holds numbers alone, missing values aside."""
        if self.values.dtype.kind != "O":
            return self.values.dtype.kind in "iuf"
        return all(map(_number_or_none, self.values))

    def numbers(self) -> Floats:
        """NaN for a missing value."""
        try:
            if self.values.dtype.kind not in "mM":
                return np.asarray(self.values, dtype=np.float64)
        except (TypeError, ValueError):
            pass
        odd = (each for each in self.values.tolist() if not _number_or_none(each) and not str(each).isdecimal())
        raise InputError(f'column "{self.name}" holds "{next(odd, "")}", which is not a number; correct or drop it')

    def distinct(self) -> tuple[list[Any], Ints]:
        """The different values, and each row's position among them."""
        if self.values.dtype.kind != "O":
            values, codes = np.unique(self.values, return_inverse=True)
            return values.tolist(), codes
        try:
            code = {value: position for position, value in enumerate(dict.fromkeys(self.values))}
        except TypeError:
            raise InputError(f'column "{self.name}" holds lists or records; give it one value a row') from None
        return list(code), np.fromiter(map(code.__getitem__, self.values), np.int64, len(self.values))


def column_of(name: Any, series: Any) -> Column:
    """From a Series of any library."""
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iuf":  # most of a wide frame's thousands
        return Column(name, series.to_numpy())
    import narwhals as nw

    wrapped = nw.from_native(series, series_only=True)
    if wrapped.dtype == nw.Datetime:
        wrapped = wrapped.dt.replace_time_zone(None)
    values = wrapped.to_numpy()
    if values.dtype.kind == "M":
        values = values.astype("datetime64[D]")
    elif values.dtype.kind in "OU":
        values = values.astype(object)
        values[wrapped.is_null().to_numpy()] = None
    return Column(name, values)


class Frame:
    """A frame's columns, read when they are asked for. With `indexed`, a pandas index counts among them."""

    def __init__(self, frame: Any, *, indexed: bool = False) -> None:
        import narwhals as nw

        self._series: list[tuple[Any, Any]]
        if (index := index_of(frame)) is not None:
            self._series = list((frame if is_frame(frame) else frame.to_frame(frame.name or "count")).items())
            for level, name in enumerate(index.names if indexed else ()):
                if name not in self.names and (name is not None or index.dtype.kind not in "iu"):
                    self._series.append((name or "index", index.get_level_values(level).to_series()))
        elif is_frame(frame):
            table = nw.from_native(frame)
            table = table.collect() if isinstance(table, nw.LazyFrame) else table
            self._series = [(name, table.get_column(name)) for name in table.columns]
        else:
            raise InputError(f"a pandas or polars DataFrame is needed, not a {type(frame).__name__}")
        if not self._series or not len(self._series[0][1]):
            raise InputError("the frame is empty")

    @property
    def names(self) -> list[Any]:
        """Those of the columns."""
        return [name for name, _ in self._series]

    def columns(self, without: Sequence[Any] = ()) -> list[Column]:
        """All but some."""
        return [column_of(name, series) for name, series in self._series if name not in without]

    def find(self, role: str, given: Any, usual: Sequence[str] = ()) -> Column | None:
        """The column that the user has `given`, or else that with the role's or a `usual` name. `""` gives none."""
        if given == "":
            return None
        for wanted in (role, *usual) if given is None else (given,):
            fits = [each for each in self._series if each[0] == wanted]
            fits = fits or [each for each in self._series if str(each[0]).strip().casefold() == str(wanted).casefold()]
            if len(fits) > 1:
                raise InputError(f'the frame has {len(fits)} columns named "{wanted}"; keep one')
            if fits:
                return column_of(*fits[0])
        if given is None:
            return None
        names = [str(name) for name in self.names]
        advice = suggestion(str(given), names) or f"; it has {listing(names, 12)}"
        raise InputError(f'the frame has no column "{given}", which {role}= names{advice}')

    def lacks(self, role: str, call: str) -> InputError:
        """The error for a column that is needed and absent."""
        has = listing(map(str, self.names), 12)
        return InputError(f'the frame has no "{role}" column among {has}; name it, as in {call}(frame, {role}="NAME")')


def checked(values: Floats, what: str, where: Any, *, whole: bool) -> Floats:
    """Refuse the first count that is missing or, where they must be `whole`, a fraction. `where` names its cell."""
    missing = ~np.isfinite(values)
    fill = "fillna(0) in pandas or fill_null(0) in polars"
    for faulty, problem in (
        (missing, f"must be numbers, with none missing; if a blank means none, say so with {fill}"),
        (whole & ~missing & ((values != np.rint(values)) | (np.abs(values) > 2**53)), "must be whole; round them"),
    ):
        if faulty.any():
            cell = np.unravel_index(faulty.argmax(), values.shape)
            value = "no value" if np.isnan(values[cell]) else f"{values[cell]:g}"
            more = f", and {faulty.sum() - 1:,} more like it" if faulty.sum() > 1 else ""
            raise InputError(f"the frame has {value} {where(*cell)}{more}: {what} {problem}")
    return values
