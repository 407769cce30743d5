"""A command's result on stdout: text for people, or JSON for programs."""

import io
import sys
from collections.abc import Callable, Mapping
from typing import Any


def print_json(values: Mapping[str, Any]) -> None:
    """One line of UTF-8, whatever the locale."""
    import msgspec

    try:
        line = msgspec.json.encode(values)
    except UnicodeEncodeError:  # a file's name that is not valid in the locale
        import json

        line = json.dumps(values).encode()
    sys.stdout.flush()
    sys.stdout.buffer.write(line + b"\n")
    sys.stdout.buffer.flush()


def print_text(text: object) -> None:
    """A name that the terminal's encoding lacks is escaped, and never costs the result."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    print(text)


def print_result(as_json: bool, values: Callable[[], Mapping[str, Any]], text: Callable[[], object]) -> None:
    """Only the form that was asked for is made."""
    if as_json:
        print_json(values())
    else:
        print_text(text())
