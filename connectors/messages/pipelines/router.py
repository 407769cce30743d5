"""Which streams a message is for, and what it means for each."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from episcan.config.schema import Config
from episcan.connectors.messages.exports import Part, read_part
from episcan.connectors.messages.formats import HeldError, Message, RefusedError
from episcan.connectors.messages.pipelines import connect, registry
from episcan.connectors.messages.pipelines.changes import TABLE, Change, TruncatedError, change_in, read_key
from episcan.connectors.messages.pipelines.mapping import EmptyError, StreamMapping, UnavailableError
from episcan.connectors.messages.pipelines.records import MAX_RECORD_BYTES, Record
from episcan.connectors.messages.reports import (
    Rejection,
    Report,
    ReportReader,
    Retraction,
    StreamRules,
    printable,
    too_large,
)
from episcan.engine.errors import listing

Outcome = Report | Retraction | Part | Rejection

_WRAPPED = (registry.MARK, connect.OPENING)
_OWN_NAMES = frozenset(Message.__struct_fields__)
_FOREIGN = ("invalid", "too_large")  # how a message in another shape fails as a report


class Routes:
    """Each stream's mapping, and those of each topic. None stands for the counts topic and HTTP."""

    def __init__(self, config: Config) -> None:
        self.registry = registry.Registry(config.schema_registry) if config.schema_registry else None
        self.mappings = {name: StreamMapping(name, each) for name, each in sorted(config.streams.items())}
        self.counts_topic = config.kafka.counts_topic if config.kafka else None
        self.takers: dict[str | None, list[StreamMapping]] = {}
        for name, mapping in self.mappings.items():
            if (stream := config.streams[name]).piped:
                self.takers.setdefault(None if stream.topic == self.counts_topic else stream.topic, []).append(mapping)


@dataclass
class Reading:
    """What came of the first `messages` of a batch, which is all unless the next is `held`.

    A message can have several outcomes, or none. `places` has each outcome's message, by index. `mapped` has the
    streams whose mapping made a report, and `unkeyed` those where such a report's id was not its Kafka key. `tables`
    has those in which each stream's `where` selected a row.
    """

    outcomes: list[Outcome] = field(default_factory=list)
    places: list[int] = field(default_factory=list)
    skipped: list[int] = field(default_factory=list)
    mapped: set[str] = field(default_factory=set)
    unkeyed: set[str] = field(default_factory=set)
    tables: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    messages: int = 0
    held: HeldError | None = None


class Router:
    """Reads the messages that arrive at one moment."""

    def __init__(self, routes: Routes, streams: Mapping[str, StreamRules], now: float) -> None:
        self._routes, self._reports = routes, ReportReader(streams, now)
        self._decode = registry.Decoder(routes.registry).decode
        self._key: bytes | None = None
        self._key_record: Record | None = None
        self._reading = Reading()
        self._judged: set[str] = set()  # the streams about whose keys this reading can learn no more

    def read(
        self,
        values: Sequence[bytes | None],
        keys: Sequence[bytes | None] = (),
        topic: str | None = None,
        only: str = "",
    ) -> Reading:
        """Never raises, whatever the bytes. With `only`, they are for that stream alone."""
        topic = None if topic == self._routes.counts_topic else topic
        takers = [self._routes.mappings[only]] if only else self._routes.takers.get(topic, [])
        topic = topic if topic in self._routes.takers else None  # one that has left the settings
        reading, as_report = Reading(messages=len(values)), self._reports.read
        outcomes, places = reading.outcomes, reading.places
        self._reading, self._judged = reading, set()
        usual, sole = not takers, takers[0].name if topic and len(takers) == 1 else ""
        for index, value in enumerate(values):
            if usual and value and not value.startswith(_WRAPPED) and type(report := as_report(value)) is Report:
                outcomes.append(report)
                places.append(index)
                continue
            self._key, self._key_record = keys[index] if keys else None, None
            try:
                found = self._message(value, takers, topic, only)
            except RefusedError as refused:
                found = [_rejection(refused, only)]
            except HeldError as held:
                reading.messages, reading.held = index, held
                break
            # One that names another stream stays free to reach it, once that has the topic too.
            if sole and found and type(first := found[0]) is Rejection and first.reason != "unknown_stream":
                found[0] = replace(first, stream=sole)
            outcomes += found
            places += [index] * len(found)
            if not found or (type(found[-1]) is Retraction and all(map(_unselected, found))):
                reading.skipped.append(index)
        return reading

    def _message(self, value: bytes | None, takers: list[StreamMapping], topic: str | None, only: str) -> list[Outcome]:
        if not value:
            if value is None and self._key and takers:
                return self._offer(Change(None, None, {}, False), takers)
            return [self._as_report(value, only)]
        if topic is None and (part := read_part(value)):
            return [part]
        if len(value) > MAX_RECORD_BYTES:
            plain = not takers and not value.startswith(_WRAPPED)
            return [self._as_report(value, only) if plain else _rejection(too_large(value, MAX_RECORD_BYTES), only)]
        try:
            record = self._decode(value)
        except RefusedError:
            if topic is None and not value.startswith(_WRAPPED):
                return [self._as_report(value, only)]  # it may be in another format
            raise
        if topic is None and record.bare and (own := self._own_message(value, record, takers, only)):
            return [own]
        try:
            change = change_in(record)
        except RefusedError as refused:
            table = refused.table if isinstance(refused, TruncatedError) else None
            names = [each.name for each in takers if not each.passes_by(table)] if takers else [""]
            return [_rejection(refused, name) for name in names]
        if change is None:
            return []
        if change.captured and not takers:
            advice = "set `topic` on the stream that it is for, or post it with ?stream=NAME"
            raise RefusedError("unknown_stream", f"no stream takes this change event; {advice}")
        if change.row is not None and not change.captured:
            takers = self._addressed(change.row.get("stream"), takers, topic, only)
        if not takers:
            raise RefusedError("invalid", "the message names no `stream`; add that, or set `topic` on its stream")
        return self._offer(change, takers)

    def _own_message(self, value: bytes, record: Record, takers: list[StreamMapping], only: str) -> Outcome | None:
        """A report in the service's own form, or what is wrong with it, unless a mapping is to read it."""
        data = record.data
        if type(data) is not dict:
            return None if data is None and self._key and takers else self._as_report(value, only)
        if "stream" not in data:
            return None if takers or "op" in data else self._as_report(value, only)
        outcome = self._as_report(value, only)
        mapping = self._routes.mappings.get(data["stream"]) if type(data["stream"]) is str else None
        mapped = mapping is not None and (mapping.selects or not mapping.own_names)
        foreign = type(outcome) is Rejection and outcome.reason in _FOREIGN and not _OWN_NAMES.issuperset(data)
        return None if foreign and (mapped or (takers and "__deleted" in data)) else outcome

    def _as_report(self, value: bytes | None, only: str) -> Outcome:
        outcome = self._reports.read(value)
        if only and type(outcome) is Report and outcome.stream != only:
            return Rejection("invalid", f'the report names stream "{outcome.stream}", but was sent to "{only}"', only)
        if only and type(outcome) is Rejection:
            return Rejection(outcome.reason, outcome.detail, only, outcome.mendable)
        return outcome

    def _addressed(
        self, named: object, takers: list[StreamMapping], topic: str | None, only: str
    ) -> list[StreamMapping]:
        """On a stream's own topic, `stream` is one more column to ignore, unless the stream takes a report's names."""
        if named is None:
            return takers
        if topic is None and not only:
            return [self._routes.mappings[self._reports.known(str(named))]]
        if chosen := [each for each in takers if each.name == named or not each.own_names]:
            return chosen
        ours = listing([each.name for each in takers]) or "none"
        raise RefusedError("unknown_stream", f'the message names stream "{named}", but its topic is that of {ours}')

    def _offer(self, change: Change, takers: list[StreamMapping]) -> list[Outcome]:
        found: list[Outcome] = []
        unsure: list[Outcome] = []
        for mapping in takers:
            try:
                self._take(change, mapping, found, unsure)
            except RefusedError as refused:
                found.append(_rejection(refused, mapping.name))
        # A topic may hold rows of several shapes. One that lacks a column of `where` is a fault if no stream has it.
        return found if len(unsure) < len(takers) else found + unsure

    def _take(self, change: Change, mapping: StreamMapping, found: list[Outcome], unsure: list[Outcome]) -> None:
        """A row's new state replaces the old, even where the new one does not count."""
        reports, name, row = self._reports, mapping.name, change.row
        if mapping.reads_table and change.table is not None:
            for each in filter(None, (row, change.before)):
                each[TABLE] = change.table
            if row is not None and mapping.passes_by(change.table):
                return
        if row is None:
            self._delete(change, mapping, found)
            return
        try:
            wanted = not mapping.selects or mapping.wants(row, change)
        except UnavailableError:
            raise
        except RefusedError as refused:
            if mapping.tables and change.table is not None:
                raise
            unsure.append(_rejection(refused, name))
            return
        wanted = wanted and not (mapping.own_names and row.get("stream") not in (name, None))
        if wanted and mapping.selects and change.table:
            self._reading.tables[name].add(change.table)
        try:
            id = mapping.id(change, self._read_key)
        except RefusedError as refused:
            if change.before and (former := mapping.former_id(change)):
                found.append(reports.retraction(name, former))
            if wanted or not isinstance(refused, EmptyError):  # once the id is mended, this may retract its row
                raise
            return
        if change.before and (former := mapping.former_id(change)) not in (None, id):
            found.append(reports.retraction(name, former))
        try:
            if wanted:
                message = mapping.message(row, change)
                message.id = id
                found.append(reports.check(message))
                if name not in self._judged:
                    self._note(name, mapping.keyed_by(id, change, self._key, self._read_key))
            elif id is not None:
                table = change.table if change.inserted and not mapping.tables else None
                found.append(reports.retraction(name, id, mapping.revision(row, change), table=table))
        except RefusedError as refused:
            if id is not None and not isinstance(refused, UnavailableError):
                found.append(reports.retraction(name, id, mapping.revision(row, change)))
            raise

    def _delete(self, change: Change, mapping: StreamMapping, found: list[Outcome]) -> None:
        if change.captured:
            mapping.note_delete(self._key, mapping.passes_by(change.table))
        if mapping.follows_foreign(self._key):
            return
        repeats = change.tombstone and mapping.follows_delete(self._key)
        try:
            if (id := mapping.id(change, self._read_key)) is not None:
                retraction = self._reports.retraction(mapping.name, id, deleted=True)
                found.append(replace(retraction, guessed=mapping.guesses(change, self._read_key), repeats=repeats))
        except RefusedError as refused:
            if not repeats:
                raise RefusedError(refused.reason, f"a deleted row still counts, as {refused.detail}") from None

    def _note(self, stream: str, keyed: bool | None) -> None:
        self._reading.mapped.add(stream)
        if keyed is False:
            self._reading.unkeyed.add(stream)
        if not keyed:
            self._judged.add(stream)

    def _read_key(self) -> Record | None:
        if self._key_record is None:
            self._key_record = read_key(self._key, self._decode)
        return self._key_record


def _unselected(outcome: Outcome) -> bool:
    return type(outcome) is Retraction and not outcome.deleted


def _rejection(refused: RefusedError, stream: str) -> Rejection:
    return Rejection(refused.reason, printable(refused.detail), stream, mendable=True)
