"""`episcan init`: working settings from a user's own files."""

import sys
from dataclasses import fields, replace
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import typer

from episcan.config.surveillance import USUAL_HISTORY, Analysis
from episcan.connectors.files import Dataset, Dialect, Files
from episcan.connectors.files.starter import ALERT_RECURRENCE, Starter, usable_name
from episcan.connectors.files.text import check_writable, write_text
from episcan.connectors.settings import load_config
from episcan.daemon.cli.analysis_flags import analysis_of
from episcan.daemon.cli.command import application
from episcan.daemon.cli.options import Force, Group, History, Lag, grouped, print_warnings
from episcan.daemon.cli.output import print_text
from episcan.daemon.cli.progress import show_progress
from episcan.daemon.render.summaries.trial import trial_section
from episcan.daemon.trial.candidates import candidates, try_models, with_model
from episcan.daemon.trial.choice import Choice
from episcan.daemon.trial.plan import obstacle, plan
from episcan.engine.data import Counts
from episcan.engine.settings import DetectorSettings, Settings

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
        str | None, typer.Option(help="The model to write, with no trial. When left out, the best in the trial.")
    ] = None,
    no_trial: Annotated[
        bool, typer.Option("--no-trial", help="Skip the trial, and write expectation, or bernoulli with controls.")
    ] = False,
    history: History = None,
    lag: Lag = 0,
    force: Force = False,
) -> None:
    """Read your files, and write settings for a service that watches them.

    A trial chooses the model: it replays your history under each, as it is and with outbreaks added.
    """
    check_writable(output, files.paths, replace=force)
    dataset = files.read()
    counts, warnings = dataset.counts()
    print_warnings(warnings)
    noun = counts.period.noun
    usual = max(USUAL_HISTORY[noun], 2 * (settings.max_window or settings.min_window))
    history = history or usual
    # The service waits for twice the window, so the files' own span must be enough to start on.
    window = max(min(_USUAL_WINDOW[noun], min(history, counts.periods - lag) // 2), settings.min_window)
    if settings.search != "spatial":
        settings = replace(settings, max_window=settings.max_window or window)
    settings.check_period(counts.period)
    settings.check_map(dataset.map)
    names = [model] if model else candidates(settings, history, dataset)
    settings = with_model(settings, names[0], dataset)
    why: list[str] = []
    if not model:
        own = {"history": history, "lag": lag, "alert_recurrence": ALERT_RECURRENCE}
        analysis = analysis_of(counts.period, settings, DetectorSettings(), **own)
        choice, table = _choose(dataset, counts, analysis, names, skip=no_trial)
        settings = replace(settings, model=choice.model)
        why = [*table, f"Chose {choice.model}: {choice.reason}."]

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
        why_model=why,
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
    print(*why[-1:], starter.next_steps(output, _as_flags(given)), sep="\n", file=sys.stderr)


def _choose(
    dataset: Dataset, counts: Counts, analysis: Analysis, names: list[str], *, skip: bool
) -> tuple[Choice, list[str]]:
    """One of the named models, and the lines of the trial's table if there was a trial."""
    if hindrance := "--no-trial skips the trial" if skip else obstacle(counts, analysis):
        return Choice(names[0], f"untried, it is the safe choice ({hindrance})"), []
    with show_progress() as progress:
        verdict = try_models(plan(dataset, counts, analysis), names, progress)
    return verdict.choice, trial_section(verdict).lines()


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
