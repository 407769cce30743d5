"""Finding a table's header row, and which of its columns is which."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from episcan.connectors.values.areas import tidy
from episcan.connectors.values.dates import DATE_ORDERS, parse_span, short_month
from episcan.engine.data import Period
from episcan.engine.errors import InputError, listing, suggestion

HEAD_ROWS = 100
"""How far down a file the header is looked for."""

# A column's own name comes first, then each tier in turn. Two candidates in one tier are an error, never a guess.
_SYNONYMS = {
    "area": (
        "areacode areaid fips fipscode countyfips geoid zip zipcode zcta modzcta postcode postalcode locationid "
        "locationcode locid regioncode regionid districtcode tractid geocode ibge codibge ags nuts",
        "location tract censustract county district municipality municipio region code codigo",
    ),
    "name": ("areaname locationname countyname regionname districtname label nome nombre",),
    "lat": ("latitude latitud intptlat",),
    "lon": ("longitude long lng longitud intptlon intptlong",),
    "x": ("easting xcoord xcoordinate",),
    "y": ("northing ycoord ycoordinate",),
    "population": ("pop totalpopulation inhabitants residents populacao poblacion einwohner",),
    "neighbor": ("neighbour neighborid neighbourid neighborfips neighborgeoid adjacent",),
    "date": (
        "onset onsetdate dateonset dateofonset eventdate casedate visitdate diagnosisdate specimendate collectiondate "
        "datetime timestamp period weekstart weekstarting weekend weekending weekendingdate yearweek yearmonth "
        "symptomonset symptomonsetdate illnessonsetdate data fecha datum",
    ),
    "year": ("mmwryear isoyear epiyear ano jahr",),
    "week": ("mmwrweek isoweek epiweek weeknumber weekno wk epiwk semana woche kw",),
    "month": ("mes monat",),
    "reported": ("reportdate datereported reporteddate dateofreport notificationdate",),
    "count": (
        "counts newcases",
        "cases casecount casecounts ncases numcases numberofcases observed casos faelle anzahl",
        "n freq frequency",
    ),
    "controls": ("control ncontrols controlcount",),
    "expected": ("expectedcases expectedcount",),
    "id": ("reportid",),
    "case_id": ("casenumber caseno idcase",),
}
_IN_COUNTS_ONLY = ("count", "controls", "expected", "reported", "id", "case_id", "revision", "replaces", "source")
COORDINATES = ("lat", "lon", "x", "y")
_OWN_NAMES = {*_SYNONYMS, *_IN_COUNTS_ONLY, "day"}


@dataclass(frozen=True)
class Header:
    """The header row: its names, the position of each wanted column, and those that are named for a period.

    `others` has the rest, where they were asked for.
    """

    names: Sequence[str]
    found: Mapping[str, int]
    periods: Sequence[int] = ()
    others: Sequence[int] = ()

    @property
    def used(self) -> list[int]:
        """The positions to read."""
        return sorted({*self.found.values(), *self.periods, *self.others})


@dataclass(frozen=True)
class Wanted:
    """The columns that a caller asks for. `kind` is the file's flag, and `named` is the user's `--columns`."""

    required: Sequence[str]
    optional: Sequence[str]
    named: Mapping[str, str]
    kind: str = ""
    wide: bool = False
    others: bool = False

    def score(self, row: Sequence[str]) -> tuple[bool, int, int]:
        """How like the header a row is: it has all that is required, the most that is wanted, the most cells."""
        keys = set(map(_key, row))
        present = {role for role in self._roles if any(keys & tier for tier in self._tiers(role))}
        needed = {*self.required, *({"area"} if self._may_lack_area else ())}
        if "area" in present:
            present -= self._stand_ins
        return present >= needed, len(present), sum(bool(cell.strip()) for cell in row)

    def header(self, row: Sequence[str], where: str) -> Header:
        """Match a row of names."""
        names = [tidy(cell) for cell in row]
        keys = [_key(name) for name in names]
        if self._stand_ins and any(tier.intersection(keys) for tier in self._tiers("area")):
            return replace(self, optional=[role for role in self.optional if role not in COORDINATES]).header(
                row, where
            )
        found: dict[str, int] = {}
        for role in self._roles:
            if (given := self._given(role)) and _key(given) not in keys and self._binding(role):
                advice = suggestion(given, names) or f"; it has {listing(filter(None, names), 12)}"
                raise InputError(f'{where}: there is no column "{given}", which --columns names{advice}')
        # Every role takes its best tier before any takes a lesser one, so no synonym steals a named column.
        for rank in range(5):
            for role in self._roles:
                tiers = self._tiers(role)
                if role in found or rank >= len(tiers):
                    continue
                fits = [i for i, key in enumerate(keys) if key in tiers[rank] and i not in found.values()]
                fits = [i for i in fits if names[i] == (self._given(role) or role)] or fits
                if len(fits) > 1:
                    choices = listing(names[i] for i in fits)
                    raise InputError(f"{where}: {choices} could each be the {role}; choose with --columns {role}=NAME")
                if fits:
                    found[role] = fits[0]
        for role in self.required:
            if role not in found:
                raise missing(where, role, names)
        undated = self.wide and not {"date", "year", "week", "month"} & set(found)
        periods = [i for i, name in enumerate(names) if undated and i not in found.values() and _is_period(name)]
        taken = {*found.values(), *periods}
        others = [i for i, name in enumerate(names) if self.others and name and i not in taken]
        return Header(names, found, periods, others)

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

    def _given(self, role: str) -> str | None:
        return self.named.get(f"{self.kind}.{role}", self.named.get(role))

    def _binding(self, role: str) -> bool:
        """Whether a name from --columns must be in this file. Several files have areas, dates and strata."""
        if f"{self.kind}.{role}" in self.named or role in _IN_COUNTS_ONLY:
            return True
        return self.kind == "counts" and role != "area" and role not in self._stand_ins

    def _tiers(self, role: str) -> list[set[str]]:
        given = self._given(role)
        if given == "":
            return []
        usual = (set(tier.split()) for tier in _SYNONYMS.get(role, ()))
        return [{_key(given)} if given else set(), {_key(role)}, *usual]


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


@lru_cache(maxsize=4096)
def _key(name: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKD", name).casefold()) or name.strip()


def describes_area(name: str) -> bool:
    """Whether a column beside those of the periods is known to be none: a code, a coordinate, a population or a sum."""
    roles = ("area", "lat", "lon", "x", "y", "population")
    known = {*roles, *(word for role in roles for tier in _SYNONYMS[role] for word in tier.split())}
    return _key(name) in known or bool(re.search(r"total|gesamt|^sum(me)?$", _key(name)))


def period_label(name: str) -> str:
    """A column's name without the X that R puts before a leading digit."""
    return re.sub(r"^X(?=\d)", "", name)


def _is_period(name: str) -> bool:
    """Anything with the look of a date counts, so that a faulty one is an error and not a column left out."""
    label = period_label(name)
    if re.match(r"\d+[-/.]\d+[-/.]\d+|\d{4}[-/_ ]?[Ww]?\d+$", label) or short_month(label):
        return True
    try:
        parse_span(label, Period.WEEK, date_order=DATE_ORDERS[0])
    except InputError:
        return bool(re.fullmatch(r"(?i).*\bw(ee)?k?[- ]?\d\d?\b.*", label) and re.search(r"\d{4}", label))
    return True
