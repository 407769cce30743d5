"""Several instances: on one PostgreSQL and one group, or by mistake on one SQLite file."""

import signal
from contextlib import closing

from kafka import KafkaConsumer

from tests import town
from tests.faults.drill import Drill
from tests.faults.launcher import Trap
from tests.servers import PATIENCE


def reads(service):
    return service.metric("episcan_reports_total")


def members(drill):
    """How many share the partitions, once a rebalance is over."""
    with drill.topics.admin() as admin:
        [group] = admin.describe_groups([drill.topics.settings["group_id"]]).values()
    return len(group["members"]) if group["group_state"] == "Stable" else 0


def pair(drill, trap):
    """Two instances that share the partitions. The first has the trap."""
    both = drill.start(trap=trap), drill.start("b")
    both[1].until(lambda: members(drill) == 2)
    return both


def test_instances_join_and_leave_while_reports_flow(on_postgres):
    drill = on_postgres
    first, second = (drill.start(name, wait=False) for name in "ab")  # both find the database empty
    for each in (first, second):
        each.until(each.ready)
    drill.send(town.baseline())
    again = [town.report(area, 0, count) for area in town.AREAS for count in (1, -1)]
    second.until(lambda: drill.send(again) or (reads(first) and reads(second)))
    drill.counted(first)
    assert reads(first) + reads(second) == len(drill.sent)

    owner = first if "running the analysis" in first.log else second
    heir = second if owner is first else first
    owner.process.send_signal(signal.SIGTERM)
    drill.send(town.outbreak() + again)
    assert owner.stop() == 0
    drill.verify(heir)


def test_a_rebalance_in_mid_batch(on_postgres):
    drill = on_postgres
    stale, heir = pair(drill, Trap("counts", "connect", signal.SIGSTOP))
    drill.send(town.baseline() + town.outbreak(), bad=[b"{"])
    stale.trapped()
    drill.counted(heir)
    assert heir.stop() == 0
    stale.process.send_signal(signal.SIGCONT)
    drill.send(town.baseline([20]))
    drill.verify(stale)
    assert reads(stale) == 16, "none of the batch that it held"


def test_an_instance_freezes_while_it_holds_the_counts_locks(on_postgres):
    drill = on_postgres
    frozen, heir = pair(drill, Trap("counts", "commit", signal.SIGSTOP))
    drill.send(town.baseline() + town.outbreak())
    frozen.trapped()
    drill.settled(heir)
    frozen.process.send_signal(signal.SIGCONT)
    frozen.logs("reading Kafka failed")
    drill.verify(frozen)


def test_a_stranger_in_the_group_takes_partitions(on_postgres):
    drill, kafka = on_postgres, on_postgres.topics.settings
    service = drill.start()
    options = {key: kafka[key] for key in ("bootstrap_servers", "group_id")}
    with closing(KafkaConsumer(drill.topics.counts, **options)) as stranger:
        service.until(lambda: stranger.poll(100) or (stranger.assignment() and members(drill) == 2))
        drill.send(town.baseline() + town.outbreak())
        drill.verify(service)
    assert "leaves reports unread" in service.log


def test_a_paused_owner_wakes_after_losing_its_lease(on_postgres):
    drill = on_postgres
    drill.send(town.baseline() + town.outbreak())
    paused = drill.start(wait=False, trap=Trap("signals", "connect", signal.SIGSTOP))
    paused.trapped()
    heir = drill.start("b")
    drill.sent += (more := town.outbreak(count=12))  # so the heir's alert is not the one that the paused owner holds
    heir.post("reports", more)
    drill.settled(heir)
    paused.process.send_signal(signal.SIGCONT)
    paused.logs("this result is dropped")
    drill.verify(paused)
    assert "alert raised" not in paused.log


def test_a_paused_courier_wakes_after_losing_its_lease(on_postgres):
    drill = on_postgres
    drill.send(town.baseline() + town.outbreak())
    paused = drill.start(wait=False, trap=Trap("delivery", "connect", signal.SIGSTOP))
    paused.trapped()
    drill.verify(drill.start("b"))
    paused.process.send_signal(signal.SIGCONT)
    assert paused.stop() == 0
    assert len(drill.hook.calls) == 1


def test_a_second_instance_on_one_sqlite_file(on_sqlite):
    first = on_sqlite.start()
    second = on_sqlite.start("b", wait=False)
    assert second.process.wait(PATIENCE) == 2
    assert "another episcan is using" in second.log
    on_sqlite.send(town.baseline() + town.outbreak())
    on_sqlite.verify(first)


def test_a_service_with_another_sqlite_file_has_the_same_group(on_sqlite, tmp_path, broker):
    (tmp_path / "other").mkdir()
    with Drill(tmp_path / "other", f"sqlite:///{tmp_path / 'other.db'}", broker) as other:
        other.tables["kafka"], other.sent = on_sqlite.tables["kafka"], on_sqlite.sent
        services = on_sqlite.start(), other.start()
        on_sqlite.send(town.baseline())
        on_sqlite.counted(services[0])
        other.counted(services[1])
