"""Reading the settings file."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from episcan.config.schema import Config
from episcan.config.section import UnknownKeyError
from episcan.connectors import notifiers
from episcan.connectors.files import read_text
from episcan.connectors.tables.toml import parse_toml
from episcan.engine.errors import InputError

_VARIABLE = re.compile(r"\$(\$?)\{([A-Za-z_][A-Za-z0-9_]*)\}")
_NAMED = ("maps", "streams", "analyses", "notifiers")
_PLAIN_WORDS = {
    "missing": "is required",
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "tuple_type": "must be a list",
    "path_type": "must be a path, in quotes",
    "too_short": "must not be empty",
}


def load_config(path: str | Path) -> Config:
    """Read and check the settings. `${NAME}` in any text stands for that environment variable.

    Raises:
        InputError: Naming the file, line and key of each mistake. No value that could be a secret is quoted.
    """
    path = Path(path)
    text = read_text(path)
    try:
        values = _expand(parse_toml(text, path), (), path, text)
        return Config.model_validate(values, context={"folder": path.absolute().parent, "notifiers": notifiers.kinds()})
    except ValidationError as error:
        raise InputError("\n".join(dict.fromkeys(_explain(each, path, text) for each in error.errors()))) from None


def _expand(value: Any, keys: tuple[str, ...], path: Path, text: str) -> Any:
    def substitute(match: re.Match[str]) -> str:
        if match[1]:
            return match[0][1:]
        if not os.environ.get(match[2]):
            raise InputError(f"{_where(keys, path, text)} needs the environment variable {match[2]}, which is not set")
        return os.environ[match[2]]

    if isinstance(value, dict):
        return {key: _expand(each, (*keys, key), path, text) for key, each in value.items()}
    if isinstance(value, list):
        return [_expand(each, keys, path, text) for each in value]
    return _VARIABLE.sub(substitute, value) if isinstance(value, str) else value


def _explain(error: Any, path: Path, text: str) -> str:
    keys = [key for key in error["loc"] if isinstance(key, str) and key != "[key]"]
    cause = error.get("ctx", {}).get("error")
    message = str(cause or _PLAIN_WORDS.get(error["type"]) or error["msg"].replace("Input should", "must"))
    if isinstance(cause, UnknownKeyError):
        keys.append(cause.key)
    elif isinstance(cause, InputError) and isinstance(error["input"], dict):
        first, _, rest = message.partition(" ")  # the engine's messages open with the key
        keys, message = ([*keys, first], rest) if first in error["input"] else (keys, f"is refused: {message}")
    elif len(keys) == 2 and keys[0] in _NAMED and not isinstance(error["input"], dict) and "[key]" not in error["loc"]:
        keys, message = keys[:1], f"needs a name, as in [{keys[0]}.NAME]"
    elif "[key]" in error["loc"] or (error["type"] == "string_pattern_mismatch" and keys[-1] in ("map", "stream")):
        message = "is no usable name; use up to 64 letters, digits, dots, hyphens and underscores"
    return f"{_where(keys, path, text)} {message}"


def _where(keys: Sequence[str], path: Path, text: str) -> str:
    """The file, the line of the key or else of its nearest table, and the key."""
    table: list[str] = []
    found = (0, 0)
    for number, line in enumerate(text.splitlines(), 1):
        match = re.match(r"""(\[?)([\w\s."'-]+)[\]=]""", line.lstrip())
        if match:
            parts = [part.strip(" \t\"'") for part in match[2].split(".")]
            table = parts if match[1] else table
            here = parts if match[1] else table + parts
            depth = min(len(here), len(keys))
            if here[:depth] == list(keys[:depth]) and depth > found[0]:
                found = (depth, number)
    return f"{path}{f' line {found[1]}' if found[1] else ''}: {'.'.join(keys)}".rstrip()
