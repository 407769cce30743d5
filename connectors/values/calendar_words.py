"""The words for weeks and months, in English, Portuguese, Spanish, German, French, Italian and Dutch."""

import re

from episcan.connectors.values.codes import folded
from episcan.engine.data import Period

WEEK_WORD = r"w|wk|week|ew|kw|se|epi[-_ ]?(?:week|wk)|semana|woche|semaine|settimana"
"""A pattern for what stands before a week's number."""

_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "januar februar marz april mai juni juli august september oktober november dezember",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "januari februari maart april mei juni juli augustus september oktober november december",
)
ENGLISH_MONTHS = {name[:size] for name in _MONTH_NAMES[0].split() for size in (3, 9)} | {"sept"}
_MONTHS = {
    name[:size]: number
    for names in _MONTH_NAMES
    for number, name in enumerate(names.split(), 1)
    for size in (3, 4, 10)
    if name[:size] != "jui"  # juin or juillet
} | {"mrt": 3, "mrz": 3}
_WEEKLY = re.compile(r"week|woche|semana|semaine|settiman|\b(se|sem|kw|ew|mmwr|[a-z]*wk|semepi|episem)\b")
_MONTHLY = re.compile(r"month|monat|maand|\b(mes|mese|meses|mois|anomes)\b")


def month_number(name: str) -> int | None:
    """1 to 12, for a month's name in full or cut short."""
    return _MONTHS.get(folded(name))


def week_number(label: str) -> int | None:
    """The number in a label such as `wk_05` or `Semana 5`, which has no year."""
    found = re.fullmatch(rf"(?:(?:mmwr|iso) ?)?(?:{WEEK_WORD}|sem|s(?=\d\d)) ?(\d\d?)|(\d\d?) ?kw", folded(label))
    return int(found[1] or found[2]) if found else None


def unit_named(title: str) -> Period | None:
    """The weeks or months that a heading speaks of, as `SE`, `MMWR week` and `Monat` do."""
    words = re.sub(r"\d+", " ", folded(title))
    if _MONTHLY.search(words) and "week" not in words:
        return Period.MONTH
    if _WEEKLY.search(words):
        return Period.MMWR_WEEK if "mmwr" in words or "cdc" in words else Period.WEEK
    return None
