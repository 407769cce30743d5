"""TLS and SASL settings reach every client, as a front on loopback that demands them shows."""

import json
import os
import socket
import ssl
import struct
import sys
import threading
from contextlib import closing
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qsl, urlsplit

import pytest
import trustme
from botocore.auth import SigV4QueryAuth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from kafka import KafkaConsumer
from kafka.errors import KafkaError
from kafka.protocol.metadata import ApiVersionsResponse

from episcan.config.connections import Kafka
from episcan.connectors.kafka import logins
from episcan.connectors.kafka.client import client_options
from episcan.connectors.kafka.publisher import Publisher
from episcan.connectors.kafka.reader import Reader
from episcan.connectors.kafka.rights import survey
from episcan.engine.errors import InputError
from tests.connectors.kafka.guarded import PASSWORD, Issuer
from tests.connectors.store.desk import Desk
from tests.relay import Relay, receive, send
from tests.servers import Topics, until

SASL_HANDSHAKE, API_VERSIONS, SASL_AUTHENTICATE, LOGIN_FAILED = 17, 18, 36, 58
KEYS, REGION = Credentials("MADEUPKEY", "made/up+secret", "made/up+session="), "eu-west-2"


def text(value):
    return struct.pack(">h", len(value)) + value


def signed_for_msk(login):
    """Whether botocore, which shares no code with kafka-python's signer, gives the same signature."""
    signer = SigV4QueryAuth(KEYS, "kafka-cluster", REGION, expires=900)
    request = AWSRequest("GET", "https://127.0.0.1/", params={"Action": "kafka-cluster:Connect"})
    request.context["timestamp"] = login["x-amz-date"]
    signer._modify_request_before_signing(request)  # as `add_auth` does, but at the login's own time
    signature = signer.signature(signer.string_to_sign(request, signer.canonical_request(request)), request)
    expected = {key.lower(): value for key, value in parse_qsl(urlsplit(request.url).query)}
    return (expected | {"x-amz-signature": signature, "version": "2020_10_22"}).items() <= login.items()


class Front(Relay):
    """Needs a client certificate and a login, then relays to the broker."""

    def __init__(self, broker, tls):
        super().__init__(broker)
        self.tls, self.logins = tls, []

    def admit(self, plain, broker):
        client = self.tls.wrap_socket(plain, True)
        while (key := int.from_bytes((message := receive(client))[:2])) == API_VERSIONS:
            send(broker, message)
            answer, version = receive(broker), int.from_bytes(message[2:4])
            if not any(answer[4:6]):
                offered = ApiVersionsResponse.decode(answer[4:], version=version).api_keys
                keys = {each.api_key: (each.min_version, each.max_version) for each in offered}
                keys |= {SASL_HANDSHAKE: (1, 1), SASL_AUTHENTICATE: (0, 0)}
                offer = ApiVersionsResponse(version=version, api_keys=[(key, *span) for key, span in keys.items()])
                answer = answer[:4] + bytes(offer.encode())
            send(client, answer)
        if key == SASL_HANDSHAKE:
            mechanism = self._body(message)[2:]
            send(client, message[4:8] + struct.pack(">hi", 0, 1) + text(mechanism))
            login = self._body(message := receive(client))[4:].decode()
            self.logins.append((client.cipher()[0], login))
            taken, reply = self._judge(mechanism, login)
            verdict = struct.pack(">h", 0 if taken else LOGIN_FAILED) + text(b"Access denied")
            send(client, message[4:8] + verdict + len(reply).to_bytes(4) + reply)
            if taken:
                return client
        client.close()

    @staticmethod
    def _body(request):
        return request[10 + int.from_bytes(request[8:10]) :]

    @staticmethod
    def _judge(mechanism, login):
        if mechanism == b"AWS_MSK_IAM":
            return signed_for_msk(json.loads(login)), b'{"version": "2020_10_22", "request-id": "1"}'
        return login.endswith(f"\0{PASSWORD}") or login.startswith("n,,\1auth=Bearer ey"), b""


@pytest.fixture(scope="module")
def secured(tmp_path_factory, broker):
    """The front, settings that it accepts, and a folder with `stranger.pem` and `revoked.crl`."""
    folder, authority = tmp_path_factory.mktemp("tls"), trustme.CA()
    server, client = authority.issue_cert("127.0.0.1"), authority.issue_cert("episcan")
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.verify_mode, tls.maximum_version = ssl.CERT_REQUIRED, ssl.TLSVersion.TLSv1_2  # where ciphers can be chosen
    server.configure_cert(tls)
    authority.configure_trust(tls)
    pem, locked = serialization.Encoding.PEM, serialization.BestAvailableEncryption(PASSWORD.encode())
    key = serialization.load_pem_private_key(client.private_key_pem.bytes(), None)
    (folder / "client.key").write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, locked))
    for name, blob in (
        ("ca", authority.cert_pem),
        ("client", client.cert_chain_pems[0]),
        ("stranger", trustme.CA().cert_pem),
    ):
        blob.write_to_path(folder / f"{name}.pem")
    issued, then = x509.load_pem_x509_certificate(server.cert_chain_pems[0].bytes()), datetime.now(UTC) - timedelta(1)
    signer = serialization.load_pem_private_key(authority.private_key_pem.bytes(), None)
    for name, serial in (("valid", 1), ("revoked", issued.serial_number)):
        revoked = [x509.RevokedCertificateBuilder(serial, then).build()]
        crl = x509.CertificateRevocationListBuilder(issued.issuer, then, then + timedelta(2), [], revoked)
        (folder / f"{name}.crl").write_bytes(crl.sign(signer, hashes.SHA256()).public_bytes(pem))

    with Front(broker, tls) as front:
        front.server_certificate = server
        settings = {
            "bootstrap_servers": [front.address],
            "security_protocol": "SASL_SSL",
            "ssl_cafile": folder / "ca.pem",
            "ssl_certfile": folder / "client.pem",
            "ssl_keyfile": folder / "client.key",
            "ssl_password": PASSWORD,
            "ssl_crlfile": folder / "valid.crl",
            "ssl_ciphers": "ECDHE-ECDSA-AES128-GCM-SHA256",
            "sasl_mechanism": "PLAIN",
            "sasl_plain_username": "surveillance",
            "sasl_plain_password": PASSWORD,
        }
        yield front, settings, folder


def by(mechanism, settings, **keys):
    return {key: value for key, value in settings.items() if "sasl" not in key} | {"sasl_mechanism": mechanism} | keys


def passes_every_client(settings, broker, folder):
    kafka = Topics(broker).settings | settings
    with closing(Desk(folder, f"sqlite:///{folder / 'store.db'}", kafka=kafka)) as desk:
        kafka, topics = desk.setup.config.kafka, desk.setup.config.read_topics
        assert survey(kafka, topics).absent == []
        with closing(Publisher(kafka)) as publisher:
            publisher.publish(kafka.counts_topic, [(None, b"through the front")])
        with closing(Reader(kafka, topics, desk.database)) as reader:
            assert until(reader.poll)[0].values == [b"through the front"]


@pytest.fixture
def aws(monkeypatch, tmp_path):
    """Made-up keys, and nowhere else to look for any."""
    for name in [each for each in os.environ if each.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in {
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": tmp_path / "none",
        "AWS_SHARED_CREDENTIALS_FILE": tmp_path / "none",
        "BOTO_CONFIG": tmp_path / "none",
        "AWS_ACCESS_KEY_ID": KEYS.access_key,
        "AWS_SECRET_ACCESS_KEY": KEYS.secret_key,
        "AWS_SESSION_TOKEN": KEYS.token,
        "AWS_REGION": REGION,
    }.items():
        monkeypatch.setenv(name, str(value))
    monkeypatch.setattr(logins, "_logins", {})
    return monkeypatch


def test_the_check_the_publisher_and_the_reader_all_log_in_over_tls(secured, broker, tmp_path):
    front, settings, _ = secured
    passes_every_client(settings, broker, tmp_path)
    assert (settings["ssl_ciphers"], f"surveillance\0surveillance\0{PASSWORD}") in front.logins


def test_all_clients_show_one_token_from_an_issuer_that_the_same_authority_signed(secured, broker, tmp_path):
    front, settings, _ = secured
    front.server_certificate.configure_cert(tls := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER))
    front.logins.clear()
    with Issuer(tls=tls) as issuer:
        keys = issuer.settings | {"sasl_oauth_extensions": {"logicalCluster": "lkc-1"}}
        passes_every_client(by("OAUTHBEARER", settings, **keys), broker, tmp_path)
    [token] = issuer.tokens
    assert {login for _, login in front.logins} == {f"n,,\1auth=Bearer {token}\1logicalCluster=lkc-1\1\1"}


def test_all_clients_sign_their_login_to_msk(secured, broker, tmp_path, aws):
    passes_every_client(by("AWS_MSK_IAM", secured[1]), broker, tmp_path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"AWS_SECRET_ACCESS_KEY": "made/up+other"}, "refused the login .* kafka-cluster:Connect"),
        ({"AWS_ACCESS_KEY_ID": ""}, "there are no AWS credentials"),
        ({"AWS_PROFILE": "absent"}, r"cannot be read \(ProfileNotFound\)"),
        ({"AWS_REGION": ""}, "set AWS_REGION"),
    ],
)
def test_a_login_to_msk_that_fails_says_why(secured, aws, change, message):
    aws.setattr("episcan.connectors.kafka.client.PATIENCE_MS", 1000)
    for name, value in change.items():
        aws.setenv(name, value)
    with pytest.raises(InputError, match=message) as refused:
        survey(Kafka(**by("AWS_MSK_IAM", secured[1])), [])
    assert "made/up" not in str(refused.value)


def test_msk_is_signed_for_in_the_region_of_its_name_and_needs_botocore(aws):
    kafka = Kafka(bootstrap_servers="127.0.0.1:1", security_protocol="SASL_SSL", sasl_mechanism="AWS_MSK_IAM")
    (login := logins.login_of(kafka)).prepare()
    for host in (
        "b-1.town.abc123.c2.kafka.sa-east-1.amazonaws.com",
        "boot-a.c1.kafka-serverless.sa-east-1.amazonaws.com",
    ):
        assert "/sa-east-1/kafka-cluster/" in json.loads(login.signed(host))["x-amz-credential"]
    aws.setitem(sys.modules, "botocore", None)
    with pytest.raises(InputError, match=r"episcan\[aws\]"):
        client_options(kafka)


@pytest.mark.parametrize("fault", ["stranger", "revoked", "password"])
def test_a_broker_that_is_not_trusted_or_refuses_the_login_is_named_in_an_error_that_holds_no_secret(
    secured, fault, monkeypatch
):
    front, settings, folder = secured
    monkeypatch.setattr("episcan.connectors.kafka.client.PATIENCE_MS", 1500)
    change, message = {
        "stranger": ({"ssl_cafile": folder / "stranger.pem"}, "certificate of .* is not trusted"),
        "revoked": ({"ssl_crlfile": folder / "revoked.crl"}, "is not trusted .*revoked"),
        "password": ({"sasl_plain_password": f"{PASSWORD}-old"}, "refused the login of User:surveillance"),
    }[fault]
    front.logins.clear()
    with pytest.raises(InputError, match=message) as refused:
        survey(Kafka(**settings | change), [])
    assert PASSWORD not in str(refused.value)
    assert len(front.logins) == (fault == "password"), "it is shown once, and never to a broker that is not trusted"


def test_a_broker_that_never_answers_tls_fails_a_client_and_leaves_no_thread(monkeypatch):
    monkeypatch.setattr("episcan.connectors.kafka.client.PATIENCE_MS", 300)
    before = set(threading.enumerate())
    with socket.create_server(("127.0.0.1", 0)) as silent:
        kafka = Kafka(bootstrap_servers=f"127.0.0.1:{silent.getsockname()[1]}", security_protocol="SSL")
        with pytest.raises(KafkaError, match="does not answer"):
            KafkaConsumer(**client_options(kafka))
    assert [each for each in set(threading.enumerate()) - before if "kafka" in each.name] == []


@pytest.mark.parametrize("key", ["ssl_cafile", "ssl_crlfile", "ssl_password", "ssl_ciphers"])
def test_a_tls_setting_that_cannot_be_used_is_named(secured, key):
    _, settings, folder = secured
    with pytest.raises(InputError, match=key):
        client_options(Kafka(**settings | {key: folder / "client.key" if key.endswith("file") else "wrong"}))
