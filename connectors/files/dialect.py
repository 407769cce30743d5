"""What a user can say about their tables, where a file cannot say it for itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from episcan.connectors.values.dates import DATE_ORDERS
from episcan.engine.errors import InputError

DECIMALS = {"point": ".", "comma": ","}


def flag(meaning: str, default: Any = None, *, choices: tuple[str, ...] = (), needs: str = "") -> Any:
    """A field that is also a command-line flag, described as the fields of `Settings` are.

    A command that lacks the flag that this one `needs` lacks this one too.
    """
    return field(default=default, metadata={"help": meaning, "choices": choices, "needs": needs})


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """How to read tables. Each field is a flag of every command that reads one."""

    columns: Mapping[str, str] = field(
        default_factory=dict,
        metadata={
            "help": "Your own column names, such as area=Tract,date=Onset. For one file only: shapes.area=GEOID."
        },
    )
    date_order: str | None = flag("Whether 01/02/2024 is day first or month first.", choices=DATE_ORDERS)
    decimal: str | None = flag("The decimal mark, where 1.234 could be read either way.", choices=tuple(DECIMALS))
    encoding: str | None = flag("The code page of text that is not UTF-8, UTF-16 or Windows-1252.")
    sheet: str | None = flag("The sheet of a workbook, or the layer of a GeoPackage, where several would do.")
    cumulative: bool = flag("The counts are running totals.", False)
    skip_unknown: bool = flag("Leave out areas that are not on the map, and report the loss.", False)

    def __post_init__(self) -> None:
        for name, choices in (("date_order", DATE_ORDERS), ("decimal", tuple(DECIMALS))):
            if getattr(self, name) not in (None, *choices):
                raise InputError(f'{name} "{getattr(self, name)}" is unknown; use {" or ".join(choices)}')


PLAIN = Dialect()
