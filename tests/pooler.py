"""A real PgBouncer in transaction mode, in front of a `Postgres`."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

from episcan.connectors.kafka.local import free_port
from tests.servers import PATIENCE, until

PGBOUNCER = shutil.which("pgbouncer") or shutil.which("/usr/sbin/pgbouncer")


class Pooler:
    """It hands its sessions round, so a client that relies on having one of its own soon fails."""

    def __init__(self, server, **settings):
        self.folder, self.port = Path(tempfile.mkdtemp(prefix="episcan-pooler-")), free_port()
        self.folder.chmod(0o755)
        (self.folder / "users").write_text('"episcan" ""\n')
        self._settings = {
            "listen_addr": "127.0.0.1",
            "listen_port": self.port,
            "unix_socket_dir": "",
            "auth_type": "trust",
            "auth_file": self.folder / "users",
            "pool_mode": "transaction",
            "server_round_robin": 1,
            "server_login_retry": 1,
        } | settings
        self._configure(server)

    def _configure(self, server):
        lines = ["[databases]", f"* = host=127.0.0.1 port={server.port}", "[pgbouncer]"]
        lines += [f"{key} = {value}" for key, value in self._settings.items()]
        (self.folder / "pgbouncer.ini").write_text("\n".join(lines) + "\n")

    def lead_to(self, server):
        """Change servers, as after a failover. Its clients stay connected."""
        self._configure(server)
        reloads = self._log().count("got SIGHUP")
        self.process.send_signal(signal.SIGHUP)
        until(lambda: self._log().count("got SIGHUP") > reloads, "PgBouncer to reload")

    def url(self, direct):
        """The way through it to the database of a URL."""
        return f"postgresql://episcan@127.0.0.1:{self.port}/{direct.rpartition('/')[2]}"

    def _log(self):
        return (self.folder / "log").read_text()

    def _listening(self):
        assert self.process.poll() is None, self._log()
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return True

    def __enter__(self):
        user = {"user": "nobody"} if os.geteuid() == 0 else {}  # it refuses to run as root
        with (self.folder / "log").open("wb") as log:
            self.process = subprocess.Popen([PGBOUNCER, self.folder / "pgbouncer.ini"], stderr=log, **user)
        until(self._listening, "PgBouncer to listen")
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait(PATIENCE)
        shutil.rmtree(self.folder)
