"""What the other rows of a file say about the chosen ones: how far the dates run, and which are corrected."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from episcan.connectors.files.choose import note_spellings, with_date_order
from episcan.connectors.files.corrections import Reported, replaced_codes
from episcan.connectors.files.reach import chosen_reach, row_days
from episcan.connectors.files.rows import Rows
from episcan.connectors.tables.table import Table, Zone
from episcan.engine.arrays import Bools, Ints

_NONE = -1

_targets: WeakKeyDictionary[Table, Ints] = WeakKeyDictionary()  # kept, as every stream of a file asks


def with_unchosen(rows: Rows, table: Table, whole: Table, timezone: Zone = None) -> Rows:
    """The `rows` of a `table` that was chosen from a `whole`, with their `reach` and their corrections."""
    if not table.dialect.where:
        return rows
    note_spellings(table, whole)
    if len(table) == len(whole) or not len(rows):
        return rows
    zeros = table.dialect.cumulative or bool((rows.count == 0).any() and rows.id is None)
    reach = chosen_reach(table, whole, rows.day, zeros=zeros, period=rows.period, timezone=timezone)
    return replace(_with_withdrawals(rows, table, whole, timezone), reach=reach)


def _with_withdrawals(rows: Rows, table: Table, whole: Table, timezone: Zone) -> Rows:
    """A row that corrects measles to rubella is, to measles, a correction to no cases.

    The first row cannot simply go: a replay counts it until the correction is known, and the service may hold it.
    """
    role = "id" if "id" in whole else "case_id"
    if rows.id is None or role not in whole:
        return rows
    id, own = whole.columns[role], np.searchsorted(whole.lines, rows.line)
    if "replaces" in whole and whole not in _targets:
        _targets[whole] = replaced_codes(id, whole.columns["replaces"])
    targets = _targets.get(whole)
    if targets is None and len(id.values) == len(id):
        return rows
    unchosen = np.ones(len(whole), dtype=bool)
    unchosen[np.searchsorted(whole.lines, table.lines)] = False

    def with_rivals(contested: Ints) -> Rows:
        """With a copy of one of those rows for each unchosen row that has its id, or replaces it."""
        row_of = np.full(len(id.values) + 1, _NONE, dtype=np.int32)  # the last item answers for no target
        row_of[id.codes[own[contested]]] = contested
        rival_of = row_of[id.codes] if targets is None else np.maximum(row_of[id.codes], row_of[targets])
        if not len(rivals := np.flatnonzero(unchosen & (rival_of != _NONE))):
            return rows
        places = np.concatenate([own, rivals])
        order = np.argsort(places, kind="stable")
        sources: Ints = np.concatenate([np.arange(len(rows)), rival_of[rivals]], dtype=np.int64)
        copies = rows.take(sources[order])
        return _emptied(copies, order >= len(rows), places[order], whole, role, timezone)

    joined = with_rivals(np.flatnonzero(rows.id.spread([bool(text) for text in rows.id.values], bool)))
    if joined is rows or (standing := joined.corrections.standing()) is None:
        return rows
    # Only those that fall need their rivals. Rubella that was corrected to measles is nothing to measles.
    return with_rivals(np.flatnonzero(np.isin(rows.line, joined.line[~standing])))


def _emptied(rows: Rows, added: Bools, places: Ints, whole: Table, role: str, timezone: Zone) -> Rows:
    """The rows that were `added` as copies, with no cases, and correcting as the rows at those `places` do."""
    names = [name for name in (role, "revision", "reported", "replaces") if name in whole]
    table = with_date_order(whole)
    table = replace(table, columns={name: table.columns[name] for name in names}, others={}).take(places)
    table = replace(table, warn=lambda _: None)
    rows = replace(rows, line=table.lines, id=table.columns[role], replaces=table.columns.get("replaces"))
    for name in ("count", "controls", "expected"):
        if (values := getattr(rows, name)) is not None:
            values[added] = 0
    if "revision" in table:
        revision = np.nan_to_num(table.numbers("revision", "whole", blanks=True))
        rows = replace(rows, revision=np.clip(revision, 0, 2**53).astype(np.int64))
    if rows.reported is not None:
        column = table.columns["reported"]
        stated = column.spread([bool(text) for text in column.values], bool)
        dated = table.take(stated)
        spans = dated.spans("reported", rows.period, timezone)
        known = np.maximum(row_days(whole, rows.period, timezone)[places], rows.day)
        known[stated] = dated.columns["reported"].spread([span.first.toordinal() for span in spans], int)
        rows = replace(
            rows, reported=np.where(added, known, rows.reported), reported_as=Reported.of(column, spans, timezone)
        )
    return rows
