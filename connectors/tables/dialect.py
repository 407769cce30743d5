"""What a user can say about their tables, where a file cannot say it for itself."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from episcan.connectors.values.dates import DATE_ORDERS
from episcan.engine.errors import InputError
from episcan.engine.fields import key

DECIMALS = {"point": ".", "comma": ","}
SKIP = "skip"
KEEPABLE = ("sums", "dips", "late-starts", "placeholders")


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """How to read tables. Each field is a flag of every command that reads one."""

    columns: Mapping[str, str] = field(
        default_factory=dict,
        metadata={
            "help": "Your own column names, such as area=Tract,date=Onset. For one file only: shapes.area=GEOID."
        },
    )
    date_order: str | None = key(None, "Whether 01/02/2024 is day first or month first.", choices=DATE_ORDERS)
    decimal: str | None = key(None, "The decimal mark, where 1.234 could be read either way.", choices=tuple(DECIMALS))
    encoding: str | None = key(None, "The code page of text that is not UTF-8, UTF-16 or Windows-1252.")
    sheet: str | None = key(None, "The sheet of a workbook, or the layer of a GeoPackage, where several would do.")
    crs: str | None = key(
        None, "The coordinate system of shapes and of x,y, where the file does not say, such as EPSG:27700."
    )
    where: tuple[str, ...] = key(
        (),
        "Keep the rows of counts with column=value, or leave out those with column!=value. Repeat it for more.",
        repeats=True,
        commas=False,
    )
    cumulative: bool = key(False, "The counts are running totals.")
    skip_unknown: bool = key(False, "Leave out areas that are not on the map, and report the loss.")
    skip_repeats: bool = key(False, "Leave out rows of counts that repeat an earlier row in every column.")
    hidden: str | None = key(
        None, "What to do with hidden counts such as <5, * or -99: skip leaves them out, and a number stands for each."
    )
    hidden_codes: tuple[str, ...] = key(
        (), "The numbers that stand for a hidden count, such as -1. With none, every negative count is a correction."
    )
    keep: tuple[str, ...] = key(
        (), "Count as written what would be left out or mended: sums, dips, late-starts or placeholders.", repeats=True
    )

    def __post_init__(self) -> None:
        for name, choices in (("date_order", DATE_ORDERS), ("decimal", tuple(DECIMALS))):
            if getattr(self, name) not in (None, *choices):
                raise InputError(f'{name} "{getattr(self, name)}" is unknown; use {" or ".join(choices)}')
        if self.hidden not in (None, SKIP) and not re.fullmatch(r"[0-9]{1,9}(\.[0-9]+)?", str(self.hidden)):
            raise InputError(f'hidden "{self.hidden}" is unknown; use {SKIP}, or a number of cases such as 2')
        for kind in self.keep:
            if kind not in KEEPABLE:
                raise InputError(f'keep "{kind}" is unknown; use {", ".join(KEEPABLE)}')


PLAIN = Dialect()
