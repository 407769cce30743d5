"""Zip files: what one holds, and its members unpacked within the limit."""

import io
import lzma
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath

from episcan.connectors.tables.limits import check_unpacked
from episcan.connectors.tables.text import PIECE
from episcan.engine.errors import InputError, listing

ZIP = (b"PK\x03\x04", b"PK\x05\x06")
"""How a zip file starts, and an empty one."""

_NESTED = (".zip", ".7z", ".rar", ".tar", ".tgz")
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError, OverflowError)
# `zipfile` bounds what a read gives only for deflate. These many packed bytes unpack to some 100 MB at most.
_STEPS = {zipfile.ZIP_BZIP2: 64, zipfile.ZIP_LZMA: 4096}


class Archive:
    """A zip file. `members` are its files by path, without the hidden ones that macOS and Office leave."""

    def __init__(self, data: bytes, name: str) -> None:
        self.name = name
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(data))
        except (*_DAMAGE, NotImplementedError):
            raise InputError(
                f"{name} cannot be read as a workbook or a zip file: it is damaged or incomplete; copy it again"
            ) from None
        self._entries = {_path(entry): entry for entry in self._zip.infolist()}
        self.members = [path for path in self._entries if not re.search(r"(^|/)(__MACOSX/|\.[^./]|~\$|$)", path)]

    @property
    def is_workbook(self) -> bool:
        """Whether it is an xlsx, xlsb or ods file."""
        paths = {path.lower() for path in self._entries}
        marks = ({"xl/workbook.xml"}, {"xl/workbook.bin"}, {"[content_types].xml"}, {"mimetype", "content.xml"})
        return any(mark <= paths for mark in marks)

    @property
    def nested(self) -> list[str]:
        """The archives inside this one."""
        return self.ending(_NESTED)

    def ending(self, suffixes: Sequence[str]) -> list[str]:
        """The members of some kinds, gzipped or not."""
        return [path for path in self.members if PurePosixPath(path.lower().removesuffix(".gz")).suffix in suffixes]

    def lacks(self, what: str) -> InputError:
        """The error for an archive with nothing to read."""
        if self.nested:
            return InputError(f"{self.name} holds another archive, {listing(self.nested)}; unpack it, and give that")
        return InputError(f"{self.name} holds no {what}" + (f", only {listing(self.members)}" if self.members else ""))

    def read(self, member: str) -> bytes:
        """A member's content."""
        unpacked = io.BytesIO()
        unpacked.writelines(self.pieces(member))
        return unpacked.getvalue()

    def head(self, member: str) -> bytes:
        """The start of a member."""
        head = bytearray()
        for piece in self.pieces(member, whole=False):
            head += piece
            if len(head) >= PIECE:
                break
        return bytes(head[:PIECE])

    def check_stated(self, members: Sequence[str]) -> None:
        """Refuse members that say that they are past the limit together."""
        check_unpacked(sum(self._entries[member].file_size for member in members), self.name)

    def check(self, members: Sequence[str]) -> None:
        """Unpack members and keep nothing, before a library does so that would trust their stated sizes."""
        self.check_stated(members)
        for member in members:
            for _ in self.pieces(member):
                pass

    def pieces(self, member: str, *, whole: bool = True) -> Iterator[bytes]:
        """A member, bit by bit. `zipfile` stops at the stated size, and fails on the checksum if that was false."""
        entry = self._entries[member]
        if whole:
            check_unpacked(entry.file_size, self.name)
        if entry.flag_bits & 1:
            raise InputError(f'{self.name}: "{member}" is encrypted; unpack it with its password, and give that file')
        try:
            with self._zip.open(entry) as file:
                assert isinstance(file, zipfile.ZipExtFile)
                file.MIN_READ_SIZE = _STEPS.get(entry.compress_type, PIECE)
                while piece := file.read1(file.MIN_READ_SIZE):
                    yield piece
        except NotImplementedError:
            raise InputError(
                f'{self.name}: "{member}" is packed by a method that is not read; unpack it, and give that file'
            ) from None
        except _DAMAGE:
            raise InputError(f'{self.name} is damaged or incomplete at "{member}"; copy it again') from None


def _path(entry: zipfile.ZipInfo) -> str:
    """As the user would type it. Many programs write UTF-8 and do not say so, and macOS splits accents off."""
    try:
        path = entry.filename if entry.flag_bits & 0x800 else entry.filename.encode("cp437").decode()
    except UnicodeError:
        path = entry.filename
    return unicodedata.normalize("NFC", path.replace("\\", "/"))


def named(members: Sequence[str], choice: str | None) -> list[str]:
    """The members that `--sheet` names: by path, or else by file name, or else by that without its suffix."""
    if not choice:
        return []
    choice = unicodedata.normalize("NFC", choice)
    folded = choice.casefold()
    return (
        [path for path in members if path == choice]
        or [path for path in members if f"/{path}".casefold().endswith(f"/{folded}")]
        or [path for path in members if PurePosixPath(path).stem.casefold() == folded]
    )
