"""`episcan scan`, as installed."""

import json
import os
import signal
import subprocess

import pytest

from tests.servers import EPISCAN

QUICK = ("--replicates", 99, "--intensity-replicates", 100)


@pytest.fixture
def files(tmp_path):
    """Six areas in a row, with three cases a day each, and twenty more a day in the first two from the 9th."""
    (tmp_path / "areas.csv").write_text(
        "area,name,x,y,population\n" + "".join(f"0{i},Añasco {i},{i},0,100\n" for i in range(6)), encoding="utf-8"
    )
    rows = (f"0{i},2024-01-{day:02},{23 if i < 2 and day > 8 else 3}\n" for i in range(6) for day in range(1, 11))
    (tmp_path / "counts.csv").write_text("area,date,count\n" + "".join(rows))
    return "--areas", tmp_path / "areas.csv", "--counts", tmp_path / "counts.csv"


def test_the_table_outlines_the_strongest_cluster_in_any_locale(episcan, files):
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    text = episcan("scan", *files, *QUICK, env=ascii_only).stdout
    assert "260 cases in 6 areas, 2024-01-01 to 2024-01-10" in text
    assert text.splitlines()[4].split()[2:7] == ["2", "2024-01-09", "2024-01-10", "92", "17.33"]
    assert r"Core (F from 0.5): 00 (A\xf1asco 0) 1.00, 01 (A\xf1asco 1) 1.00" in text
    assert "Likely onset: 2024-01-09" in text
    assert "not a significance test" in text


def test_json_joins_the_readers_warnings_to_the_engines(episcan, files):
    with files[3].open("a") as file:
        file.write("5,2024-01-08,-9\n05,2024-01-07,-4\n")
    done = episcan("scan", *files, *QUICK, "--history", 6, "--lag", 1, "--json")
    result = json.loads(done.stdout)
    assert (result["start"], result["end"], result["total_cases"]) == ("2024-01-04", "2024-01-09", 142)
    causes = ['read as "05"', "left out 24 rows", "negative"]
    assert all(cause in warning for cause, warning in zip(causes, result["warnings"], strict=True))
    assert all(warning in done.stderr for warning in result["warnings"])


def test_no_cluster(episcan, files):
    assert "No zone has" in episcan("scan", *files, *QUICK, "--end", "2024-01-08").stdout


def test_cases_in_an_area_with_no_population_name_the_area(episcan, files):
    files[1].write_bytes(files[1].read_bytes().replace(b"3,0,100", b"3,0,0"))
    assert 'area "03" has cases but no population' in episcan("scan", *files, code=2).stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--start", "soon"], '--start: date "soon"'),
        (["--model", "poison"], 'did you mean "poisson"'),
        (["--report", "scan.pdf"], "name it scan.html"),
        (["--timezone", "Mars"], 'time zone "Mars" is unknown'),
        (["--strata", "sex"], 'no "sex" column'),
        (["--report", "/no/such/folder/out.html"], "there is no folder"),
    ],
)
def test_a_mistake_is_one_line(episcan, files, flags, message):
    (line,) = episcan("scan", *files, *flags, code=2).stderr.splitlines()
    assert message in line


@pytest.mark.slow
def test_ctrl_c_stops_a_long_scan(invented):
    nation = invented("nation")
    flags = ["--areas", nation / "areas.csv", "--counts", nation / "counts.csv", "--replicates", "1000000"]
    with subprocess.Popen(
        [EPISCAN, "scan", *flags, "--max-window", "30"], stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            assert any("null replicates" in line for line in process.stderr)
            process.send_signal(signal.SIGINT)
            assert "Traceback" not in process.stderr.read()
            assert process.wait() == 130
        finally:
            process.kill()


def test_clean_files_load_no_library_that_they_do_not_need(episcan, files):
    log = episcan("scan", *files, *QUICK, "--json", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    loaded = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "numpy" in loaded
    assert not loaded & {"polars", "pydantic", "sqlalchemy", "shapely", "rich.console"}


def test_report_writes_a_page_beside_the_usual_output(episcan, files, tmp_path):
    done = episcan("scan", *files, *QUICK, "--json", "--report", tmp_path / "out.html")
    assert json.loads(done.stdout)["total_cases"] == 260
    assert "Añasco 1" in (tmp_path / "out.html").read_text(encoding="utf-8")
