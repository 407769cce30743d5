"""Signing in with a token, and the proof that a form came from one of the service's own pages.

The cookie is an expiry time signed with the token. So it never holds the token, any instance can check it, and it
stops working when the token leaves the settings.
"""

import hmac
import secrets
import time
from dataclasses import dataclass

from fastapi import HTTPException, Request, Response

from episcan.config.connections import Http
from episcan.daemon.api.access import Right, check_origin, right_of
from episcan.daemon.runtime.exposure import open_door

COOKIE = "episcan_session"
LIFETIME = 7 * 86_400


@dataclass(frozen=True)
class Visitor:
    """`form_key` goes into each form. It is empty unless the right comes from a cookie. `warning` heads each page."""

    right: Right
    form_key: str = ""
    warning: str | None = None

    @property
    def may_write(self) -> bool:
        """Whether to offer the actions."""
        return self.right is Right.WRITE


def _sign(key: str, text: str) -> str:
    return hmac.new(key.encode(), f"episcan dashboard {text}".encode(errors="replace"), "sha256").hexdigest()


def _same(given: str, known: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), known.encode())


def visitor(settings: Http, request: Request) -> Visitor:
    """Who asks, by the cookie or else by a bearer token."""
    claim, _, signature = request.cookies.get(COOKIE, "").rpartition(".")
    for token in (each.get_secret_value() for each in (*settings.write_token, *settings.read_token)):
        if _same(signature, _sign(token, claim)) and int(claim.partition(".")[0]) > time.time():
            return Visitor(right_of(settings, token), _sign(token, f"form {claim}"))
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    right = right_of(settings, token.strip() if scheme.lower() == "bearer" else None)
    return Visitor(right, warning=open_door(settings))


def check_form(request: Request, who: Visitor, form_key: str) -> None:
    """Refuse a form that another site made the browser send."""
    check_origin(request)
    if who.form_key and not _same(form_key, who.form_key):
        raise HTTPException(403, "this form is from an earlier sign-in or another site; reload the page")


def sign_in(settings: Http, request: Request, response: Response, token: str) -> None:
    """Set the cookie. It is lax, not strict, so that a link in an alert opens its page."""
    claim = f"{int(time.time()) + LIFETIME}.{secrets.token_hex(8)}"
    origin = request.headers.get("origin") or settings.public_url or str(request.base_url)
    value, secure = f"{claim}.{_sign(token, claim)}", origin.startswith("https:")
    response.set_cookie(COOKIE, value, max_age=LIFETIME, httponly=True, samesite="lax", secure=secure)
