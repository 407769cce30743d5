"""What people may do to a signal. Each action joins its audit trail."""

import time

from episcan.connectors.store import signals
from episcan.connectors.store.signals import Action
from episcan.daemon.queries.status import View
from episcan.engine.errors import InputError

MAX_NOTE, MAX_ACTOR = 4000, 100
MAX_SILENCE_HOURS = 24 * 90


def acknowledge(view: View, id: str, by: str, note: str = "") -> None:
    """Record that someone has seen the signal. It changes no delivery."""
    _act(view, id, "acknowledged", by, note, acknowledged_at=time.time(), acknowledged_by=by)


def annotate(view: View, id: str, by: str, note: str) -> None:
    """Add a note."""
    if not note.strip():
        raise InputError("the note is empty")
    _act(view, id, "noted", by, note)


def silence(view: View, id: str, by: str, hours: float, note: str = "") -> None:
    """Keep the signal's updates from notifiers for a while. 0 hours ends a silence."""
    if not 0 <= hours <= MAX_SILENCE_HOURS:
        raise InputError(f"a silence lasts from 0 to {MAX_SILENCE_HOURS:,} hours")
    if not hours:
        return _act(view, id, "unsilenced", by, note, silenced_until=None)
    _act(view, id, "silenced", by, f"For {hours:g} hours. {note}".strip(), silenced_until=time.time() + hours * 3600)


def _act(view: View, id: str, action: str, by: str, note: str, **columns: float | str | None) -> None:
    if not by.strip() or len(by) > MAX_ACTOR or not by.isprintable():
        raise InputError(f"say who is acting, in one line of up to {MAX_ACTOR} characters")
    if len(note) > MAX_NOTE or any(letter == "\0" or "\ud800" <= letter <= "\udfff" for letter in note):
        raise InputError(f"a note is text of up to {MAX_NOTE:,} characters")
    view.signal(id)
    with view.database.writing() as connection:
        signals.act(connection, id, Action(action, by, note, time.time()), **columns)
