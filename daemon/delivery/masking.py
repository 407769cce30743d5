"""Taking small counts out of an alert or a notice, with everything from which they could be worked out."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from typing import Any

from msgspec.structs import replace

from episcan.connectors.messages.alerts import Alert, AreaShare
from episcan.connectors.messages.notices import Notice
from episcan.daemon.notices.compose import plain_summary
from episcan.daemon.signals.compose import claim, remarks
from episcan.engine import wording
from episcan.engine.result import Cluster

# What is listed stays, so that a figure added to clusters later is masked until someone decides otherwise.
_WHERE_AND_WHEN = ("rank", "center", "areas", "start", "end", "radius")
# Relative risk and LLR are left out: they give the total of cases, from which a masked remainder would follow.
_OWN_FIGURES = ("observed", "expected", "p_value", "p_monte_carlo", "p_gumbel", "recurrence_interval")
_ENDS = ("resolved", "retracted")
# A ratio of variances over the whole history tells no count, so it is passed over like a date or a code.
_DATE_CODE_OR_NUMBER = re.compile(r'\d{4}-\d\d-\d\d|"[\w.-]+"|vary [\d,.]+ times|(?<!\w)(\d+(?:,\d{3})*(?:\.\d+)?)')


def mask(alert: Alert, below: int, threshold: float) -> Alert:
    """The alert for a recipient that may not learn counts under `below`.

    Args:
        threshold: A recurrence interval that the recipient knows every signal it hears of to have reached.
    """
    small = [each["observed"] < below for each in (alert.cluster, *alert.other_clusters)]
    shown = 0.0 if small[0] else alert.cluster["recurrence_interval"] or 0.0
    alert = replace(
        alert,
        peak_recurrence=min(max(shown, threshold), alert.peak_recurrence),  # the peak may be an earlier, masked cluster
        warnings=[_warning(text, below, any(small)) for text in alert.warnings],
    )
    # A signal's last alert repeats an earlier one's main cluster, without the weaker ones that may have been masked.
    if not any(small) and alert.event not in _ENDS:
        return alert
    if small[0]:
        # The usual id ends in a digest of the count, which trying each small count would undo.
        news = hashlib.blake2b(f"{alert.event}/{alert.cluster['end']}".encode(), digest_size=3).hexdigest()
        alert = replace(alert, id=f"{alert.signal}-{alert.sequence}-{news}", summary=_summary(alert, below))
    return replace(
        alert,
        cluster=_cluster(alert.cluster, below),
        other_clusters=[_cluster(each, below) for each in alert.other_clusters],
        core=_unranked(alert.core),
        border=_unranked(alert.border),
    )


def mask_notice(notice: Notice) -> Notice:
    """Only the summary of a fault's first notice can hold counts."""
    return replace(notice, summary=plain_summary(notice)) if notice.event == "opened" else notice


def _cluster(cluster: Mapping[str, Any], below: int) -> dict[str, Any]:
    small = cluster["observed"] < below
    kept = _WHERE_AND_WHEN if small else _WHERE_AND_WHEN + _OWN_FIGURES
    blanked = {key: value if key in kept else None for key, value in cluster.items()}
    return blanked | {"masked_below": below} if small else blanked


def _unranked(areas: Sequence[AreaShare]) -> list[AreaShare]:
    """F comes from counts redrawn around the real ones, so in a small cluster it tells them."""
    return [replace(each, f=None) for each in sorted(areas, key=lambda each: each.area)]


def _summary(alert: Alert, below: int) -> str:
    if alert.event in _ENDS:
        return alert.summary  # it holds no count
    cluster = Cluster.from_dict(alert.cluster)
    return (
        f"{claim(alert.sequence, alert.stream, wording.place(cluster, alert.center_name))}: "
        f"fewer than {below:,} cases between {wording.day(cluster.start)} "
        f"and {wording.day(cluster.end)}, which is more than chance readily explains."
        f"{remarks(alert.parent, alert.faults)}"
    )


def _warning(text: str, below: int, always: bool) -> str:
    """A warning is free text. One small number takes all its numbers with it, since they may add up."""
    numbers = [float(number.replace(",", "")) for number in _DATE_CODE_OR_NUMBER.findall(text) if number]
    if not always and not any(0 < number < below for number in numbers):
        return text
    return _DATE_CODE_OR_NUMBER.sub(lambda match: "[masked]" if match[1] else match[0], text)
