"""SaTScan's data files, which have no header, as tables. They may be imported CSV files with a map of their fields."""

import csv
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

from episcan.connectors.satscan.parameters import Parameters
from episcan.connectors.tables.dialect import Dialect
from episcan.connectors.tables.grid import Row, gather
from episcan.connectors.tables.headers import Header
from episcan.connectors.tables.reader import to_table
from episcan.connectors.tables.table import Table, Warn
from episcan.connectors.tables.text import read_text
from episcan.engine.errors import InputError, plural

UNDATED = "unspecified"
_CONSTANTS = {"oneCount": "1", "unspecifiedPopDate": UNDATED, "": ""}


def read_records(
    parameters: Parameters, option: str, names: Sequence[str], warn: Warn, *, covariates: bool = True
) -> Table:
    """The file that an option names. Fields after `names` are `covariate1` and so on, or else are passed over."""
    path = parameters.file(option, warn)
    rows = _rows(parameters, option, path)
    if (first := next(rows, None)) is None:
        raise InputError(f"{path} is empty")
    extra = len(first[1]) - len(names) if covariates else 0
    names = [*names, *(f"covariate{number + 1}" for number in range(extra))]

    def checked() -> Iterator[Row]:
        for line, fields in chain([first], rows):
            if len(fields) < len(names) or (covariates and len(fields) > len(names)):
                found = plural(len(fields), "field")
                raise InputError(f"{path} line {line}: the record has {found}, but needs {', '.join(names)}")
            yield line, fields

    grid = gather(Header(names, {name: position for position, name in enumerate(names)}), checked(), " ")
    return to_table(grid, str(path), Dialect(decimal="point"), warn)


def covariates(table: Table) -> list[str]:
    """The names of a table's covariates."""
    return [name for name in table.columns if name.startswith("covariate")]


def _rows(parameters: Parameters, option: str, path: Path) -> Iterator[Row]:
    source = f"{option}-Source"
    parameters.code(f"{source}Type", 0, [0], "0 (text)")
    if path.suffix.lower() in (".dbf", ".shp", ".xls", ".xlsx"):
        raise parameters.error(option, "is not a text file; export it as one, or give it to episcan scan")
    delimiter, quote = parameters.text(f"{source}Delimiter"), parameters.text(f"{source}Grouper", '"')
    if len(delimiter) > 1 or len(quote) > 1 or delimiter == quote:
        raise parameters.error(f"{source}Delimiter", "and its grouper must be two different single characters")
    skip = parameters.whole(f"{source}Skip", 0) + parameters.on(f"{source}FirstRowHeader")
    choices = _field_map(parameters, source)
    imported = any(key.startswith(source.lower()) for key in parameters.options)
    for line, text in enumerate(read_text(path).split("\n"), 1):
        if line <= skip or not text.strip(delimiter + " \t\x1a"):
            continue
        try:
            fields = _split(text, delimiter, quote) if imported else text.split()
            yield line, [_field(choice, fields, line) for choice in choices] if choices else fields
        except (csv.Error, IndexError):
            raise InputError(f"{path} line {line}: the record has an open quote, or too few fields") from None


def _split(text: str, delimiter: str, quote: str) -> list[str]:
    text = text if delimiter else text.replace("\t", " ").strip()
    return next(csv.reader([text], delimiter=delimiter or " ", quotechar=quote, skipinitialspace=True, strict=True))


def _field_map(parameters: Parameters, source: str) -> list[str]:
    name = f"{source}FieldMap"
    if not (text := parameters.text(name).rstrip(", ")):
        if parameters.text(f"{source}LinelistFieldMap"):
            raise parameters.error(f"{source}LinelistFieldMap", f"needs {name}, to tell its fields from covariates")
        return []
    choices = [choice.strip() for choice in text.split(",")]
    if not all(
        each in (*_CONSTANTS, "generatedId") or (each.isdecimal() and 0 < float(each) < 1e9) for each in choices
    ):
        raise parameters.error(name, "must list fields by their number from 1, or oneCount")
    return choices


def _field(choice: str, fields: Sequence[str], line: int) -> str:
    if choice == "generatedId":
        return f"location{line}"
    return _CONSTANTS[choice] if choice in _CONSTANTS else fields[int(float(choice)) - 1]
