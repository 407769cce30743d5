"""How like a header a row is, and which of its columns is which."""

import re
from collections.abc import Collection, Mapping, Sequence, Set
from dataclasses import dataclass, replace

from episcan.connectors.tables.limits import MAX_COLUMNS, check_shape
from episcan.connectors.tables.synonyms import USUAL, is_name_for, tiers
from episcan.connectors.tables.synonyms import column_key as column_key
from episcan.connectors.values.areas import tidy
from episcan.connectors.values.calendar_words import month_number, week_number
from episcan.connectors.values.dates import DATE_ORDERS, parse_span, short_month
from episcan.engine.data import Period
from episcan.engine.errors import InputError, listing, suggestion

HEAD_ROWS = 100
"""How far down a file the header is looked for."""
COORDINATES = ("lat", "lon", "x", "y")
DATE_COLUMNS = ("date", "year", "month", "week", "day")
_DATING = (*DATE_COLUMNS, "reported")
_IN_COUNTS_ONLY = ("count", "controls", "expected", "reported", "id", "case_id", "revision", "replaces", "source")
_OWN_NAMES = {*USUAL, *_IN_COUNTS_ONLY, "day"}
_IN_ANY_LANGUAGE = ("counts", "population", "areas", "adjacency")  # shapes fall back on their features' ids


@dataclass(frozen=True)
class Header:
    """The header row: its names, the position of each wanted column, and those that are named for a period.

    `others` has the rest, where they were asked for. `where` names the file and line. `guessed` has the roles that a
    further synonym gave.
    """

    names: Sequence[str]
    found: Mapping[str, int]
    periods: Sequence[int] = ()
    others: Sequence[int] = ()
    where: str = ""
    guessed: Collection[str] = ()

    @property
    def used(self) -> list[int]:
        """The positions to read."""
        return sorted({*self.found.values(), *self.periods, *self.others})

    @property
    def free(self) -> set[int]:
        """The positions that may hold a new value in every row, and that nothing parses."""
        return {*self.others, *(self.found[role] for role in ("id", "case_id", "replaces") if role in self.found)}


@dataclass(frozen=True)
class Wanted:
    """The columns that a caller asks for. `kind` is the file's flag, and `named` is the user's `--columns`."""

    required: Sequence[str]
    optional: Sequence[str]
    named: Mapping[str, str]
    kind: str = ""
    wide: bool = False
    others: bool = False

    def score(self, row: Sequence[str]) -> tuple[int, int, int]:
        """How like the header a row is: how well it has what is required, the most that is wanted, the most cells.

        The first is 3 by the usual names, 2 by further ones, 1 for counts with dates but no area, and else 0.
        """
        filled = [cell for cell in map(str.strip, row[:MAX_COLUMNS]) if cell]
        keys = set(map(column_key, filled))
        needed = {*self.required, *(["area"] if self._may_lack_area else [])}
        caption = self.kind == "counts" and (len(filled) == 1 or (len(filled) == 2 and filled[0].endswith(":")))
        for level, further in ((3, False), (2, True)):
            present = self._present(keys, further)
            if present and present >= needed and not caption:
                return level, len(present), len(filled)
        if not present:  # small numbers are data
            return 0, 0, sum(len(cell) > 3 or not cell.isdigit() for cell in filled)
        dated = self._may_lack_area and present >= set(self.required) and not present.isdisjoint(_DATING)
        return int(dated and not caption), len(present), len(filled)

    def roles(self, name: str) -> set[str]:
        """The roles that a column of this name could take."""
        return self._present({column_key(name)}, further=True)

    def header(self, row: Sequence[str], where: str) -> Header:
        """Match a row of names."""
        check_shape(0, len(row), where)
        names = [tidy(cell) for cell in row]
        keys = [column_key(name) for name in names]
        if self._stand_ins and "area" in self._present(set(keys), further=True):
            optional = [role for role in self.optional if role not in COORDINATES]
            return replace(self, optional=optional).header(row, where)
        for role in self._roles:
            if (given := self._given(role)) and column_key(given) not in keys and self._binding(role):
                advice = suggestion(given, names) or f"; it has {listing(filter(None, names), 12)}"
                raise InputError(f'{where}: there is no column "{given}", which --columns names{advice}')
        usual = self._match(names, self._roles, {}, where, further=False)
        periods = self._periods(names, usual)
        found = self._match(names, self._left_open(usual, bool(periods)), usual, where, further=True)
        if self.wide and len(names) > 1 and not names[0] and "area" not in found:
            found |= self._index_column(found, bool(periods))
        periods = periods or self._periods_of_a_year(names, found)
        for role in self.required:
            if role not in found:
                raise missing(where, role, names)
        if self._may_lack_area and "area" not in found:
            names = [name or f"column {number}" for number, name in enumerate(names, 1)]  # each may hold cases
        taken = {*found.values(), *periods}
        others = [i for i, name in enumerate(names) if self.others and name and i not in taken]
        return Header(names, found, periods, others, where, set(found) - set(usual))

    def _match(
        self, names: Sequence[str], roles: Sequence[str], found: Mapping[str, int], where: str, *, further: bool
    ) -> dict[str, int]:
        """Every role takes its best tier before any takes a lesser one, so no synonym steals a named column."""
        found, keys, closed = dict(found), [column_key(name) for name in names], set()
        choices = {role: self._further(role) if further else self._tiers(role) for role in roles}
        for rank in range(5):
            for role in roles:
                if role in found or role in closed or rank >= len(choices[role]):
                    continue
                if further and role in DATE_COLUMNS and "date" in found:
                    continue
                fits = [i for i, key in enumerate(keys) if key in choices[role][rank] and i not in found.values()]
                fits = [i for i in fits if names[i] == (self._given(role) or role)] or fits
                if len(fits) == 1:
                    found[role] = fits[0]
                elif fits and further and role in ("count", "case_id", "reported"):  # a table can do without
                    closed.add(role)
                elif fits:
                    rivals = listing(names[i] for i in fits)
                    raise InputError(f"{where}: {rivals} could each be the {role}; choose with --columns {role}=NAME")
        return found

    def _left_open(self, found: Mapping[str, int], wide: bool) -> list[str]:
        """The roles for further synonyms: those without which the table is refused, or each row would be one case."""
        roles = {"area", *self.required}
        if self.kind == "population" and not wide:
            roles |= {"population", *([] if found.keys() & _DATING else ["year"])}
        if self.kind == "areas" and "area" not in found:
            roles |= {"lat", "lon", "population"}
        if self.kind == "counts" and not wide:
            roles |= {"count", "case_id", *([] if "area" in found else ["lat", "lon"])}
            if "area" not in found or not found.keys() & _DATING:
                roles |= set(_DATING)
            elif found.keys() & {"week", "month", "day"}:
                roles |= {"year", *(["month"] if "day" in found else [])}
        return [role for role in self._roles if role in roles]

    def _index_column(self, found: Mapping[str, int], wide: bool) -> dict[str, int]:
        """R and pandas give no name to the first column of a matrix."""
        if wide:
            return {"area": 0}
        return {"date": 0} if self._may_lack_area and not found.keys() & {*_DATING, *COORDINATES, "count"} else {}

    def _periods(self, names: Sequence[str], found: Mapping[str, int]) -> list[int]:
        if not self.wide or found.keys() & {"date", "year", "week", "month"}:
            return []
        periods = [i for i, name in enumerate(names) if i not in found.values() and is_period(name)]
        present = self._present(set(map(column_key, names)), further=True)
        if self._may_lack_area and "area" not in present:  # areas' codes may look like dates
            codes = (re.fullmatch(r"X?(?!19|20)\d+", names[i]) for i in periods)
            return [] if present.intersection(_DATING) or any(codes) else periods
        return periods

    def _periods_of_a_year(self, names: Sequence[str], found: Mapping[str, int]) -> list[int]:
        """The columns such as `wk_05` or `Jan`, in counts that have no finer date than a year."""
        if (
            self.kind != "counts"
            or not self.wide
            or "area" not in found
            or found.keys() & {*_DATING, "count"} - {"year"}
        ):
            return []
        parts = [i for i, name in enumerate(names) if week_number(name) or month_number(name)]
        numbered = [i for i, name in enumerate(names) if re.fullmatch(r"\d\d?", period_label(name))]
        if not parts and ("year" not in found or len(numbered) in (52, 53)):
            parts = numbered
        return parts if len(parts) > 1 else []

    @property
    def _roles(self) -> list[str]:
        return list(dict.fromkeys([*self.required, *self.optional]))

    @property
    def _may_lack_area(self) -> bool:
        return self.kind == "counts" and "area" in self.optional

    @property
    def _stand_ins(self) -> set[str]:
        """The coordinates, which are read only where counts have no area column."""
        return set(self.optional).intersection(COORDINATES) - set(self.required) if self._may_lack_area else set()

    def _present(self, keys: set[str], further: bool) -> set[str]:
        present = {
            role
            for role in self._roles
            if any(keys & tier for tier in [*self._tiers(role), *(self._further(role) if further else ())])
        }
        return present - self._stand_ins if "area" in present else present

    def _given(self, role: str) -> str | None:
        return self.named.get(f"{self.kind}.{role}", self.named.get(role))

    def _binding(self, role: str) -> bool:
        """Whether a name from --columns must be in this file. Several files have areas, dates and strata."""
        if f"{self.kind}.{role}" in self.named or role in _IN_COUNTS_ONLY:
            return True
        return self.kind == "counts" and role != "area" and role not in self._stand_ins

    def _tiers(self, role: str) -> Sequence[Set[str]]:
        given = self._given(role)
        return [] if given == "" else [{column_key(given)} if given else set(), {column_key(role)}, *tiers(role)]

    def _further(self, role: str) -> Sequence[Set[str]]:
        return tiers(role, further=True) if self.kind in _IN_ANY_LANGUAGE and self._given(role) != "" else ()


def missing(where: str, role: str, names: Sequence[str]) -> InputError:
    """The error for a column that is needed and absent."""
    has = listing((name[:40] for name in names if name), 12)
    return InputError(f'{where}: there is no "{role}" column among {has}; name it with --columns {role}=NAME')


def check_roles(named: Mapping[str, str], others: Sequence[str]) -> None:
    """Refuse a slip such as `--columns cuont=N`, which would otherwise change nothing."""
    known = _OWN_NAMES | set(others)
    for key in named:
        role = key.rpartition(".")[2]
        if key not in known and role not in known and (advice := suggestion(role, known) or _reversed(named[key])):
            raise InputError(f'--columns: "{role}" is not a column that is read{advice}')


def _reversed(name: str) -> str:
    return f"; put ours first, as in {name}=NAME" if name in _OWN_NAMES else ""


def describes_area(name: str) -> bool:
    """Whether a column beside those of the periods is known to be none: a code, a coordinate, a population or a sum."""
    return is_name_for(name, "area", *COORDINATES, "population") or bool(
        re.search(r"total|gesamt|^sum(me)?$", column_key(name))
    )


def period_label(name: str) -> str:
    """A column's name without the X that R puts before a leading digit."""
    return re.sub(r"^X(?=\d)", "", name)


def is_period(name: str) -> bool:
    """Anything with the look of a date counts, so that a faulty one is an error and not a column left out."""
    label = period_label(name)
    if re.match(r"\d+[-/.]\d+[-/.]\d+|\d{4}[-/_ ]?[Ww]?\d+$", label) or short_month(label):
        return True
    try:
        parse_span(label, Period.WEEK, date_order=DATE_ORDERS[0])
    except InputError:
        return bool(re.fullmatch(r"(?i).*\bw(ee)?k?[- ]?\d\d?\b.*", label) and re.search(r"\d{4}", label))
    return True
