"""The names by which a table's columns are known, without case, accents, spaces or punctuation."""

import re
import unicodedata
from functools import lru_cache

# A column's own name comes first, then each tier in turn. Two candidates in one tier are an error, never a guess.
USUAL = {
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

# These serve only where the usual names leave a table without an area, a date or a count, so they rival none of those.
FURTHER = {
    "area": (
        "codmunicipio codigomunicipio codigodomunicipio codigodemunicipio codmun codigoibge idmunicipio idmnresi "
        "codmunres cep codigopostal ubigeo idlandkreis landkreisid kreisschlussel kreisschluessel gemeindeschlussel "
        "plz postleitzahl codeinsee codecommune codedepartement codepostal codiceistat codicecomune codiceprovincia "
        "codiceregione gemeentecode regiocode municipalitycode",
        "municipioderesidencia municipioresidencia bairro distrito comuna barrio localidad canton bezirk stadtbezirk "
        "landkreis kreis gemeinde gebiet commune arrondissement comune gemeente wijk buurt reportingarea rowlabels",
        "provincia departamento departement dep provincie province",
        "regiao estado uf bundesland kanton regione regio",
    ),
    "lat": ("latitudine breitengrad breite breedtegraad",),
    "lon": ("longitudine langengrad laengengrad lange laenge lengtegraad",),
    "population": (
        "habitantes einwohnerzahl bevolkerung bevoelkerung habitants popolazione abitanti inwoners bevolking",
    ),
    "neighbor": ("vizinho vecino nachbar voisin confinante buur",),
    "date": (
        "dtsinpri datainiciosintomas datadeiniciodossintomas datasintomas fechainiciosintomas fechadeiniciodesintomas "
        "erkrankungsbeginn erkrankungsdatum datededebut datedebutsymptomes datainiziosintomi eersteziektedag",
        "refdatum datadiagnostico fechadiagnostico diagnosedatum datediagnostic datadiagnosi periodo periode zeitraum",
    ),
    "reported": (
        "dtnotific datanotificacao datadanotificacao datadenotificacao fechanotificacion fechadenotificacion "
        "meldedatum datedeclaration datededeclaration datedenotification datanotifica datadinotifica meldingsdatum",
    ),
    "year": (
        "currentmmwryear nuano anonotificacao anoepidemiologico anio meldejahr berichtsjahr kalenderjahr "
        "annee anno jaar",
    ),
    "month": ("mesnotificacao meldemonat mois mese maand",),
    "week": (
        "se semanaepidemiologica semanaepi semepi sempri meldewoche kalenderwoche semaine settimana weeknummer "
        "epidemiologicalweek cdcweek",
        "semnot",
    ),
    "day": ("dia tag jour giorno dag",),
    "count": (
        "casosnovos novoscasos casosnuevos nuevoscasos numerodecasos numcasos falle fallzahl anzahlfall anzahlfalle "
        "anzahlfaelle neuefalle nombredecas nbcas nouveauxcas casi nuovicasi numerocasi numerodicasi gevallen "
        "aantalgevallen",
        "cas aantal",
    ),
    "case_id": (
        "caseidentifier caseref casereference casereferencenumber casenum casenr caseuid caseuuid idcaso casoid "
        "iddocaso iddecaso iddelcaso numerodocaso numerodelcaso codigocaso fallid fallnummer fallnr fallkennung idcas "
        "identifiantcas identifiantducas codicecaso casusid casusnummer",
    ),
}

_TOTAL = (
    r"totals?|totale|totali|totales|totais|totaux|totaal|eindtotaal|sum|summe|gesamt|insgesamt|gesamtsumme"
    r"|gesamtergebnis|gesamtzahl"
)
_PERHAPS_TOTAL = re.compile(rf"(?i)(?<![^\W_])({_TOTAL}|soma|suma|somme|somma|zusammen|ensemble|overall)(?![^\W_])")
TOTAL = re.compile(
    rf"(?i)(grand |sub-?|sous-)?({_TOTAL})( (geral|general|g[eé]n[eé]ral|generale|complessivo|generaal))?:?"
)
"""The word for a sum, alone in a cell."""


def is_total(text: str) -> bool:
    """Whether a label may name a sum, as `Total of all areas` and `sum_cases` do. But Somme is also a place."""
    return bool(TOTAL.fullmatch(text) or _PERHAPS_TOTAL.search(text))


@lru_cache(maxsize=4096)
def column_key(name: str) -> str:
    """What is left of a column's name for matching."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKD", name).casefold()) or name.strip()


@lru_cache
def tiers(role: str, further: bool = False) -> tuple[frozenset[str], ...]:
    """A role's synonyms, the best first."""
    return tuple(frozenset(tier.split()) for tier in (FURTHER if further else USUAL).get(role, ()))


def is_name_for(name: str, *roles: str) -> bool:
    """Whether a name is one of some roles, or a synonym of either kind."""
    key = column_key(name)
    return key in roles or any(key in tier for role in roles for tier in tiers(role) + tiers(role, further=True))
