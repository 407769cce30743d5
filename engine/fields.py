"""Declaring a setting once, so that the library, the settings file and the command line all check it alike."""

import math
from collections.abc import Iterable
from dataclasses import asdict, field, fields
from numbers import Integral, Real
from typing import Any

from episcan.engine.errors import InputError, suggestion

Bounds = tuple[float, float] | None


def key(
    default: Any,
    meaning: str,
    *,
    choices: Iterable[str] = (),
    within: Bounds = None,
    needs: str = "",
    repeats: bool = False,
    commas: bool = True,
) -> Any:
    """A dataclass field whose metadata holds its `help`, and its `choices` or the bounds that it lies `within`.

    A command that lacks the flag that this one `needs` lacks this one too. A list's flag that `repeats` adds to
    the list each time that it is given, and without `commas` each text is one item, whatever it holds.
    """
    notes = {"help": meaning, "choices": tuple(choices), "within": within, "needs": needs, "repeats": repeats}
    return field(default=default, metadata=notes | {"commas": commas})


def check_keys(settings: Any) -> None:
    """Check each field of a frozen dataclass, and make its numbers plain `int` or `float`."""
    for each in fields(settings):
        value, choices, within = getattr(settings, each.name), each.metadata["choices"], each.metadata["within"]
        if value is None and each.default is None:
            continue
        if choices and value not in choices:
            advice = suggestion(str(value), choices) or f"; use one of {', '.join(choices)}"
            raise InputError(f'{each.name} "{value}" is unknown{advice}')
        if within:
            object.__setattr__(settings, each.name, _number(each.name, value, each.type in (int, int | None), *within))


def shown(settings: Any) -> dict[str, Any]:
    """The settings that shape a result, as JSON values."""
    values = {name: value for name, value in asdict(settings).items() if name != "threads"}
    return {name: list(value) if isinstance(value, tuple) else value for name, value in values.items()}


def _number(name: str, value: Any, whole: bool, low: float, high: float) -> float:
    numeric = not isinstance(value, bool) and isinstance(value, Integral if whole else Real)
    if not (numeric and abs(value) < math.inf):
        raise InputError(f"{name} must be a {'whole ' if whole else ''}number, not {value!r}")
    if not low <= value <= high:
        bounds = f"at least {low:g}" if math.isinf(high) else f"from {low:g} to {int(high):,}"
        raise InputError(f"{name} is {value}; it must be {bounds}")
    return int(value) if whole else float(value)
