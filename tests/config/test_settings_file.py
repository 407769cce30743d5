"""The settings file: what it means, and what a mistake in it says."""

from datetime import UTC, date, datetime
from importlib.resources import files

import pytest

from episcan.config.schedule import cron_trigger
from episcan.connectors.settings import load_config
from episcan.engine import InputError

BASE = """[maps.city]
areas = "areas.csv"
[streams.fever]
map = "city"
[analyses.fever]
stream = "fever"
"""
KAFKA = '[kafka]\nbootstrap_servers = "127.0.0.1:9092"\n'


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "settings.toml").write_text(text, encoding)
        return load_config(tmp_path / "settings.toml")

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_example_and_its_paths(load, tmp_path, encoding):
    config = load(files("episcan.config").joinpath("example.toml").read_text(), encoding)
    assert config.maps["city"].areas == tmp_path / "areas.csv"
    assert config.store.url.get_secret_value() == f"sqlite:///{tmp_path / 'episcan.db'}"
    assert (config.analyses["fever"].scan.max_window, config.analyses["fever"].lag) == (30, 1)
    assert config.kafka.alerts_topic == "episcan.alerts"


@pytest.mark.parametrize("since", ["2024-01-05", '"2024-01-05"'])
def test_a_date_may_be_quoted(load, since):
    assert load(BASE + f"since = {since}").analyses["fever"].scan.since == date(2024, 1, 5)


def test_secrets_come_from_the_environment_and_reach_the_client(load, monkeypatch):
    monkeypatch.setenv("KAFKA_PASSWORD", "open sesame")
    secure = 'security_protocol = "SASL_SSL"\nsasl_mechanism = "PLAIN"\nsasl_plain_username = "$${me}"\n'
    config = load(BASE + KAFKA + secure + 'sasl_plain_password = "${KAFKA_PASSWORD}"')
    options = config.kafka.client_options()
    assert (options["sasl_plain_username"], options["sasl_plain_password"]) == ("${me}", "open sesame")
    assert "sesame" not in repr(config)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BASE + "max_windw = 3", 'line 7: analyses.fever.max_windw is an unknown key; did you mean "max_window"?'),
        (BASE + "[kafak]", 'line 7: kafak is an unknown key; did you mean "kafka"?'),
        (BASE + 'model = "poison"', 'line 7: analyses.fever.model "poison" is unknown; did you mean "poisson"?'),
        (BASE + "replicates = -1", "line 7: analyses.fever.replicates is -1; it must be from 0 to 1,000,000"),
        (BASE + "lag = true", "line 7: analyses.fever.lag must be a valid integer"),
        (BASE + "max_window = 400", "the window (400) is longer than the history (365)"),
        (BASE + 'schedule = "daily"', 'line 7: analyses.fever.schedule "daily" is no cron line'),
        (BASE.replace('"areas.csv"', r'"C:\Users\areas.csv"'), "write a path with forward slashes"),
        (BASE + "model = \u201cpoisson\u201d", "use straight quotes"),
        (BASE + "[http]\nread_token = hunter2\n", "put text in quotes"),
        (BASE + "since = 05/01/2024\n", "write a date as 2001-11-22"),
        (BASE + "max_population = 0,25\n", "with a decimal point"),
        (BASE + "adjust_delay = True\n", "in lower case"),
        (BASE + 'since = "5 Jan 2024"', "line 7: analyses.fever.since must be a date"),
        (BASE.replace('"city"', '"city"\nstart = "05/01/2024"'), "line 5: streams.fever.start must be a date, such as"),
        (BASE.replace('"city"', '"city"\nstart = 0'), "line 5: streams.fever.start must be a date, such as"),
        (BASE.replace("analyses.fever", "analyses"), "line 5: analyses needs a name, as in [analyses.NAME]"),
        (BASE.replace("analyses", "analysis"), 'line 5: analysis is an unknown key; did you mean "analyses"?'),
        (BASE + "lag =\xa01\n", "replace the no-break space"),
        (BASE.replace('"city"', '""'), "line 4: streams.fever.map is no usable name"),
        (BASE + "history =", "is not valid TOML: Invalid value (at end of document)"),
        (
            BASE.replace('"city"', '"citty"'),
            'streams.fever.map names "citty", which is not defined; did you mean "city"?',
        ),
        (BASE.replace('map = "city"', ""), "line 3: streams.fever.map is required"),
        (BASE.replace('"city"', '"city"\ntimezone = "America/NewYork"'), 'did you mean "America/New_York"?'),
        (BASE.replace('"city"', '"city"\nperiod = "weekly"'), "line 5: streams.fever.period"),
        (BASE.replace('"city"', '"city"\nperiod = "week"') + 'adjust = "weekday"', "needs daily counts"),
        (BASE + '[analyses."a/b"]\nstream = "fever"', "is no usable name"),
        (BASE + '[http]\nlisten = "0.0.0.0:80"', "set read_token and write_token, or allow_anonymous = true"),
        (BASE + '[http]\nlisten = "8080"', "must be host:port"),
        (BASE + '[http]\nread_token = "hunter2"\nwrite_token = "hunter2!"', "needs tokens of 16 or more"),
        (BASE + '[http]\nread_token = "${NO_SUCH_VARIABLE}"', "line 8: http.read_token needs the environment variable"),
        (BASE + '[store]\nurl = "mysql://me:hunter2@127.0.0.1/db"', "line 8: store.url must be sqlite:///FILE or"),
        (BASE + KAFKA + 'alerts_topic = "episcan.counts"', "needs three different topics"),
        (BASE + KAFKA + 'notices_topic = "episcan.alerts"', "notices need their own topic"),
        (BASE + KAFKA + 'sasl_plain_password = "hunter2"', 'which security_protocol "PLAINTEXT" does not use'),
    ],
)
def test_a_mistake_names_its_line_and_key_but_no_secret(load, text, message):
    with pytest.raises(InputError) as raised:
        load(text)
    assert message in str(raised.value)
    assert "settings.toml" in str(raised.value)
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize(
    ("line", "first"),
    [
        ("0 6 * * *", "Wed 03 06:00"),
        ("30 6 * * 0", "Sun 07 06:30"),
        ("0 6 * * 7", "Sun 07 06:00"),
        ("0 6 * * 1", "Mon 08 06:00"),
        ("0 6 * * sat-sun", "Sat 06 06:00"),
        ("0 6 20 * 5", "Fri 05 06:00"),
        ("0 6 4 * 5", "Thu 04 06:00"),
    ],
)
def test_a_schedule_means_what_it_does_to_cron(line, first):
    fires = cron_trigger(line, "Europe/Berlin").get_next_fire_time(None, datetime(2024, 1, 3, tzinfo=UTC))
    assert f"{fires:%a %d %H:%M}" == first
    assert fires.utcoffset().seconds == 3600
