"""Holidays: those of a country or region, from the `holidays` package, and the user's own dates."""

from collections.abc import Iterable
from datetime import date
from functools import lru_cache
from typing import Any

from episcan.engine.data.periods import Period
from episcan.engine.errors import InputError, suggestion

_FORMS = 'give a country such as "BR", a region such as "US-NY", or a date such as 2025-03-04'


def checked(given: Any) -> tuple[str, ...]:
    """The `holidays` setting in one spelling and order. It may be one entry, or a list of them."""
    entries = given if isinstance(given, list | tuple | set | frozenset) else [given]
    return tuple(sorted({_entry(each) for each in entries}))


def holidays_by_period(entries: Iterable[str], period: Period, first: int, periods: int) -> dict[int, str]:
    """A holiday's name for each position that holds one, among `periods` periods from number `first` on."""
    years = range(period.first_day(first).year, period.last_day(first + periods - 1).year + 1)
    days: dict[date, str] = {}
    for entry in entries:
        if entry[0].isdigit():
            days.setdefault(date.fromisoformat(entry), entry)
        else:
            days |= {day: name for year in years for day, name in _public(entry, year).items()}
    named = {period.number(day) - first: days[day] for day in sorted(days, reverse=True)}
    return {position: name for position, name in named.items() if 0 <= position < periods}


def _entry(given: Any) -> str:
    if type(given) is date:
        return given.isoformat()
    if not isinstance(given, str) or not (text := given.strip()):
        raise InputError(f"holidays has {given!r}; {_FORMS}")
    if text[0].isdigit():
        try:
            return date.fromisoformat(text).isoformat()
        except ValueError:
            raise InputError(f'holidays has "{text}", which is no date in the form 2025-03-04') from None

    import holidays

    countries = holidays.list_supported_countries()
    country, _, region = text.partition("-")
    if (country := country.upper()) not in countries:
        raise InputError(
            f'holidays has "{text}", which is no country\'s code{suggestion(country, countries)}; {_FORMS}'
        )
    regions = {each.upper(): each for each in countries[country]}
    if region and region.upper() not in regions:
        known = f"its regions are {', '.join(regions.values())}" if regions else "leave the region out"
        raise InputError(f'holidays has "{text}", but {country} has no region "{region}"; {known}')
    return f"{country}-{regions[region.upper()]}" if region else country


@lru_cache(maxsize=1024)
def _public(entry: str, year: int) -> dict[date, str]:
    """Names are in a language that the machine's locale does not choose, since they tell the holidays apart."""
    import holidays

    country, _, region = entry.partition("-")
    return dict(holidays.country_holidays(country, subdiv=region or None, years=year, language="en_US"))
