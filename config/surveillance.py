"""Settings of maps, streams and analyses."""

from dataclasses import fields
from datetime import date
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, InstanceOf, field_validator, model_validator

from episcan.config.connections import Topic
from episcan.config.pipelines import Column, Fields, Wanted
from episcan.config.schedule import cron_trigger
from episcan.config.section import Count, File, Name, Seconds, Section, as_date
from episcan.engine.data import Period
from episcan.engine.errors import suggestion
from episcan.engine.settings import DetectorSettings, Settings

USUAL_HISTORY = {"day": 365, "week": 104, "month": 60, "year": 20}

_ENGINE_KEYS: dict[str, Any] = {"scan": Settings, "detection": DetectorSettings}


class MapFiles(Section):
    """`[maps.NAME]`. Each key is described by the flag of its name."""

    areas: File | None = None
    population: File | None = None
    adjacency: File | None = None
    shapes: File | None = None
    scenario: File | None = None
    scenario_name: str | None = None
    columns: dict[str, str] = {}
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    crs: str | None = None
    skip_unknown: bool = False

    @model_validator(mode="after")
    def _placed(self) -> Self:
        if self.areas is None and self.shapes is None:
            raise ValueError("needs areas or shapes")
        if self.scenario_name and self.scenario is None:
            raise ValueError("has scenario_name but no scenario file")
        return self


class Stream(Section):
    """`[streams.NAME]`: one syndrome on one map."""

    map: Name  #: The map's name.
    period: Period = Period.DAY  #: The unit of time. `week` is the ISO week.
    timezone: str = "UTC"  #: Places timestamps, and says when a period ends.
    clock: Literal["wall", "data"] = "wall"  #: With `data`, the latest period reported is the present.
    start: date | None = None  #: From this day on, no report means no case. The first report's day when left out.
    strata: Annotated[tuple[str, ...], Field(max_length=8)] = ()  #: Up to 8 names to adjust for, such as `sex`.
    max_strata: Annotated[Count, Field(le=5000)] = 200  #: Reports past this many combinations are rejected.
    quiet_after: Count = 2  #: Periods with no report before a warning or a notice.
    settle_pause: Seconds = 2  #: Seconds with no report before an unhurried settle.
    max_delay: Seconds = 30  #: The most seconds that a settle waits for that pause.
    bulk_reports: Count = 200  #: Unread messages, or changed cells, that make a bulk load.
    bulk_pause: Seconds = 3  #: The seconds over which those cells are counted.
    max_hold: Seconds = 600  #: The most seconds that alerts wait for a bulk load.
    topic: Topic | None = None  #: A Kafka topic whose messages are this stream's, and need not name it.
    #: The messages' own names for a report's fields: `{ area = "zip", date = "visit.day" }`. The rest are ignored.
    fields: Fields | None = None
    where: dict[Column, Wanted] = {}  #: Takes only the messages with these values: `{ disease = ["A90", "A91"] }`.
    #: How to read a date that is a number of no declared type.
    numeric_dates: Literal["epoch", "local-epoch", "spreadsheet"] | None = None
    #: How to read the stream's files of counts, by the flags for tables: `{ where = ["disease=measles"] }`.
    reading: dict[str, Any] = {}
    inbox: File | None = None  #: A folder to watch for files of counts.
    inbox_mode: Literal["once", "total", "sync"] | None = None  #: As `--mode` of `episcan send`.
    inbox_source: Annotated[str, Field(max_length=64)] | None = None  #: As its `--source`.
    inbox_pause: Seconds = 30  #: The seconds for which a file must not have changed, to be taken as finished.
    #: The seconds with no file before a notice. `quiet_after` periods when left out.
    inbox_overdue: Seconds | None = None

    @model_validator(mode="after")
    def _watched(self) -> Self:
        if self.inbox is None and (given := sorted(key for key in self.model_fields_set if key.startswith("inbox_"))):
            raise ValueError(f"has {given[0]}, but no inbox")
        return self

    @model_validator(mode="after")
    def _mapped(self) -> Self:
        for name in self.fields.strata if self.fields else ():
            if name not in self.strata:
                raise ValueError(f'has fields.strata.{name}, but "{name}" is not in its strata; add it there')
        return self

    @property
    def piped(self) -> bool:
        """Whether it takes messages that do not name it."""
        return bool(self.topic or self.fields or self.where)

    @field_validator("start", mode="before")
    @classmethod
    def _dated(cls, value: Any) -> Any:
        """Left to itself, pydantic takes a number for seconds since 1970."""
        if value is not None and type(value := as_date(value)) is not date:
            raise ValueError("must be a date, such as 2001-11-22")
        return value

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            advice = suggestion(name, available_timezones()) or '; use a name such as "America/New_York"'
            raise ValueError(f'"{name}" is no time zone{advice}') from None
        return name

    @field_validator("strata")
    @classmethod
    def _distinct(cls, strata: tuple[str, ...]) -> tuple[str, ...]:
        if len(set(strata)) < len(strata):
            raise ValueError("names a stratum twice")
        return strata


class Analysis(Section):
    """`[analyses.NAME]`. The engine's keys are written beside these, and gathered into `scan` and `detection`."""

    stream: Name  #: The stream's name.
    history: Annotated[Count, Field(le=40_000)] | None = None
    min_history: Count | None = None
    lag: Annotated[int, Field(ge=0, le=1000, strict=True)] = 0
    adjust_delay: bool = False
    alert_recurrence: Annotated[float, Field(gt=1, strict=True)] = 100
    resolve_after: Count = 3
    update_interval: Seconds = 3600  #: The least seconds between a signal's updates within one period.
    schedule: str | None = None  #: A cron line, in the stream's time zone, for extra runs from scratch.
    scan: InstanceOf[Settings]
    detection: InstanceOf[DetectorSettings]

    @classmethod
    def known_keys(cls) -> set[str]:
        engine = {each.name for kind in _ENGINE_KEYS.values() for each in fields(kind)}
        return set(cls.model_fields) - set(_ENGINE_KEYS) | engine

    @classmethod
    def arrange(cls, values: dict[str, Any]) -> dict[str, Any]:
        own = dict(values)
        if "since" in own:
            own["since"] = as_date(own["since"])
        for group, kind in _ENGINE_KEYS.items():
            own[group] = kind(**{each.name: own.pop(each.name) for each in fields(kind) if each.name in own})
        return own

    @field_validator("schedule")
    @classmethod
    def _cron(cls, line: str) -> str:
        cron_trigger(line)
        return line

    def periods(self, period: Period) -> int:
        """The length of the history."""
        return self.history or USUAL_HISTORY[period.noun]

    def least_periods(self, period: Period) -> int:
        """The history below which the analysis is warming up: by default, as much baseline as window."""
        if self.min_history is not None:
            return self.min_history
        if self.scan.search == "spatial":
            return 1
        return min(2 * (self.scan.max_window or self.scan.min_window), self.periods(period))

    def check_period(self, period: Period) -> None:
        """Refuse keys that do not fit together at this length of period."""
        self.scan.check_period(period)
        self.detection.check(self.scan)
        window, history = self.scan.max_window or self.scan.min_window, self.periods(period)
        if self.scan.search != "spatial" and window > history:
            raise ValueError(f"the window ({window}) is longer than the history ({history}), which includes it")
        if self.scan.search != "spatial" and not window <= self.least_periods(period) <= history:
            raise ValueError(f"min_history must be from the longest window ({window}) to the history ({history})")
