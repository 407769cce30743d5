"""Writing a first settings file for one map, stream and analysis."""

import json
import os
import re
import shlex
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import date
from pathlib import Path
from typing import Any

from episcan.engine.data import Period
from episcan.engine.settings import Settings

_ALWAYS_SHOWN = ("model", "replicates", "intensity_replicates", "seed")
_STALE = 4  # periods since the last row, beyond which the files are not live data
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f]")  # TOML forbids these in a comment, which may quote an area's name
ALERT_RECURRENCE = 100


@dataclass(frozen=True, kw_only=True)
class Starter:
    """What a first settings file says. `start` and `end` bound the data in `counts`, the file to send.

    `why_model` has the lines of a comment to go over the model.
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
    lag: int = 0
    timezone: str | None = None
    why_model: Sequence[str] = ()

    def text(self, folder: Path, today: date) -> str:
        """TOML, with paths relative to the folder that it is for."""
        stale = self.period.number(today) - self.period.number(self.end) > _STALE
        analysis = {
            key.name: getattr(self.settings, key.name)
            for key in fields(self.settings)
            if key.name in _ALWAYS_SHOWN or getattr(self.settings, key.name) != key.default
        }
        tables = {
            "store": {"url": "sqlite:///episcan.db"},
            "http": {"listen": "127.0.0.1:8080"},
            f"maps.{self.name}": self.map,
            f"streams.{self.name}": {
                "map": self.name,
                "period": self.period.value,
                "timezone": self.timezone or "UTC",
                "clock": "data" if stale else "wall",
                "start": self.start,
                "strata": list(self.strata),
            },
            f"analyses.{self.name}": {"stream": self.name, "history": self.history, "lag": self.lag}
            | analysis
            | {"alert_recurrence": ALERT_RECURRENCE},
        }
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
        lines = ["# Paths are relative to this file. Add [kafka] and [notifiers.NAME] tables when you need them."]
        lines.append('# For news of faulty feeds, give them notices_topic = "episcan.notices" and notices = true.')
        for title, keys in tables.items():
            lines += ["", f"[{title}]"]
            for key, value in keys.items():
                if key == "model":
                    lines += [f"# {_UNPRINTABLE.sub(' ', each)}".rstrip() for each in self.why_model]
                line = f"{key} = {_toml(value, folder)}"
                lines.append(f"{line:<33} # {notes[key]}" if notes.get(key) else line)
        return "\n".join(lines) + "\n"

    def next_steps(self, path: Path, flags: Sequence[str] = ()) -> str:
        """The commands that start the service and give it the history."""
        send = ["send", str(path), "--stream", self.name, str(self.counts), *flags]
        commands = (["check", str(path)], ["run", str(path)], send)
        return "\n".join(
            [
                f"Wrote {path}. Next, with the last command in a second terminal:",
                *(f"  episcan {shlex.join(words)}" for words in commands),
                "If you will add rows to that file and send it again, give --mode total each time, the first included.",
            ]
        )


def usable_name(text: str) -> str:
    """A file's name as that of a table."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"[^a-z0-9]+", "-", plain.lower()).strip("-")[:64] or "cases"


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
