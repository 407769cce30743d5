"""Apache Kafka with logins and an authorizer, and an OAuth token endpoint."""

import base64
import json
import threading
import time
import uuid
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote_plus

from kafka import KafkaAdminClient
from kafka.admin import (
    ACL,
    ACLFilter,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    ResourcePattern,
    ResourcePatternFilter,
    ResourceType,
    UserScramCredentialUpsertion,
)

from episcan.connectors.kafka.local import free_port
from tests.brokers import ApacheBroker
from tests.servers import until

PASSWORD = "hush+0123/456789"
SESSION_SECONDS = 2


class Guarded(ApacheBroker):
    """`address` may do anything. `door` takes "service" by PLAIN or SCRAM, and anyone's unsigned token."""

    def __init__(self, folder):
        self.door = f"127.0.0.1:{free_port()}"
        scram = "scram.ScramLoginModule required"
        modules = {
            "plain": f'plain.PlainLoginModule required user_service="{PASSWORD}"',
            "scram-sha-256": scram,
            "scram-sha-512": scram,
            "oauthbearer": 'oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker"',
        }
        settings = {
            f"listener.name.sasl_plaintext.{name}.sasl.jaas.config": f"org.apache.kafka.common.security.{module};"
            for name, module in modules.items()
        }
        super().__init__(
            folder,
            [f"SASL_PLAINTEXT://{self.door}"],
            sasl_enabled_mechanisms=",".join(modules).upper(),
            authorizer_class_name="org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            super_users="User:ANONYMOUS",
            connections_max_reauth_ms=SESSION_SECONDS * 1000,
            **settings,
        )

    def admin(self):
        return closing(KafkaAdminClient(bootstrap_servers=self.address))

    def start(self):
        super().start()
        with self.admin() as admin:
            for mechanism in ("SCRAM-SHA-256", "SCRAM-SHA-512"):
                admin.alter_user_scram_credentials([UserScramCredentialUpsertion("service", mechanism, PASSWORD)])
        self.grant("nobody", [("READ", "TOPIC", "nothing")])  # once this shows, so do the earlier changes

    def grant(self, user, rights, permission="ALLOW"):
        """Each right is an operation, a kind of resource and its name. It returns once they apply."""
        acls = [
            ACL(f"User:{user}", "*", ACLOperation[operation], ACLPermissionType[permission], _pattern(kind, name))
            for operation, kind, name in rights
        ]
        anything = ResourcePatternFilter(ResourceType.ANY, None, ACLResourcePatternType.ANY)
        theirs = ACLFilter(f"User:{user}", None, ACLOperation.ANY, ACLPermissionType.ANY, anything)
        with self.admin() as admin:
            assert not admin.create_acls(acls)["failed"]
            until(lambda: set(acls) <= set(admin.describe_acls(theirs)[0]))

    def login(self, mechanism="PLAIN", **keys):
        """Keys of `[kafka]`."""
        keys = keys or {"sasl_plain_username": "service", "sasl_plain_password": PASSWORD}
        door = {"bootstrap_servers": [self.door], "security_protocol": "SASL_PLAINTEXT"}
        return door | {"sasl_mechanism": mechanism} | keys


def _pattern(kind, name):
    return ResourcePattern(ResourceType[kind], name)


def needed(kafka):
    """The rights that the manual lists for a `[kafka]` table."""
    written = [kafka[key] for key in ("alerts_topic", "rejected_topic", "notices_topic") if key in kafka]
    reads = [("READ", "TOPIC", kafka["counts_topic"]), ("READ", "GROUP", kafka["group_id"])]
    return reads + [("WRITE", "TOPIC", topic) for topic in written]


def unsigned(subject, life):
    """A JWT with no signature."""
    claims = {"sub": subject, "iat": time.time() - 1, "exp": time.time() + life, "jti": uuid.uuid4().hex}
    parts = (base64.urlsafe_b64encode(json.dumps(each).encode()).decode() for each in ({"alg": "none"}, claims))
    return "".join(f"{each.rstrip('=')}." for each in parts)


class Issuer(ThreadingHTTPServer):
    """Gives "service" tokens for `life` seconds. `answer` replaces them, and it hangs while `awake` is clear."""

    def __init__(self, life=3600, tls=None):
        super().__init__(("127.0.0.1", 0), _Grant)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.life, self.answer, self.takes_header = life, None, True
        self.forms, self.tokens, self.awake = [], [], threading.Event()
        self.awake.set()
        self.settings = {
            "sasl_oauth_token_url": f"http{'s' if tls else ''}://127.0.0.1:{self.server_port}/token",
            "sasl_oauth_client_id": "service",
            "sasl_oauth_client_secret": PASSWORD,
        }

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.awake.set()
        self.shutdown()
        self.server_close()


class _Grant(BaseHTTPRequestHandler):
    def do_POST(self):
        issuer, form = self.server, dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        issuer.forms.append(form)
        issuer.awake.wait()
        login = [form.get("client_id"), form.get("client_secret")]
        if issuer.takes_header and "Authorization" in self.headers:
            login = list(map(unquote_plus, base64.b64decode(self.headers["Authorization"][6:]).decode().split(":")))
        if issuer.answer:
            status, body = issuer.answer
        elif login == ["service", PASSWORD] and form["grant_type"] == "client_credentials":
            issuer.tokens.append(unsigned("service", issuer.life))
            status, body = 200, {"access_token": issuer.tokens[-1], "expires_in": issuer.life}
        else:
            status, body = 401, {"error": "invalid_client", "error_description": f"{login} is wrong"}
        self.send_response(status)
        self.end_headers()
        self.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

    def log_message(self, *_):
        pass
