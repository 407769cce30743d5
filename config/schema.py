"""The whole settings file."""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import Field, model_validator

from episcan.config.connections import Dask, Http, Kafka, Store
from episcan.config.notifiers import Notifier
from episcan.config.pipelines import SchemaRegistry
from episcan.config.section import Name, Section
from episcan.config.surveillance import Analysis, MapFiles, Stream
from episcan.config.watchdog import Watchdog
from episcan.engine.errors import listing, suggestion


class Config(Section):
    """Every table, with the names that they use for each other checked."""

    store: Store = Field(default={}, validate_default=True)
    kafka: Kafka | None = None
    schema_registry: SchemaRegistry | None = None
    http: Http = Http()
    dask: Dask | None = None
    watchdog: Watchdog = Watchdog()
    maps: dict[Name, MapFiles]
    streams: Annotated[dict[Name, Stream], Field(min_length=1)]
    analyses: dict[Name, Analysis] = {}
    notifiers: dict[Name, Notifier] = {}

    @model_validator(mode="after")
    def _link(self) -> Self:
        for name, stream in self.streams.items():
            _require(f"streams.{name}.map", stream.map, self.maps)
            if stream.topic:
                self._check_topic(f"streams.{name}.topic", stream.topic)
        for name, analysis in self.analyses.items():
            _require(f"analyses.{name}.stream", analysis.stream, self.streams)
            try:
                analysis.check_period(self.streams[analysis.stream].period)
            except ValueError as error:
                raise ValueError(f"analyses.{name}: {error}") from None
        for name, notifier in self.notifiers.items():
            for followed in notifier.analyses or ():
                _require(f"notifiers.{name}.analyses", followed, self.analyses)
        return self

    def _check_topic(self, where: str, topic: str) -> None:
        if self.kafka is None:
            raise ValueError(f"{where} needs a [kafka] table, which names the brokers")
        if topic in (self.kafka.alerts_topic, self.kafka.rejected_topic, self.kafka.notices_topic):
            raise ValueError(f'{where} is "{topic}", to which the service writes; it would read its own output')

    @property
    def read_topics(self) -> tuple[str, ...]:
        """The topics from which reports are read."""
        own = sorted(stream.topic for stream in self.streams.values() if stream.topic)
        return tuple(dict.fromkeys((self.kafka.counts_topic, *own))) if self.kafka else ()

    def analyses_of(self, stream: str) -> dict[str, Analysis]:
        """The analyses that read one stream."""
        return {name: analysis for name, analysis in self.analyses.items() if analysis.stream == stream}

    def noticed_by(self, notifier: str) -> set[str]:
        """The streams whose notices a notifier gets."""
        settings = self.notifiers[notifier]
        if not settings.notices:
            return set()
        return {self.analyses[name].stream for name in settings.analyses} if settings.analyses else set(self.streams)


def _require(where: str, name: str, defined: Mapping[str, object]) -> None:
    if name not in defined:
        advice = suggestion(name, defined) or f"; there is {listing(defined) or 'none'}"
        raise ValueError(f'{where} names "{name}", which is not defined{advice}')
