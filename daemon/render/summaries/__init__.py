"""A result as a heading and tables of text, which a terminal and a page show alike. Each command has a module."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from episcan.engine.wording import MISSING

WIDTH = 110


@dataclass(frozen=True)
class Section:
    """A table and the notes under it. Its columns are numbers, except those in `text`."""

    title: str
    columns: Mapping[str, Sequence[str]]
    notes: Sequence[str] = ()
    text: Sequence[str] = ()

    @property
    def filled(self) -> dict[str, Sequence[str]]:
        """The columns that say something."""
        return {title: cells for title, cells in self.columns.items() if set(cells) - {MISSING}}

    def table(self) -> list[str]:
        """Lines for a terminal, whose encoding may have no dash but the hyphen."""
        padded = []
        for title, cells in self.filled.items():
            width, pad = max(map(len, (title, *cells))), str.ljust if title in self.text else str.rjust
            padded.append([pad("-" if cell == MISSING else cell, width) for cell in (title, *cells)])
        return ["  ".join(row) for row in zip(*padded, strict=True)]

    def lines(self) -> list[str]:
        """The title, the table and the notes."""
        lines = [self.title, *(f"  {row}" for row in self.table())]
        for note in self.notes:
            lines += textwrap.wrap(note, WIDTH, break_long_words=False, break_on_hyphens=False)
        return lines


@dataclass(frozen=True)
class Summary:
    """A heading, the lines under it, and tables."""

    title: str
    lines: Sequence[str]
    sections: Sequence[Section]

    def __str__(self) -> str:
        lines = [self.title, *self.lines]
        for section in self.sections:
            lines += ["", *section.lines()]
        return "\n".join(lines)
