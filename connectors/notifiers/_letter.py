"""An alert or a notice written up as a mail that stands by itself."""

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
from episcan.connectors.messages.notices import Notice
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
_NOTICE_STEPS = {
    "source_quiet": "Ask the sender why its reports have stopped. Until they return, an outbreak in these areas can be "
    "missed. Have the missing reports sent under their own dates.",
    "source_joined": "Check that the sender is expected, and is no known one under a new name.",
    "source_doubled": "Ask the sender whether reports are being sent twice. If they are not, the rise is real.",
    "backlog_dump": "Ask the sender whether earlier cases were given this date, and have the dates corrected.",
    "file_failed": "Read the reason in the inbox's failed folder, and send a mended file. Its cases are not counted.",
    "file_overdue": "Ask the sender why no file has come. Until one does, an outbreak can be missed.",
    "stalled": "Tell whoever runs the service. Until it moves again, an outbreak can be missed.",
    "ended": "Read the counts of these days with the fault in mind.",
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


def letter(message: Alert | Notice, sender: Address, to: list[Address], instructions: str) -> bytes:
    """The whole mail. A repeat has the same Message-ID, and later mails of a signal or fault refer to its first."""
    mail = EmailMessage(_POLICY)
    mail["From"] = sender
    mail["To"] = to
    mail["Date"] = message.created
    mail["Auto-Submitted"] = "auto-generated"
    thread, header = (message.signal, "Alert") if isinstance(message, Alert) else (message.fault, "Notice")
    first, own = (_message_id(name, sender.domain) for name in (thread, message.id))
    ids = (
        {"Message-ID": first}
        if message.sequence == 1
        else {"Message-ID": own, "In-Reply-To": first, "References": first}
    )
    for name, value in (ids | {f"X-Episcan-{header}": message.id}).items():
        mail.set_raw(name, value)
    if isinstance(message, Alert):
        _write_alert(mail, message, instructions)
    else:
        _write_notice(mail, message, instructions)
    return mail.as_bytes()


def _subject(tag: str, title: str) -> str:
    return f"[{tag}] {title}".replace("=?", "= ?")  # or a name could be decoded as an encoded word


def _write_notice(mail: EmailMessage, notice: Notice, instructions: str) -> None:
    ended = notice.event == "ended"
    title = f"{notice.stream}: {_line(notice.subject)[:120]} {notice.news}"
    mail["Subject"] = _subject("Notice ended" if ended else "Notice", title)
    facts = [("Stream", notice.stream), ("Days", wording.span(notice.start, notice.end))]
    if notice.source and notice.other_sources:
        facts.append(("Sources", first_few([notice.source, *notice.other_sources], _MOST_AREAS)))
    if notice.areas:
        facts.append(("Areas", first_few(notice.areas, _MOST_AREAS)))
    steps = [*filter(None, [_NOTICE_STEPS["ended" if ended else notice.kind], instructions.strip()])]
    mail.set_content(_TEMPLATES.get_template("notice.txt").render(notice=notice, facts=facts, steps=steps))


def _write_alert(mail: EmailMessage, alert: Alert, instructions: str) -> None:
    ended, tag = alert.event in ("resolved", "retracted"), _TAGS[alert.event]
    title = f"Possible {alert.stream} outbreak around {_line(alert.center_name)[:120]}"
    mail["Subject"] = _subject(tag, title)
    parts = {
        "alert": alert,
        "tag": tag,
        "title": title,
        "ended": ended,
        "facts": list(_facts(alert)),
        "lists": list(_lists(alert)),
        "others": [
            f"{_cases(each)} {inflected('case', each['observed'] or 0)} {_span(each)}, in {_codes(each)}"
            for each in alert.other_clusters
        ],
        "steps": [*filter(None, [_STEPS[alert.event], instructions.strip()])],
    }
    mail.set_content(_TEMPLATES.get_template("alert.txt").render(parts))
    mail.add_alternative(_TEMPLATES.get_template("alert.html").render(parts), subtype="html")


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
