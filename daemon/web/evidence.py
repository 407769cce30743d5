"""The evidence of a signal or an analysis, read from the store."""

import hashlib

import msgspec

from episcan.connectors.store import results
from episcan.connectors.store.counts import read_arrivals
from episcan.connectors.store.signals import SignalRow
from episcan.daemon.analysis.analyser import allowing_for
from episcan.daemon.queries.status import NotFoundError, View
from episcan.daemon.render.evidence import Evidence, Verdict
from episcan.daemon.signals.decide import recurrence
from episcan.engine import wording
from episcan.engine.data import Counts, Period
from episcan.engine.data.delay import learn_delay
from episcan.engine.errors import plural
from episcan.engine.result import Cluster, Result

_PAST = {
    "open": Verdict("strong", "Over the alert threshold"),
    "resolved": Verdict("strong", "Resolved", "The views show the last result in which it was over the threshold."),
    "retracted": Verdict("weak", "Retracted", "Corrections removed this cluster. The map shows it as it was before."),
}


def signal_version(row: SignalRow) -> str:
    """It changes when the signal's evidence does."""
    alert = row.view
    shown = (row.status, alert.cluster, alert.other_clusters, alert.core, alert.border, alert.onset)
    return hashlib.blake2b(msgspec.json.encode(shown), digest_size=8).hexdigest()


def analysis_version(view: View, name: str) -> str | None:
    """It changes with each settled result. None before the first."""
    with view.database.reading() as connection:
        settled_at = results.stored(connection, name, "settled_at")
    return None if settled_at is None else f"{settled_at:.6f}"


def signal_evidence(view: View, row: SignalRow) -> Evidence:
    """The last result in which the signal was over the threshold."""
    if row.analysis not in view.setup.config.analyses:
        raise NotFoundError(f'analysis "{row.analysis}" is no longer in the settings, so its map cannot be drawn')
    result = Result.from_dict(view.evidence(row.id))
    marked = frozenset(each["rank"] for each in row.view.other_clusters)
    return _evidence(view, row.analysis, result, Cluster.from_dict(row.view.cluster), _PAST[row.status], marked)


def analysis_evidence(view: View, name: str) -> Evidence:
    """The last settled result. A cluster is drawn in colour only if it is a signal's."""
    result = Result.from_dict(view.latest(name, settled=True))
    alerts = [row.view for row in view.signals("open", limit=1000) if row.analysis == name]
    signalled = [Cluster.from_dict(each) for alert in alerts for each in (alert.cluster, *alert.other_clusters)]
    cluster = result.clusters[0] if result.clusters else None
    period, threshold = Period(result.settings["period"]), view.setup.config.analyses[name].alert_recurrence
    if cluster is None:
        verdict = Verdict("weak", "No cluster")
    elif cluster in signalled:
        verdict = _PAST["open"]
    elif cluster.recurrence_interval is None:
        verdict = Verdict("weak", "Not tested", "It has no recurrence interval, so it may well be chance.")
    else:
        reason = (
            f"Chance alone gives a cluster this strong {wording.rarity(recurrence(cluster), period)}, "
            f"and an alert needs {plural(threshold, period.noun)}"
        )
        more = ", or more where a period is looked at many times" if recurrence(cluster) >= threshold else ""
        verdict = Verdict("weak", "Not significant", f"{reason}{more}.")
    marked = frozenset(each.rank for each in result.clusters[1:] if each in signalled)
    return _evidence(view, name, result, cluster, verdict, marked)


def _evidence(
    view: View, name: str, result: Result, cluster: Cluster | None, verdict: Verdict, marked: frozenset[int]
) -> Evidence:
    stream, analysis = view.setup.stream_of(name), view.setup.config.analyses[name]
    counts = view.counts(name, result.start, result.end)
    if analysis.adjust_delay:
        counts = _allowing_for_delay(view, name, counts)
    return Evidence(stream.map, counts, result, cluster, verdict, marked, analysis.periods(counts.period))


def _allowing_for_delay(view: View, name: str, counts: Counts) -> Counts:
    stream = view.setup.stream_of(name)
    present = counts.period.number(view.stream(stream.name).present or counts.end)
    with view.database.reading() as connection:
        rows = read_arrivals(connection, stream.name, stream.map, counts.first, counts.first + counts.periods - 1)
    return allowing_for(learn_delay(rows, len(stream.map), present), counts, view.setup.config.analyses[name].scan)
