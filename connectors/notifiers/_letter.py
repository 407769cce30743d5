"""An alert written up as a mail that stands by itself, in plain text and HTML."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from email import policy
from email.headerregistry import Address
from email.message import EmailMessage
from typing import Any

import jinja2

from episcan.connectors.messages.alerts import Alert, AreaShare
from episcan.engine import wording
from episcan.engine.data import Period
from episcan.engine.errors import first_few, inflected, plural
from episcan.engine.search.outline import ONSET_MASS

_MOST_AREAS = 200  # in each list; some mail readers cut a message off at 100 kB
_TAGS = {"opened": "New", "updated": "Update", "resolved": "Resolved", "retracted": "Retracted"}
_STEPS = {
    "opened": "Check the cases for duplicates and for errors of address, date or coding. If they stand, look for what "
    "they share, starting in the core areas. A signal is a statistical excess, and not yet a confirmed outbreak.",
    "updated": "The signal has gained cases, areas or strength. If nobody is following it up yet, check the cases for "
    "errors, then look for what they share, starting in the core areas.",
    "resolved": "The excess has faded. Before closing an investigation, make sure that reports from these areas are "
    "still arriving: missing reports look the same.",
    "retracted": "Corrections removed the cases that raised this signal. Disregard the earlier alerts, and tell "
    "anyone to whom they were passed on.",
}
# Seven-bit, so that any relay passes it. Raw headers are not refolded, which would encode a long id as if it were text.
_POLICY = policy.SMTP.clone(cte_type="7bit", refold_source="none")


def _line(text: object) -> str:
    return " ".join("".join(" " if letter < " " or letter == "\x7f" else letter for letter in str(text)).split())


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=jinja2.select_autoescape(),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["line"] = _line


@dataclass(frozen=True)
class _Areas:
    title: str
    meaning: str
    rows: list[tuple[str, str]]
    more: int


def letter(alert: Alert, sender: Address, to: list[Address], instructions: str) -> bytes:
    """The whole message. A repeat has the same Message-ID, and a signal's later mails refer to its first."""
    ended, tag = alert.event in ("resolved", "retracted"), _TAGS[alert.event]
    title = f"Possible {alert.stream} outbreak around {_line(alert.center_name)[:120]}"

    message = EmailMessage(_POLICY)
    message["From"] = sender
    message["To"] = to
    message["Subject"] = f"[{tag}] {title}".replace("=?", "= ?")  # or a name could be decoded as an encoded word
    message["Date"] = alert.created
    message["Auto-Submitted"] = "auto-generated"
    first, own = (_message_id(name, sender.domain) for name in (alert.signal, alert.id))
    ids = (
        {"Message-ID": first} if alert.sequence == 1 else {"Message-ID": own, "In-Reply-To": first, "References": first}
    )
    for name, value in (ids | {"X-Episcan-Alert": alert.id}).items():
        message.set_raw(name, value)

    parts = {
        "alert": alert,
        "tag": tag,
        "title": title,
        "ended": ended,
        "facts": list(_facts(alert)),
        "lists": list(_lists(alert)),
        "others": [f"{_cases(each)} cases {_span(each)}, in {_codes(each)}" for each in alert.other_clusters],
        "steps": [*filter(None, [_STEPS[alert.event], instructions.strip()])],
    }
    message.set_content(_TEMPLATES.get_template("alert.txt").render(parts))
    message.add_alternative(_TEMPLATES.get_template("alert.html").render(parts), subtype="html")
    return message.as_bytes()


def _message_id(name: str, domain: str) -> str:
    return f"<episcan.{hashlib.blake2b(name.encode(), digest_size=12).hexdigest()}@{domain}>"


def _span(cluster: Mapping[str, Any]) -> str:
    return wording.when(date.fromisoformat(cluster["start"]), date.fromisoformat(cluster["end"]), wording.weekday)


def _cases(cluster: Mapping[str, Any]) -> str:
    return f"fewer than {cluster['masked_below']:,}" if cluster["observed"] is None else f"{cluster['observed']:,}"


def _codes(cluster: Mapping[str, Any]) -> str:
    return f"{inflected('area', len(cluster['areas']))} {first_few(cluster['areas'], _MOST_AREAS)}"


def _facts(alert: Alert) -> Iterator[tuple[str, str]]:
    cluster, period = alert.cluster, Period(alert.period)
    yield "Cases", f"{_cases(cluster)} {_span(cluster)}"
    if cluster["expected"] is not None:
        yield "Expected", wording.amount(cluster["expected"])
    if cluster["relative_risk"] is not None:
        yield "Relative risk", wording.ratio(cluster["relative_risk"])
    if (interval := cluster["recurrence_interval"]) is not None:
        rounded = f"about {plural(wording.two_digits(interval), period.noun)}"  # in the unit of the threshold
        told = wording.recurrence(interval, period) if wording.beyond_telling(interval, period) else rounded
        yield "Recurrence interval", f"{told} between chance clusters this strong"
    if onset := alert.onset:
        likely, earliest, latest = map(wording.weekday, (onset.likely, onset.earliest, onset.latest))
        began = likely if period is Period.DAY else f"the {period.noun} from {likely}"
        yield "Likely onset", began + f" ({ONSET_MASS:.0%} range: {earliest} to {latest})" * (earliest != latest)
    if cluster["observed"] is None:
        yield "Masked", "the count is small, so it and the figures that would give it away are left out"


def _lists(alert: Alert) -> Iterator[_Areas]:
    inside = set(alert.cluster["areas"])

    def rows(areas: Sequence[AreaShare]) -> Iterator[tuple[str, str]]:
        for each in areas[:_MOST_AREAS]:
            notes = ["" if each.f is None else f"{each.f:.0%}", "" if each.area in inside else "outside the cluster"]
            yield each.name if each.name == each.area else f"{each.name} ({each.area})", ", ".join(filter(None, notes))

    for title, meaning, areas in (
        ("Core areas", "Most likely part of it.", alert.core),
        ("Border areas", "Possibly part of it.", alert.border),
    ):
        if areas:
            share = " The figure is how often the area was in the cluster when the counts were redrawn at random."
            explained = areas[0].f is not None and areas is (alert.core or alert.border)
            yield _Areas(title, meaning + share * explained, list(rows(areas)), max(len(areas) - _MOST_AREAS, 0))
