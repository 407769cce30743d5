"""How much a Parquet file says that it unpacks to. Polars reads this from the footer, but does not tell it."""

import io

_TRUE, _FALSE, _BYTE, _DOUBLE, _BINARY, _LIST, _SET, _STRUCT = 1, 2, 3, 7, 8, 9, 10, 12  # Thrift's compact types
_INTEGERS = (4, 5, 6)
_UNPACKED = (4, 1, 3, 6)  # the field numbers of row_groups, columns, meta_data and total_uncompressed_size


def unpacked_size(data: bytes) -> int:
    """The bytes of all pages once they are decompressed, or 0 where the footer cannot be read."""
    length = int.from_bytes(data[-8:-4], "little")
    try:
        return _sum(io.BytesIO(data[-8 - length : -8]), _STRUCT, ())
    except (IndexError, ValueError, OverflowError, RecursionError):
        return 0


def _sum(source: io.BytesIO, kind: int, path: tuple[int, ...]) -> int:
    """Read one value, and add up the sizes in it. `path` has the numbers of the fields that lead to it."""
    if kind in _INTEGERS:
        number = _varint(source) >> 1
        return number if path == _UNPACKED else 0
    if kind == _STRUCT:
        total = field = 0
        while mark := source.read(1)[0]:
            field = field + (mark >> 4) if mark >> 4 else _varint(source) >> 1
            if mark & 15 not in (_TRUE, _FALSE):
                total += _sum(source, mark & 15, (*path, field))
        return total
    if kind in (_LIST, _SET):
        mark = source.read(1)[0]
        return sum(_sum(source, mark & 15, path) for _ in range(_varint(source) if mark >> 4 == 15 else mark >> 4))
    if kind not in (_TRUE, _FALSE, _BYTE, _DOUBLE, _BINARY):
        raise ValueError(kind)
    size = _varint(source) if kind == _BINARY else 8 if kind == _DOUBLE else 1
    if len(source.read(size)) < size:
        raise ValueError(kind)
    return 0


def _varint(source: io.BytesIO) -> int:
    value = 0
    for shift in range(0, 70, 7):
        byte = source.read(1)[0]
        value |= (byte & 127) << shift
        if byte < 128:
            return value
    raise ValueError(value)
