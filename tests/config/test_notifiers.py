"""Mistakes in a notifier's table."""

import pytest

from episcan.connectors.settings import load_config
from episcan.engine.errors import InputError
from tests.servers import toml

HOOK = {"type": "webhook", "url": "https://hooks.example/hush", "secret": "hush-0123456789abcdef"}
MAIL = {"type": "email", "server": "mail.example:587", "sender": "a@b.example", "to": "c@d.example"}
MANAGER = {"type": "alertmanager", "url": "http://alerts.example:9093"}


@pytest.mark.parametrize(
    ("keys", "table", "message"),
    [
        ({"url": "x"}, None, 'line 7: notifiers.n needs a type, one of "alertmanager", "email", "webhook"'),
        ({"type": "mail"}, None, 'did you mean "email"?'),
        (HOOK | {"timout": 1}, None, 'line 11: notifiers.n.timout is an unknown key; did you mean "timeout"?'),
        (HOOK | {"to": "c@d.example"}, None, "notifiers.n.to is an unknown key"),
        (HOOK | {"secret": None}, None, "notifiers.n.secret is required"),
        (HOOK | {"secret": "hush"}, None, "line 10: notifiers.n.secret must be 16 bytes or longer"),
        (HOOK | {"secret": "whsec_hush!"}, None, "the rest must be base64"),
        *(
            (HOOK | {"url": url}, None, "url must be http")
            for url in ("hush", "ftp://hush", "http://a:hush/", "http://a/hush\n")
        ),
        (HOOK | {"ca_file": "settings.toml"}, None, "no readable file of PEM certificates"),
        (HOOK | {"analyses": ["rash"]}, None, 'names "rash", which is not defined'),
        (HOOK | {"alerts": False}, None, "gets nothing; add notices = true"),
        (HOOK | {"analyses": []}, None, "analyses must not be empty"),
        (HOOK, ("headers", {"X-Key": "hush\r\nHost: a"}), "needs one line of ASCII text for X-Key"),
        (HOOK, ("headers", {"Webhook-Id": "hush"}), 'cannot set a header named "Webhook-Id"'),
        (MANAGER, ("labels", {"signal": "a"}), "identifies the signal"),
        (MANAGER, ("labels", {"on-call": "a"}), "the name of a label"),
        *((MAIL | {"to": to}, None, "not one email address") for to in ("c", "c@", "c@d, e@f", "c@d\nBcc: e@f", "é@d")),
        (MAIL | {"server": "me:hush@mail.example"}, None, "must be host:port"),
        (MAIL | {"server": "mail.example:465"}, None, 'set security = "tls"'),
        (MAIL | {"password": "hush"}, None, "both username and password"),
        (MAIL | {"username": "me", "password": "hush", "security": "none"}, None, "password in the clear"),
    ],
)
def test_a_mistake_is_named_and_no_secret_is_quoted(tmp_path, keys, table, message):
    tables = {"maps.m": {"areas": "a.csv"}, "streams.s": {"map": "m"}, "notifiers.n": keys}
    path = tmp_path / "settings.toml"
    path.write_text(toml(tables | ({f"notifiers.n.{table[0]}": table[1]} if table else {})))
    with pytest.raises(InputError) as caught:
        load_config(path)
    assert message in str(caught.value)
    assert "hush" not in str(caught.value)
