"""`send --mode sync` and `--stream-column`, to a running service."""

import pytest

from episcan.daemon.cli import send
from episcan.engine import InputError
from tests import town
from tests.servers import toml
from tests.town import line_list


@pytest.fixture
def sending(tmp_path, capsys):
    def run(settings, rows, *flags):
        with pytest.raises(SystemExit, match="0"):
            send.app(args=[str(settings), str(town.write_rows(tmp_path / "export.csv", rows)), *flags])
        return "".join(capsys.readouterr())

    return run


@pytest.mark.parametrize("through", ["http", "kafka"])
def test_a_sync_tells_its_three_numbers_and_refuses_a_large_loss(daemon, topics, sending, tmp_path, through):
    service = daemon(town.tables(tmp_path, kafka=topics.settings if through == "kafka" else None))

    def sync(rows, *flags):
        said = sending(service.settings, rows, "--mode", "sync", *flags)
        return said.partition(" in stream")[0], service.get("streams/fever")["total_cases"]

    assert sync(line_list(range(10))) == ("40 new, 0 changed, 0 withdrawn", 40)
    today = line_list(range(3, 11))
    today[3]["area"] = "15"
    del today[9:11]
    assert sync(today, "--dry-run") == ("4 new, 1 changed, 2 withdrawn", 40)
    assert sync(today) == ("4 new, 1 changed, 2 withdrawn", 42)
    for flags in (["--dry-run"], []):
        with pytest.raises(InputError, match=r"withdraw 14 of the 30 cases .* --confirm"):
            sync(today[:-1:2] + today[-1:], *flags)
    assert sync(today[:-1:2] + today[-1:], "--confirm") == ("0 new, 0 changed, 14 withdrawn", 28)


def test_an_export_waits_in_kafka_for_a_service_that_is_down_or_out_of_reach(daemon, topics, sending, tmp_path):
    service = daemon(town.tables(tmp_path, kafka=topics.settings))
    far, elsewhere = tmp_path / "far.toml", service.tables | {"store": {"url": "sqlite:///absent.db"}}
    far.write_text(toml(elsewhere | {"http": elsewhere["http"] | {"public_url": service.url}}))
    assert sending(far, line_list(range(3)), "--mode", "sync").endswith(f"{town.day(2)}. Applied.\n")

    service.stop()
    said = sending(service.settings, line_list(range(4)), "--mode", "sync")
    assert said.startswith("4 new") and "Not yet applied" in said
    far.write_text(toml(elsewhere))
    with pytest.raises(InputError, match="--dry-run needs the stored cases"):
        sending(far, line_list(range(5)), "--mode", "sync", "--dry-run")
    assert "what they change is not known" in sending(far, line_list(range(5)), "--mode", "sync")
    sending(far, line_list(range(5))[::2], "--mode", "sync")
    service.start()
    [rejection] = service.until(lambda: service.get("rejected"))
    assert (rejection["reason"], service.get("streams/fever")["total_cases"]) == ("export_refused", 20)


def test_each_disease_goes_to_its_stream(daemon, sending, tmp_path):
    tables = town.tables(tmp_path)
    tables["streams.spots"] = tables["streams.fever"] | {"reading": {"where": ["Illness=Rash, any"]}}
    service = daemon(tables)
    rows = [each | {"Illness": "Fever" if n % 5 else "Rash, any"} for n, each in enumerate(line_list(range(5)))]

    def totals(rows, *flags):
        sending(service.settings, rows, *flags)
        return [service.get(f"streams/{name}")["total_cases"] for name in ("fever", "spots")]

    assert totals(rows, "--stream-column", "illness", "--dry-run") == [0, 0]
    assert totals(rows, "--stream-column", "illness") == [16, 4]
    rows[5]["Illness"], rows[6]["Illness"] = "Fever", "Mumps"
    flags = ["--stream-column", "illness", "--mode", "sync"]
    with pytest.raises(InputError, match=r'no stream takes "Mumps" .* --where "Illness!=Mumps"'):
        totals(rows, *flags)
    assert totals(rows, *flags, "--where", "Illness!=Mumps") == [16, 3]
    assert totals(rows, *flags, "--where", "Illness=Fever") == [16, 3]
    others = [each for each in rows if each["Illness"] != "Rash, any"]
    assert totals(others, *flags, "--where", "Illness!=Mumps", "--confirm") == [16, 0]

    plain = [{"area": "00", "date": town.day(9)}]
    with pytest.raises(InputError, match=r"streams\.spots\.reading.* --no-reading"):
        totals(plain, "--stream", "spots")
    assert totals(plain, "--stream", "spots", "--no-reading") == [16, 1]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"reading": {"wher": ["a=b"]}}, r'reading\.wher is an unknown key; did you mean "where"'),
        ({"reading": {"columns": "a"}}, r"reading\.columns is refused"),
        ({"reading": {"date_order": "ymd"}}, r'reading: date_order "ymd" is unknown'),
        ({"inbox_mode": "sync"}, "has inbox_mode, but no inbox"),
    ],
)
def test_a_slip_in_a_streams_options_is_named(sending, tmp_path, keys, message):
    (tmp_path / "settings.toml").write_text(toml(town.tables(tmp_path, stream=keys)))
    with pytest.raises(InputError, match=message):
        sending(tmp_path / "settings.toml", line_list([0]), "--dry-run")
