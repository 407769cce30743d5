"""A command's result on stdout: text for people, or JSON for programs."""

import io
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

Page = Annotated[Path | None, typer.Option(help="Also write a page with a map to this file.")]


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
