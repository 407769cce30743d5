"""Calling a command without Typer's parser where its flags are plain.

Typer loads pydantic to parse, which is a good part of a small scan's time. Help and every mistake still go to Typer.
"""

import inspect
import os
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, get_args, get_origin

import typer

_PLAIN = {int: r"[0-9]{1,18}", float: r"[0-9]{1,18}(\.[0-9]+)?", str: r"[^-].*", Path: r"[^-].*"}


def with_shortcut(app: typer.Typer, command: Callable[..., None]) -> Callable[..., None]:
    """What to call in place of an application whose one command has only options, all with defaults."""

    def run(args: Sequence[str], prog_name: str) -> None:
        if (values := plain_values(command, args)) is None:
            app(args=args, prog_name=prog_name)
            return
        try:
            command(**values)
            sys.stdout.flush()
        except BrokenPipeError:  # as under `| head`; the exit's own flush must not fail again
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(1)

    return run


def plain_values(command: Callable[..., None], args: Sequence[str]) -> dict[str, Any] | None:
    """A value for each parameter, or None unless every word is a known flag or a value that needs no comment."""
    parameters = inspect.signature(command).parameters
    values = {name: parameter.default for name, parameter in parameters.items()}
    names = {"--" + name.removeprefix("as_").replace("_", "-"): name for name in parameters}  # as_json is --json
    words = iter(args)
    for word in words:
        flag, equals, text = word.partition("=")
        if flag not in names:
            return None
        kind, option = get_args(parameters[names[flag]].annotation)
        kind = (*get_args(kind), kind)[0]
        if kind is bool and not equals:
            values[names[flag]] = True
            continue
        text = text if equals else next(words, "")
        repeats = get_origin(kind) is list
        kind = get_args(kind)[0] if repeats else kind
        if kind not in _PLAIN or not re.fullmatch(_PLAIN[kind], text):
            return None
        value = kind(text)
        values[names[flag]] = [*(values[names[flag]] or ()), value] if repeats else value
        if (option.min is not None and value < option.min) or (option.max is not None and value > option.max):
            return None
    return values
