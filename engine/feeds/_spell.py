"""What the searches for faults share: a spell of one feed, and the spans of time that they judge by."""

from dataclasses import dataclass

from episcan.engine.data import Period

QUIET, JOINED, DOUBLED, BACKLOG = "source_quiet", "source_joined", "source_doubled", "backlog_dump"


@dataclass(frozen=True)
class Spell:
    """A fault of one feed, from position `begin` up to but not including `end`, with its cases and those usual."""

    kind: str
    feed: int
    begin: int
    end: int
    cases: float
    usual: float


@dataclass(frozen=True)
class Pace:
    """Spans in periods.

    Attributes:
        cycle: After this many, a feed's pattern repeats.
        habit: The fewest that show a habit. A newcomer's level is learnt from as many.
        memory: Those over which a level is followed.
    """

    cycle: int
    habit: int
    memory: int

    @classmethod
    def of(cls, period: Period) -> "Pace":
        """Days need a whole week to show a habit. Longer periods see a level move sooner."""
        return cls(7, 7, 14) if period is Period.DAY else cls(1, 3, 5)
