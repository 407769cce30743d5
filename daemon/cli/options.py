"""Groups of flags that several commands share, each made from the fields of a dataclass.

    @app.command()
    @grouped
    def replay(files: Files, settings: Annotated[Settings, Group(omit=("since",))], lag: Lag = 0) -> None: ...

`Settings` gives the scan's flags, `Files` the files' flags, and `Dialect` (part of `Files`) the way to read tables.
"""

import csv
import inspect
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import MISSING, Field, dataclass, field, fields, is_dataclass
from datetime import date
from functools import wraps
from types import NoneType, UnionType
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import typer

from episcan.connectors.values.dates import parse_span
from episcan.engine.errors import InputError

History = Annotated[int | None, typer.Option(min=1, help="Periods to use, the window included, back from the end.")]
Lag = Annotated[int, typer.Option(min=0, help="Latest periods to leave out as incomplete.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
StreamColumn = Annotated[
    str | None,
    typer.Option(metavar="COLUMN", help="Take each value in this column of the counts, such as disease, as a stream."),
]
Force = Annotated[bool, typer.Option("--force", help="Replace settings that are already there.")]

_PANELS = {"Settings": "Analysis", "Files": "Files", "Dialect": "Reading tables"}
_PLAIN_TYPES = {"str", "int", "float", "bool", "Path"}


@dataclass(frozen=True)
class Group:
    """Fits a group to one command: the fields that get no flag, and other defaults."""

    omit: tuple[str, ...] = ()
    defaults: Mapping[str, Any] = field(default_factory=dict)


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Turn each dataclass parameter of a Typer command into flags, and call the command with the instance."""
    hints = get_type_hints(command, include_extras=True)
    groups: dict[str, tuple[Any, Group]] = {}
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        kind, *notes = get_args(hints[name]) if get_origin(hints[name]) is Annotated else (hints[name],)
        if is_dataclass(kind):
            groups[name] = kind, next((note for note in notes if isinstance(note, Group)), Group())
            parameters.extend(_flags(*groups[name]))
        else:
            parameters.append(parameter.replace(kind=parameter.KEYWORD_ONLY, annotation=hints[name]))

    @wraps(command)
    def call(**values: Any) -> None:
        order = values.get("date_order")
        built = {name: _build(kind, group, values, order) for name, (kind, group) in groups.items()}
        command(**values, **built)

    call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return call


def print_warnings(warnings: Iterable[str]) -> None:
    """One line each, on stderr."""
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def _members(kind: Any, group: Group) -> Iterator[tuple[Field[Any], Any]]:
    """The fields that have flags, each with its type less `None`."""
    hints = get_type_hints(kind)
    for key in fields(kind):
        if key.name not in group.omit and key.metadata.get("needs") not in group.omit:
            options = get_args(hints[key.name]) if isinstance(hints[key.name], UnionType) else (hints[key.name],)
            yield key, next(option for option in options if option is not NoneType)


def _flags(kind: Any, group: Group) -> Iterator[inspect.Parameter]:
    for key, base in _members(kind, group):
        if is_dataclass(base):
            yield from _flags(base, group)
            continue
        default = group.defaults.get(key.name, None if key.default is MISSING else key.default)
        choices = key.metadata.get("choices")
        meaning = key.metadata["help"] + (f" One of: {', '.join(choices)}." if choices else "")
        name = "--" + key.name.replace("_", "-")
        metavar = "NAME" if choices else None
        if base.__name__ not in _PLAIN_TYPES:
            metavar, base, default = "DATE" if base is date else "LIST", str, None
        if key.metadata.get("repeats"):
            metavar, base = metavar if key.metadata["commas"] else "TEXT", list[str]
        option = typer.Option(
            f"{name}/--no-{name[2:]}" if default is True else name,
            help=meaning,
            metavar=metavar,
            rich_help_panel=_PANELS.get(kind.__name__),
        )
        annotation = Annotated[base | None if default is None else base, option]  # type: ignore[valid-type]
        yield inspect.Parameter(key.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _build(kind: Any, group: Group, values: dict[str, Any], date_order: str | None) -> Any:
    """An instance, from the values that it takes out of `values`."""
    given = {key.name: group.defaults[key.name] for key in fields(kind) if key.name in group.defaults}
    for key, base in _members(kind, group):
        if is_dataclass(base):
            given[key.name] = _build(base, group, values, date_order)
        elif (value := values.pop(key.name)) is not None:
            if not key.metadata.get("commas", True):
                given[key.name] = tuple(value)
                continue
            if key.metadata.get("repeats"):
                value = ",".join(value)
            try:
                given[key.name] = value if base.__name__ in _PLAIN_TYPES else _parsed(value, base, date_order)
            except (ValueError, csv.Error) as error:
                raise InputError(f"--{key.name.replace('_', '-')}: {error}") from None
    return kind(**given)


def _parsed(text: str, base: Any, date_order: str | None) -> Any:
    if base is date:
        return parse_span(text, date_order=date_order).first
    items = [item.strip() for item in next(csv.reader([text]), []) if item.strip()]
    if get_origin(base) is Mapping:
        if faulty := [item for item in items if "=" not in item]:
            raise InputError(f'"{faulty[0]}" needs the form ours=yours, such as area=Tract')
        return {ours.strip(): yours.strip() for ours, _, yours in (item.partition("=") for item in items)}
    if get_args(base)[0] is str and len(set(items)) < len(items):
        raise InputError(f'"{text}" repeats a name')
    return tuple(map(get_args(base)[0], items))
