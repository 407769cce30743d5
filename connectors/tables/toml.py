"""TOML as people type it, with a remedy for the usual slips."""

import re
import sys
import tomllib
from typing import Any

from episcan.connectors.tables.text import FilePath
from episcan.engine.errors import InputError

_DEEPEST = 32
_SLIPS = (
    (r"(?:= *)?\xa0", "replace the no-break space with a plain one"),
    (r"=[\s\[]*[\u2018\u2019\u201c\u201d\u201e]", "use straight quotes, not curly ones"),
    (r'=\s*"[^"]*\\', "write a path with forward slashes, or in single quotes"),
    (r"=\s*\d\d?[-/.]\d\d?[-/.]\d", "write a date as 2001-11-22"),
    (r"=\s*\d+,\d+\s*(#|$)", "write a number with a decimal point, and no commas"),
    (r"=\s*(True|TRUE|False|FALSE|yes|no)\s*(#|$)", "write true or false, in lower case"),
    (r"=[\s\[]*(?!true\b|false\b)[A-Za-z]", "put text in quotes"),
)


def parse_toml(text: str, path: FilePath) -> dict[str, Any]:
    """The document. An error never quotes the faulty line, which could hold a secret."""
    try:
        _check_bounds(document := tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"\(at line (\d+),", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1]
        remedies = (f"; {remedy}" for slip, remedy in _SLIPS if re.match(rf"[^=#]*{slip}", line))
        raise InputError(f"{path} is not valid TOML: {error}{next(remedies, '')}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path} has a number of over 300 digits, or over {_DEEPEST} nested lists or tables") from None
    return document


def _check_bounds(value: Any, depth: int = 0) -> None:
    """Whoever reads the document may recurse into it, and make any number a float."""
    if depth > _DEEPEST or (isinstance(value, int) and abs(value) > sys.float_info.max):
        raise ValueError
    for each in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        _check_bounds(each, depth + 1)
