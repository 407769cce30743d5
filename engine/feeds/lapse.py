"""When a silent feed is taken to have left for good."""

from episcan.engine.data import Period
from episcan.engine.result import Fault

_DAYS, _PERIODS = 28, 8


def has_lapsed(fault: Fault, period: Period) -> bool:
    """Whether the fault is a silence so long that the feed is no longer expected to report."""
    length = period.number(fault.end) - period.number(fault.start) + 1
    return fault.kind == "source_quiet" and length >= (_DAYS if period is Period.DAY else _PERIODS)
