"""What to tell a reader about a replay: its signals, a timeline, and the alerts a year at each threshold."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby

from episcan.connectors.messages.alerts import Alert
from episcan.daemon.analysis.replay import Look, Tally
from episcan.daemon.render.summaries import Section, Summary
from episcan.daemon.signals.decide import recurrence
from episcan.engine.data import Period
from episcan.engine.errors import plural
from episcan.engine.wording import MISSING, decimals, recurrence_in_periods


@dataclass(frozen=True)
class _Entry:
    """A look without its result, which is large."""

    present: int
    cases: int
    recurrence: float
    events: str
    open_signals: int


class Journal:
    """Gathers the looks of a replay. Signals are numbered from 1 as they open."""

    def __init__(self, period: Period) -> None:
        self._period = period
        self._entries: list[_Entry] = []
        self._signals: dict[str, list[Alert]] = {}

    def add(self, look: Look) -> None:
        """Note one period."""
        events = []
        for alert in look.alerts:
            self._signals.setdefault(alert.signal, []).append(alert)
            events.append(f"{list(self._signals).index(alert.signal) + 1} {alert.event}")
        top = max(map(recurrence, look.result.clusters), default=0.0)
        self._entries.append(_Entry(look.present, look.latest_cases, top, ", ".join(events), look.open_signals))

    def summary(self, title: str, tallies: Mapping[float, Tally]) -> Summary:
        """The three tables."""
        period, entries = self._period, self._entries
        span = f"{period.first_day(entries[0].present)} to {period.last_day(entries[-1].present)}"
        lines = [f"{plural(len(entries), period.noun)} replayed, {span}"]
        return Summary(title, lines, [self._signal_table(), self._timeline(), self._rates(tallies)])

    def _signal_table(self) -> Section:
        first, last = ([alerts[i] for alerts in self._signals.values()] for i in (0, -1))
        columns = {
            "Signal": [str(number) for number in range(1, len(first) + 1)],
            "Opened": [self._when(each) for each in first],
            "Around": [each.center_name for each in first],
            "Areas": [f"{len(each.cluster['areas']):,}" for each in first],
            "Observed": [f"{each.cluster['observed']:,}" for each in first],
            "Expected": [decimals(each.cluster["expected"], 2) for each in first],
            "Likely onset": [str(each.onset.likely) if each.onset else MISSING for each in first],
            "Alerts": [str(each.sequence) for each in last],
            "Ended": [self._when(each) if each.event in ("resolved", "retracted") else "open" for each in last],
        }
        if any(each.parent for each in first):
            numbers = dict(zip(self._signals, columns["Signal"], strict=True))
            columns["From"] = [numbers[each.parent] if each.parent else MISSING for each in first]
        note = "Each cluster is as it stood when its signal opened." if first else "No signal opened."
        notes = [note, "From is the signal from which it spread."] if "From" in columns else [note]
        return Section("Signals", columns, notes, ("Opened", "Around", "Likely onset", "Ended"))

    def _when(self, alert: Alert) -> str:
        return str(self._period.first_day(self._period.number(alert.created.date())))

    def _timeline(self) -> Section:
        """One row for each period with an alert, and one for each stretch between them."""
        period = self._period
        rows = [list(run) for _, run in groupby(self._entries, lambda each: each.events and each.present)]
        columns = {
            "From": [str(period.first_day(row[0].present)) for row in rows],
            f"{period.noun.title()}s": [f"{len(row):,}" for row in rows],
            "Cases": [f"{sum(each.cases for each in row):,}" for row in rows],
            "Top recurrence": [recurrence_in_periods(max(each.recurrence for each in row)) for row in rows],
            "Open": [str(row[-1].open_signals) for row in rows],
            "Alerts": [row[0].events or MISSING for row in rows],
        }
        return Section(
            "Timeline", columns, ["Cases are those of the latest period, as known then."], ("From", "Alerts")
        )

    def _rates(self, tallies: Mapping[float, Tally]) -> Section:
        years = len(self._entries) / self._period.per_year
        columns = {
            "Recurrence": [f"{level:,.6g}" for level in tallies],
            "Signals": [f"{each.signals:,}" for each in tallies.values()],
            "Signals a year": [f"{each.signals / years:,.1f}" for each in tallies.values()],
            "Alerts a year": [f"{each.alerts / years:,.1f}" for each in tallies.values()],
            "By chance, at most": [f"{self._period.per_year / level:,.2g}" for level in tallies],
        }
        note = "The last column is the false signals a year that the threshold allows, if the model fits the data."
        return Section("Thresholds", columns, [note])
