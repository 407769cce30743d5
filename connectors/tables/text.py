"""Between files and text: compression, byte-order marks, code pages and line ends."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from episcan.connectors.tables.limits import MAX_LINE, check_line, check_unpacked, within_memory
from episcan.engine.errors import InputError

FilePath = str | os.PathLike[str]
PIECE = 1 << 20
"""Bytes that are unpacked or decoded at a time."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ASCII = re.compile(rb"[\x00-\x7f]")
_ACCENTS_IN_A_ROW = 3  # more than Western European words have; whole words in Cyrillic or Chinese have more


def read_text(path: FilePath, encoding: str | None = None) -> str:
    """The text of a file in UTF-8, UTF-16 or Windows-1252, gzipped or not. Every line end becomes a line feed."""
    with within_memory(path):
        return to_utf8(read_bytes(path), str(path), encoding).decode()


def read_bytes(path: FilePath) -> bytes:
    """A file's content, unpacked if it is gzipped."""
    try:
        data = Path(path).read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', None) or error}") from None
    return gunzipped(data, str(path))


def gunzipped(data: bytes, name: str) -> bytes:
    """The data, unpacked if they are gzipped. The size that a gzip file states is not trusted."""
    if not data.startswith(b"\x1f\x8b"):
        return data
    unpacked = io.BytesIO()
    try:
        with gzip.open(io.BytesIO(data)) as file:
            while piece := file.read(PIECE):
                check_unpacked(unpacked.tell() + len(piece), name)
                unpacked.write(piece)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{name} is a damaged or incomplete gzip file; copy it again") from None
    return unpacked.getvalue()


def check_writable(path: Path, inputs: Iterable[Path | None] = (), *, replace: bool = True) -> None:
    """Refuse, before any long work, a file that could not be written or that is one of the inputs."""
    if not path.parent.is_dir():
        raise InputError(f"{path} cannot be written: there is no folder {path.parent}")
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{path} cannot be written: it is a folder, or is not yours to change")
    if path.resolve() in {each.resolve() for each in inputs if each}:
        raise InputError(f"{path} is one of the input files; choose another name")
    if path.exists() and not replace:
        raise InputError(f"{path} is already there; choose another name, or replace it with --force")


def check_page(path: Path | None, inputs: Iterable[Path | None]) -> None:
    """As `check_writable`, for a page if one is asked for. A name that promises another format is refused too."""
    if path is None:
        return
    check_writable(path, inputs)
    if path.suffix.lower() in (".pdf", ".png", ".csv", ".xlsx", ".docx", ".json"):
        raise InputError(f"a report is a web page, so name it {path.with_suffix('.html')}")


def write_text(path: Path, text: str) -> None:
    """Write UTF-8."""
    try:
        path.write_text(text, encoding="utf-8", errors="backslashreplace")
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None


def to_utf8(data: bytes, name: str, encoding: str | None = None, *, crlf: bool = False) -> bytes:
    """Valid UTF-8 with no mark and with line feeds. A byte-order mark overrules `encoding`.

    With `crlf`, carriage returns stay if each stands before a line feed, which spares a copy.
    """
    if data.startswith(codecs.BOM_UTF8):
        data, encoding = data[len(codecs.BOM_UTF8) :], None
    else:
        encoding = next((codec for mark, codec in _MARKS if data.startswith(mark)), encoding or _unmarked(data))
    if encoding:
        try:
            data = _recoded(data, encoding)
        except UnicodeError:
            raise InputError(f"{name} is not valid {encoding} text; save it again as UTF-8") from None
        except (LookupError, ValueError):
            raise InputError(f'encoding "{encoding}" is unknown; use a name such as cp1251 or gbk') from None
    elif not data.isascii() and not _is_utf8(data):
        data = _mended(data, name)
    if b"\r" not in data or (crlf and data.count(b"\r") == data.count(b"\r\n")):
        return data
    if re.search(rb"\r[^\r\n]", data) is None:
        return data.translate(None, b"\r")  # every one ends a line, and this is several times quicker
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _pieces(data: bytes) -> Iterator[bytes]:
    """Decoded whole, a large file would take up to four times its size."""
    return (data[start : start + PIECE] for start in range(0, len(data), PIECE))


def _is_utf8(data: bytes) -> bool:
    try:
        for _ in codecs.iterdecode(_pieces(data), "utf-8"):
            pass
    except UnicodeDecodeError:
        return False
    return True


def _recoded(data: bytes, encoding: str) -> bytes:
    if len(data) <= PIECE:
        return data.decode(encoding).encode()
    "".encode(encoding)  # a LookupError for a codec that is not for text
    recoded = io.BytesIO()
    recoded.writelines(text.encode() for text in codecs.iterdecode(_pieces(data), encoding))
    return recoded.getvalue()


def _mended(data: bytes, name: str) -> bytes:
    """From Windows-1252, or a mix of that and UTF-8. No piece ends within a run of high bytes."""
    mended, start = io.BytesIO(), 0
    while start < len(data):
        plain = _ASCII.search(data, start + PIECE, start + PIECE + MAX_LINE + 1)
        end = plain.end() if plain else len(data)
        if not plain:
            check_line(end - start - PIECE, f"{name} line {_line(data, start + PIECE)}")
        piece = data[start:end]
        if _only_western(piece):
            mended.write(piece.decode("cp1252").encode())
        else:
            try:
                mended.write(re.sub(rb"[\x80-\xff]+", _western, piece))
            except _ForeignError as error:
                line = _line(data, start + error.args[0])
                raise InputError(
                    f"{name} line {line}: the text is not UTF-8, UTF-16 or Windows-1252; save the file as UTF-8, "
                    "or name a table's code page with --encoding, such as cp1251 or gbk"
                ) from None
        start = end
    return mended.getvalue()


def _line(data: bytes, offset: int) -> int:
    return data.count(b"\n", 0, offset) + 1


def _only_western(piece: bytes) -> bool:
    """Whether `_western` would read every run as Windows-1252: none is long, could be UTF-8, or has an unused byte."""
    codes = np.frombuffer(piece, dtype=np.uint8)
    high = np.flatnonzero(codes >= 0x80)
    long = high[_ACCENTS_IN_A_ROW:] - high[:-_ACCENTS_IN_A_ROW] == _ACCENTS_IN_A_ROW
    continued = (np.diff(high) == 1) & (codes[high[1:]] < 0xC0)
    return not (long.any() or continued.any() or any(byte in piece for byte in b"\x81\x8d\x8f\x90\x9d"))


def _unmarked(data: bytes) -> str | None:
    """UTF-16 with no mark shows as a zero in every other byte."""
    head = data[:64]
    for zeros, letters, codec in ((head[1::2], head[::2], "utf-16-le"), (head[::2], head[1::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and 0 not in letters:
            return codec
    return None


class _ForeignError(Exception):
    """Holds the offset of a run of bytes in no encoding that can be told."""


def _western(run: re.Match[bytes]) -> bytes:
    """Each run of high bytes is judged alone, since files that were edited on two systems mix the encodings."""
    for codec in ("utf-8", "cp1252") if len(run[0]) <= _ACCENTS_IN_A_ROW else ("utf-8",):
        try:
            return run[0].decode(codec).encode()
        except UnicodeDecodeError:
            continue
    raise _ForeignError(run.start())
