"""When failing recipients are tried again: real servers and a real store, on a clock that the test turns."""

import random
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest

from episcan.config.schema import Config
from episcan.connectors.notifiers import kinds
from episcan.connectors.store import outbox
from episcan.connectors.store.database import Database
from episcan.daemon.delivery.channels import channels
from episcan.daemon.delivery.courier import Courier
from episcan.daemon.runtime.metrics import Metrics
from episcan.daemon.runtime.ownership import Ownership
from tests.recipients import SECRET, Hook, MailServer, alert, refusing

pytestmark = pytest.mark.filterwarnings("ignore:Session.login_data is deprecated")  # inside aiosmtpd

TEN = [f"officer{number}@health.example" for number in range(10)]


class Office(ExitStack):
    """Couriers whose steps the test takes."""

    def __init__(self, url):
        super().__init__()
        self.url, self.now, self.couriers, self.database, self.signals = url, time.time(), [], None, 0

    def start(self, kafka=None, **notifiers):
        """As a restart, a reload or a takeover does: nothing is kept but the store."""
        tables = {"store": {"url": self.url}, "maps": {"m": {"areas": "a"}}, "streams": {"s": {"map": "m"}}}
        tables |= {"kafka": kafka} if kafka else {}
        config = Config.model_validate(tables | {"notifiers": notifiers}, context={"notifiers": kinds()})
        if self.database is None:
            self.database = self.enter_context(closing(Database(config.store)))
            self.database.migrate()
            self.ownership = Ownership(self.database, lambda: config)
            self.ownership.renew()
        self.couriers, self.names = [], list(notifiers)
        for name, channel in channels(config).items():
            self.callback(channel.close or (lambda: None))
            parts = (self.database, Metrics(), lambda: self.ownership.held, lambda: self.now)
            self.couriers.append(Courier(name, channel, *parts))

    def raise_alerts(self, count=1):
        for _ in range(count):
            self.signals += 1
            signal = f"signal-{self.signals}"
            with self.database.writing() as connection:
                for name in self.names:
                    outbox.enqueue(connection, name, [(signal, alert(signal=signal).to_json())], self.now)

    def run(self, seconds, stride=1):
        for _ in range(seconds // stride):
            for courier in self.couriers:
                while courier.step() == 0:
                    pass
            self.now += stride

    def waiting(self):
        with self.database.reading() as connection:
            return outbox.backlogs(connection)


@pytest.fixture
def office(tmp_path, server):
    with Office(f"sqlite:///{tmp_path / 'store.db'}") as made:
        yield made


@pytest.fixture
def server():
    with MailServer(guarded=True) as made:
        made.settings["to"] = TEN
        yield made


@pytest.mark.parametrize(
    ("stage", "reply", "permanent"),
    [
        ("AUTH", "535 5.7.8 no", True),
        ("AUTH", "454 4.7.0 later", False),
        ("MAIL", "553 5.7.1 not yours", True),
        ("MAIL", "451 4.3.0 later", False),
        ("RCPT", "421 4.3.2 closing", False),
        ("RCPT", "530 5.7.0 log in", True),
        ("DATA", "421 4.3.2 closing", False),
        ("DATA", "", False),
    ],
)
def test_a_failing_server_backs_off_as_one_while_alerts_keep_coming(office, server, stage, reply, permanent):
    server.refused[stage] = reply
    office.start(duty=server.settings, chief=server.settings | {"to": TEN[0]})
    for _ in range(3):
        office.raise_alerts()
        office.run(10)
    office.run(1)
    assert 2 <= len(server.logins) <= (2 if permanent else 4)
    for backlog in office.waiting().values():
        assert (reply[:9] in backlog.error, bool(backlog.error), backlog.permanent) == (True, True, permanent)
    office.run(3600, stride=100)
    assert len(server.logins) <= (11 if permanent else 19)

    server.refused.clear()
    office.now += 600
    office.run(2)
    assert (office.waiting(), len(server.envelopes)) == ({}, 3 * 11)


def test_the_back_off_outlasts_a_restart_unless_the_password_is_mended(store_url, server):
    wrong = server.settings | {"password": f"{SECRET}!"}
    with Office(store_url) as office:
        office.start(duty=wrong)
        office.raise_alerts()
        for _ in range(6):
            office.run(5)
            office.start(duty=wrong)
        assert len(server.logins) == 2
        office.start(duty=server.settings)
        office.run(1)
        assert (office.waiting(), len(server.envelopes), len(server.logins)) == ({}, 10, 3)


def test_notifiers_of_one_account_that_start_together_log_in_once(store_url, server):
    server.password = "another"
    with Office(store_url) as office, ThreadPoolExecutor(6) as threads:
        office.start(**{f"n{n}": server.settings | {"sender": f"n{n}@health.example"} for n in range(6)})
        office.raise_alerts()
        for _ in range(3):
            list(threads.map(Courier.step, office.couriers))
        assert len(server.logins) == 1
        assert [each.permanent for each in office.waiting().values()] == [True] * 6


def test_a_wrong_password_or_sender_holds_back_no_other_notifier(office, server):
    server.refused["stranger@health.example"] = "553 5.7.1 not yours"
    one = server.settings | {"to": TEN[0]}
    office.start(typo=one | {"password": "typo"}, stranger=one | {"sender": "stranger@health.example"}, sound=one)
    office.raise_alerts()
    office.run(1)
    assert set(office.waiting()) == {"typo", "stranger"}


def test_refused_addresses_hold_back_no_other_and_share_their_logins(office, server):
    server.refused = dict.fromkeys(TEN[:8], "550 5.1.1 gone") | {TEN[8]: "452 4.2.2 full"}
    office.start(duty=server.settings)
    office.raise_alerts(3)
    office.run(1)
    assert (len(server.mails(TEN[9])), len(server.logins)) == (3, 1)
    assert office.waiting()["duty"].error.endswith("(550 5.1.1) and 6 more")
    server.refused.clear()
    office.run(10)
    assert (len(server.mails(TEN[8])), len(server.mails(TEN[0]))) == (3, 0)
    office.run(10)
    assert (office.waiting(), len(server.envelopes), len(server.logins)) == ({}, 30, 3)


@pytest.mark.parametrize("reply", ["451 4.3.0 later", "554 5.7.1 spam"])
def test_refused_messages_cause_few_logins_and_a_reload_sends_them(office, server, reply):
    server.refused["DATA"] = reply
    office.start(duty=server.settings)
    office.raise_alerts(2)
    office.run(31)
    assert len(server.logins) <= 3
    server.refused.clear()
    office.start(duty=server.settings | {"instructions": "No longer like spam."})
    office.run(1)
    assert (office.waiting(), len(server.envelopes)) == ({}, 20)


def test_an_address_that_breaks_the_session_holds_back_no_other(office, server):
    server.refused[TEN[0]] = ""
    office.start(duty=server.settings | {"to": TEN[:2]})
    office.raise_alerts()
    office.run(2000, stride=100)
    office.raise_alerts()
    office.run(6)
    assert len(server.mails(TEN[1])) == 2


def test_a_mechanism_that_the_server_offers_in_vain_is_passed_over(office, server):
    server.refused["PLAIN"] = "535 5.7.8 not this way"
    office.start(duty=server.settings)
    office.raise_alerts()
    office.run(16)
    assert (office.waiting(), server.logins) == ({}, ["PLAIN", "LOGIN"])


@pytest.mark.parametrize(("status", "most"), [(503, 7), (401, 7), (500, 12 + 6)])
def test_a_failing_webhook_backs_off_as_one(office, status, most):
    with Hook(lambda call: status) as hook:
        office.start(hook=hook.settings)
        office.raise_alerts(12)
        office.run(30)
        assert len(hook.calls) <= most
        hook.answer = lambda call: 200
        office.run(70, stride=35)
        office.run(1)
        assert len(hook.taken()) == 12


def test_a_webhook_that_is_down_is_tried_as_one(office, caplog):
    with refusing() as address:
        office.start(hook={"type": "webhook", "url": f"http://{address}/", "secret": SECRET})
        office.raise_alerts(12)
        office.run(30)
    assert 5 <= caplog.text.count("connection refused") <= 6


@pytest.mark.parametrize("status", [400, 500, 503])
def test_a_poisonous_message_delays_no_other_signal(office, status):
    with Hook(lambda call: status if call.alert["signal"] == "signal-1" else 200) as hook:
        office.start(hook=hook.settings)
        office.raise_alerts(2)
        office.run(2)
        assert len(hook.taken()) == 1
        office.run(1200, stride=100)
        office.raise_alerts()
        office.run(1)
        assert (len(hook.taken()), office.waiting()["hook"].depth) == (2, 1)


def test_a_message_that_a_topic_refuses_holds_back_no_other_of_its_batch(office, apache):
    topic, key = f"notices-{uuid.uuid4().hex}", random.Random(1).randbytes(2**21).hex()
    office.start({"bootstrap_servers": [apache], "notices_topic": topic})
    with office.database.writing() as connection:
        messages = [(f"notice:{key if n == 2 else n}", b"{}") for n in range(5)]  # a key is never shortened
        outbox.enqueue(connection, outbox.NOTICES_TOPIC, messages, office.now)
    office.run(1)
    [waiting] = office.waiting().values()
    assert (waiting.depth, "too large" in waiting.error) == (1, True)
