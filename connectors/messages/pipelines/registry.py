"""Confluent's wire format, in which a zero byte and a schema's id lead the body, and the registry of those schemas."""

import ssl
import time
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar
from urllib.parse import quote, urlsplit

import msgspec

from episcan.config.connections import is_loopback
from episcan.config.pipelines import SchemaRegistry
from episcan.connectors.messages.formats import HeldError, RefusedError
from episcan.connectors.messages.formats.json import NOT_JSON
from episcan.connectors.messages.pipelines import connect
from episcan.connectors.messages.pipelines.avro import Avro
from episcan.connectors.messages.pipelines.records import Record
from episcan.engine.errors import InputError

T = TypeVar("T")
Decode = Callable[[bytes, int], Record]

MARK = b"\0"
_HEAD_BYTES = 5
_SCHEMAS_KEPT = 1000
_MOST_REFERENCES = 100
_MOST_ANSWER_BYTES = 4 * 2**20
_NO_SUCH_SCHEMA = 40403  # any other 404 is a wrong address, or a proxy's


class _Reference(msgspec.Struct):
    subject: str
    version: int


class _Registered(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str | None = None
    references: list[_Reference] | None = None


class _Failure(msgspec.Struct):
    error_code: int


class _UnknownError(HeldError):
    """The registry itself says that it has no such schema."""


class Registry:
    """Any thread may use it. Nothing connects until a schema is needed."""

    def __init__(self, settings: SchemaRegistry) -> None:
        self._settings, self._url = settings, settings.url.get_secret_value().rstrip("/")
        parts = urlsplit(self._url)
        self._name = f"the schema registry at {parts.scheme}://{parts.netloc.rpartition('@')[2]}"
        self._may_proxy = not is_loopback(parts.hostname or "")
        try:
            self._tls = ssl.create_default_context(cafile=settings.ca_file)
        except OSError:
            raise InputError(f"schema_registry.ca_file {settings.ca_file} holds no certificate in PEM form") from None
        self._failed = (0.0, "")  # until when the last failure stands for a new try, and its cause
        self.decoder: Callable[[int], Decode] = lru_cache(maxsize=_SCHEMAS_KEPT)(self._decoder)

    def check(self) -> str:
        """A line that says that it answers and takes our login, or `InputError`."""
        try:
            self._get("/schemas/ids/1", _Registered)  # the one call that reading needs the right to make
        except _UnknownError:
            pass
        except HeldError as error:
            raise InputError(str(error)) from None
        return f"{self._name.removeprefix('the ').capitalize()}: connected."

    def _decoder(self, id: int) -> Decode:
        began = time.monotonic()
        if began < self._failed[0]:
            raise HeldError(self._failed[1])
        try:
            return self._fetch(id)
        except HeldError as error:
            # So at most half of the reader's time goes on waiting, and the other partitions keep moving.
            self._failed = 2 * time.monotonic() - began, str(error)
            raise

    def _fetch(self, id: int) -> Decode:
        try:
            found = self._get(f"/schemas/ids/{id}", _Registered)
        except _UnknownError:
            # To wait would let one stray message stop its partition for good.
            detail = f"{self._name} has no schema {id}; register it or mend schema_registry.url, and then reprocess"
            raise RefusedError("unknown_schema", detail) from None
        if found.schema_type == "JSON":
            return lambda payload, start: Record(connect.decode(payload[start:]).data)
        if found.schema_type not in (None, "AVRO"):
            raise RefusedError("malformed", f"schema {id} is of type {found.schema_type}; send Avro or JSON")
        try:
            references = [each for each in self._references(found, {}).values() if each is not None]
            return Avro(msgspec.json.decode(found.schema), references).decode
        except (ValueError, *NOT_JSON):
            raise HeldError(f"{self._name} gave something for schema {id} that is no Avro schema") from None

    def _references(self, schema: _Registered, found: dict[str, Any]) -> dict[str, Any]:
        """Each comes after those that it refers to."""
        for each in schema.references or ():
            if (route := f"/subjects/{quote(each.subject, safe='')}/versions/{each.version}") not in found:
                if len(found) >= _MOST_REFERENCES:
                    raise RefusedError("malformed", f"the Avro schema refers to over {_MOST_REFERENCES} others")
                found[route] = None
                referred = self._get(f"{route}?deleted=true", _Registered)
                del self._references(referred, found)[route]
                found[route] = msgspec.json.decode(referred.schema)
        return found

    def _get(self, route: str, kind: type[T]) -> T:
        status, body = self._ask(route)
        if status in (401, 403):
            raise HeldError(f"{self._name} refuses our login ({status}); mend its username and password, or token")
        try:
            if status == 200:
                return msgspec.json.decode(body, type=kind)
            if status == 404 and msgspec.json.decode(body, type=_Failure).error_code == _NO_SUCH_SCHEMA:
                raise _UnknownError(f"{self._name} has no schema at {route}")
        except NOT_JSON:
            pass
        advice = "" if status >= 500 or status == 429 else "; is schema_registry.url right?"
        raise HeldError(f"{self._name} answered {status} to {route}, and gave no schema{advice}")

    def _ask(self, route: str) -> tuple[int, bytes]:
        import httpx

        settings, body = self._settings, bytearray()
        deadline = time.monotonic() + settings.timeout
        headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json", "Accept-Encoding": "identity"}
        if settings.token:
            headers["Authorization"] = f"Bearer {settings.token.get_secret_value()}"
        login = (settings.username or "", settings.password.get_secret_value()) if settings.password else None
        try:
            with (
                httpx.Client(verify=self._tls, timeout=settings.timeout, trust_env=self._may_proxy) as client,
                client.stream("GET", self._url + route, headers=headers, auth=login) as answer,
            ):
                for piece in answer.iter_bytes():
                    body += piece
                    if len(body) > _MOST_ANSWER_BYTES:
                        raise HeldError(f"{self._name} gave an answer of over {_MOST_ANSWER_BYTES:,} bytes")
                    if time.monotonic() > deadline:
                        raise httpx.ReadTimeout("")
        except httpx.TimeoutException:
            raise HeldError(f"{self._name} did not answer within its timeout of {settings.timeout:g} s") from None
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            cause = error if isinstance(error, httpx.ConnectError) else type(error).__name__
            raise HeldError(f"{self._name} cannot be reached ({cause}); start it, or mend its url or ca_file") from None
        return answer.status_code, bytes(body)


class Decoder:
    """Turns the messages of one batch into records. A schema that is refused is asked for again in the next batch."""

    def __init__(self, registry: Registry | None) -> None:
        self._registry = registry
        self._refused: dict[int, tuple[str, str]] = {}

    def decode(self, payload: bytes) -> Record:
        """The record, or `RefusedError`, or `HeldError`."""
        if payload[0] or len(payload) < _HEAD_BYTES:
            return connect.decode(payload)
        if self._registry is None:
            advice = "if it is Avro, add a [schema_registry] table to the settings, and then reprocess"
            raise RefusedError("malformed", f"the message is not UTF-8 JSON; {advice}")
        if (id := int.from_bytes(payload[1:_HEAD_BYTES])) >= 2**31:
            raise RefusedError("malformed", "the message is neither UTF-8 JSON, nor Avro with a schema's id")
        if id in self._refused:
            raise RefusedError(*self._refused[id])
        try:
            decode = self._registry.decoder(id)
        except RefusedError as refused:
            self._refused[id] = refused.reason, refused.detail
            raise
        return decode(payload, _HEAD_BYTES)
