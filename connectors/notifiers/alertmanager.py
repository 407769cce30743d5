"""Signals and faults of the feed as alerts of Prometheus Alertmanager, through its v2 API."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any
from urllib.parse import urlsplit

import msgspec
from pydantic import Field, field_validator

from episcan.config.section import Seconds
from episcan.connectors.messages.alerts import Alert, AreaShare
from episcan.connectors.messages.notices import Notice
from episcan.connectors.notifiers._http import Client, Endpoint
from episcan.engine.errors import listing

# Alertmanager announces an alert that has expired as resolved. An outage of this service must not sound the all-clear.
_LIFE = timedelta(days=7)
_ENDS = ("resolved", "retracted", "ended")
_ROUTE = "/api/v2/alerts"
_OWN_LABELS = ("alertname", "analysis", "stream", "signal")


class Settings(Endpoint):
    """`type = "alertmanager"`."""

    labels: dict[str, Annotated[str, Field(min_length=1)]] = {}  #: Added to each alert, for your routes.
    resend_interval: Annotated[Seconds, Field(gt=0, le=3600)] = 60  #: Seconds between reminders of open signals.

    @field_validator("labels")
    @classmethod
    def _label_names(cls, labels: dict[str, str]) -> dict[str, str]:
        for name in labels:
            if name in _OWN_LABELS:
                raise ValueError(f'cannot set "{name}", which identifies the signal')
            if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
                raise ValueError(f'has "{name}"; the name of a label is a letter, then letters, digits or underscores')
        return labels


class _Alertmanager:
    """One of its alerts stands for one signal or fault, and fires while that is open."""

    def __init__(self, settings: Settings) -> None:
        parts = urlsplit(settings.url.get_secret_value())
        url = parts._replace(path=parts.path.rstrip("/").removesuffix(_ROUTE) + _ROUTE).geturl()
        self._client, self._labels = Client(settings, url), settings.labels
        self.interval = settings.resend_interval

    def send(self, message: Alert | Notice) -> None:
        self.remind([message])

    def remind(self, messages: Sequence[Alert | Notice]) -> None:
        self._client.post(msgspec.json.encode([self._entry(each) for each in messages]))

    def check(self) -> str:
        self.remind([])
        return "connected; it took an empty list of alerts"

    def _entry(self, message: Alert | Notice) -> dict[str, Any]:
        """The labels are an alert's identity there, so all that can change in its life is an annotation."""
        labels, annotations = _of_alert(message) if isinstance(message, Alert) else _of_notice(message)
        annotations |= {"summary": message.summary, "event": message.event}
        return {
            "labels": self._labels | labels,
            "annotations": {key: text for key, text in annotations.items() if text},
            "startsAt": message.created,
            "endsAt": message.created if message.event in _ENDS else datetime.now(UTC) + _LIFE,
            **({"generatorURL": message.url} if message.url else {}),
        }


def _of_alert(alert: Alert) -> tuple[dict[str, str], dict[str, str | None]]:
    own = zip(_OWN_LABELS, ("EpiscanSignal", alert.analysis, alert.stream, alert.signal), strict=True)
    onset = alert.onset
    return dict(own), {
        "alert_id": alert.id,
        "core": _names(alert.core),
        "border": _names(alert.border),
        "onset": f"{onset.likely} (from {onset.earliest} to {onset.latest})" if onset else None,
        "warnings": "\n".join(alert.warnings),
    }


def _of_notice(notice: Notice) -> tuple[dict[str, str], dict[str, str | None]]:
    labels = {"alertname": "EpiscanNotice", "stream": notice.stream, "kind": notice.kind, "fault": notice.fault}
    return labels, {"notice_id": notice.id, "source": notice.source}


def _names(areas: Sequence[AreaShare]) -> str:
    return listing((each.name for each in areas), most=30)


create = _Alertmanager
