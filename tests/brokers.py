"""Brokers for tests: Apache Kafka where the environment offers it, and otherwise noida-db.

EPISCAN_TEST_KAFKA is a running broker's `host:port`. EPISCAN_TEST_KAFKA_HOME is an unpacked Kafka distribution, from
which tests start brokers that they may stop or configure.
"""

import os
import subprocess
import uuid
from pathlib import Path

import pytest

from episcan.connectors.kafka.local import LocalBroker, free_port
from tests.servers import until

RUNNING = os.environ.get("EPISCAN_TEST_KAFKA")
HOME = os.environ.get("EPISCAN_TEST_KAFKA_HOME")


class ApacheBroker(LocalBroker):
    """One KRaft node with its records in `folder / "data"`. Its limits and timeouts are Kafka's defaults.

    Settings take `_` for `.`, or come as `**{"a.b": 1}`. `listeners` adds to the plain one, at `address`.
    """

    def __init__(self, folder, listeners=(), **server_settings):
        super().__init__(Path(folder))
        controller, self._cluster = f"127.0.0.1:{free_port()}", uuid.uuid4().hex[:21] + "A"  # 16 bytes in base64
        protocols = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
        self.settings = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{controller}",
            "controller.listener.names": "CONTROLLER",
            "listeners": ",".join([f"PLAINTEXT://{self.address}", f"CONTROLLER://{controller}", *listeners]),
            "listener.security.protocol.map": ",".join(["CONTROLLER:PLAINTEXT", *(f"{p}:{p}" for p in protocols)]),
            "log.dirs": self._folder / "data",
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 1,
            "group.initial.rebalance.delay.ms": 0,
        } | {key if "." in key else key.replace("_", "."): value for key, value in server_settings.items()}

    def start(self):
        """Return once the broker serves. An empty folder is formatted first."""
        self._folder.mkdir(parents=True, exist_ok=True)
        file, output, scripts = self._folder / "server.properties", self._folder / "broker.log", Path(HOME, "bin")
        file.write_text("".join(f"{key}={value}\n" for key, value in self.settings.items()))
        env = os.environ | {
            "LOG_DIR": str(self._folder / "logs"),
            "KAFKA_HEAP_OPTS": "-Xmx512m",
            "KAFKA_JVM_PERFORMANCE_OPTS": "-XX:+UseSerialGC -XX:TieredStopAtLevel=1",  # starts in half the time
            "KAFKA_JMX_OPTS": "-Dkafka.nojmx=true",  # the scripts' own would open a port on every interface
        }
        with output.open("wb") as log:
            options = {"env": env, "stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            if not (self._folder / "data" / "meta.properties").exists():
                command = [scripts / "kafka-storage.sh", "format", f"--cluster-id={self._cluster}", "-c", file]
                assert subprocess.run(command, **options).returncode == 0, output.read_text()
            self.process = subprocess.Popen([scripts / "kafka-server-start.sh", file], **options)
        try:
            until(lambda: self.process.poll() is not None or "Kafka Server started" in output.read_text(), "Kafka")
            assert self.process.poll() is None, output.read_text()[-3000:]
        except BaseException:
            self.process.kill()
            raise

    def stop(self):
        super().stop()
        self.process.wait()  # its folder is locked until then


def new_broker(folder, **server_settings):
    """A broker, not yet started, that its user may stop or wipe. It is never noida-db when a real one was asked for."""
    if HOME:
        return ApacheBroker(folder, **server_settings)
    if RUNNING:
        pytest.skip("needs a whole broker to itself, which EPISCAN_TEST_KAFKA is not: set EPISCAN_TEST_KAFKA_HOME")
    return LocalBroker(folder)
