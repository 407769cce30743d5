"""TLS and SASL settings reach every client, as a front on loopback that demands them shows."""

import select
import socket
import socketserver
import ssl
import struct
import threading
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime, timedelta

import pytest
import trustme
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from kafka.protocol.metadata import ApiVersionsResponse

from episcan.config.connections import Kafka, split_address
from episcan.connectors.kafka.client import client_options
from episcan.connectors.kafka.local import LocalBroker
from episcan.connectors.kafka.publisher import Publisher, missing_topics
from episcan.connectors.kafka.reader import Reader
from episcan.engine.errors import InputError
from tests.connectors.store.desk import Desk
from tests.servers import Topics, until

PASSWORD = "hush-0123456789"
SASL_HANDSHAKE, API_VERSIONS = 17, 18


def receive(link):
    def exactly(size):
        data = b""
        while len(data) < size:
            data += (part := link.recv(size - len(data)))
            if not part:
                raise ConnectionError
        return data

    return exactly(int.from_bytes(exactly(4)))


def send(link, message):
    link.sendall(struct.pack(">i", len(message)) + message)


class Front(socketserver.ThreadingTCPServer):
    """Needs a client certificate and a PLAIN login, then relays to the broker, giving its own port as the broker's."""

    daemon_threads = True

    def __init__(self, broker, tls):
        super().__init__(("127.0.0.1", 0), None)
        self.broker, self.tls, self.logins = split_address(broker), tls, []

    def finish_request(self, request, _):
        ports = [b"127.0.0.1" + struct.pack(">i", port) for port in (self.broker[1], self.server_address[1])]
        with (
            suppress(OSError),
            self.tls.wrap_socket(request, True) as client,
            socket.create_connection(self.broker) as up,
        ):
            if self._log_in(client, up):
                while True:
                    if client.pending() or client in select.select([client, up], [], [])[0]:
                        send(up, receive(client))
                    else:
                        send(client, receive(up).replace(*ports))

    def _log_in(self, client, up):
        while (key := int.from_bytes((message := receive(client))[:2])) == API_VERSIONS:
            send(up, message)
            answer, version = receive(up), int.from_bytes(message[2:4])
            if not any(answer[4:6]):
                offered = ApiVersionsResponse.decode(answer[4:], version=version).api_keys
                keys = {each.api_key: (each.min_version, each.max_version) for each in offered} | {
                    SASL_HANDSHAKE: (0, 0)
                }
                offer = ApiVersionsResponse(version=version, api_keys=[(key, *span) for key, span in keys.items()])
                answer = answer[:4] + bytes(offer.encode())
            send(client, answer)
        if key != SASL_HANDSHAKE:
            return False
        send(client, message[4:8] + struct.pack(">hih", 0, 1, 5) + b"PLAIN")
        self.logins.append((client.cipher()[0], *receive(client).decode().split("\0")[1:]))
        if self.logins[-1][-1] == PASSWORD:
            send(client, b"")
            return True


@contextmanager
def serving(server):
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    with server:
        yield server
        server.shutdown()


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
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

    with LocalBroker(folder / "broker") as broker, serving(Front(broker.address, tls)) as front:
        topics = Topics(broker.address)
        settings = topics.settings | {
            "bootstrap_servers": [f"127.0.0.1:{front.server_address[1]}"],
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


@pytest.mark.slow
def test_the_check_the_publisher_and_the_reader_all_log_in_over_tls(secured, tmp_path):
    front, settings, _ = secured
    with closing(Desk(tmp_path, f"sqlite:///{tmp_path / 'store.db'}", kafka=settings)) as desk:
        kafka = desk.setup.config.kafka
        assert missing_topics(kafka) == []
        with closing(Publisher(kafka)) as publisher:
            publisher.publish(kafka.counts_topic, [(None, b"through the front")])
        with closing(Reader(kafka, desk.database, alone=False)) as reader:
            assert until(reader.poll)[0].values == [b"through the front"]
    assert (settings["ssl_ciphers"], "surveillance", PASSWORD) in front.logins


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["stranger", "revoked", "password"])
def test_a_broker_that_is_not_trusted_or_refuses_the_login_is_an_error_that_holds_no_secret(
    secured, fault, monkeypatch
):
    front, settings, folder = secured
    monkeypatch.setattr("episcan.connectors.kafka.client.PATIENCE_MS", 1500)
    change = {
        "stranger": {"ssl_cafile": folder / "stranger.pem"},
        "revoked": {"ssl_crlfile": folder / "revoked.crl"},
        "password": {"sasl_plain_password": f"{PASSWORD}-old"},
    }[fault]
    front.logins.clear()
    with pytest.raises(InputError, match="security settings") as refused:
        missing_topics(Kafka(**settings | change))
    assert PASSWORD not in str(refused.value)
    assert fault == "password" or front.logins == [], "the password is never shown to such a broker"


@pytest.mark.slow
@pytest.mark.parametrize("key", ["ssl_cafile", "ssl_crlfile", "ssl_password", "ssl_ciphers"])
def test_a_tls_setting_that_cannot_be_used_is_named(secured, key):
    _, settings, folder = secured
    with pytest.raises(InputError, match=key):
        client_options(Kafka(**settings | {key: folder / "client.key" if key.endswith("file") else "wrong"}))
