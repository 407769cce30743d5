"""Writing a first settings file for one map, with an analysis for each stream."""

import hashlib
import json
import os
import re
import shlex
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields
from datetime import date
from pathlib import Path
from typing import Any

from episcan.connectors.values.choices import value_key
from episcan.engine.data import Period
from episcan.engine.settings import Settings

_ALWAYS_SHOWN = ("model", "replicates", "intensity_replicates", "seed")
_LONGEST = 64  # letters in a name
_STALE = 4  # periods since the last row, beyond which the files are not live data
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f]")  # TOML forbids these in a comment, which may quote an area's name
ALERT_RECURRENCE = 100


@dataclass(frozen=True, kw_only=True)
class Starter:
    """What a first settings file says of one stream. `start` and `end` bound the data in `counts`, the file to send.

    Attributes:
        map_name: The stream's own name when left out.
        reading: How to read the stream's files, by the keys of `Dialect`.
        why_model: The lines of a comment to go over the model.
    """

    name: str
    map: Mapping[str, Any]
    period: Period
    strata: Sequence[str]
    start: date
    end: date
    history: int
    settings: Settings
    counts: Path
    map_name: str | None = None
    reading: Mapping[str, Any] = field(default_factory=dict)
    lag: int = 0
    timezone: str | None = None
    why_model: Sequence[str] = ()

    def lines(self, folder: Path, today: date) -> list[str]:
        """The tables of the stream and its analysis."""
        stale = self.period.number(today) - self.period.number(self.end) > _STALE
        stream = {
            "map": self.map_name or self.name,
            "period": self.period.value,
            "timezone": self.timezone or "UTC",
            "clock": "data" if stale else "wall",
            "start": self.start,
            "strata": list(self.strata),
        }
        analysis: dict[str, Any] = {"stream": self.name, "history": self.history, "lag": self.lag}
        for key in fields(self.settings):
            if key.name in _ALWAYS_SHOWN or getattr(self.settings, key.name) != key.default:
                analysis[key.name] = getattr(self.settings, key.name)
        analysis["alert_recurrence"] = ALERT_RECURRENCE
        noun = self.period.noun
        notes = {
            "timezone": "places timestamps on days" if self.timezone else "set your own, such as America/New_York",
            "clock": f'the data end on {self.end}; use "wall" for live reports' if stale else "",
            "start": "from here on, no report means no case",
            "history": f"{noun}s, the window included",
            "lag": f"latest {noun}s left out as incomplete",
            "max_window": f"{noun}s",
            "alert_recurrence": f"alert on a cluster that chance gives once in this many {noun}s, or less often",
        }
        lines = _table(f"streams.{self.name}", stream, folder, notes)
        lines.append(_noted(f'# inbox = "inbox/{self.name}"', "a folder to watch: each file put there is counted"))
        if self.reading:
            lines += _table(f"streams.{self.name}.reading", self.reading, folder, {})
        for line in _table(f"analyses.{self.name}", analysis, folder, notes):
            if line.startswith("model = "):
                lines += [f"# {_UNPRINTABLE.sub(' ', each)}".rstrip() for each in self.why_model]
            lines.append(line)
        return lines


def settings_text(starters: Sequence[Starter], folder: Path, today: date) -> str:
    """TOML for streams that share the first one's map, with paths relative to the folder that it is for."""
    first = starters[0]
    lines = [
        "# Paths are relative to this file. Add [kafka] and [notifiers.NAME] tables when you need them.",
        '# For news of faulty feeds, give them notices_topic = "episcan.notices" and notices = true.',
        *_table("store", {"url": "sqlite:///episcan.db"}, folder, {}),
        *_table("http", {"listen": "127.0.0.1:8080"}, folder, {}),
        *_table(f"maps.{first.map_name or first.name}", first.map, folder, {}),
        *(line for each in starters for line in each.lines(folder, today)),
    ]
    return "\n".join(lines) + "\n"


def next_steps(starter: Starter, path: Path, stream_column: str | None = None) -> str:
    """The commands that start the service and give it the history."""
    choice = ["--stream", starter.name] if stream_column is None else ["--stream-column", stream_column]
    commands = (["check", str(path)], ["run", str(path)], ["send", str(path), str(starter.counts), *choice])
    return "\n".join(
        [
            f"Wrote {path}. Next, with the last command in a second terminal:",
            *(f"  episcan {shlex.join(words)}" for words in commands),
            "If you will send that export again as it changes, give --mode sync each time, the first included.",
        ]
    )


def usable_name(text: str) -> str:
    """A file's name as that of a table."""
    return _joined(unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode())[:_LONGEST] or "cases"


def stream_name(value: str) -> str:
    """A column's value as the name of a table, in Latin letters."""
    if not value.isascii():
        from anyascii import anyascii

        value = anyascii(value)
    return _joined(value)[:_LONGEST].rstrip("-") or "blank"


def stream_names(values: Collection[str]) -> dict[str, str]:
    """A distinct name for each value, whatever their order.

    Of values that would share one, such as `Rh+` and `Rh-`, each gains a mark that depends on that value alone.
    One that is written as its name is, but for capitals and spaces, keeps it.
    """
    rivals: dict[str, list[str]] = {}
    for value in values:
        rivals.setdefault(stream_name(value), []).append(value)
    names = {}
    for name, group in rivals.items():
        plain = [value for value in group if value.lower() == name.replace("-", " ")]
        for value in group:
            mark = hashlib.blake2b(value_key(value).encode(), digest_size=3).hexdigest()
            keeps = len(group) == 1 or plain == [value]
            names[value] = name if keeps else f"{name[: _LONGEST - len(mark) - 1]}_{mark}"
    return {value: names[value] for value in values}


def _joined(text: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", text.lower()).strip("-")


def _table(title: str, keys: Mapping[str, Any], folder: Path, notes: Mapping[str, str]) -> list[str]:
    return ["", f"[{title}]", *(_noted(f"{key} = {_toml(keys[key], folder)}", notes.get(key)) for key in keys)]


def _noted(line: str, note: str | None) -> str:
    return f"{line:<33} # {note}" if note else line


def _toml(value: Any, folder: Path) -> str:
    if isinstance(value, Path):
        value = Path(os.path.relpath(value.parent.resolve() / value.name, folder.resolve())).as_posix()
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_toml(key, folder)} = {_toml(item, folder)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(_toml(item, folder) for item in value)}]"
    if isinstance(value, str):
        value = re.sub(r"\$(?=\{[A-Za-z_]\w*\})", "$$", value)  # or it would be read as a variable
    return value.isoformat() if isinstance(value, date) else json.dumps(value, ensure_ascii=False)
