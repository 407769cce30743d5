"""Tokens are fetched once, renewed in time, and never shown. Apache Kafka takes each kind of login."""

import re
import time
from contextlib import closing
from types import SimpleNamespace

import pytest
from kafka.errors import KafkaError
from pydantic import ValidationError

from episcan.config.connections import Kafka
from episcan.connectors.kafka import logins
from episcan.connectors.kafka.local import free_port
from episcan.connectors.kafka.publisher import Publisher
from episcan.connectors.kafka.rights import survey
from episcan.engine.errors import InputError
from tests import town
from tests.connectors.kafka.guarded import PASSWORD, SESSION_SECONDS, Issuer, needed, unsigned
from tests.servers import Topics

OAUTH = {"bootstrap_servers": "127.0.0.1:1", "security_protocol": "SASL_PLAINTEXT", "sasl_mechanism": "OAUTHBEARER"}
GRANT = {"sasl_oauth_token_url": "https://id.example/t", "sasl_oauth_client_id": "a", "sasl_oauth_client_secret": "b"}


@pytest.fixture
def issuer():
    with Issuer(life=1000) as server:
        yield server


@pytest.fixture
def clock(monkeypatch):
    """Its `now` is the logins' time."""
    clock = SimpleNamespace(now=0.0, time=time.time, monotonic=lambda: clock.now)
    monkeypatch.setattr(logins, "time", clock)
    monkeypatch.setattr(logins, "_logins", {})
    return clock


def token(keys):
    login = logins.login_of(Kafka(**OAUTH | keys))
    login.prepare()
    return login.token()


def test_a_token_is_shared_renewed_before_it_ends_and_kept_while_the_issuer_fails(issuer, clock):
    keys = issuer.settings | {"sasl_oauth_scope": "kafka read", "sasl_oauth_audience": "brokers"}
    first = token(keys)
    clock.now = 700
    assert token(keys) == first
    assert issuer.forms == [{"grant_type": "client_credentials", "scope": "kafka read", "audience": "brokers"}]
    clock.now = 800
    assert (second := token(keys)) != first
    issuer.answer, clock.now = (503, b"down"), 1700
    assert [token(keys), token(keys)] == [second, second]
    assert len(issuer.forms) == 3
    clock.now = 1801
    with pytest.raises(KafkaError, match="answered 503"):
        token(keys)
    issuer.answer, clock.now = None, 1810
    assert token(keys) == issuer.tokens[2]


def test_a_token_that_the_broker_refused_is_replaced(issuer, clock):
    first = token(issuer.settings)
    logins.login_of(Kafka(**OAUTH | issuer.settings)).refused()
    clock.now = 10
    assert token(issuer.settings) != first


def test_an_issuer_that_hangs_is_asked_once_and_does_not_hold_the_client(issuer, clock, monkeypatch):
    monkeypatch.setattr(logins, "_LOOP_SECONDS", 0.05)
    issuer.awake.clear()
    login = logins.login_of(Kafka(**OAUTH | issuer.settings))
    for _ in range(3):
        with pytest.raises(KafkaError, match="gave no credentials in time"):
            login.token()
    issuer.awake.set()
    assert [token(issuer.settings)] == issuer.tokens


def test_an_issuer_may_want_the_login_in_the_form(issuer, clock):
    issuer.takes_header = False
    assert [token(issuer.settings)] == issuer.tokens


@pytest.mark.parametrize(
    ("answer", "renewed"),
    [({"expires_in": "100"}, 76), ({"expires_in": None}, 46), ({"access_token": 200, "expires_in": 3600}, 151)],
)
def test_a_tokens_life_is_the_shortest_that_is_stated(issuer, clock, answer, renewed):
    life = answer.get("access_token")
    issuer.answer = 200, answer | {"access_token": unsigned("service", life) if life else "opaque"}
    for clock.now, asked in ((0, 1), (renewed - 20, 1), (renewed, 2)):
        token(issuer.settings)
        assert len(issuer.forms) == asked


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (None, r"answered 401 \(invalid_client\) .* kafka.sasl_oauth_client_id"),
        ((200, b"<html>"), "answered 200 with no token"),
        ((200, []), "answered 200 with no token"),
        ((200, {"access_token": "a\1b"}), "answered 200 with no token"),
        ((404, {"error": f"no {PASSWORD}"}), "answered 404 with no token; check kafka.sasl_oauth_token_url"),
    ],
)
def test_an_issuers_refusal_is_named_without_the_secret(issuer, clock, answer, message):
    issuer.answer = answer
    with pytest.raises(InputError, match=message) as refused:
        survey(Kafka(**OAUTH | issuer.settings | {"sasl_oauth_client_secret": f"{PASSWORD}-old"}), [])
    assert PASSWORD not in str(refused.value)


def test_an_issuer_that_is_down_is_named(clock):
    with pytest.raises(KafkaError, match=r"token endpoint at 127.0.0.1:\d+ cannot be reached"):
        token(GRANT | {"sasl_oauth_token_url": f"http://127.0.0.1:{free_port()}/t"})


def test_a_token_file_is_read_at_each_login(tmp_path):
    keys = {"sasl_oauth_token_file": (file := tmp_path / "token")}
    for text in ("first", "second"):
        file.write_text(f"{text}\n")
        assert token(keys) == text
    file.write_text("")
    with pytest.raises(KafkaError, match="must hold one token"):
        token(keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "needs sasl_oauth_token_url"),
        (GRANT | {"sasl_oauth_token_file": __file__}, "both sasl_oauth_token_file and"),
        (GRANT | {"sasl_oauth_token_url": "https://a:b@id.example/t"}, "with no login in it"),
        (GRANT | {"sasl_oauth_extensions": {"auth": "x"}}, 'the extension "auth"'),
        (GRANT | {"sasl_plain_username": "a"}, 'sasl_plain_username, which sasl_mechanism "OAUTHBEARER"'),
        (GRANT | {"sasl_mechanism": "GSSAPI"}, 'which sasl_mechanism "GSSAPI" does not use'),
        ({"sasl_mechanism": "AWS_MSK_IAM"}, 'needs security_protocol "SASL_SSL"'),
    ],
)
def test_settings_that_cannot_log_in_are_refused(keys, message):
    with pytest.raises(ValidationError, match=re.escape(message)):
        Kafka(**OAUTH | keys)


@pytest.fixture
def allowed(guarded):
    topics = Topics(guarded.address)
    guarded.grant("service", needed(topics.settings))
    return topics


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"])
def test_apache_kafka_takes_a_password_and_its_refusal_is_named(guarded, allowed, mechanism):
    kafka = allowed.settings | guarded.login(mechanism)
    assert survey(Kafka(**kafka), [allowed.counts]).missing == []
    with closing(Publisher(Kafka(**kafka))) as publisher:
        publisher.publish(allowed.alerts, [(None, b"1")])
    assert allowed.read(allowed.alerts) == [1]
    with pytest.raises(InputError, match=r"refused the login of User:service .* sasl_plain_password"):
        survey(Kafka(**kafka | {"sasl_plain_password": "wrong"}), [])


def test_the_service_outlives_its_tokens_its_sessions_and_an_outage_of_the_issuer(guarded, allowed, daemon, tmp_path):
    with Issuer(life=2 * SESSION_SECONDS) as issuer:
        service = daemon(
            town.tables(tmp_path, kafka=allowed.settings | guarded.login("OAUTHBEARER", **issuer.settings))
        )

        def counted(day):
            allowed.produce([*town.baseline([day]), b"{"])
            service.until(lambda: service.get("streams/fever")["accepted"] == (day + 1) * len(town.AREAS))
            service.until(lambda: len(allowed.read(allowed.rejected)) > day)

        counted(0)
        issued = len(issuer.tokens)
        service.until(lambda: len(issuer.tokens) >= issued + 3)
        counted(1)
        issuer.answer = 503, b"down"
        service.until(lambda: service.metric("episcan_kafka_up") == 0 and "answered 503" in service.log)
        issuer.answer = None
        counted(2)
    assert not any(secret in service.log for secret in (PASSWORD, *issuer.tokens))
