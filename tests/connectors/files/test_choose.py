"""Choosing rows: which are kept, what is said, and what the other rows still decide."""

import random
import re
from datetime import date, timedelta

import pytest

from episcan.connectors.files import Dialect, read_rows, read_table
from episcan.connectors.files.choose import MAX_STREAMS, NoRowsChosen, chosen, split, values_named
from episcan.connectors.files.reach import file_reach
from episcan.connectors.files.starter import stream_names
from episcan.engine import InputError, Period

# Each count is a power of two, so a total tells which rows were kept.
WARD = """Tract,Onset date,Krankheit (ICD),Age,a=b,Cases
01001,2024-03-01,Measles,5,x,1
01003,2024-03-01,"Fever, other",5,y=z,2
01001,2024-03-02, Mumps ,7.0,x,4
01003,2024-03-02,,7.0,x,8
Añasco,2024-03-02,Röteln,09,y=z,16
"""


@pytest.fixture
def table(write):
    def table(content=WARD):
        return read_table(write(content), ["area"], ["date", "count", "year", "week"], others=True)

    return table


def total(table):
    return sum(map(int, table.text("count")))


@pytest.mark.parametrize(
    ("where", "cases"),
    [
        (["Krankheit (ICD)=Measles"], 1),
        (["krankheit_icd = MUMPS "], 4),
        (["krankheit icd=Fever, other"], 2),
        (["krankheit icd=\uff4dumps"], 4),
        (["krankheit icd=ro\u0308teln"], 16),
        (["krankheit icd=measles", "Krankheit (ICD)=mumps"], 5),
        (["krankheit icd!=measles", "krankheit icd != mumps"], 26),
        (["krankheit icd="], 8),
        (["krankheit icd!="], 23),
        (["age=5.0"], 3),
        (["age=7"], 12),
        (["age=9"], 16),
        (["a=b=y=z"], 18),
        (["a=b!=x", "age=5"], 2),
        (["area=01003"], 10),
        (["tract!=1003", "date=2024-03-02"], 20),
    ],
)
def test_conditions(table, where, cases):
    assert total(chosen(table(), where)) == cases


@pytest.mark.parametrize(
    ("where", "message", "none_chosen"),
    [
        (["Measles"], "needs the form column=value", False),
        (["=Measles"], "needs the form column=value", False),
        (["age>=5"], "the only comparisons are = and !=", False),
        (["Aeg=5"], 'no column "Aeg", which --where names; it has .*"Tract", .*did you mean "Age"', False),
        (["krankheit icd=MEASELS"], 'no row has "MEASELS" .* holds "Measles", .*did you mean "Measles"', True),
        (["krankheit icd=measles,mumps"], "give one --where for each value", True),
        (["krankheit icd=measles", "age=7"], "no row is left", True),
        (["krankheit icd=measles", "krankheit icd=mumsp"], 'did you mean "Mumps"', False),
        (["krankheit icd!=mumsp"], 'did you mean "Mumps"', False),
    ],
)
def test_mistakes(table, where, message, none_chosen):
    with pytest.raises(InputError, match=message) as caught:
        chosen(table(), where)
    assert isinstance(caught.value, NoRowsChosen) == none_chosen


def test_standing_conditions_may_name_what_one_export_lacks(table):
    assert total(chosen(table(), ["krankheit icd=measles", "krankheit icd=polio", "age!=99"], strict=False)) == 1
    with pytest.raises(NoRowsChosen):
        chosen(table(), ["krankheit icd=polio"], strict=False)


SPELT = "area,date,code,count\n" + "".join(
    f"01001,2024-03-01,{code},{2**n}\n"
    for n, code in enumerate(["Covid-19", "COVID-19", "covid 19", "H3", "h3", "5.0", "05"])
)


def test_a_word_in_any_case_is_one_value_and_a_near_miss_is_named(read):
    counts, warnings = read(SPELT, where=("code=covid-19",))
    assert counts.cases.sum() == 3
    assert '"Covid-19", "COVID-19" were read as one value' in warnings[0]
    advice = re.search(r'add --where "(.*)"', warnings[1])[1]
    assert read(SPELT, where=("code=covid-19", advice))[0].cases.sum() == 7


def test_codes_that_a_file_tells_apart_stay_apart(read):
    counts, [warning] = read(SPELT, where=("code=h3",))
    assert counts.cases.sum() == 16
    assert '"H3" is not "h3"' in warning
    with pytest.raises(InputError, match=r'"5" could be "5\.0", "05"'):
        read(SPELT, where=("code=5",))


def test_each_part_is_what_its_own_conditions_choose(table):
    whole = table(SPELT)
    parts = split(chosen(whole, ["code!=05", "area=01001"]), "CODE")
    assert {value: total(part) for value, part in parts.items()} == {
        "5.0": 32, "covid 19": 4, "COVID-19": 3, "H3": 8, "h3": 16,
    }  # fmt: skip
    assert parts["H3"].dialect.where == ("area=01001", "code=H3")
    assert all(total(chosen(whole, part.dialect.where)) == total(part) for part in parts.values())
    assert values_named(whole, ["area=01001", "Code=covid-19", "code!=H3"], "code") == {"COVID-19"}


def test_a_column_of_ids_is_no_stream_column(table):
    with pytest.raises(InputError, match=f'column "nr" has {MAX_STREAMS + 1} values'):
        split(table("area,nr\n" + "".join(f"01001,{n}\n" for n in range(MAX_STREAMS + 1))), "nr")


def test_names_are_usable_distinct_and_independent_of_order():
    values = [
        "Hepatitis B",
        "Hepatitis-B",
        "Rh+",
        "Rh-",
        "Корь",
        "麻疹",
        "Größe",
        "",
        "?",
        "x" * 70 + "1",
        "x" * 70 + "2",
    ]
    names = stream_names(values)
    assert len(set(names.values())) == len(values)
    assert all(re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,63}", name) for name in names.values())
    assert [names[value] for value in ("Hepatitis B", "Корь", "麻疹", "Größe")] == [
        "hepatitis-b",
        "kor",
        "mazhen",
        "grosse",
    ]
    assert stream_names(values[::-1]) == names
    assert stream_names(["Rh+", "Rh?", "Rh-"])["Rh+"] == names["Rh+"]


def test_other_rows_cause_no_error_and_no_warning(read):
    content = """area,date,disease,sex,count
01001,2024-03-01,mumps,f,3
nowhere,2024-03-01,flu,Total,<5
01003,soon,flu,f,-99
01003,,flu,m,1.5
01003,2042-03-02,flu,m,1
01003,2024-03-02,mumps,f,4
"""
    counts, warnings = read(content, where=("disease=mumps",))
    assert (counts.cases.sum(), str(counts.start), str(counts.end), warnings) == (7, "2024-03-01", "2024-03-02", [])


def test_a_numeric_code_that_chooses_rows_is_not_taken_for_counts(read):
    counts, warnings = read("area,date,code\n01001,2024-03-01,210\n01003,2024-03-01,895\n", where=("code=210",))
    assert (counts.cases.sum(), warnings) == (1, [])


def test_other_rows_settle_how_dates_are_written(read):
    counts, _ = read("area,date,disease\n01001,03/04/2024,mumps\n01001,13/04/2024,flu\n", where=("disease=mumps",))
    assert (str(counts.start), str(counts.end)) == ("2024-04-03", "2024-04-13")
    weeks = "area,date,disease\n01001,2024-11,mumps\n01001,2024-13,flu\n01001,2024-14,flu\n"
    counts, _ = read(weeks, where=("disease=mumps",), period=Period.WEEK)
    assert (str(counts.start), counts.periods) == ("2024-03-11", 4)


def day(n):
    return date(2023, 12, 1) + timedelta(n)


def line_list(days, count=None):
    """Flu on each of 60 days, and mumps on some."""
    rows = [("flu", n) for n in range(60)] + [("mumps", n) for n in days]
    cells = (f"01001,{day(n)},{day(n).year},{'ab'[n > 29]},{disease}" for disease, n in rows)
    ending = "" if count is None else f",{count}"
    return "\n".join([f"area,date,year,season,disease{ending and ',count'}", *(each + ending for each in cells)])


def test_a_rare_disease_has_the_files_dates(read):
    counts, warnings = read(line_list([20, 31]), where=("disease=mumps",))
    assert (counts.start, counts.end, counts.cases.sum(), warnings) == (day(0), day(59), 2, [])
    counts, warnings = read(line_list([20, 31]), where=("disease=mumps",), start=day(50))
    assert (counts.periods, counts.cases.sum()) == (10, 0)


def test_only_a_date_that_is_far_from_the_whole_files_is_a_stray(read):
    assert read(line_list([*range(8, 20, 4), 8, 59]), where=("disease=mumps",))[1] == []
    counts, [warning] = read(line_list([*range(8, 20, 4), 8, 900]), where=("disease=mumps",))
    assert (counts.end, "line 66" in warning) == (day(900), True)


def test_a_steady_disease_that_stops_is_doubted(read):
    counts, [warning] = read(line_list(range(40)), where=("disease=mumps",))
    assert counts.end == day(59)
    assert f"give --end {day(39)} if none were recorded" in warning
    counts, warnings = read(line_list(range(40)), where=("disease=mumps",), end=day(39))
    assert (counts.end, warnings) == (day(39), [])


def test_rows_that_state_their_zeros_are_not_given_more(read):
    counts, [warning] = read(line_list(range(10, 40), count=0), where=("disease=mumps",))
    assert (counts.start, counts.end) == (day(10), day(39))
    assert f"give --end {day(59)} if there was no case since" in warning


@pytest.mark.parametrize(("where", "last"), [(("year=2023", "disease=mumps"), 30), (("season=a",), 29)])
def test_a_choice_of_time_adds_no_empty_periods(read, where, last):
    counts, _ = read(line_list([20, 45]), where=where)
    assert (counts.start, counts.end) == (day(0), day(last))


def test_the_files_dates_need_no_chosen_row(table):
    whole = table("area,year,week\n" + "".join(f"01001,{each}\n" for each in ("2024,1", "2024,3", "2024,", "x,2")))
    reach = file_reach(whole, (), Period.WEEK)
    assert (str(reach.first), str(reach.last)) == ("2024-01-01", "2024-01-15")


def test_a_corrected_diagnosis_counts_until_it_is_known(write, town):
    path = write(
        "id,revision,reported,area,date,disease\n"
        "a,0,2024-03-02,01001,2024-03-01,measles\n"
        "b,0,2024-03-02,01003,2024-03-01,measles\n"
        "a,1,2024-03-05,nowhere,,rubella\n"
    )
    rows = read_rows(path, town, dialect=Dialect(where=("disease=measles",)))
    assert list(zip(rows.id.tolist(), rows.revision, rows.count, strict=True)) == [
        ("a", 0, 1),
        ("b", 0, 1),
        ("a", 1, 0),
    ]
    assert date.fromordinal(rows.reported[2]) == date(2024, 3, 5)
    assert rows.current().count.tolist() == [1, 0]


@pytest.mark.parametrize("seed", range(30))
def test_each_disease_has_the_rows_that_stand_in_the_whole_file(write, town, seed):
    draw, lines = random.Random(seed), ["id,revision,reported,replaces,area,date,disease,count"]
    for n in range(14):
        id = draw.randrange(9)
        replaces = f"r{draw.randrange(id)}" if id and draw.random() < 0.3 else ""
        reported = draw.choice(["", "2024-03-04", "2024-03-05", "2024-03-05T10:00:00"])
        lines.append(
            f"{f'r{id}' if id else ''},{draw.randrange(2)},{reported},{replaces},01001,2024-03-01,{'abc'[n % 3]},{2**n}"
        )
    path = write("\n".join(lines))
    standing = int(read_rows(path, town).current().count.sum())
    for place, disease in enumerate("abc"):
        rows = read_rows(path, town, dialect=Dialect(where=(f"disease={disease}",)))
        assert rows.current().count.sum() == standing & sum(2**n for n in range(place, 14, 3))
