"""`episcan init`: working settings from a user's own files."""

import sys
from dataclasses import fields, replace
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import typer

from episcan.config.surveillance import USUAL_HISTORY
from episcan.connectors.files import Dataset, Dialect, Files
from episcan.connectors.files.starter import Starter, usable_name
from episcan.connectors.files.text import check_writable, write_text
from episcan.connectors.settings import load_config
from episcan.daemon.cli.command import application
from episcan.daemon.cli.options import Force, Group, History, Lag, grouped, print_warnings
from episcan.daemon.cli.output import print_text
from episcan.engine import models
from episcan.engine.errors import InputError
from episcan.engine.settings import Settings

app = application()

_MAP_KEYS = ("areas", "population", "adjacency", "shapes", "scenario", "scenario_name")
_USUAL_WINDOW = {"day": 30, "week": 8, "month": 6, "year": 5}


@app.command()
@grouped
def init(
    files: Files,
    settings: Annotated[Settings, Group(omit=("model",))],
    output: Annotated[Path, typer.Argument(help="The settings file to write.")] = Path("episcan.toml"),
    name: Annotated[str | None, typer.Option(help="The stream's name. When left out, the counts file's.")] = None,
    model: Annotated[
        str | None,
        typer.Option(
            help="When left out: bernoulli with controls, poisson with a population, "
            "expectation with expected counts, or else permutation."
        ),
    ] = None,
    history: History = None,
    lag: Lag = 0,
    force: Force = False,
) -> None:
    """Read your files, and write settings for a service that watches them."""
    check_writable(output, files.paths, replace=force)
    dataset = files.read()
    counts, warnings = dataset.counts()
    print_warnings(warnings)
    noun = counts.period.noun
    usual = max(USUAL_HISTORY[noun], 2 * (settings.max_window or settings.min_window))
    history = history or usual
    # The service waits for twice the window, so the files' own span must be enough to start on.
    window = max(min(_USUAL_WINDOW[noun], min(history, counts.periods - lag) // 2), settings.min_window)
    settings = replace(settings, model=model or _model(dataset))
    if settings.search != "spatial":
        settings = replace(settings, max_window=settings.max_window or window)
    settings.check_period(counts.period)
    settings.check_map(dataset.map)
    needs = models.load(settings.model).needs
    if needs == "population" and not _has_population(dataset):
        raise InputError(f'model "{settings.model}" needs a population column in the areas, or --population')
    if needs == "controls" and dataset.rows.controls is None:
        raise InputError(f'model "{settings.model}" needs a controls column in the counts')

    given = {key.name: getattr(files.dialect, key.name) for key in fields(Dialect) if getattr(files.dialect, key.name)}
    paths = {kind: getattr(files, kind) for kind in _MAP_KEYS if getattr(files, kind)}
    starter = Starter(
        name=usable_name(name or Path(dataset.rows.name).name.partition(".")[0]),
        map=paths | {key: value for key, value in given.items() if key != "cumulative"},
        period=counts.period,
        timezone=files.timezone,
        strata=files.strata,
        start=counts.start,
        end=counts.end,
        history=history,
        lag=lag,
        settings=settings,
        counts=Path(dataset.rows.name),
    )
    text = starter.text(output.parent, date.today())
    draft = output.with_name(f"{output.name}.draft")
    try:
        write_text(draft, text)
        load_config(draft)
        draft.replace(output)
    finally:
        draft.unlink(missing_ok=True)
    print_text(text)
    print(starter.next_steps(output, _as_flags(given)), file=sys.stderr)


def _has_population(dataset: Dataset) -> bool:
    return dataset.census is not None or dataset.map.population is not None


def _model(dataset: Dataset) -> str:
    if dataset.rows.controls is not None:
        return "bernoulli"
    if _has_population(dataset):
        return "poisson"
    return "permutation" if dataset.rows.expected is None else "expectation"


def _as_flags(given: dict[str, Any]) -> list[str]:
    words = []
    for key, value in given.items():
        words.append("--" + key.replace("_", "-"))
        if isinstance(value, dict):
            pairs = (f"{ours}={yours}" for ours, yours in value.items())
            words.append(",".join(f'"{pair}"' if "," in pair else pair for pair in pairs))
        elif value is not True:
            words.append(value)
    return words
