"""Email, against a real SMTP server."""

import pytest

from episcan.connectors.messages.alerts import AreaShare
from episcan.connectors.notifiers import DeliveryError
from tests.recipients import SECRET, MailServer, alert, cluster, dripping, notifier

pytestmark = pytest.mark.filterwarnings("ignore:Session.login_data is deprecated")  # inside aiosmtpd


def bodies(mail):
    return [mail.get_body([kind]).get_content() for kind in ("plain", "html")]


def received(*alerts, **keys):
    with MailServer() as server:
        for each in alerts:
            notifier(**server.settings | keys).send(each)
    assert all(each.original_content.isascii() for each in server.envelopes)
    return server.mails()


def test_both_bodies_hold_all_that_an_official_needs():
    other = cluster(rank=2, areas=("09",), observed=12).to_dict()
    [mail] = received(alert(other_clusters=[other]), instructions="Ring the duty desk.")
    assert mail["Subject"] == "[New] Possible fever outbreak around São João"
    for body in bodies(mail):
        for fact in (
            "31 cases where 9.4 were expected",
            "31 from Mon 18 Mar 2024 to Wed 20 Mar 2024",
            "3.47",
            "about 2,400 days",
            "Mon 18 Mar 2024 (90% range: Sun 17 Mar 2024 to Tue 19 Mar 2024)",
            "Mill Lane (02)",
            "17%, outside the cluster",
            "12 cases from Mon 18 Mar 2024 to Wed 20 Mar 2024, in area 09",
            "has sent nothing",
            "Ring the duty desk.",
            alert().url,
        ):
            assert fact in body


def test_a_repeat_keeps_its_message_id_and_a_signal_is_one_thread():
    later = [alert(id=f"x-{n}", sequence=n, event=event) for n, event in ((2, "updated"), (3, "retracted"))]
    sender = f"episcan@{'long-' * 10}name.example"
    first, repeat, second, third, other = received(alert(), alert(), *later, alert(signal="y"), sender=sender)
    assert first["Message-ID"] == repeat["Message-ID"]
    assert len({each["Message-ID"] for each in (first, second, third, other)}) == 4
    for mail in (second, third):
        raw = dict(mail.raw_items())
        assert raw["In-Reply-To"] == raw["References"] == dict(first.raw_items())["Message-ID"]
    assert third["Subject"].startswith("[Retracted]")
    assert "Disregard the earlier alerts" in bodies(third)[0]


@pytest.mark.parametrize(
    "name",
    ["A\r\nBcc: x@y.example", "=?utf-8?q?A=0ABcc:_x@y.example?=", "A\u2028\x85\0B", "<b>A</b>\n.\nQUIT", "é" * 2000],
)
def test_an_area_name_stays_text(name):
    plain, odd = received(
        alert(), alert(center_name=name, summary=name, warnings=[name], core=[AreaShare("1", name, 1)])
    )
    assert odd.keys() == plain.keys()
    assert not odd.defects
    assert odd["Subject"].isprintable()
    assert "<b>A" not in bodies(odd)[1]
    assert "Raised by episcan" in bodies(odd)[0]


def test_an_alert_with_no_inference_f_function_or_link():
    bare = cluster(relative_risk=None, recurrence_interval=None, p_value=None).to_dict()
    areas = [AreaShare(str(n), str(n), None) for n in range(250)]
    [mail] = received(alert(cluster=bare, core=areas, border=[], onset=None, url=None, period="mmwr-week"))
    assert all("None" not in body and "and 50 more" in body for body in bodies(mail))


@pytest.mark.parametrize("security", ["starttls", "tls"])
def test_tls_and_login(security, authority):
    file, context = authority
    with MailServer(security, context()) as server:
        with pytest.raises(DeliveryError, match="certificate is not trusted"):
            notifier(**server.settings).send(alert())
        with pytest.raises(DeliveryError, match=r"refused the username or password \(535 5.7.8\)$"):
            notifier(**server.settings | {"password": f"{SECRET}!"}, ca_file=file).send(alert())
        notifier(**server.settings, ca_file=file).send(alert())
    assert len(server.mails()) == 1


def test_no_mail_goes_in_the_clear_when_starttls_is_missing():
    with MailServer() as server, pytest.raises(DeliveryError, match="offers no STARTTLS"):
        notifier(**server.settings | {"security": "starttls"}).send(alert())
    assert server.envelopes == []


def test_the_deadline_holds_against_a_greeting_that_never_ends():
    with dripping(b"", b"220-wait\r\n") as address, pytest.raises(DeliveryError, match=r"within 0\.4 s"):
        notifier(type="email", server=address, sender="a@b.example", to="c@d.example", timeout=0.4).send(alert())


def test_the_check_names_a_refused_address_and_sends_nothing():
    with MailServer() as server:
        checked = notifier(**server.settings | {"to": ["gone@health.example", "duty@health.example"]})
        assert "accepts the sender and each address" in checked.check()
        server.refused["gone@health.example"] = "550 5.1.1 no such user"
        with pytest.raises(DeliveryError, match=r"refused gone@health.example \(550 5.1.1\)$"):
            checked.check()
    assert server.envelopes == []
