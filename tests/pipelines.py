"""What pipelines would send for a table of visits, and a stand-in for a schema registry, for tests and benchmarks."""

import json
import threading
from datetime import date
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from io import BytesIO

import fastavro

FIELDS = {"area": "zip", "date": "seen_on"}
COLUMNS = {
    "visit_no": "int64",
    "zip": "string",
    "seen_on": ("int32", "io.debezium.time.Date"),
    "disease": "string",
    "sex": "string",
    "age": "int32",
    "clinic": "string",
    "entered": ("int64", "io.debezium.time.MicroTimestamp"),
}
_SOURCE = {
    "version": "2.7.0.Final",
    "connector": "postgresql",
    "name": "health",
    "ts_ms": 1_742_300_000_000,
    "snapshot": "false",
    "db": "clinic",
    "schema": "public",
    "table": "visits",
    "txId": 771,
    "lsn": 24_023_128,
}
_AVRO = {"int32": "int", "int64": "long"}


def days(text):
    return (date.fromisoformat(text) - date(1970, 1, 1)).days


def visit(number, zip="00", day="2024-03-01", disease="fever", **more):
    row = {"visit_no": number, "zip": zip, "seen_on": day and days(day), "disease": disease}
    return row | {"sex": "F", "age": 41, "clinic": "Harbour Road", "entered": 1_742_300_000_000_000} | more


def event(op, before=None, after=None):
    return {"before": before, "after": after, "source": _SOURCE, "op": op, "ts_ms": 1_742_300_000_123}


def struct(name, columns):
    """A Connect schema. A column is a type, a type and its logical name, or a whole schema."""

    def schema(kind):
        if isinstance(kind, tuple):
            return {"type": kind[0], "name": kind[1], "version": 1}
        return kind if isinstance(kind, dict) else {"type": kind}

    fields = [schema(kind) | {"optional": True, "field": column} for column, kind in columns.items()]
    return {"type": "struct", "fields": fields, "optional": False, "name": name}


ROW = struct("health.public.visits.Value", COLUMNS)
KEY = struct("health.public.visits.Key", {"visit_no": "int64"})
_ORIGIN = struct("pg.Source", {name: "string" if isinstance(each, str) else "int64" for name, each in _SOURCE.items()})
EVENT = struct(
    "health.public.visits.Envelope", {"before": ROW, "after": ROW, "source": _ORIGIN, "op": "string", "ts_ms": "int64"}
)


def bare(_schema, data):
    return json.dumps(data, separators=(",", ":")).encode()


def envelope(schema, data):
    return bare(None, {"schema": schema, "payload": data})


def avro_schema(schema, named=None):
    """As Confluent's converter derives it from a Connect schema: a record that comes twice is named the second time."""
    named = set() if named is None else named
    if schema["type"] != "struct":
        kind = _AVRO.get(schema["type"], schema["type"])
        return {"type": kind, "connect.version": 1, "connect.name": schema["name"]} if "name" in schema else kind
    if schema["name"] in named:
        return schema["name"]
    named.add(schema["name"])
    fields = [{"name": e["field"], "type": ["null", avro_schema(e, named)], "default": None} for e in schema["fields"]]
    return {"type": "record", "name": schema["name"], "fields": fields}


def framed(id, schema, data):
    body = BytesIO()
    fastavro.schemaless_writer(body, schema, data)
    return b"\0" + id.to_bytes(4) + body.getvalue()


class Registry:
    """It answers the two routes that a reader asks. `fault`, a status and a body, replaces every answer."""

    def __init__(self, tls=None):
        self.routes, self.fault, self.asked, self.authorization = {}, None, [], None
        self.answering, self._written = threading.Event(), {}
        self.answering.set()
        registry = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                registry.answering.wait()
                status, body = registry._answer(self.path.partition("?")[0], self.headers["Authorization"])
                self.send_response(status)
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.handle_error = lambda *_: None  # a client that gave up
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}"

    def _answer(self, route, authorization):
        self.asked.append(route)
        if self.authorization not in (None, authorization):
            return 401, b'{"error_code":401,"message":"Unauthorized"}'
        if self.fault:
            return self.fault
        if route in self.routes:
            return 200, json.dumps(self.routes[route]).encode()
        code = 40403 if route.startswith("/schemas/ids/") else 404
        return 404, json.dumps({"error_code": code, "message": "Not found"}).encode()

    def register(self, schema, **more):
        """Gives the new schema's id."""
        id = len(self.routes) + 1
        self.routes[f"/schemas/ids/{id}"] = {"schema": json.dumps(schema), **more}
        return id

    def avro(self, schema, data):
        """As `envelope`, in Confluent's wire format."""
        if schema["name"] not in self._written:
            derived = avro_schema(schema)
            self._written[schema["name"]] = self.register(derived), fastavro.parse_schema(derived)
        return framed(*self._written[schema["name"]], data)

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.answering.set()
        self._server.shutdown()
        self._server.server_close()
