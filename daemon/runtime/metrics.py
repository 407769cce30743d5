"""Prometheus metrics. No label names an area, a source or a case."""

from itertools import product

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from episcan.connectors.messages.notices import EVENTS, KINDS
from episcan.connectors.messages.reports import REASONS
from episcan.daemon.runtime.setup import Setup

_SECONDS = (0.01, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 1800)


class Metrics:
    """What this instance has done. `StoreGauges` adds what all instances share."""

    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(namespace="episcan", registry=registry)
        self.reports = Counter("episcan_reports", "Usable reports, repeats included.", ["stream"], registry=registry)
        self.rejections = Counter("episcan_rejections", "Rejected messages.", ["reason"], registry=registry)
        self.analysis_seconds = Histogram(
            "episcan_analysis_seconds",
            "Time to a provisional or settled result.",
            ["analysis", "kind"],
            buckets=_SECONDS,
            registry=registry,
        )
        self.alerts = Counter("episcan_alerts", "Alerts raised.", ["analysis", "event"], registry=registry)
        self.notices = Counter(
            "episcan_notices", "Feed notices raised.", ["stream", "kind", "event"], registry=registry
        )
        self.alert_latency = Histogram(
            "episcan_report_to_alert_seconds",
            "From the arrival of the first report that an alert reflects, to its delivery.",
            ["recipient"],
            buckets=_SECONDS,
            registry=registry,
        )
        self.deliveries = Counter(
            "episcan_deliveries", "Attempts to deliver a message.", ["recipient", "outcome"], registry=registry
        )
        self.skipped = Counter("episcan_messages_skipped", "Messages that no stream selects.", registry=registry)
        self.rebuilds = Counter("episcan_rebuilds", "Parts that the watchdog rebuilt.", ["part"], registry=registry)
        self.kafka_up = Gauge("episcan_kafka_up", "1 while the broker answers, or none is set.", registry=registry)
        self.reload_ok = Gauge("episcan_settings_reload_ok", "0 if the last reload was refused.", registry=registry)
        self.reload_ok.set(1)

    def start_series(self, setup: Setup) -> None:
        """Start counters at zero, or Prometheus would miss their first rise."""
        for reason in REASONS:
            self.rejections.labels(reason)
        for stream in setup.streams:
            self.reports.labels(stream)
            for kind, event in product(KINDS, EVENTS):
                self.notices.labels(stream, kind, event)
        for analysis in setup.config.analyses:
            for event in ("opened", "updated", "resolved", "retracted"):
                self.alerts.labels(analysis, event)
