"""Tables with one column an area, headers of two rows, footers and foreign names give the counts that they hold."""

from datetime import date

import numpy as np
import pytest

from episcan.connectors.files import read_census, read_map
from episcan.engine import InputError, Map, Period
from tests.connectors.tables.test_forms import parser, workbook  # noqa: F401

CASES = [[1, 0, 4], [2, 7, 6]]
LONG = "area,date,count\n01001,2024-03-01,1\n08005,2024-03-01,4\n"
LONG += "01001,2024-03-02,2\n01003,2024-03-02,7\n08005,2024-03-02,6\n"
BY_YEAR = "01001,1,2\n01003,,7\n08005,4,6\n"


@pytest.fixture
def town():
    return Map(["01001", "01003", "08005"], np.array([[0, 0], [1, 0], [0, 2]]), names=["Elm", "São Brás", "Oak Hill"])


def by_area(header, first="", second=""):
    return f"{header}\n2024-03-01,1,,4{first}\n2024-03-02,2,7,6{second}\n"


def cases(result):
    return result[0].cases.sum(axis=0).tolist()


@pytest.mark.parametrize(
    "header",
    [
        "date,01001,01003,08005",
        "Datum,ELM,Sao.Bras,oak hill",
        "date,01001 - Elm,São Brás (01003),08005_Oak_Hill",
        "date,X01001,X01003,X08005",
        "date,cases_01001,cases_01003,cases_08005",
        ",01001,01003,08005",
        "Region:,North\ndate,01001,01003,08005",
        "date,District,,\n,01001,01003,08005",
        ",District,,\ndate,01001,01003,08005",
        ",Elm,São Brás,Oak Hill\ndate,cases,cases,cases",
    ],
)
def test_one_column_an_area(read, header):
    assert cases(read(by_area(header))) == CASES


@pytest.mark.parametrize("name", ["Total", "Land", "cases", ""])
def test_a_total_beside_the_areas_is_left_out_whatever_its_name(read, name):
    result = read(by_area(f"date,01001,01003,08005,{name},note", ",5,a", ",15,a"))
    assert cases(result) == CASES
    assert result[1][0].endswith(f'column "{name or "column 5"}" is the sum of the areas\' columns, and was left out')


def test_a_total_that_is_not_the_sum_of_the_areas_is_told(read):
    result = read(by_area("date,01001,01003,08005,Total", ",5", ",19"))
    assert cases(result) == CASES
    assert 'line 3: column "Total" was left out as a total; it says 19, but the areas add up to 15' in result[1][0]


def test_a_column_off_the_map_is_named_with_its_cases(read):
    content = by_area("date,01001,01003,08005,09999,State", ",2,7", ",1,16")
    with pytest.raises(InputError, match=r'"09999" \(3 cases\).*--skip-unknown'):
        read(content)
    result = read(content, skip_unknown=True)
    assert cases(result) == CASES
    assert [any(word in text for text in result[1]) for word in ('"State" is the sum', '"09999" (3')] == [True, True]


def test_a_rate_beside_the_areas_is_named(read):
    result = read(by_area("date,01001,01003,08005,rate", ",0.5", ",1.25"))
    assert (cases(result), '"rate" holds numbers' in result[1][0]) == (CASES, True)


def test_rows_are_chosen_and_stratified_before_the_areas_are_stacked(read):
    content = "date,dose,sex,01001,01003\n2024-03-01,1,F,1,2\n2024-03-01,1,M,3,5\n2024-03-01,2,F,50,60\n"
    counts, _ = read(content, where=("dose=1",), strata=["sex"])
    assert (counts.strata, counts.cases.tolist()) == ((("F",), ("M",)), [[[1, 2, 0]], [[3, 5, 0]]])


@pytest.mark.parametrize("town", [Map(["ID", "SE", "N"], np.eye(3)[:, :2])])
def test_an_area_may_have_the_name_of_a_role(read, town):
    assert cases(read(by_area("date,ID,SE,N"))) == CASES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (by_area("date,01001,Elm,08005"), '"01001" and "Elm" are both area "01001"'),
        (by_area("date,01001,01001,08005"), 'are both area "01001"'),
        (by_area("date,P,Q,R"), 'If each column is an area, name it by its code or name on the map, such as "01001"'),
        (LONG.replace("area", "Ort"), '--columns "counts.area=Ort"'),
        ("area,wk_51,wk_52\n" + BY_YEAR, "line 1: .* weeks with no year"),
        ("area,Meldewoche\n,51,52\n" + BY_YEAR, "they have no year"),
        ("area,2023,,\n,51,52,1\n01001,1,2,3\n", "they have no year"),
        ("area,Jan,Feb\n" + BY_YEAR, "months with no year"),
        ("area,week,count\n01001,5,1\n", 'the weeks in column "week" have no year'),
        ("area,2024,\n,1,2\n" + BY_YEAR, "could be a week or a month.*--period week or .*--period month"),
        ("area,2023,,2024,\n,M,F,M,F\n01001,1,2,3,4\n", 'divides "2023" into "M", "F"'),
        (",2023,,,2024,,\narea,M,F,Total,M,F,Total\n01001,1,2,3,4,5,9\n", 'divides .* --columns "count=Total"'),
        ("area,2023,2024\n,51,52\n01001,1,2\n", "a blank area"),
        ("area,date,count\n,2024-03-01,3\n01001,2024-03-01,1\n", "a blank area"),
        ("Bezirk,Landkreis,Meldejahr\n01001,1,2024\n", "could each be the area"),
        ("area,date,count\n01001,2024-W02,1\n01001,2024-02,1\n", "different kinds of period"),
    ],
)
def test_a_layout_that_cannot_be_read_says_why(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("header", "start"),
    [
        ("Kreis,Meldejahr\n,2023,2024", date(2023, 1, 1)),
        ("area,Cases,Cases\narea,2023,2024", date(2023, 1, 1)),
        (",Year,\narea,2023,2024", date(2023, 1, 1)),
        (",2023,2024", date(2023, 1, 1)),
        ("area,2024,\n,W01,W02", date(2024, 1, 1)),
        ("area,2024,2024\nWeek,1,2", date(2024, 1, 1)),
        ("Title\n,2023,\narea,KW 51,KW 52", date(2023, 12, 18)),
        (",2023,2024\narea,52,1", date(2023, 12, 25)),
        (",MMWR 2024,\narea,1,2", date(2023, 12, 31)),
        ("Município,2024,\n,Fev,Mar", date(2024, 2, 1)),
        ("area,March 2024,\n,30,31", date(2024, 3, 30)),
        ("area,2023,2024\n,W52,W01", date(2023, 12, 25)),
        ("area,2023,2024\n,cases,cases", date(2023, 1, 1)),
        ("area,First,Second\n,2024-03-01,2024-03-02", date(2024, 3, 1)),
        ("year,2024,2024\nweek,1,2\narea,,", date(2024, 1, 1)),
    ],
)
@pytest.mark.parametrize("book", [False, True])
def test_headers_of_two_rows(read, header, start, book):
    text = f"{header}\n{BY_YEAR}"
    result = read(workbook(Data=[line.split(",") for line in text.splitlines()]) if book else text)
    assert (cases(result), result[0].start, result[1]) == (CASES, start, [])


def test_of_several_measures_under_each_year_the_cases_are_read(read):
    rows = "01001,1,9,2,9\n01003,0,8,7,8\n08005,4,5,6,5\n"
    result = read("area,2023,,2024,\n,Cases,Deaths,Cases,Deaths\n" + rows)
    assert (cases(result), "Deaths" in result[1][0]) == (CASES, True)
    assert cases(read("area,2023,,2024,\n,M,F,M,F\n" + rows, columns={"count": "M"})) == CASES


@pytest.mark.parametrize("row", ["#adm2+code,#date,#affected", ",(yyyy-mm-dd),(persons)"])
def test_a_row_of_hashtags_or_units_is_part_of_the_header(read, row):
    assert cases(read(LONG.replace("count\n", f"count\n{row}\n"))) == CASES


def test_a_title_over_a_single_year(read):
    assert cases(read("Kreis,Meldejahr\n,2024\n01001,3\n")) == [[3, 0, 0]]


def test_weeks_as_columns_take_their_year_from_a_column(read):
    counts, _ = read("area,year,wk_01,wk_02,wk_53\n01001,2024,1,2,0\n01003,2024,,7,\n08005,2024,4,6,\n")
    assert (counts.start, counts.cases.tolist()) == (date(2024, 1, 1), [CASES])


@pytest.mark.parametrize(("name", "told"), [("Gesamt", 0), ("Both years", 1), ("2023-2024", 1), ("cases", 0)])
def test_a_total_beside_the_periods_is_left_out(read, name, told):
    result = read(f"area,2023,2024,{name}\n01001,1,2,3\n01003,,7,7\n08005,4,6,10\n")
    assert (cases(result), sum("is the sum" in text for text in result[1]), len(result[1])) == (CASES, told, told)


def test_a_year_beside_its_months_does_not_count_twice(read):
    assert cases(read("area,2024-01,2024-02,2024\n01001,1,2,3\n", period=Period.YEAR)) == [[3, 0, 0]]


def test_a_total_that_is_not_the_sum_of_the_periods_is_told(read):
    assert "it says 9, but the periods add up to 3" in read("area,2023,2024,Total\n01001,1,2,9\n")[1][0]


@pytest.mark.parametrize(
    "footer",
    [
        "Total,,20",
        "Total geral,,20\nFonte: Secretaria\nDados preliminares",
        ",Gesamt,20\nStand: 04.03.2024\n© Landesamt",
        "Total of all areas,,20",
        "Total,2024-03-01,5\nTotal,2024-03-02,15",
        "Bron:,GGD",
        "Last updated,2024-03-05",
        "Fonte: MS,SVS,Sinan,2024",
        "Note: provisional, incomplete, unaudited, and late",
        '"Source": the registry',
        "Légende :\n-,aucun cas\n† provisoire",
        '"---"\n"Dataset: fever"\n"---"\n"Help: none"\n"---"',
    ],
)
@pytest.mark.usefixtures("parser")
def test_a_usual_footer_goes_without_a_word(read, footer):
    result = read(f"{LONG}{footer}\n")
    assert cases(result) == CASES
    assert [text for text in result[1] if "taken for a note" not in text or "aucun" not in footer] == []


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (LONG + "Total,,25\n", 'it says 25 for "count", but the rows above add up to 20'),
        (LONG + "Итого,,20\n", "line 7: the row of totals was left out"),
        (LONG + "Tiedot ovat alustavia\n", '"Tiedot ovat alustavia" was taken for a note'),
        ("area,2023,2024\n" + BY_YEAR + "Razem,5,15\n", '"Razem" is not on the map, and was taken for a total'),
        ("area,2023,2024\n" + BY_YEAR + "Dane wstępne\n", '"Dane wstępne" is not on the map, and was taken for a note'),
        (by_area("date,01001,01003,08005") + "Total,3,7,11\n", 'it says 11 for "08005"'),
    ],
)
def test_a_doubtful_footer_is_named(read, content, warning):
    result = read(content)
    assert (cases(result), len(result[1])) == (CASES, 1)
    assert warning in result[1][0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LONG + "01003\n", "line 7: the date is blank"),
        (LONG + "01003,,\nSource: us\n", "line 7: the date is blank"),
        (LONG + "Fonte Boa,2024-03-02,3\n", '"Fonte Boa"'),
        (LONG + "01003,,20\n", "line 7: the date is blank"),
        (LONG + "Bron,2024-03-02,3\n", '"Bron"'),
        (LONG + "Somme,2024-03-02,3\n", '"Somme"'),
        ("area,date\n01001,2024-03-01\nBerlin: Mitte,2024-03-02\n", '"Berlin: Mitte"'),
        ("id,area,date\n#1,01001,2024-03-01\n#2,01003,2024-03-01\n#3,01001,\n", "line 4: the date is blank"),
        (LONG + "*01003,2024-03-02,3,4\n", "line 7: the row has 4 fields"),
        ("area,2023,2024\n" + BY_YEAR + "Fonte Boa,<5,<5\n", '"Fonte Boa"'),
        ("area,2023,2024\n" + BY_YEAR + "Elsewhere,5,14\n", '"Elsewhere"'),
    ],
)
@pytest.mark.usefixtures("parser")
def test_a_last_row_of_data_is_no_footer(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_last_row_that_sums_the_others_by_chance_stays(read):
    assert cases(read("area,2023,2024\n01001,1,2\n01003,3,4\n08005,4,6\n")) == [[1, 3, 4], [2, 4, 6]]


@pytest.mark.usefixtures("parser")
def test_a_last_value_of_several_lines_is_no_footer(read):
    assert cases(read('area,date,note\n01001,2024-03-01,"seen\nNote: a, b, c, d"\n')) == [[1, 0, 0]]


@pytest.mark.parametrize(
    "header",
    [
        "Bezirk,Meldedatum,Fälle",
        "commune,date,cas",
        "Comune,Data,Casi",
        "gemeente,datum,aantal",
        "Código do município,Data de notificação,Número de casos",
        "Provincia,Fecha de notificación,Casos nuevos",
    ],
)
def test_names_in_other_languages(read, header):
    result = read(LONG.replace("area,date,count", header))
    assert (cases(result), result[1]) == (CASES, [])


def test_further_names_never_rival_the_usual_ones(read):
    header = "county,Bezirk,Kreis,date,Meldedatum,n,Fälle,lat,latitude,Latitud,Fall-ID,Fallnummer"
    counts, _ = read(f"{header}\n01001,a,b,2024-03-01,2024-04-01,2,9,x,y,z,1,2\n", columns={"lon": "Länge"})
    assert (counts.start, counts.cases.tolist()) == (date(2024, 3, 1), [[[2, 0, 0]]])


def test_a_column_that_numbers_the_cases_is_not_their_count(read):
    assert cases(read("cas,area,date\n" + "".join(f"{n},01001,2024-03-01\n" for n in (7, 8, 9)))) == [[3, 0, 0]]


def test_the_other_files_may_have_foreign_names_and_footers(write):
    map = read_map(write("Gemeente;Breedtegraad;Lengtegraad\nFonte Boa;52;5\nB;53;6\nBron: kadaster\n"))
    census = read_census(
        write("Gemeente;Jaar\n;2020;2021\nFonte Boa;10;20\nB;30;40\nTotaal;40;60\n"), map, warn=pytest.fail
    )
    assert (map.areas, census.population.sum()) == (("Fonte Boa", "B"), 100)


def weekly(title, *labels):
    return f"area,{title},count\n" + "".join(f"01001,{label},{n}\n" for n, label in enumerate(labels, 1))


@pytest.mark.parametrize("title", ["SE", "semana", "KW", "SEM_PRI", "Semaine"])
@pytest.mark.parametrize("labels", [("202401", "202402"), ("2024-01", "2024-02")])
def test_weeks_that_look_like_months_need_a_period(read, title, labels):
    content, columns = weekly(title, *labels), {"date": title}
    with pytest.raises(InputError, match=f'column "{title}" seems to be a week; give --period mmwr-week'):
        read(content, columns=columns)
    for period, last in (("mmwr-week", date(2024, 1, 7)), ("week", date(2024, 1, 8)), ("month", date(2024, 2, 1))):
        counts, _ = read(content, columns=columns, period=Period(period))
        assert (counts.period.first_day(counts.period.number(counts.start) + 1), counts.cases.sum()) == (last, 3)


@pytest.mark.parametrize("title", ["date", "month", "period", "Monat"])
def test_months_stay_months(read, title):
    counts, warnings = read(weekly(title, "202401", "202402"))
    assert (counts.period, counts.cases[0, :, 0].tolist(), warnings) == (Period.MONTH, [1, 2], [])


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        (weekly("MMWR week", "202401"), {}),
        (weekly("MMWR week", "2024-W01"), {}),
        (weekly("MMWR Year,week", "2024,1"), {}),
        (weekly("Current MMWR Year,MMWR WEEK", "2024,1"), {}),
        (weekly("year,MMWR week", "2024,1"), {"date": "MMWR week"}),
        (weekly("period", "2024SunW1"), {}),
    ],
)
def test_weeks_that_are_called_mmwr_start_on_sunday(read, content, columns):
    counts, _ = read(content, columns=columns)
    assert (counts.period, counts.start) == (Period.MMWR_WEEK, date(2023, 12, 31))


@pytest.mark.parametrize(
    ("year", "given", "needed", "start"),
    [(2014, None, "mmwr-week", date(2014, 12, 28)), (2015, Period.MMWR_WEEK, "week", date(2015, 12, 28))],
)
def test_week_53_names_the_system_that_has_it(read, year, given, needed, start):
    content = weekly("year,week", f"{year},53")
    with pytest.raises(InputError, match=rf"\(--period {needed}\)"):
        read(content, period=given)
    assert read(content, period=Period(needed))[0].start == start


def test_years_that_should_be_weeks_name_the_column(read):
    content = weekly("ano,SE", "2024,2")
    assert '--columns "week=SE"' in read(weekly("ano,SE", "2024,2", "2024,3"))[1][0]
    with pytest.raises(InputError, match='--columns "week=SE"'):
        read(content, period=Period.WEEK)
    assert read(content, period=Period.WEEK, columns={"week": "SE"})[0].start == date(2024, 1, 8)
