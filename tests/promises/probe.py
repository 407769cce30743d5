"""What an installed episcan offers without a service. `python probe.py PART` prints one part as JSON.

It runs under any release's interpreter, in an empty folder, and so imports nothing from `tests`.
"""

import dataclasses
import inspect
import io
import json
import math
import re
import sys
from contextlib import redirect_stdout
from enum import Enum
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from typing import Literal, get_args, get_origin, get_type_hints
from unittest.mock import patch

_JSON_TYPES = {bool: "boolean", int: "number", float: "number", str: "string", list: "array", dict: "object"}


def fields(*values):
    """The type at each path in these JSON values, as in `{"clusters[].llr": "number"}`."""
    found = {}

    def visit(path, value):
        if path and found.get(path, "any") == "any":
            found[path] = _JSON_TYPES.get(type(value), "any")
        if isinstance(value, dict):
            for key, each in value.items():
                visit(f"{path}.{key}" if path else key, each)
        elif isinstance(value, list):
            for each in value:
                visit(f"{path}[]", each)

    for value in values:
        visit("", value)
    return found


def limits(least, most):
    given = {"least": least, "most": most}
    return {name: limit for name, limit in given.items() if limit is not None and math.isfinite(limit)}


def _plain(value):
    """A default as JSON. A class's name is left out, as a user never wrote it."""
    if isinstance(value, Enum):
        return value.value
    if hasattr(value, "get_secret_value"):
        return value.get_secret_value()
    if isinstance(value, tuple | list):
        return [_plain(each) for each in value]
    if dataclasses.is_dataclass(value):
        return {each.name: _plain(getattr(value, each.name)) for each in dataclasses.fields(value)}
    return value if value is None or type(value) in _JSON_TYPES else "an object"


# Python names

_MODULE = re.compile(r"\bepiscan\.(?:engine|config|connectors|daemon)(?:\.[a-z_]+)*")
_MEMBER = re.compile(r"\.(\w+)|`(\w+)\(|^\| `(\w+)` \|", re.MULTILINE)  # used, called, or heading a table's row


def _arguments(function):
    found = {"required": []}
    given = [each for name, each in inspect.signature(function).parameters.items() if name != "self"]
    for position, each in enumerate(given):
        facts = found[each.name] = {}
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD):
            facts["position"] = position
        if each.kind in (each.KEYWORD_ONLY, each.POSITIONAL_OR_KEYWORD):
            facts["keyword"] = True
        if each.default is not each.empty:
            facts["default"] = _plain(each.default)
        elif each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            found["required"].append(each.name)
    return found


def _within(hint):
    """A type, and every type that it is made of."""
    return [hint, *(inner for each in get_args(hint) for inner in _within(each))]


def _attributes(kind):
    """A dataclass's fields, each with those of a class that has no public name, such as `Result.null`'s."""
    hints, found = get_type_hints(kind), {}
    for name in (each.name for each in dataclasses.fields(kind) if not each.name.startswith("_")):
        inner = [each for each in _within(hints[name]) if dataclasses.is_dataclass(each)]
        found[name] = {each.name: {} for held in inner for each in dataclasses.fields(held) if each.name[0] != "_"}
    return found


def _described(thing):
    if not inspect.isclass(thing):
        return {"arguments": _arguments(thing)}
    if issubclass(thing, Enum):
        return {"values": {each.name: each.value for each in thing}, "is_text": issubclass(thing, str)}
    if issubclass(thing, Exception):
        return {"bases": [each.__name__ for each in thing.__mro__[1:] if each.__module__ == "builtins"]}
    public = {name: member for name, member in inspect.getmembers(thing) if not name.startswith("_")}
    methods = {
        name: member for name, member in public.items() if inspect.isfunction(member) or inspect.ismethod(member)
    }
    attributes = {name: {} for name in public if name not in methods}
    return {
        "arguments": _arguments(thing),
        "attributes": attributes | (_attributes(thing) if dataclasses.is_dataclass(thing) else {}),
        "methods": {name: _arguments(method) for name, method in methods.items()},
    }


def python(*names):
    """Those of these dotted names that can be imported."""
    found = {}
    for name in names:
        module, _, last = name.rpartition(".")
        try:
            thing = getattr(import_module(module), last)
        except (ImportError, AttributeError):
            continue
        found[name] = _described(thing)
    return found


def documented(checkout):
    """What the modules that the manual names export, with their fields and the other members that it mentions."""
    pages = [each.read_text() for each in (Path(checkout, "README.md"), *Path(checkout, "docs").glob("*.md"))]
    modules = {each for page in pages for each in _MODULE.findall(page)}
    library = _MODULE.sub("", "\n".join(page for page in pages if "from episcan" in page))
    mentioned = {"".join(each) for each in _MEMBER.findall(library)}
    found = {}
    for module in map(import_module, sorted(modules)):
        own = [name for name, each in vars(module).items() if getattr(each, "__module__", "") == module.__name__]
        for name in getattr(module, "__all__", [each for each in own if not each.startswith("_")]):
            thing = getattr(module, name)
            facts = found[f"{module.__name__}.{name}"] = _described(thing)
            kept = mentioned | set(getattr(thing, "__dataclass_fields__", ()))
            for part in {"attributes", "methods"} & set(facts):
                facts[part] = {member: each for member, each in facts[part].items() if member in kept}
    return found


# Commands


def _episcan(line):
    """The exit code and output of the installed command's entry point. One process saves a second of imports each."""
    [entry] = entry_points(group="console_scripts", name="episcan")
    code = 0
    with patch("sys.argv", ["episcan", *line.split()]), redirect_stdout(io.TextIOWrapper(io.BytesIO())) as output:
        try:
            entry.load()()
        except SystemExit as stop:
            code = stop.code
    output.seek(0)
    return code, output.read()


def _choices(hint):
    if isinstance(hint, type(Enum)):
        return [each.value for each in hint]
    return list(get_args(hint)) if get_origin(hint) is Literal else []


def _flags(name, command):
    if subcommands := getattr(command, "commands", None):
        for word, each in subcommands.items():
            yield from _flags(f"{name} {word}", each)
        return
    found, position = {"required": []}, 0
    for each in command.params:
        if each.param_type_name == "argument":
            position += 1
            spellings = [f"argument {position}"]
        else:
            spellings = [*each.opts, *each.secondary_opts]
        hint = each.type_descriptor.annotation
        facts = {"takes": hint.__name__} | limits(each.min, each.max)
        facts |= {} if each.required else {"default": _plain(each.default)}
        facts |= {"variable": each.envvar} if each.envvar else {}
        listed = re.search(r"One of: (.+?)\.(?: |$)", each.help or "")
        if choices := _choices(hint) or (listed and listed[1].split(", ")):
            facts |= {"takes": "choice", "choices": choices}
        found |= dict.fromkeys(spellings, facts)
        found["required"] += spellings[:1] * each.required
    yield name, found | {spelling: {} for spelling in command.context_settings.get("help_option_names", ["--help"])}


def commands():
    """Each command that `episcan --help` lists, as its parser is about to be called."""
    import typer

    found = {"episcan": {flag: {} for flag in ("--help", "-h", "--version") if _episcan(flag)[0] == 0}}
    for name in re.findall(r"^  ([a-z-]+)  ", _episcan("--help")[1], re.MULTILINE):
        with patch.object(typer.Typer, "__call__", autospec=True) as called:
            _episcan(f"{name} --help")
        found |= _flags(f"episcan {name}", typer.main.get_command(called.call_args.args[0]))
    return found


# Settings

_LEAST_SETTINGS = {
    "store": "",
    "kafka": 'bootstrap_servers = ["127.0.0.1:1"]',
    "http": "",
    "dask": 'scheduler = "tcp://127.0.0.1:1"',
    "maps.NAME": 'areas = "areas.csv"',
    "streams.NAME": 'map = "NAME"',
    "analyses.NAME": 'stream = "NAME"',
    "notifiers.webhook": 'type = "webhook"\nurl = "http://127.0.0.1:1"\nsecret = "0123456789abcdef"',
    "notifiers.email": 'type = "email"\nserver = "127.0.0.1:1"\nsender = "a@health.example"\nto = "b@health.example"',
    "notifiers.alertmanager": 'type = "alertmanager"\nurl = "http://127.0.0.1:1"',
}


def _keys(table):
    from pydantic import TypeAdapter

    found = {"required": []}
    for name, field in type(table).model_fields.items():
        if dataclasses.is_dataclass(group := getattr(table, name)):  # the engine's keys are written beside the others
            for each in dataclasses.fields(group):
                facts = found[each.name] = {"default": _plain(each.default)}
                facts |= {"choices": list(each.metadata["choices"])} if each.metadata.get("choices") else {}
                facts |= limits(*each.metadata.get("within") or (None, None))
            continue
        name = field.alias or name
        facts = found[name] = accepted(TypeAdapter(field.rebuild_annotation()).json_schema())
        if field.is_required():
            found["required"].append(name)
        else:
            facts["default"] = _plain(field.get_default(call_default_factory=True))
    return found


def accepted(schema):
    """The types, choices and limits of a JSON schema."""
    options = [schema, *schema.get("anyOf", ()), *schema.get("$defs", {}).values()]

    def first(*keys):
        return next((each[key] for each in options for key in keys if key in each), None)

    facts = {"types": sorted({each["type"] for each in options if "type" in each}), "choices": first("enum")}
    least = first("minimum", "exclusiveMinimum", "minLength", "minItems")
    most = first("maximum", "maxLength", "maxItems", "maxProperties")
    return {name: each for name, each in facts.items() if each} | limits(least, most)


def settings():
    """The keys of each table that the loader makes of the least settings, wherever their classes live."""
    from episcan.connectors.settings import load_config

    Path("least.toml").write_text("".join(f"[{name}]\n{keys}\n" for name, keys in _LEAST_SETTINGS.items()))
    config = load_config("least.toml")
    found = {"tables": {"required": [name for name, each in type(config).model_fields.items() if each.is_required()]}}
    for name in _LEAST_SETTINGS:
        kind, _, member = name.partition(".")
        found[f"[{name}]"] = _keys(getattr(config, kind)[member] if member else getattr(config, kind))
    return found


# What the commands print and write

_TOWN = "--areas areas.csv --counts counts.csv"
_SCAN = f"{_TOWN} --max-window 3 --replicates 99 --intensity-replicates 10"
_LINKED = f"{_SCAN} --adjacency adjacency.csv --max-areas 4"
_JSON_LINES = {
    "scan": f"scan {_SCAN}",
    "scan, elliptic": f"scan {_SCAN} --zones elliptic",
    "scan, genetic": f"scan {_LINKED} --zones genetic",
    "scan, disaggregated": f"scan {_SCAN} --zones disaggregated",
    "satscan": "satscan job.prm out.txt",
    "replay": f"replay {_SCAN} --from 2024-03-20",
    "replay, cusum": f"replay {_SCAN} --from 2024-03-20 --detector cusum --history 20",
    "evaluate": f"evaluate {_SCAN} --history 20 --runs 4 --risk 9 --quiet-periods 5",
    "investigate points": "investigate points people.csv --replicates 19 --intensity-replicates 10",
    "investigate focused": f"investigate focused {_TOWN} --sites sites.csv --replicates 19 --test stone",
    "investigate generic": f"investigate generic {_TOWN} --start 2024-03-20 --replicates 19",
    "investigate scenarios": f"investigate scenarios {_LINKED} --scenarios river.toml",
}


def _write_inputs():
    places = [(area, area % 4, area // 4) for area in range(16)]
    cells = [
        (a, day, 30 if day == 20 and max(x, y) < 2 else 2 + (a + day) % 2) for a, x, y in places for day in range(1, 21)
    ]
    borders = [(a, b) for a, x, y in places for b, u, v in places if abs(x - u) + abs(y - v) == 1]
    job = "CaseFile=job.cas CoordinatesFile=job.geo CoordinatesType=0 PrecisionCaseTimes=3 StartDate=2024/3/1 "
    job += "EndDate=2024/3/20 AnalysisType=4 ModelType=2 TimeAggregationUnits=3 TimeAggregationLength=1 "
    job += "MonteCarloReps=999 PrintAsciiColumnHeaders=y"
    files = {
        "areas.csv": ["area,x,y,population", *(f"A{area},{x},{y},1000" for area, x, y in places)],
        "counts.csv": ["area,date,count", *(f"A{area},2024-03-{day:02d},{count}" for area, day, count in cells)],
        "adjacency.csv": ["area,neighbour", *(f"A{area},A{other}" for area, other in borders)],
        "people.csv": ["x,y,case", *(f"{x},{y},{int(max(x, y) < 2)}" for _, x, y in places)],
        "sites.csv": ["name,x,y", "Works,0.4,0.4", "Quarry,3,2.5"],
        "river.toml": ["[scenarios.river]", 'reinforce = ["A0", "A1", "A4"]'],
        "job.geo": [f"A{area} {x} {y}" for area, x, y in places],
        "job.cas": [f"A{area} {count} 2024/3/{day}" for area, day, count in cells],
        "job.prm": ["[Input]", *job.split()],
    }
    for name, lines in files.items():
        Path(name).write_text("\n".join(lines) + "\n")


def outputs():
    """The fields of each command's `--json`, and the columns of the tables that `satscan` writes."""
    _write_inputs()
    found = {}
    for name, line in _JSON_LINES.items():
        code, text = _episcan(f"{line} --json")
        found[name] = f"exit code {code}" if code else fields(*map(json.loads, text.splitlines()))
    for file in sorted(Path().glob("out.*.txt")):
        found[file.name] = {name: place for place, name in enumerate(file.read_text().splitlines()[0].split())}
    return found


if __name__ == "__main__":
    part = {each.__name__: each for each in (python, documented, commands, settings, outputs)}[sys.argv[1]]
    print(json.dumps(part(*sys.argv[2:])))
