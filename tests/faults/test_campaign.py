"""The machinery of `python -m benchmarks.faults`: its faults are real, and its checks can fail."""

import random
import signal
import socket
import sys
from collections import Counter
from contextlib import closing

import httpx
import pytest

from benchmarks.faults_kinds import KINDS, deal
from benchmarks.faults_proxy import Proxy
from benchmarks.faults_rig import MiscountError, Rig
from tests import brokers, town
from tests.faults.launcher import Trap, Tripwire
from tests.servers import PATIENCE

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the campaign needs Linux")


def test_each_kind_of_fault_has_its_share_in_an_order_that_the_seed_fixes():
    plans = deal(1000, 4, seed=1)
    assert Counter(each for plan in plans for each in plan) == {n: kind.share for n, kind in enumerate(KINDS)}
    assert plans == deal(1000, 4, seed=1) != deal(1000, 4, seed=2)


@pytest.fixture
def connect():
    """A proxy, and a function that gives both ends of a new connection through it."""
    with socket.create_server(("127.0.0.1", 0)) as server, closing(Proxy(server.getsockname()[1])) as proxy:

        def ends():
            client, far = socket.create_connection(("127.0.0.1", proxy.port), PATIENCE), server.accept()[0]
            client.sendall(b"a")
            assert far.recv(1) == b"a"
            return client, far

        yield proxy, ends


def test_the_proxy_resets(connect):
    proxy, ends = connect
    client, far = ends()
    with client, far, proxy.resetting(), pytest.raises(ConnectionResetError):
        client.recv(1)


def test_a_black_hole_acknowledges_nothing_and_may_keep_its_connections(connect):
    proxy, ends = connect
    client, far = ends()
    with proxy.black_hole():
        client.sendall(b"b")
    assert far.recv(1) == b"b"
    with proxy.black_hole(for_good=True):
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 100)
    client.sendall(b"c")
    with pytest.raises(TimeoutError, match="Connection timed out"):  # the kernel's own
        client.recv(1)
    for each in (client, far, *ends()):
        each.close()


def test_a_running_service_is_given_a_trap(on_sqlite, tmp_path):
    wire = Tripwire(tmp_path)
    service = on_sqlite.start(trap=wire)
    wire.arm(Trap("counts", "INSERT cells"))
    on_sqlite.send(town.baseline())
    assert service.process.wait(PATIENCE) == -signal.SIGKILL
    assert wire.caught() == [service.process.pid, "INSERT cells"]


@pytest.mark.skipif(not brokers.HOME, reason="needs Apache Kafka: set EPISCAN_TEST_KAFKA_HOME")
def test_a_rig_catches_a_second_id_and_a_case_in_the_wrong_cell(tmp_path):
    with Rig(tmp_path) as rig:
        rig.start(random.Random(1), days=1)
        rig.feed.next_day()
        KINDS[0].strike(rig, random.Random(1))
        rig.recover()
        assert (rig.verify()["outbreaks"], rig.broken) == (1, [])

        httpx.post(rig.drill.hook.url, json=rig.drill.hook.taken()[0] | {"id": "another"}, trust_env=False)
        with pytest.raises(AssertionError, match="another"):
            rig.verify()

        moved = "cases + CASE area WHEN '00' THEN 1 WHEN '01' THEN -1 ELSE 0 END"
        rig.query(f"UPDATE cells SET cases = {moved} WHERE period = (SELECT min(period) FROM cells) RETURNING 1")
        with pytest.raises(MiscountError, match="differ in 2 cells"):
            rig.recover()
