"""The metrics that all instances share, as they are read from the store."""

from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily

from episcan.connectors.messages import notices
from episcan.connectors.store.database import StoreUnavailableError
from episcan.daemon.queries.status import STATUSES, View
from episcan.daemon.signals.quality import KINDS


def _gauge(name: str, meaning: str, labels: list[str], rows: list[tuple[list[str], float | None]]) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"episcan_{name}", meaning, labels=labels)
    for values, value in rows:
        if value is not None:
            family.add_metric(values, value)
    return family


class StoreGauges:
    """Read from the store at each scrape, so every instance gives the same."""

    def __init__(self, view: View) -> None:
        self._view = view

    def collect(self) -> Iterator[GaugeMetricFamily]:
        try:
            families = list(self._read())
        except StoreUnavailableError:
            families = []
        yield _gauge("store_up", "1 while the store answers.", [], [([], bool(families))])
        yield from families

    def _read(self) -> Iterator[GaugeMetricFamily]:
        streams, analyses, recipients = self._view.streams(), self._view.analyses(), self._view.recipients()
        lags = self._view.lags()
        held = sum(each.held for each in lags)
        yield _gauge("consumer_lag", "Messages not yet read.", [], [([], sum(each.lag for each in lags) + held)])
        yield _gauge("consumer_held_back", "Those that open transactions hold back.", [], [([], held)])
        for name, meaning, field in (
            ("data_age_seconds", "Since the last usable report arrived.", "data_age_seconds"),
            ("cases", "Cases stored.", "total_cases"),
        ):
            yield _gauge(name, meaning, ["stream"], [([each.name], getattr(each, field)) for each in streams])
        warned = [
            ([each.name, kind], sum(warning.kind == kind for warning in each.warnings))
            for each in streams
            for kind in KINDS
        ]
        yield _gauge("data_quality_warnings", "Warnings in force.", ["stream", "kind"], [*warned])
        found = self._view.open_faults()
        faults = [([each.name, kind], found.get((each.name, kind), 0)) for each in streams for kind in notices.KINDS]
        yield _gauge("open_notices", "Feed notices whose fault has not ended.", ["stream", "kind"], [*faults])
        for name, meaning, field in (
            ("top_recurrence_interval", "Of the strongest settled cluster, in periods.", "top_recurrence"),
            ("open_signals", "Signals that are open.", "open_signals"),
            ("result_age_seconds", "Since the last settled result.", "result_age_seconds"),
        ):
            yield _gauge(name, meaning, ["analysis"], [([each.name], getattr(each, field)) for each in analyses])
        statuses = [([each.name, status], each.status == status) for each in analyses for status in STATUSES]
        yield _gauge("analysis_status", "1 for the current status.", ["analysis", "status"], [*statuses])
        owned = [([each.name], each.owner is not None) for each in analyses]
        yield _gauge("analysis_owned", "1 while some instance runs the analysis.", ["analysis"], [*owned])
        for name, meaning, field in (
            ("outbox_depth", "Messages that wait for delivery.", "waiting"),
            ("outbox_age_seconds", "How long the oldest has waited.", "oldest_seconds"),
        ):
            yield _gauge(name, meaning, ["recipient"], [([each.name], getattr(each, field)) for each in recipients])
