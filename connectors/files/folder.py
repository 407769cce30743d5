"""A folder into which others drop files: telling which are finished, and filing them away."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

DONE, FAILED = "done", "failed"
# How editors, browsers and copying programs name a file until it is whole.
_UNFINISHED = re.compile(
    r"(?is)[.~].*|.*(\.(tmp|temp|part|partial|filepart|crdownload|lock)|~)|thumbs\.db|desktop\.ini"
)
_LONGEST_NAME = 230  # bytes, which leaves room for a number and `.txt`


@dataclass(frozen=True, order=True)
class Dropped:
    """A file as it was when it was seen. The oldest sorts first."""

    modified: int
    path: Path
    size: int
    inode: int
    changed: int

    @classmethod
    def at(cls, path: Path) -> "Dropped | None":
        """None if it has gone."""
        try:
            status = path.stat()
        except OSError:
            return None
        return cls(status.st_mtime_ns, path, status.st_size, status.st_ino, status.st_ctime_ns)

    @property
    def unchanged(self) -> bool:
        return self == Dropped.at(self.path)

    @property
    def name(self) -> str:
        """Fit for a message, whatever bytes it has."""
        return "".join(letter if letter.isprintable() else "?" for letter in self.path.name)


class Folder:
    """Times are monotonic seconds. A file's own times are only compared, as its server may keep another clock."""

    def __init__(self, path: Path, pause: float) -> None:
        self.path, self._pause = path, pause
        self._since: dict[Dropped, float] = {}

    def finished(self, now: float) -> Dropped | None:
        """The oldest file that has not changed for the pause, and that no program here has open to write."""
        self.path.mkdir(parents=True, exist_ok=True)
        if not os.access(self.path, os.W_OK):
            raise PermissionError(0, "it cannot be written, so no file could be moved out of it")
        paths = (each for each in self.path.iterdir() if not _UNFINISHED.fullmatch(each.name) and each.is_file())
        self._since = {each: self._since.get(each, now) for each in filter(None, map(Dropped.at, paths))}
        # Files that appear together come to rest together, and so keep their order.
        resting = sorted(each for each, since in self._since.items() if now > since + self._pause)
        open_to_write = set(_open_to_write(self.path)) if resting else set()
        return next((each for each in resting if each.path.name not in open_to_write), None)

    def put_away(self, file: Dropped, where: str, message: str) -> Path:
        """Move it to a subfolder, with any message beside it. No earlier file there is replaced."""
        folder = self.path / where
        folder.mkdir(exist_ok=True)
        name = Path(os.fsdecode(os.fsencode(file.path.name)[-_LONGEST_NAME:]))
        names = (folder / (name if number == 1 else f"{name.stem}-{number}{name.suffix}") for number in count(1))
        target = next(each for each in names if not each.exists() and not Path(f"{each}.txt").exists())
        try:
            if message:  # first, so that a failed file is never without it
                Path(f"{target}.txt").write_text(f"{message}\n", encoding="utf-8", errors="backslashreplace")
            return file.path.rename(target)
        except OSError:
            Path(f"{target}.txt").unlink(missing_ok=True)
            raise


def _open_to_write(folder: Path) -> Iterator[str]:
    """The names that Linux shows so, which are those of this user's programs. It catches a writer that has stalled."""
    inside = folder.resolve()
    for descriptors in Path("/proc").glob("[0-9]*/fd"):
        links: list[Path] = []
        with suppress(OSError):
            links = list(descriptors.iterdir())
        for link in links:
            with suppress(OSError):
                if (target := link.readlink()).parent == inside and link.lstat().st_mode & 0o200:
                    yield target.name
