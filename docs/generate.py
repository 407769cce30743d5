"""Write docs/reference.md from the code: `make docs`.

A key is described by its `#:` comment, on its line or the one above, which costs the program nothing at start-up.
A key with no comment is described by its `key(...)`, or else by the flag of its name.
"""

import inspect
import re
import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import typer
from pydantic import SecretStr

from episcan.config.notifiers import Notifier
from episcan.config.schema import Config
from episcan.config.section import Section
from episcan.connectors.notifiers import kinds
from episcan.daemon.cli import COMMANDS

PAGE = Path(__file__).with_name("reference.md")

_OPENING = """\
# Settings and flags

<!-- Written by `make docs`. Change the descriptions in the code. -->

The service reads one TOML file. `episcan init` writes one, [example.toml](../config/example.toml) shows another, and
`episcan check` validates it. Paths are relative to the file, and an unknown key is an error. `${NAME}` in any text is
that environment variable, and `$${NAME}` is the characters themselves.

Defaults are in brackets, and bars separate choices. A key marked † is also a flag: `max_window` is `--max-window`."""
_ON_COMMANDS = "Each command's own flags follow. Its `--help` also lists those that it takes from above."
_WIDEST_COMMAND = "replay"  # it has a flag for every key that is one
_ENGINE_GROUPS = {"scan": "Scan keys"}
_EXPLAINED_ELSEWHERE = {"--mode": "[How the rows count](sending.md)."}
# Some commands word these flags for their own data. The page describes each once, and leaves the rest to `--help`.
_REWORDED = {
    "--history",
    "--intensity-replicates",
    "--max-areas",
    "--max-population",
    "--points",
    "--replicates",
    "--report",
    "--skip-unknown",
    "--stream-column",
}
_FOR_ONE_METHOD = re.compile(r"[\w-]+: ")
_LEFT_OUT = re.compile(r"(?<=[.;]) (?:When left out, ([^.]+)|([^.;:]+) when left out)\.$")


@dataclass(frozen=True)
class Entry:
    """A key or a flag. `default` is empty where there is none to show."""

    name: str
    default: str
    meaning: str
    of_tables: bool = False

    @property
    def as_flag(self) -> tuple[str, str]:
        """What a key and a flag share when they are one thing."""
        return "--" + self.name.removeprefix("--").replace("_", "-"), self.meaning


@dataclass(frozen=True)
class Command:
    """One command, with each of its flags."""

    usage: str
    summary: str
    flags: tuple[Entry, ...]


Groups = Mapping[str, list[Entry]]


def commands() -> dict[str, Command]:
    """Every command by its words, such as `store backup`."""
    found = {}
    for name in COMMANDS:
        module = import_module(f"episcan.daemon.cli.{name}")
        application = next(each for each in vars(module).values() if isinstance(each, typer.Typer))
        top = typer.main.get_command(application)
        for word, command in getattr(top, "commands", {"": top}).items():
            words = f"{name} {word}".strip()
            found[words] = _command(words, command)
    return found


def _command(words: str, command: Any) -> Command:
    types = command.callback.__annotations__
    usage, flags = ["episcan", words], []
    for each in command.params:
        if each.param_type_name == "argument":
            name = each.metavar or each.name.upper()
            usage.append(name if each.required else f"[{name}]")
        else:
            meaning = _with_choices(each.help or "", _literals(types[each.name]))
            default = "required" if each.required else _shown(each.default)
            flags.append(Entry(each.opts[0], default, meaning, of_tables=bool(each.rich_help_panel)))
    return Command(" ".join(usage), command.help.partition("\n")[0], tuple(flags))


def tables(flags: Mapping[str, Entry]) -> dict[str, list[Entry]]:
    """The keys of the settings file, under their headings."""
    found = {}
    for name, field in Config.model_fields.items():
        named = get_origin(field.annotation) is dict
        section = next(each for each in (*get_args(field.annotation), field.annotation) if _is_section(each))
        found[f"`[{name}.NAME]`" if named else f"`[{name}]`"] = list(_keys(section, flags))
        for group, inner in section.model_fields.items():
            if nested := next(filter(_is_section, (*get_args(inner.annotation), inner.annotation)), None):
                found[f"`[{name}.NAME.{group}]`"] = list(_keys(nested, flags))
            if is_dataclass(inner.annotation):
                found[_ENGINE_GROUPS.get(group, "Detector keys")] = list(_engine_keys(inner.annotation))
        if section is Notifier:
            common = set(_keys(Notifier, flags))
            for kind, module in kinds().items():
                found[f'`type = "{kind}"`'] = [each for each in _keys(module.Settings, flags) if each not in common]
    return found


def _is_section(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, Section)


def _keys(section: type[Section], flags: Mapping[str, Entry]) -> Iterator[Entry]:
    for name, field in section.model_fields.items():
        if not is_dataclass(field.annotation):
            meaning = _with_choices(_comment(section, name), _choices(field.annotation))
            if not meaning and (flag := flags.get("--" + name.replace("_", "-"))):
                meaning = flag.meaning
            yield Entry(name, "required" if field.is_required() else _shown(field.default), meaning)


def _engine_keys(settings: Any) -> Iterator[Entry]:
    for each in fields(settings):
        yield Entry(each.name, _shown(each.default), _with_choices(each.metadata["help"], each.metadata["choices"]))


def _comment(section: type[Section], name: str) -> str:
    owner = next(each for each in section.__mro__ if name in inspect.get_annotations(each))
    found = re.search(rf"^(?:    #: (.*)\n)?    {name}: .*?(?:  #: (.*))?$", inspect.getsource(owner), re.MULTILINE)
    return found[1] or found[2] or ""


def _literals(kind: Any) -> tuple[str, ...]:
    if get_origin(kind) is Literal:
        return get_args(kind)
    return tuple(value for each in get_args(kind) for value in _literals(each))


def _choices(kind: Any) -> tuple[str, ...]:
    members = getattr(kind, "__members__", {})
    return tuple(each.value for each in members.values()) or _literals(kind)


def _with_choices(meaning: str, choices: Any) -> str:
    """In the words of the flags' help."""
    return f"{meaning} One of: {', '.join(choices)}." if meaning and choices else meaning


def _shown(default: Any) -> str:
    if isinstance(default, SecretStr):
        return default.get_secret_value()
    if default is False or default in (None, "", (), [], {}):
        return ""
    return f"{default:g}" if isinstance(default, float) else str(default)


def _shared(every: Mapping[str, Command], keys: Groups) -> dict[str, list[Entry]]:
    """The flags that are no key, and that several commands have."""
    taken = {each.as_flag for entries in keys.values() for each in entries}
    uses = Counter(flag for command in every.values() for flag in command.flags if flag.as_flag not in taken)
    reworded_keys = _REWORDED & {name for name, _ in taken}
    several = [flag for flag, count in uses.items() if count > 1 and flag.name not in reworded_keys]
    return {
        "Count flags": [flag for flag in several if flag.of_tables],
        "Other shared flags": [flag for flag in several if not flag.of_tables],
    }


def _item(entry: Entry, mark: str = "") -> str:
    """One line of a list. A default that the help gives in words moves into the brackets."""
    meaning, _, choices = entry.meaning.partition(" One of: ")
    meaning, default = _EXPLAINED_ELSEWHERE.get(entry.name, meaning), entry.default
    if not default and not _FOR_ONE_METHOD.match(meaning) and (found := _LEFT_OUT.search(meaning)):
        words = found[1] or found[2]
        meaning, default = meaning[: found.start() - 1] + ".", words[0].lower() + words[1:]
    head = f"`{entry.name}`{mark}"
    if choices:
        head += f" `{choices.removesuffix('.').replace(', ', '|')}`"
    if default:
        head += f" ({default})"
    return f"- {head}: {meaning}"


def _describe(command: Command, groups: Groups) -> Iterator[str]:
    homes = {each.as_flag: each for entries in groups.values() for each in entries}
    sentences = [command.summary]
    changed = [each for each in command.flags if each.default not in ("", homes.get(each.as_flag, each).default)]
    if changed:
        sentences.append(f"Its own defaults are {', '.join(f'`{each.name} {each.default}`' for each in changed)}.")
    yield f"### `{command.usage}`"
    yield " ".join(sentences)
    if own := [_item(each) for each in command.flags if each.as_flag not in homes and each.name not in _REWORDED]:
        yield "\n".join(own)


def _wrapped(line: str) -> str:
    indent = "  " if line.startswith("- ") else ""
    return textwrap.fill(line, 120, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)


def contents() -> tuple[Groups, dict[str, Command]]:
    """The keys and the commands."""
    every = commands()
    return tables({flag.name: flag for flag in every[_WIDEST_COMMAND].flags}), every


def page() -> str:
    """The whole text."""
    keys, every = contents()
    flags = {flag.as_flag for command in every.values() for flag in command.flags}
    shared = _shared(every, keys)
    blocks = [_OPENING]
    for title, entries in (keys | shared).items():
        marked = (_item(each, "†" * (title in keys and each.as_flag in flags)) for each in entries)
        level = "##" if title.startswith("`[") or title in shared else "###"
        blocks += [f"{level} {title}", "\n".join(marked)]
    groups = {title: [each for each in entries if each.as_flag in flags] for title, entries in (keys | shared).items()}
    blocks += ["## Commands", _ON_COMMANDS]
    for command in every.values():
        blocks += _describe(command, groups)
    return "\n".join(map(_wrapped, "\n\n".join(blocks).splitlines())) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
