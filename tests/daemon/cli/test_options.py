"""Flags made from the fields of dataclasses."""

from dataclasses import fields
from datetime import date
from functools import wraps
from typing import Annotated

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from episcan.connectors.files import Dialect, Files
from episcan.daemon.cli import scan
from episcan.daemon.cli.command import application
from episcan.daemon.cli.options import Group, Lag, grouped
from episcan.daemon.cli.shortcut import plain_values
from episcan.engine import InputError, Settings


def run(*arguments):
    app, received = application(), []

    @app.command()
    @grouped
    def command(
        files: Files, settings: Annotated[Settings, Group(omit=("seed",), defaults={"replicates": 9})], lag: Lag = 0
    ) -> None:
        received.extend([files, settings, lag])

    return CliRunner().invoke(app, arguments, catch_exceptions=False, env={"COLUMNS": "200"}), received


def test_every_field_is_a_flag_unless_omitted():
    text = run("--help")[0].output
    names = {key.name for kind in (Files, Dialect, Settings) for key in fields(kind)}
    assert {name for name in names if f"--{name.replace('_', '-')} " not in text} == {"dialect", "seed"}


def test_defaults_are_the_fields_own_unless_the_command_has_others():
    assert run()[1] == [Files(), Settings(replicates=9), 0]


def test_lists_pairs_and_dates():
    flags = ["--strata", "age, sex", "--columns", 'area=Tract,"count=Cases, all"', "--since", "22 Nov 2001"]
    files, settings, lag = run(*flags, "--cumulative", "--max-radius", "2.5", "--lag", "1")[1]
    dialect = Dialect(columns={"area": "Tract", "count": "Cases, all"}, cumulative=True)
    assert files == Files(strata=("age", "sex"), dialect=dialect)
    assert (settings.since, settings.max_radius, lag) == (date(2001, 11, 22), 2.5, 1)


def test_holidays_given_twice_add_up():
    settings = run("--model", "expectation", "--holidays", "US-NY", "--holidays", "2025-03-04,BR")[1][1]
    assert settings.holidays == ("2025-03-04", "BR", "US-NY")


@pytest.mark.parametrize(("order", "since"), [("dmy", date(2024, 3, 1)), ("mdy", date(2024, 1, 3))])
def test_a_date_flag_follows_the_date_order(order, since):
    assert run("--since", "01/03/2024", "--date-order", order)[1][1].since == since


@pytest.mark.parametrize(("flag", "value"), [("--columns", "Tract"), ("--since", "soon"), ("--strata", "sex,sex")])
def test_a_faulty_value_names_its_flag(flag, value):
    with pytest.raises(InputError, match=f"^{flag}: "):
        run(flag, value)


def test_the_shortcut_reads_every_flag_of_scan_as_typer_does():
    command = get_command(scan.parser)
    options = [option for option in command.params if option.name != "help"]
    words = [word for option in options for word in (option.opts[0], "2")[: 1 if option.is_flag else 2]]
    repeated = ["--areas=a=b.csv", "--max-radius", "2.5", "--seed=1", "--seed", "7", "--holidays=BR", "--holidays=US"]
    app = application()
    app.command()(wraps(scan.scan)(lambda **values: values))
    for arguments in ([], words, repeated):
        assert plain_values(scan.scan, arguments) == app(args=arguments, standalone_mode=False)


@pytest.mark.parametrize("words", ["--help", "--seed", "--seed x", "--seed -1", "--history 0", "--json=no", "extra"])
def test_the_shortcut_leaves_all_else_to_typer(words):
    assert plain_values(scan.scan, words.split()) is None
