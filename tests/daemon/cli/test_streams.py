"""`--where` and `--stream-column`, through each command."""

import json
import re
import shlex
from datetime import date, timedelta

import pytest

from episcan.connectors.files import Dialect, read_rows
from episcan.connectors.settings import load_config
from episcan.daemon.cli import evaluate, init, investigate, replay, scan
from episcan.daemon.runtime.setup import load_setup
from episcan.engine import InputError

QUICK = "--replicates 19 --intensity-replicates 0 --max-window 2"
FILES = "--areas areas.csv --counts cases.csv"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Twelve days of flu in four areas, an outbreak of measles at the end, and one early case of Корь."""
    days = [date(2024, 3, 1) + timedelta(n) for n in range(12)]
    rows = [f"A{area},{day},Flu,yes,3" for day in days for area in range(4)]
    rows += [f"A2,{days[-1]},Measles,yes,9", f"A0,{days[2]},Measles,no,1", f"A1,{days[4]},Корь,yes,1"]
    (tmp_path / "cases.csv").write_text("\n".join(["area,date,Disease,sure,count", *rows, ""]), encoding="utf-8")
    (tmp_path / "areas.csv").write_text("area,x,y,population\n" + "".join(f"A{n},{n},0,100\n" for n in range(4)))
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def run(capsys):
    def run(command, words):
        if command is scan:
            scan.parser(args=shlex.split(words), standalone_mode=False)
        else:
            command.app(args=shlex.split(words), standalone_mode=False)
        return capsys.readouterr()

    return run


def add(folder, row):
    with (folder / "cases.csv").open("a") as file:
        print(row, file=file)


def test_each_result_is_that_of_its_own_scan(run, folder):
    add(folder, "A3,2024-03-02,,yes,2")
    printed = run(scan, f"{FILES} {QUICK} --where sure=yes --stream-column disease --json")
    streams = json.loads(printed.out)["streams"]
    assert [(each["name"], each["value"], each["result"]["total_cases"]) for each in streams] == [
        ("blank", "", 2), ("flu", "Flu", 144), ("measles", "Measles", 9), ("kor", "Корь", 1),
    ]  # fmt: skip
    for each in streams:
        alone = run(scan, f"{FILES} {QUICK} --where sure=yes --where disease={each['value']} --json")
        assert each["result"] | {"timings": 0} == json.loads(alone.out) | {"timings": 0}
        assert each["result"]["end"] == "2024-03-12"
    advice = re.search(r'Disease=\(blank\): .* (--where ".*")', printed.err)[1]
    assert len(json.loads(run(scan, f"{FILES} {QUICK} {advice} --stream-column disease --json").out)["streams"]) == 3


def test_the_strongest_stream_comes_first_and_each_has_a_page(run, folder):
    text = run(scan, f"{FILES} {QUICK} --stream-column Disease --report out.html").out
    assert text.splitlines()[2].split()[:6] == ["Disease=Measles", "10", "A2", "1", "2024-03-12", "9"]
    assert "Each p-value is for its stream alone" in text
    assert text.index("\nDisease=Measles\n") < text.index("\nDisease=Flu\n")
    assert sorted(path.name for path in folder.glob("*.html")) == ["out-flu.html", "out-kor.html", "out-measles.html"]
    assert "Disease=Measles" in (folder / "out-measles.html").read_text(encoding="utf-8")


def test_a_stream_that_cannot_be_scanned_stops_no_other(run, folder, capsys):
    add(folder, "A9,2024-03-02,Cholera,yes,2")
    with pytest.raises(InputError, match=r"1 of 4 streams could not be scanned:\n  Disease=Cholera: cases.csv line 53"):
        run(scan, f"{FILES} {QUICK} --stream-column disease --json")
    cholera, *others = json.loads(capsys.readouterr().out)["streams"]
    assert cholera["result"] is None
    assert '"A9"' in cholera["error"]
    assert [each["result"]["total_cases"] for each in others] == [144, 10, 1]


def test_a_mistake_in_the_flags_is_told_once(run):
    with pytest.raises(InputError, match=r"^--start: [^\n]*$"):
        run(scan, f"{FILES} --stream-column disease --start soon")


def stream_cases(folder):
    """What each stream of the settings reads from the file."""
    setup = load_setup(folder / "episcan.toml")
    dialects = {name: Dialect(where=tuple(each.reading["where"])) for name, each in setup.config.streams.items()}
    return {
        name: read_rows("cases.csv", setup.streams[name].map, dialect=dialect).count.sum()
        for name, dialect in dialects.items()
    }


def test_init_makes_a_stream_for_each_value(run, folder):
    printed = run(init, f"{FILES} --stream-column disease --where sure=yes --name town")
    config = load_config(folder / "episcan.toml")
    assert (list(config.maps), list(config.analyses)) == (["town"], ["flu", "measles", "kor"])
    assert {str(each.start) for each in config.streams.values()} == {"2024-03-01"}
    assert {each.scan.max_window for each in config.analyses.values()} == {6}
    assert stream_cases(folder) == {"flu": 144, "measles": 9, "kor": 1}
    assert "episcan send episcan.toml cases.csv --stream-column disease" in printed.err


def test_init_gives_each_stream_only_its_own_value(run, folder):
    run(init, f"{FILES} --stream-column Disease --where disease=flu --where disease=measles")
    assert stream_cases(folder) == {"flu": 144, "measles": 10}


def test_init_keeps_a_value_whose_rows_are_faulty(run, folder):
    add(folder, "A1,soon,Cholera,yes,2")
    printed = run(init, f"{FILES} --stream-column disease")
    assert 'Disease=Cholera: cases.csv line 53: date "soon"' in printed.err
    (folder / "cases.csv").write_bytes((folder / "cases.csv").read_bytes().replace(b"soon", b"2024-03-02"))
    assert stream_cases(folder) == {"cholera": 2, "flu": 144, "measles": 10, "kor": 1}


def test_init_writes_how_to_read_the_counts_and_a_hint_that_works(run, folder):
    text = run(init, f"{FILES} --where disease=measles --date-order dmy --hidden 0").out
    (folder / "episcan.toml").write_text(text.replace("# inbox =", "inbox ="), encoding="utf-8")
    stream = load_config(folder / "episcan.toml").streams["cases"]
    assert (stream.reading["date_order"], stream.reading["hidden"], stream.inbox.name) == ("dmy", "0", "cases")
    assert stream_cases(folder) == {"cases": 10}


def test_replay_and_evaluate_read_the_chosen_rows(run):
    looks = run(replay, f"{FILES} {QUICK} --where disease=корь --json").out.splitlines()
    assert (json.loads(looks[-1])["end"], json.loads(looks[-1])["total_cases"]) == ("2024-03-12", 1)
    with pytest.raises(InputError, match='no row has "polio"'):
        run(evaluate, f"{FILES} --where disease=polio")


def test_the_investigations_read_the_chosen_rows(run, folder):
    result = json.loads(run(investigate, f"generic {FILES} --where disease=measles --replicates 9 --json").out)
    assert result["total_cases"] == 10
    people = (f"{n},{n % 4},{int(n % 3 > 0)},{['', 'flu', 'mumps'][n % 3]}" for n in range(12))
    (folder / "people.csv").write_text("\n".join(["x,y,case,disease", *people]))
    for command in ("points", "generic --k 2"):
        printed = run(investigate, f"{command} --points people.csv --where disease!=flu --replicates 9 --json")
        assert json.loads(printed.out)["total_cases"] == 4


@pytest.mark.parametrize(
    ("command", "words"), [(evaluate, "--areas areas.csv"), (investigate, "generic --config e.toml --stream flu")]
)
def test_where_is_refused_where_it_could_choose_nothing(run, command, words):
    with pytest.raises(InputError, match=r"^--where .* leave"):
        run(command, f"{words} --where disease=flu")
