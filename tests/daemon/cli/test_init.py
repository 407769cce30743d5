"""`episcan init` writes settings that the service accepts."""

import pytest

from episcan.connectors.settings import load_config
from episcan.daemon.cli import init
from episcan.daemon.runtime.setup import load_setup
from episcan.engine import InputError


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
    assert "--stream grippe-u 'Grippe ü.csv' --columns area=Kreis" in done.stderr
    assert "give --mode total each time" in done.stderr
    config = load_config(folder / "service/flu.toml")
    stream, scan = config.streams["grippe-u"], config.analyses["grippe-u"].scan
    assert (stream.period, stream.clock, str(stream.start)) == ("week", "data", "2019-12-30")
    assert (scan.model, scan.max_window, scan.max_radius) == ("poisson", 5, 20)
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
