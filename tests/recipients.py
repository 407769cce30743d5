"""Real recipients of alerts on loopback: a web server, a mail server and Alertmanager. And an alert to send them."""

import email
import email.policy
import json
import shutil
import socket
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
from msgspec.structs import replace

from episcan.config.notifiers import Notifier
from episcan.connectors import notifiers
from episcan.connectors.kafka.local import free_port
from episcan.connectors.messages.alerts import Alert, AreaShare
from episcan.engine.result import Cluster
from episcan.engine.search.outline import Onset
from tests.servers import until

SECRET = "hush-0123456789abcdef"


def notifier(**keys):
    return notifiers.create(Notifier.model_validate(keys, context={"notifiers": notifiers.kinds()}))


def cluster(**changes):
    figures = {"observed": 31, "expected": 9.42, "relative_risk": 3.47, "llr": 15.9, "recurrence_interval": 2380.0}
    where = {"center": "01", "areas": ("01", "02", "03"), "start": date(2024, 3, 18), "end": date(2024, 3, 20)}
    return Cluster(**{"rank": 1, "p_value": 1 / 2380, **where, **figures, **changes})


def alert(**changes):
    usual = Alert(
        id="fever-20240320-0a1b2c3d-1-9f8e7d",
        signal="fever-20240320-0a1b2c3d",
        sequence=1,
        event="opened",
        analysis="fever",
        stream="fever",
        period="day",
        created=datetime.now(UTC),
        summary="Possible fever outbreak in 3 areas around São João: 31 cases where 9.4 were expected.",
        cluster=cluster().to_dict(),
        other_clusters=[],
        center_name="São João",
        core=[AreaShare("01", "São João", 0.98), AreaShare("02", "Mill Lane", 0.81)],
        border=[AreaShare("03", "Old Quay", 0.44), AreaShare("04", "Hilltop", 0.17)],
        onset=Onset(date(2024, 3, 18), date(2024, 3, 17), date(2024, 3, 19)),
        peak_recurrence=2380.0,
        warnings=['Source "north" reports regularly, but has sent nothing for periods after 2024-03-16.'],
        url="https://episcan.example/signals/fever-20240320-0a1b2c3d",
    )
    return replace(usual, **changes)


def program(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed; .ci/run installs it")


@contextmanager
def refusing():
    """The address of a port that is ours, and on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


@contextmanager
def dripping(opening, drop):
    """The address of a server that answers one caller with `opening`, then with `drop` until the caller leaves."""

    def serve():
        with suppress(OSError), server.accept()[0] as connection:
            connection.sendall(opening)
            while True:
                connection.sendall(drop)
                time.sleep(0.02)

    with socket.create_server(("127.0.0.1", 0)) as server:
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        yield f"127.0.0.1:{server.getsockname()[1]}"
        until(lambda: not thread.is_alive(), "the caller to close its connection", patience=30)


@dataclass
class Call:
    method: str
    headers: dict
    body: bytes
    at: float
    status: int | None = None

    @property
    def alert(self):
        return json.loads(self.body)


class Hook(ThreadingHTTPServer):
    """`answer(call)` gives a status, or a status and headers. Each answer repeats the request's path and headers."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            call = Call(self.command, {key.lower(): value for key, value in self.headers.items()}, body, time.time())
            self.server.calls.append(call)
            answer = self.server.answer(call)
            call.status, headers = answer if isinstance(answer, tuple) else (answer, {})
            with suppress(OSError):
                self.send_response(call.status, self.path)
                for name, value in headers.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(str(self.headers).encode())

        do_GET = do_OPTIONS = do_POST

        def log_message(self, *_):
            pass

    def __init__(self, answer=lambda call: 200, tls=None):
        super().__init__(("127.0.0.1", 0), self.Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.answer, self.calls = answer, []
        self.url = f"http{'s' * bool(tls)}://127.0.0.1:{self.server_port}/{SECRET}"
        self.settings = {"type": "webhook", "url": self.url, "secret": SECRET}

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def taken(self):
        return [call.alert for call in self.calls if call.status == 200 and call.body]

    def events(self):
        return [each["event"] for each in self.taken()]


class MailServer:
    """aiosmtpd. With TLS, or if `guarded`, it needs a login. `logins` has each one's mechanism.

    `refused` maps an address, a mechanism, or one of AUTH, MAIL, RCPT and DATA to its reply. An empty one hangs up.
    """

    def __init__(self, security="none", tls=None, guarded=False):
        self.envelopes, self.refused, port = [], {}, free_port()
        self.logins, self.password = [], SECRET
        login = {"authenticator": self._login, "auth_require_tls": False}
        options = {
            "none": login if guarded else {},
            "starttls": {"tls_context": tls, "require_starttls": True, **login},
            "tls": {"ssl_context": tls, **login},
        }
        self._guarded = guarded or security != "none"
        self._controller = Controller(self, "127.0.0.1", port, ready_timeout=60, **options[security])
        self.settings = {"type": "email", "server": f"127.0.0.1:{port}", "security": security}
        self.settings |= {"sender": "Surveillance <episcan@health.example>", "to": ["duty@health.example"]}
        self.settings |= {"username": "episcan", "password": SECRET} if self._guarded else {}

    def _login(self, server, session, envelope, mechanism, given):
        self.logins.append(mechanism)
        if reply := self.refused.get("AUTH") or self.refused.get(mechanism):
            return AuthResult(success=False, handled=False, message=reply)
        if (given.login, given.password) == (b"episcan", self.password.encode()):
            return AuthResult(success=True)
        return AuthResult(success=False, handled=False, message=f"535 5.7.8 not {given.password.decode()}")

    async def handle_MAIL(self, server, session, envelope, address, options):
        if reply := self.refused.get("MAIL") or self.refused.get(address):
            return reply
        envelope.mail_from = address
        return "250 OK"

    async def handle_RCPT(self, server, session, envelope, address, options):
        if self._guarded and not session.authenticated:
            return "530 5.7.0 log in first"
        if (reply := self.refused.get("RCPT", self.refused.get(address))) is not None:
            return reply or server.transport.abort() or "421"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        if (reply := self.refused.get("DATA")) is not None:
            return reply or server.transport.abort() or "421"
        self.envelopes.append(envelope)
        return "250 OK"

    def mails(self, address="duty@health.example"):
        contents = [each.original_content for each in self.envelopes if address in each.rcpt_tos]
        return [email.message_from_bytes(content, policy=email.policy.default) for content in contents]

    def __enter__(self):
        self._controller.start()
        return self

    def __exit__(self, *_):
        self._controller.stop()


class Monitor:
    """Prometheus or Alertmanager as a child process. It can be entered again, on the same port."""

    def __init__(self, folder, name, *arguments):
        self.address, self._log = f"127.0.0.1:{free_port()}", folder / f"{name}.log"
        self._command = [program(name), f"--web.listen-address={self.address}", *arguments]

    def get(self, route, **query):
        return httpx.get(f"http://{self.address}{route}", params=query, timeout=60, trust_env=False)

    def _ready(self):
        assert self._process.poll() is None, self._log.read_text()
        with suppress(httpx.TransportError):
            return self.get("/-/ready").is_success

    def __enter__(self):
        with self._log.open("ab") as log:
            self._process = subprocess.Popen(self._command, stdout=log, stderr=log)
        try:
            until(self._ready, self._log.read_text)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()


class Alertmanager(Monitor):
    """It tells `hook` of each alert that fires or is resolved."""

    def __init__(self, folder, hook):
        route = {"receiver": "hook", "group_by": ["signal"], "group_wait": "0s", "group_interval": "200ms"}
        file = folder / "alertmanager.yml"
        receiver = {"name": "hook", "webhook_configs": [{"url": hook.url}]}
        file.write_text(json.dumps({"route": route, "receivers": [receiver]}))
        arguments = (f"--config.file={file}", f"--storage.path={folder / 'silences'}", "--cluster.listen-address=")
        super().__init__(folder, "prometheus-alertmanager", *arguments)
        self.settings = {"type": "alertmanager", "url": f"http://{self.address}"}

    def firing(self):
        return self.get("/api/v2/alerts").raise_for_status().json()
