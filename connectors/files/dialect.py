"""What a user can say about their tables, where a file cannot say it for itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from episcan.connectors.values.dates import DATE_ORDERS
from episcan.engine.errors import InputError
from episcan.engine.fields import key

DECIMALS = {"point": ".", "comma": ","}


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
    where: tuple[str, ...] = key(
        (),
        "Keep the rows of counts with column=value, or leave out those with column!=value. Repeat it for more.",
        repeats=True,
        commas=False,
    )
    cumulative: bool = key(False, "The counts are running totals.")
    skip_unknown: bool = key(False, "Leave out areas that are not on the map, and report the loss.")

    def __post_init__(self) -> None:
        for name, choices in (("date_order", DATE_ORDERS), ("decimal", tuple(DECIMALS))):
            if getattr(self, name) not in (None, *choices):
                raise InputError(f'{name} "{getattr(self, name)}" is unknown; use {" or ".join(choices)}')


PLAIN = Dialect()
