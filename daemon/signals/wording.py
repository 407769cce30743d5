"""An alert in plain words."""

from datetime import date

from episcan.daemon.signals.decide import recurrence
from episcan.daemon.signals.signal import Decision
from episcan.engine.data.periods import Period
from episcan.engine.result import Cluster

_RAREST_YEARS = 1000  # past this, the Gumbel tail's digits mean little


def day(value: date) -> str:
    """`22 Nov 2001`."""
    return f"{value.day} {value:%b %Y}"


def rarity(interval: float, period: Period) -> str:
    """How often chance alone gives a cluster with this recurrence interval."""
    years = interval / period.per_year
    if years > _RAREST_YEARS:
        return f"less than once in {_RAREST_YEARS:,} years"
    amount, unit = (years, "year") if years >= 2 else (interval, period.noun)
    return f"about once in {float(f'{amount:.2g}'):,.{0 if amount >= 2 else 1}f} {unit}s"


def place(cluster: Cluster, center_name: str) -> str:
    """`9 areas around Richmond Hill`."""
    return center_name if len(cluster.areas) == 1 else f"{len(cluster.areas):,} areas around {center_name}"


def summary(decision: Decision, stream: str, center_name: str, period: Period) -> str:
    """One sentence that an official can act on."""
    signal = decision.signal
    cluster, where = signal.cluster, place(signal.cluster, center_name)
    if signal.status != "open":
        return f"The {stream} signal in {where} is {signal.status}: {decision.reason}."
    when = (
        f"from {day(cluster.start)} to {day(cluster.end)}" if cluster.start < cluster.end else f"on {day(cluster.end)}"
    )
    expected = (
        f"{cluster.expected:,.0f}"
        if cluster.expected >= 20
        else f"{cluster.expected:.{1 if cluster.expected >= 1 else 2}f}"
    )
    return (
        f"{'Possible' if signal.alerts == 1 else 'Ongoing possible'} {stream} outbreak in {where}: "
        f"{cluster.observed:,} cases {when} where {expected} were expected, "
        f"which chance alone gives {rarity(recurrence(cluster), period)}."
    )
