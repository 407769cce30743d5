"""The output that every follow-up test shares: a summary or JSON on stdout, and warnings on stderr."""

import textwrap
from pathlib import Path
from typing import Annotated

import typer

from episcan.daemon.render.summary import Section, Summary

Report = Annotated[Path | None, typer.Option(help="Also write a page with a map to this file.")]

_WIDTH = 110


def as_text(summary: Summary) -> str:
    """A summary for a terminal."""
    lines = [summary.title, *summary.lines]
    for section in summary.sections:
        lines += ["", section.title, *_table(section)]
        for note in section.notes:
            lines += textwrap.wrap(note, _WIDTH, break_long_words=False, break_on_hyphens=False)
    return "\n".join(lines)


def _table(section: Section) -> list[str]:
    padded = []
    for title, cells in section.filled.items():
        width, pad = max(map(len, (title, *cells))), str.ljust if title in section.text else str.rjust
        padded.append([pad(cell, width) for cell in (title, *cells)])
    return ["  " + "  ".join(row) for row in zip(*padded, strict=True)]
