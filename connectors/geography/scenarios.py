"""Reading a scenario file: TOML, with one `[scenarios.NAME]` table of changes to a map's adjacency for each."""

from dataclasses import fields
from typing import Any

from episcan.connectors.tables.text import FilePath, read_text
from episcan.connectors.tables.toml import parse_toml
from episcan.engine.data import Map
from episcan.engine.errors import InputError, listing, suggestion
from episcan.engine.scenarios.compare import UNMODIFIED, Scenario

_KEYS = [each.name for each in fields(Scenario) if each.name != "name"]
_MOST_ORDER = 3


def read_scenarios(path: FilePath, map: Map) -> list[Scenario]:
    """Every scenario of the file, each checked against the map."""
    document = parse_toml(read_text(path), path)
    try:
        tables = document.pop("scenarios", None)
        if document:
            raise InputError(f'"{next(iter(document))}" is unknown; put each scenario under [scenarios.NAME]')
        if not tables or not isinstance(tables, dict):
            raise InputError("there is no scenario; put each under [scenarios.NAME]")
        scenarios = [_scenario(name, table) for name, table in tables.items()]
        for each in scenarios:
            each.apply(map)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return scenarios


def apply_scenario(map: Map, path: FilePath, name: str | None = None) -> Map:
    """The map with the adjacency of one scenario. `name` may be left out when the file has only one."""
    scenarios = {each.name: each for each in read_scenarios(path, map)}
    if name is None and len(scenarios) > 1:
        raise InputError(f"{path} has scenarios {listing(scenarios)}; choose one with scenario_name")
    if name is not None and name not in scenarios:
        advice = suggestion(name, scenarios) or f"; it has {listing(scenarios)}"
        raise InputError(f'{path} has no scenario "{name}"{advice}')
    return scenarios[next(iter(scenarios)) if name is None else name].apply(map)


def _scenario(name: str, table: Any) -> Scenario:
    where = f'scenario "{name}"'
    if name == UNMODIFIED:
        raise InputError(f"{where} has the name of the map as it is; choose another")
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table, such as [scenarios.river]")
    for key, value in table.items():
        if key not in _KEYS:
            advice = suggestion(key, _KEYS) or f"; use {', '.join(_KEYS)}"
            raise InputError(f'{where} has the unknown key "{key}"{advice}')
        if key == "clique_order":
            if type(value) is not int or not 1 <= value <= _MOST_ORDER or not table.get("clique"):
                raise InputError(f"{where}: clique_order must be from 1 to {_MOST_ORDER}, beside a clique")
        elif key == "cut":
            if not isinstance(value, list) or not all(_codes(pair) and len(pair) == 2 for pair in value):
                raise InputError(f'{where}: cut must list pairs of area codes in quotes, such as [["01001", "01003"]]')
        elif not _codes(value):
            raise InputError(f'{where}: {key} must list area codes in quotes, such as ["01001", "01003"]')
    if not any(table.values()):
        raise InputError(f"{where} changes nothing; give it reinforce, clique, barrier or cut")
    return Scenario(name, **table)


def _codes(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(each, str) for each in value)
