"""Alerts from the running service to real recipients."""

import threading
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta

from episcan.config.schema import Config
from episcan.connectors.notifiers import kinds
from episcan.connectors.store import outbox
from episcan.connectors.store.database import Database
from episcan.daemon.delivery.channels import channels
from episcan.daemon.delivery.courier import Courier
from episcan.daemon.runtime.metrics import Metrics
from episcan.daemon.runtime.ownership import Ownership
from tests import town
from tests.recipients import SECRET, Alertmanager, Hook, MailServer, alert, refusing
from tests.servers import toml, until


def named(**notifiers):
    return {f"notifiers.{name}": keys for name, keys in notifiers.items()}


def feed(service, reports):
    service.post("reports", reports)
    return service.settled("fever")


def grow(service, day=town.DAYS):
    return feed(service, town.baseline([day]) + town.outbreak(day))


def end(service):
    feed(service, town.baseline(range(town.DAYS + 1, town.DAYS + 10)))


def recipient(service, name):
    return next(each for each in service.get("recipients") if each["name"] == name)


def drained(service):
    service.until(lambda: not any(each["waiting"] for each in service.get("recipients")))


def test_routing_by_analysis_and_a_threshold_that_is_crossed_later(daemon, tmp_path):
    with Hook() as everything, Hook() as elsewhere, Hook() as chief:
        tables = town.tables(tmp_path, analysis={"update_interval": 3600}) | named(
            everything=everything.settings,
            elsewhere=elsewhere.settings | {"analyses": ["rash"]},
            chief=chief.settings | {"analyses": ["fever"], "min_recurrence": 1e12},
        )
        rash = {"streams.rash": {"map": "town"}, "analyses.rash": {"stream": "rash", "model": "permutation"}}
        service = daemon(tables | rash)
        first = feed(service, town.baseline() + town.outbreak())
        assert first["clusters"][0]["recurrence_interval"] < 1e12
        drained(service)
        assert (everything.events(), chief.events()) == (["opened"], [])

        feed(service, town.outbreak(count=80))  # within `update_interval`, which must not hold this back
        end(service)
        drained(service)
        assert everything.taken() == service.get(f"signals/{everything.taken()[0]['signal']}")["alerts"]
        assert everything.events() == ["opened", "updated", "resolved"]
        assert (chief.taken(), elsewhere.calls) == (everything.taken()[1:], [])


def test_a_silence_holds_updates_back_but_not_a_first_alert_or_the_end(daemon, tmp_path):
    with Hook() as duty, Hook() as chief:
        tables = named(duty=duty.settings, chief=chief.settings | {"min_recurrence": 1e12})
        service = daemon(town.tables(tmp_path) | tables)
        feed(service, town.baseline() + town.outbreak())
        service.post(f"signals/{service.get('signals')[0]['id']}/silence", {"by": "duty desk", "hours": 1})
        feed(service, town.outbreak(count=80))
        feed(service, town.outbreak(count=90))
        end(service)
        drained(service)
    assert [each["sequence"] for each in duty.taken()] == [1, 4]
    assert [each["sequence"] for each in chief.taken()] == [2, 4]


def test_failing_recipients_keep_their_order_delay_no_other_and_leak_no_secret(daemon, tmp_path, postgres):
    mended = threading.Event()
    with (
        Hook(lambda call: 200 if mended.is_set() or call.alert["sequence"] > 1 else 500) as flaky,
        Hook(lambda call: mended.wait() and 200) as hung,
        Hook() as sound,
        refusing() as address,
    ):
        tables = named(
            dead=sound.settings | {"url": f"http://me:{SECRET}@{address}/{SECRET}"},
            flaky=flaky.settings,
            hung=hung.settings | {"timeout": 600},
            sound=sound.settings,
        )
        service = daemon(town.tables(tmp_path, store={"url": postgres.database()}) | tables)
        feed(service, town.baseline() + town.outbreak())
        grow(service)
        end(service)
        service.until(lambda: len(sound.taken()) == 3 and len(flaky.calls) > 1 and hung.calls)
        service.until(lambda: "connection refused" in recipient(service, "dead")["error"])
        assert (flaky.taken(), len(hung.calls)) == ([], 1)
        assert recipient(service, "flaky")["error"] == "it answered 500 Internal Server Error"
        assert service.metric("episcan_outbox_depth", recipient="flaky") == 3
        assert SECRET not in service.log + service.http.get("/metrics").text + str(service.get("recipients"))

        mended.set()
        service.until(lambda: len(flaky.taken()) == len(hung.taken()) == 3)
        assert flaky.taken() == hung.taken() == sound.taken()
        assert {call.body for call in flaky.calls if call.status == 500} == {sound.calls[0].body}


def test_retry_after_pauses_every_signal_of_the_recipient_up_to_a_limit(daemon, tmp_path):
    with (
        Hook(lambda call: (429, {"Retry-After": "2"}) if call is busy.calls[0] else 200) as busy,
        Hook(lambda call: (503, {"Retry-After": "9" * 400})) as absurd,
    ):
        service = daemon(town.tables(tmp_path) | named(busy=busy.settings, absurd=absurd.settings))
        feed(service, town.baseline() + town.outbreak(count=30, areas=["00", "15"]))
        service.until(lambda: len({each["signal"] for each in busy.taken()}) == 2)
        assert busy.calls[1].at - busy.calls[0].at >= 2
        service.until(lambda: '"retry_in": 3600.0' in service.log)
        assert len(absurd.calls) == 1


def test_a_message_that_cannot_be_written_up_blocks_no_other_signal(store_url):
    with Hook() as hook:
        tables = {"store": {"url": store_url}, "maps": {"m": {"areas": "a"}}, "streams": {"s": {"map": "m"}}}
        config = Config.model_validate(tables | {"notifiers": {"duty": hook.settings}}, context={"notifiers": kinds()})
        with closing(Database(config.store)) as database:
            database.migrate()
            with database.writing() as connection:
                outbox.enqueue(connection, "duty", [("broken", b"{}"), ("sound", alert().to_json())], time.time())
            ownership = Ownership(database, lambda: config)
            ownership.renew()
            worker = Courier("duty", channels(config)["duty"], database, Metrics(), lambda: ownership.held).worker
            worker.start()
            try:
                until(hook.taken)
            finally:
                worker.stop()
                worker.join(60)
            with database.reading() as connection:
                waiting = outbox.backlogs(connection)["duty"]
    assert (waiting.depth, waiting.error) == (1, "an unexpected ValidationError; see the log")


def test_a_refused_address_waits_alone_and_in_sight(daemon, tmp_path):
    full, gone = "full@health.example", "gone@health.example"
    with MailServer() as server:
        server.refused = {full: "452 4.2.2 mailbox full", gone: "550 5.1.1 no such user"}
        tables = town.tables(tmp_path) | named(mail=server.settings | {"to": [gone, full, "duty@health.example"]})
        service = daemon(tables)
        feed(service, town.baseline() + town.outbreak())
        grow(service)
        service.until(lambda: len(server.mails()) == 2)
        del server.refused[full]
        service.until(lambda: recipient(service, "mail")["waiting"] == 2)
        assert recipient(service, "mail")["error"] == f"the mail server refused {gone} (550 5.1.1)"
        for address in (full, "duty@health.example"):
            assert [mail["Subject"].split()[0] for mail in server.mails(address)] == ["[New]", "[Update]"]

        service.configure(tables | named(mail=server.settings))
        assert service.reload()
        drained(service)
        assert f"an alert for {gone} is dropped" in service.log
        assert len(server.envelopes) == 4


def test_alertmanager_has_one_alert_for_a_signal_even_after_it_restarts(daemon, tmp_path):
    with Hook() as pager:
        manager = Alertmanager(tmp_path, pager)
        keys = manager.settings | {"resend_interval": 0.2}
        tables = named(ops=keys, chief=keys | {"min_recurrence": 1e300})
        labels = {"notifiers.ops.labels": {"team": "epi"}, "notifiers.chief.labels": {"team": "chief"}}
        with manager:
            service = daemon(town.tables(tmp_path, http={"public_url": "https://episcan.example"}) | tables | labels)
            feed(service, town.baseline() + town.outbreak())
            [opened], [signal] = service.until(manager.firing), service.get("signals")
            own = {"alertname": "EpiscanSignal", "analysis": "fever", "stream": "fever", "signal": signal["id"]}
            assert opened["labels"] == own | {"team": "epi"}
            assert (opened["annotations"]["summary"], opened["generatorURL"]) == (signal["summary"], signal["url"])
            assert datetime.fromisoformat(opened["endsAt"]) > datetime.now(UTC) + timedelta(days=6)
            grow(service)
            service.until(lambda: [each["annotations"]["event"] for each in manager.firing()] == ["updated"])
            service.post(f"signals/{signal['id']}/silence", {"by": "duty desk", "hours": 1})
            drained(service)

        service.until(lambda: service.metric("episcan_deliveries_total", recipient="ops", outcome="failed"))
        pager.calls.clear()
        with manager:
            assert [each["fingerprint"] for each in service.until(manager.firing)] == [opened["fingerprint"]]
            service.until(pager.taken)
            end(service)
            service.until(lambda: pager.taken()[-1]["status"] == "resolved")
            time.sleep(1)  # several reminders' time, in which none may revive it
            assert manager.firing() == []


def test_masking_is_for_the_recipients_that_ask(daemon, tmp_path):
    with Hook() as inside, Hook() as outside, Hook() as pager, MailServer() as server:
        with Alertmanager(tmp_path, pager) as manager:
            masked = {"mask_below": 100}
            tables = named(
                inside=inside.settings,
                outside=outside.settings | masked,
                mail=server.settings | masked,
                ops=manager.settings | masked | {"resend_interval": 0.1},
            )
            service = daemon(town.tables(tmp_path) | tables)
            feed(service, town.baseline() + town.outbreak())
            drained(service)
            time.sleep(1)  # a reminder must be masked too
            [fired] = manager.firing()
        [whole], [shown], [mail] = inside.taken(), outside.taken(), server.mails()
    assert (whole["cluster"]["observed"], shown["cluster"]["observed"]) == (50, None)
    assert outside.calls[0].headers["webhook-id"] == shown["id"]
    for text in (str(shown), str(fired), *(mail.get_body([kind]).get_content() for kind in ("plain", "html"))):
        assert "fewer than 100 cases" in text
        assert not any(figure in text for figure in ("50 cases", "50 on", "xpected,", "Expected", whole["id"]))


def test_check_tries_every_notifier_and_sends_no_alert(episcan, tmp_path):
    settings = tmp_path / "settings.toml"
    with Hook() as hook, MailServer() as server, Alertmanager(tmp_path, hook) as manager, refusing() as address:
        sound = named(hook=hook.settings, mail=server.settings, ops=manager.settings)
        settings.write_text(toml(town.tables(tmp_path) | sound))
        assert episcan("check", settings).stdout.count('Notifier "') == 3

        broken = named(dead=hook.settings | {"url": f"http://{address}/{SECRET}"})
        astray = named(astray=manager.settings | {"url": f"http://{manager.address}/{SECRET}"})
        settings.write_text(toml(town.tables(tmp_path) | broken | sound | astray))
        done = episcan("check", settings, code=2)
        assert 'notifier "dead" (webhook): the connection failed' in done.stderr
        assert 'notifier "astray" (alertmanager): it answered 404' in done.stderr
        assert done.stdout.count('Notifier "') == 3
        assert SECRET not in done.stdout + done.stderr
        assert (manager.firing(), server.envelopes) == ([], [])
        assert {(call.method, call.body) for call in hook.calls} == {("OPTIONS", b"")}
