"""Logins whose credentials expire: OAuth tokens, and AWS's keys for MSK."""

import base64
import json
import os
import re
import ssl
import threading
import time
from abc import abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from importlib.util import find_spec
from typing import Any
from urllib.parse import quote_plus, urlsplit

from kafka.net.sasl import register_sasl_mechanism
from kafka.net.sasl.msk import AwsMskIamClient, SaslMechanismAwsMskIam
from kafka.net.sasl.oauth import AbstractTokenProvider

from episcan.config.connections import Kafka, is_loopback
from episcan.connectors.kafka.errors import ExplainedError
from episcan.engine.errors import InputError

_FETCH_SECONDS = 10.0  # for the issuer to answer
_LOOP_SECONDS = 1.0  # the most that one fetch holds a client's I/O loop up, which also sends the group's heartbeats
_PAUSE_SECONDS = 2.0  # after a fetch, so that clients that fail to log in do not flood the issuer
_RENEW_AT = 0.75  # of a token's life: before kafka-python logs in again, which is at 85% or later
_ASSUMED_LIFE = 60.0  # seconds, where the issuer does not say
_MOST_ANSWER_BYTES = 2**18
_TOKEN = re.compile(r"[!-~]+")
_MSK_HOST = re.compile(r"\.kafka(?:-serverless)?\.([a-z0-9-]+)\.amazonaws\.com")

_logins: dict[str, "Login"] = {}


class Login(AbstractTokenProvider):  # type: ignore[misc]
    """Credentials that all of a process's clients share. They are fetched on a thread, and renewed before they end."""

    def __init__(self, settings: Kafka) -> None:
        self.settings = settings
        self._lock, self._fetched = threading.Lock(), threading.Event()
        self._held: Any = None
        self._problem: str | None = None
        self._began = self._renew_at = self._ends_at = self._ask_at = float("-inf")  # on the monotonic clock

    @abstractmethod
    def _fetch(self) -> tuple[Any, float]:
        """New credentials and the seconds that they last, or an ExplainedError."""

    def token(self) -> Any:
        """What kafka-python calls at each login, on its I/O loop."""
        return self._get(_LOOP_SECONDS)

    def prepare(self) -> None:
        """Wait for credentials on the caller's thread, where a slow issuer holds nothing else up."""
        self._get(_FETCH_SECONDS)

    def refused(self) -> None:
        """The broker did not take them. They may have been revoked, so ask for others."""
        self._renew_at = float("-inf")

    def extensions(self) -> Mapping[str, str]:
        return self.settings.sasl_oauth_extensions

    def _get(self, patience: float) -> Any:
        with self._lock:
            now = time.monotonic()
            if now >= max(self._renew_at, self._ask_at):
                self._began, self._ask_at = now, now + _FETCH_SECONDS + _PAUSE_SECONDS
                self._fetched, self._problem = threading.Event(), None
                threading.Thread(target=self._renew, args=(self._fetched,), name="Kafka login", daemon=True).start()
            fetched, began = self._fetched, self._began
        fetched.wait(max(began + patience - now, 0))
        if time.monotonic() < self._ends_at:  # also when the renewal failed
            return self._held
        raise ExplainedError(self._problem or f"{self._issuer} gave no credentials in time; check that it is up")

    @property
    @abstractmethod
    def _issuer(self) -> str: ...

    def _renew(self, fetched: threading.Event) -> None:
        began, pause = time.monotonic(), _PAUSE_SECONDS
        try:
            self._held, life = self._fetch()
            self._renew_at, self._ends_at = began + _RENEW_AT * life, began + life
            pause = min(pause, life / 2)
        except ExplainedError as error:
            self._problem = str(error)
        finally:
            self._ask_at = time.monotonic() + pause
            fetched.set()


class _TokenFile(Login):
    """Whoever writes the file renews the token, so it is read for each login."""

    @property
    def _issuer(self) -> str:
        return f"kafka.sasl_oauth_token_file {self.settings.sasl_oauth_token_file}"

    def _get(self, patience: float) -> Any:
        return self._fetch()[0]

    def _fetch(self) -> tuple[str, float]:
        try:
            with open(str(self.settings.sasl_oauth_token_file), encoding="utf-8-sig", errors="replace") as file:
                token = file.read(_MOST_ANSWER_BYTES).strip()
        except OSError as error:
            raise ExplainedError(f"{self._issuer} cannot be read: {error.strerror}") from None
        if not _TOKEN.fullmatch(token):
            raise ExplainedError(f"{self._issuer} must hold one token and nothing else")
        return token, 0


class _ClientCredentials(Login):
    """The grant of RFC 6749, section 4.4."""

    @property
    def _issuer(self) -> str:
        return f"the token endpoint at {urlsplit(self.settings.sasl_oauth_token_url or '').netloc}"

    def _fetch(self) -> tuple[str, float]:
        settings = self.settings
        id, secret = settings.sasl_oauth_client_id or "", settings.sasl_oauth_client_secret
        password = secret.get_secret_value() if secret else ""
        asked = {"scope": settings.sasl_oauth_scope, "audience": settings.sasl_oauth_audience}
        form = {"grant_type": "client_credentials"} | {key: value for key, value in asked.items() if value}
        status, answer = self._post(form, (quote_plus(id), quote_plus(password)))
        if status in (400, 401):  # some issuers read the login only from the form, or do not undo the quoting
            status, answer = self._post(form | {"client_id": id, "client_secret": password}, None)
        token = answer.get("access_token")
        if status == 200 and isinstance(token, str) and _TOKEN.fullmatch(token):
            return token, _life(answer, token)
        code = str(answer.get("error"))  # its description is left out, as that can quote the request
        said = f" ({code})" if "error" in answer and re.fullmatch(r"[a-z_]{1,40}", code) and code != password else ""
        keys = "client_id, client_secret and scope" if status in (400, 401, 403) else "token_url"
        raise ExplainedError(f"{self._issuer} answered {status}{said} with no token; check kafka.sasl_oauth_{keys}")

    def _post(self, form: dict[str, str], login: tuple[str, str] | None) -> tuple[int, dict[str, Any]]:
        import httpx

        url, body = self.settings.sasl_oauth_token_url or "", b""
        try:
            trusted = ssl.create_default_context()
            if self.settings.ssl_cafile:
                trusted.load_verify_locations(self.settings.ssl_cafile)
            by_proxy = not is_loopback(urlsplit(url).hostname or "")
            with httpx.stream(
                "POST", url, data=form, auth=login, verify=trusted, timeout=_FETCH_SECONDS, trust_env=by_proxy
            ) as answer:
                for part in answer.iter_bytes():
                    if len(body := body + part) > _MOST_ANSWER_BYTES:
                        break
        except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as error:
            cause = str(error) or type(error).__name__
            advice = "check kafka.sasl_oauth_token_url"
            raise ExplainedError(f"{self._issuer} cannot be reached ({cause}); {advice}") from None
        return answer.status_code, _object(body)


def _object(text: bytes) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        if isinstance(found := json.loads(text), dict):
            return found
    return {}


def _claims(token: str) -> dict[str, Any]:
    """What a JWT says, unverified. Another kind of token says nothing."""
    with suppress(ValueError, IndexError):
        return _object(base64.urlsafe_b64decode(token.split(".")[1] + "=="))
    return {}


def _life(answer: dict[str, Any], token: str) -> float:
    """The shorter of what the answer and the token say. A clock that is off can only make it shorter."""
    lives = []
    for stated, since in ((answer.get("expires_in"), 0.0), (_claims(token).get("exp"), time.time())):
        with suppress(TypeError, ValueError, OverflowError):
            lives.append(float(str(stated)) - since)
    return min((each for each in lives if each > 0), default=_ASSUMED_LIFE)


class _AwsKeys(Login):
    """From botocore's usual places. kafka-python would search them anew at each login, on its I/O loop."""

    _issuer = "AWS"
    _found: Any = None
    _region: str | None = None

    def _fetch(self) -> tuple[Any, float]:
        from botocore.session import Session

        try:
            # botocore renews a role's keys by itself. Others may have been replaced in their file.
            if not hasattr(self._found, "refresh_needed"):
                session = Session()
                self._found, self._region = session.get_credentials(), session.get_config_variable("region")
            keys = self._found and self._found.get_frozen_credentials()
        except Exception as error:  # its providers raise many kinds, whose texts can quote a program's output
            raise ExplainedError(f"AWS's credentials cannot be read ({type(error).__name__}); check them") from None
        if not keys:
            raise ExplainedError("there are no AWS credentials; give the service a role, or set AWS_PROFILE")
        return keys, 300  # botocore hands out none that end within 10 minutes

    def signed(self, host: str) -> bytes:
        keys, named = self.token(), _MSK_HOST.search(host)
        region = named[1] if named else os.environ.get("AWS_REGION") or self._region
        if not region:
            raise ExplainedError(f"the name {host} does not tell its AWS region; set AWS_REGION")
        return bytes(AwsMskIamClient(host, keys.access_key, keys.secret_key, region, keys.token).first_message())


class _MskMechanism(SaslMechanismAwsMskIam):  # type: ignore[misc]
    def __init__(self, **config: Any) -> None:
        super().__init__(**config)
        self._keys = config.get("sasl_oauth_token_provider")

    def auth_bytes(self) -> Any:
        return self._keys.signed(self.host) if isinstance(self._keys, _AwsKeys) else super().auth_bytes()


def login_of(settings: Kafka) -> Login | None:
    """The same one for the same settings, and None for a mechanism whose credentials do not expire."""
    kind: type[Login]
    if settings.sasl_mechanism == "AWS_MSK_IAM":
        if find_spec("botocore") is None:
            raise InputError('kafka.sasl_mechanism "AWS_MSK_IAM" needs botocore: pip install "episcan[aws]"')
        register_sasl_mechanism("AWS_MSK_IAM", _MskMechanism, overwrite=True)
        kind = _AwsKeys
    elif settings.sasl_mechanism == "OAUTHBEARER":
        kind = _TokenFile if settings.sasl_oauth_token_file else _ClientCredentials
    else:
        return None
    known = _logins.setdefault(settings.sasl_mechanism, kind(settings))
    if known.settings != settings:
        known = _logins[settings.sasl_mechanism] = kind(settings)
    return known


def principal(settings: Kafka) -> str:
    """Whom the broker takes the service for, where its default rules let that be known."""
    name = settings.sasl_plain_username
    if settings.sasl_mechanism == "OAUTHBEARER" and (login := login_of(settings)):
        with suppress(ExplainedError):
            name = _claims(login.token()).get("sub")
    elif settings.sasl_mechanism is None and not settings.ssl_certfile:
        name = "ANONYMOUS"
    return f"User:{name}" if name else "the service's login"
