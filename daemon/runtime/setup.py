"""The settings together with the files that they name. A reload replaces one `Setup` by another."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import get_origin, get_type_hints
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import ConfigDict, TypeAdapter, ValidationError

from episcan.config.schema import Config
from episcan.config.section import UnknownKeyError
from episcan.config.surveillance import Analysis, MapFiles, Stream
from episcan.connectors.files import Dialect, read_census, read_map
from episcan.connectors.messages.pipelines.registry import Registry
from episcan.connectors.messages.pipelines.router import Routes
from episcan.connectors.messages.reports import StreamRules
from episcan.connectors.settings import load_config
from episcan.engine import models
from episcan.engine.data import Census, Map
from episcan.engine.errors import InputError

MAX_AREAS = 100_000
MAX_CUBE_CELLS = 250_000_000
"""Strata × periods × areas of one stream in memory: 2 GB."""
_FEED_PERIODS = 60
"""How far back the watch on a stream's feeds sees, however short its analyses' histories are."""
_NUMBERS_AS_TEXT = ConfigDict(coerce_numbers_to_str=True)


@dataclass(frozen=True, eq=False)
class StreamSetup:
    """One stream. `depth` is how many periods its analyses reach back, and `max_strata` how many fit in memory."""

    name: str
    settings: Stream
    map: Map
    census: Census | None
    rules: StreamRules
    depth: int
    max_strata: int
    reading: Dialect
    topics: frozenset[str]
    """Those that can bring its reports."""

    @property
    def held(self) -> int:
        """How many periods stay in memory: `depth`, or more for the watch on the feeds where they fit."""
        return max(self.depth, min(_FEED_PERIODS, MAX_CUBE_CELLS // (len(self.map) * self.max_strata)))

    def present(self, now: float, reported: tuple[int, int] | None) -> int | None:
        """The number of the current period. Under the `data` clock there is none before the first report."""
        periods = [] if reported is None else [reported[1]]
        if self.rules.wall_clock:
            periods.append(self.settings.period.number(self.rules.today(now)))
        return max(periods, default=None)

    def origin(self, reported: tuple[int, int] | None, pruned_before: int | None) -> int | None:
        """The first period whose counts are known. Time before it is unknown, not zero, and so is pruned time."""
        if self.settings.start is None:
            return None if reported is None else reported[0]
        start = self.settings.period.number(self.settings.start)
        return start if pruned_before is None else max(start, pruned_before)

    def history(self, analysis: Analysis, origin: int | None, present: int | None) -> range:
        """The periods that an analysis scans now."""
        if origin is None or present is None:
            return range(0)
        end = present - analysis.lag + 1
        return range(max(origin, end - analysis.periods(self.settings.period)), end)


@dataclass(frozen=True, eq=False)
class Setup:
    """Everything that the service reads from files."""

    config: Config
    streams: Mapping[str, StreamSetup]
    routes: Routes

    @property
    def registry(self) -> Registry | None:
        """The schema registry, if the settings have one."""
        return self.routes.registry

    def stream_of(self, analysis: str) -> StreamSetup:
        """The stream that an analysis reads."""
        return self.streams[self.config.analyses[analysis].stream]


def load_setup(path: Path) -> Setup:
    """Read and check the settings, maps and populations."""
    config = load_config(path)
    maps = {name: _load_map(name, files) for name, files in config.maps.items()}
    try:
        streams = {name: _stream(config, name, maps[each.map]) for name, each in config.streams.items()}
    except _MismatchError as error:
        raise InputError(f"{path}: {error}") from None
    return Setup(config, streams, Routes(config))


class _MismatchError(Exception):
    """Settings that do not suit their map."""


def _dialect(files: MapFiles) -> Dialect:
    return Dialect(**{key.name: getattr(files, key.name) for key in fields(Dialect) if hasattr(files, key.name)})


def _load_map(name: str, files: MapFiles) -> Map:
    map = read_map(files.areas, adjacency=files.adjacency, shapes=files.shapes, dialect=_dialect(files))
    if len(map) > MAX_AREAS:
        raise InputError(f'map "{name}" has {len(map):,} areas; the most is {MAX_AREAS:,}')
    if files.scenario is not None:
        from episcan.connectors.geography.scenarios import apply_scenario

        map = apply_scenario(map, files.scenario, files.scenario_name)
    return map


def _stream(config: Config, name: str, map: Map) -> StreamSetup:
    settings, analyses = config.streams[name], config.analyses_of(name)
    files = config.maps[settings.map]
    on_population = [key for key, each in analyses.items() if models.load(each.scan.model).needs == "population"]
    strata = settings.strata if on_population else ()
    census = read_census(files.population, map, strata, dialect=_dialect(files)) if files.population else None
    people = map.population if census is None else census.population.sum(axis=(0, 1))
    if on_population and people is None:
        key = on_population[0]
        raise _MismatchError(
            f'analyses.{key} has model "{analyses[key].scan.model}", but map "{settings.map}" has no population; '
            'add a population column or file, or use model "permutation"'
        )
    for key, analysis in analyses.items():
        try:
            analysis.scan.check_map(map)
        except InputError as error:
            raise _MismatchError(f"analyses.{key}: {error}") from None

    depth = max((each.periods(settings.period) + each.lag for each in analyses.values()), default=1)
    fitting = MAX_CUBE_CELLS // (depth * len(map))
    if not fitting:
        raise _MismatchError(
            f'stream "{name}" would hold {depth:,} periods of {len(map):,} areas, '
            f"and the most is {MAX_CUBE_CELLS:,} cells; shorten the history"
        )
    unpopulated = frozenset(np.flatnonzero(people == 0).tolist() if on_population else ())
    zone, wall_clock = ZoneInfo(settings.timezone), settings.clock == "wall"
    rules = StreamRules(map, settings.period, zone, settings.strata, wall_clock, unpopulated, settings.numeric_dates)
    most_strata = min(settings.max_strata, fitting)
    topics = frozenset(filter(None, (config.kafka.counts_topic if config.kafka else None, settings.topic)))
    return StreamSetup(name, settings, map, census, rules, depth, most_strata, _reading(name, settings), topics)


def _reading(name: str, settings: Stream) -> Dialect:
    kinds, given = get_type_hints(Dialect), {}
    for key, value in settings.reading.items():
        if key not in kinds:
            raise _MismatchError(f"streams.{name}.reading.{key} {UnknownKeyError(key, kinds)}")
        one_of_many = get_origin(kinds[key]) is tuple and not isinstance(value, list)
        try:
            given[key] = TypeAdapter(kinds[key], config=_NUMBERS_AS_TEXT).validate_python(
                [value] if one_of_many else value
            )
        except ValidationError as error:
            raise _MismatchError(f"streams.{name}.reading.{key} is refused: {error.errors()[0]['msg']}") from None
    try:
        return Dialect(**given)
    except InputError as error:
        raise _MismatchError(f"streams.{name}.reading: {error}") from None
