"""`episcan init` writes settings that the service accepts."""

import tomllib
from contextlib import nullcontext
from dataclasses import replace
from datetime import date

import pytest

from episcan.connectors.settings import load_config
from episcan.daemon.cli import INTERRUPTED, init
from episcan.daemon.runtime.setup import load_setup
from episcan.engine import InputError
from tests.invented import Region


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "my data").mkdir()
    (tmp_path / "my data" / "map ${x}.csv").write_text("Kreis;Lat;Lon;Pop\n01;50,1;8,2;1.200\n02;50,3;8,4;900\n")
    (tmp_path / "Grippe ü.csv").write_text("Kreis;Date;Cases\n01;2020-W01;1\n02;2020-W10;2\n")
    return tmp_path


FLAGS = ("--areas", "my data/map ${x}.csv", "--counts", "Grippe ü.csv", "--columns", "area=Kreis")


def test_settings_fit_the_files_and_pass_the_check(episcan, folder):
    (folder / "service").mkdir()
    done = episcan("init", "service/flu.toml", *FLAGS, "--max-radius", 20, cwd=folder)
    assert "episcan send service/flu.toml 'Grippe ü.csv' --stream grippe-u\n" in done.stderr
    assert "give --mode sync each time" in done.stderr
    config = load_config(folder / "service/flu.toml")
    stream, scan = config.streams["grippe-u"], config.analyses["grippe-u"].scan
    assert stream.reading == {"columns": {"area": "Kreis"}}
    assert (stream.period, stream.clock, str(stream.start)) == ("week", "data", "2019-12-30")
    assert (scan.model, scan.max_window, scan.max_radius) == ("expectation", 5, 20)
    assert "too little history: a trial needs 100 weeks, and the data have 10" in done.stderr
    episcan("check", folder / "service/flu.toml")


def test_settings_are_replaced_only_on_request_and_only_by_working_ones(episcan, folder):
    (folder / "episcan.toml").write_text("mine")
    assert "--force" in episcan("init", *FLAGS, cwd=folder, code=2).stderr
    assert "history" in episcan("init", *FLAGS, "--force", "--history", 3, "--max-window", 4, cwd=folder, code=2).stderr
    assert [path.read_text() for path in folder.glob("episcan.*")] == ["mine"]
    episcan("init", *FLAGS, "--force", "--model", "permutation", "--name", "flu", cwd=folder)
    assert load_config(folder / "episcan.toml").analyses["flu"].scan.model == "permutation"


def init_with_expected_counts(folder, *flags):
    (folder / "areas.csv").write_text("area,x,y\n01,0,0\n02,1,0\n")
    (folder / "counts.csv").write_text("area,date,count,expected\n01,2024-03-01,4,1.5\n02,2024-03-09,3,2.5\n")
    words = [folder / "episcan.toml", "--areas", folder / "areas.csv", "--counts", folder / "counts.csv", *flags]
    init.app(args=list(map(str, words)), standalone_mode=False)
    return load_setup(folder / "episcan.toml")


def test_expected_counts_with_no_population_get_a_model_that_the_service_runs(tmp_path):
    assert init_with_expected_counts(tmp_path).config.analyses["counts"].scan.model == "expectation"


@pytest.mark.parametrize(
    ("flags", "need"),
    [("--model poisson", "a population"), ("--model bernoulli", "a controls column"), ("--zones flexible", "to know")],
)
def test_no_settings_are_written_that_the_files_cannot_serve(tmp_path, flags, need):
    with pytest.raises(InputError, match=f"needs {need}"):
        init_with_expected_counts(tmp_path, *flags.split())
    assert not (tmp_path / "episcan.toml").exists()


WEEKS = Region(seed=1, areas=8, period="week", start=date(2020, 1, 6), periods=100, people=1000, rate=4e-3)


def init_region(folder, *flags):
    """The text and the model of the settings for the tables in a folder."""
    words = [folder / "episcan.toml", "--areas", folder / "areas.csv", "--counts", folder / "counts.csv", *flags]
    init.app(args=[*map(str, words), "--period", "week", "--force"], standalone_mode=False)
    return (folder / "episcan.toml").read_text(), load_config(folder / "episcan.toml").analyses["counts"].scan.model


def table_of(text):
    rows = [line.split()[1:] for line in text.splitlines() if line.startswith("#   ")]
    return {row[0]: row[1:] for row in rows[1:]}


@pytest.mark.slow
def test_a_trial_passes_over_a_model_that_is_always_in_alarm(tmp_path, capsys):
    """One area's people are undercounted tenfold, which to `poisson` is an outbreak without end."""
    header, first, *others = (WEEKS.write(tmp_path) / "areas.csv").read_text().splitlines()
    (tmp_path / "areas.csv").write_text("\n".join([header, first[:-1], *others]))
    text, model = init_region(tmp_path)
    assert model == "expectation"
    assert list(table_of(text)) == ["expectation", "poisson", "permutation"]
    assert table_of(text)["poisson"][1:4] == ["0.52", "100%", "broken"]
    printed = capsys.readouterr()
    assert tomllib.loads(printed.out) == tomllib.loads(text)
    [reason] = [line for line in printed.err.splitlines() if line.startswith("Chose expectation: ")]
    assert f"# {reason}\nmodel = " in text
    assert init_region(tmp_path, "--threads", 1)[0].replace("threads = 1\n", "") == text


@pytest.mark.slow
def test_a_model_that_refuses_the_data_is_reported(tmp_path):
    header, first, *others = (WEEKS.write(tmp_path) / "areas.csv").read_text().splitlines()
    (tmp_path / "areas.csv").write_text("\n".join([header, first.rpartition(",")[0] + ",0", *others]))
    text, _ = init_region(tmp_path)
    assert list(table_of(text)) == ["expectation", "permutation"]
    assert 'poisson refused the data: with the counts up to 2020-12-27: area "0001" has cases but no' in text


@pytest.mark.parametrize(
    ("region", "flags", "model", "why"),
    [
        (WEEKS, "--no-trial", "expectation", "--no-trial skips the trial"),
        (WEEKS, "--lag 2", "expectation", "a trial needs 102 weeks, and the data have 100"),
        (WEEKS, "--max-window 40", "expectation", "a trial needs 120 weeks"),
        (WEEKS, "--replicates 0", "expectation", "a trial needs replicates"),
        (WEEKS, "--search spatial", "poisson", 'a trial needs search "prospective"'),
        (WEEKS, "--search retrospective", "poisson", 'a trial needs search "prospective"'),
        (WEEKS, "--no-trial --adjust time", "poisson", "skips"),
        (WEEKS, "--no-trial --history 4 --max-window 4", "poisson", "skips"),
        (replace(WEEKS, controls=1e-2), "--no-trial", "bernoulli", "skips"),
        (replace(WEEKS, rate=0), "", "expectation", "a trial needs cases"),
    ],
)
def test_with_no_trial_the_safest_model_that_can_run_is_written(tmp_path, region, flags, model, why):
    text, written = init_region(region.write(tmp_path), *flags.split())
    assert (written, table_of(text)) == (model, {})
    assert why in text


def test_a_named_model_needs_no_trial(tmp_path):
    text, model = init_region(WEEKS.write(tmp_path), "--model", "permutation")
    assert model == "permutation"
    assert "Chose" not in text


def test_an_interrupted_trial_leaves_the_folder_as_it_was(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(init, "show_progress", lambda: nullcontext(interrupt))
    (WEEKS.write(tmp_path) / "episcan.toml").write_text("mine")
    words = f"{tmp_path}/episcan.toml --areas {tmp_path}/areas.csv --counts {tmp_path}/counts.csv --period week --force"
    assert init.app(args=words.split(), standalone_mode=False) == INTERRUPTED
    assert [path.read_text() for path in tmp_path.glob("episcan.*")] == ["mine"]
