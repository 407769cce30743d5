"""`episcan init`: working settings from a user's own files."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from episcan.config.surveillance import USUAL_HISTORY, Analysis, MapFiles
from episcan.connectors.files import Dataset, Dialect, Files
from episcan.connectors.files.dataset import Part
from episcan.connectors.files.starter import (
    ALERT_RECURRENCE,
    Starter,
    next_steps,
    settings_text,
    stream_names,
    usable_name,
)
from episcan.connectors.settings import load_config
from episcan.connectors.tables.text import check_writable, write_text
from episcan.daemon.cli.analysis_flags import analysis_of
from episcan.daemon.cli.command import application
from episcan.daemon.cli.options import Force, Group, History, Lag, StreamColumn, grouped, print_warnings
from episcan.daemon.cli.output import print_text
from episcan.daemon.cli.progress import show_progress
from episcan.daemon.cli.streams import Tidings, label
from episcan.daemon.render.summaries.trial import trial_section
from episcan.daemon.trial.candidates import candidates, try_models, with_model
from episcan.daemon.trial.choice import Choice
from episcan.daemon.trial.plan import obstacle, plan
from episcan.engine.data import Counts
from episcan.engine.errors import InputError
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
    name: Annotated[
        str | None,
        typer.Option(help="The stream's name, or with --stream-column the map's. When left out, the counts file's."),
    ] = None,
    stream_column: StreamColumn = None,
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
    request = _Request(files, settings, name, model, history, lag, "--no-trial skips the trial" if no_trial else None)
    if stream_column is None:
        starters = [request.starter(files.read(), print_warnings)]
    else:
        starters = _each_stream(request, files.read_each(stream_column))
    text = settings_text(starters, output.parent, date.today())
    draft = output.with_name(f"{output.name}.draft")
    try:
        write_text(draft, text)
        load_config(draft)
        draft.replace(output)
    finally:
        draft.unlink(missing_ok=True)
    print_text(text)
    for each in starters:
        for reason in each.why_model[-1:]:
            print(reason if stream_column is None else f"{each.name}: {reason}", file=sys.stderr)
    print(next_steps(starters[0], output, stream_column), file=sys.stderr)


@dataclass(frozen=True)
class _Request:
    """The command's flags. `hindrance` is a reason to hold no trial, and `subject` names one stream of several."""

    files: Files
    settings: Settings
    name: str | None
    model: str | None
    history: int | None
    lag: int
    hindrance: str | None
    subject: str | None = None

    def starter(self, dataset: Dataset, warn: Callable[[list[str]], None]) -> Starter:
        """The settings of one stream."""
        files = self.files
        counts, warnings = dataset.counts()
        warn(warnings)
        history, settings = self._fitted(counts)
        settings.check_period(counts.period)
        settings.check_map(dataset.map)
        names = [self.model] if self.model else candidates(settings, history, dataset)
        settings = with_model(settings, names[0], dataset)
        why: list[str] = []
        if not self.model:
            own = {"history": history, "lag": self.lag, "alert_recurrence": ALERT_RECURRENCE}
            analysis = analysis_of(counts.period, settings, DetectorSettings(), **own)
            choice, table = self._choose(dataset, counts, analysis, names)
            settings = replace(settings, model=choice.model)
            why = [*table, f"Chose {choice.model}: {choice.reason}."]

        plain = asdict(Dialect())
        reading = {key: value for key, value in asdict(files.dialect).items() if value != plain[key]}
        paths = {kind: getattr(files, kind) for kind in _MAP_KEYS if getattr(files, kind)}
        path = files.counts or Path(dataset.rows.name)
        return Starter(
            name=usable_name(self.name or path.name.partition(".")[0]),
            map=paths | {key: value for key, value in reading.items() if key in MapFiles.known_keys()},
            reading=reading,
            period=counts.period,
            timezone=files.timezone,
            strata=files.strata,
            start=counts.start,
            end=counts.end,
            history=history,
            lag=self.lag,
            settings=settings,
            counts=path,
            why_model=why,
        )

    def _fitted(self, counts: Counts) -> tuple[int, Settings]:
        """The history, and the settings with a window."""
        settings, noun = self.settings, counts.period.noun
        history = self.history or max(USUAL_HISTORY[noun], 2 * (settings.max_window or settings.min_window))
        if settings.search == "spatial":
            return history, settings
        # The service waits for twice the window, so the files' own span must be enough to start on.
        window = max(min(_USUAL_WINDOW[noun], min(history, counts.periods - self.lag) // 2), settings.min_window)
        return history, replace(settings, max_window=settings.max_window or window)

    def _choose(
        self, dataset: Dataset, counts: Counts, analysis: Analysis, names: list[str]
    ) -> tuple[Choice, list[str]]:
        """One of the named models, and the lines of the trial's table if there was a trial."""
        if hindrance := self.hindrance or obstacle(counts, analysis):
            return Choice(names[0], f"untried, it is the safe choice ({hindrance})"), []
        if self.subject:
            print(f"Trying the models on {self.subject}, for about a minute. --no-trial skips this.", file=sys.stderr)
        with show_progress() as progress:
            verdict = try_models(plan(dataset, counts, analysis), names, progress)
        return verdict.choice, trial_section(verdict).lines()


def _each_stream(request: _Request, parts: Sequence[Part]) -> list[Starter]:
    """A value whose rows cannot be used still gets a stream, like another's, so that its cases have a way in."""
    names, tidings = stream_names([part.value for part in parts]), Tidings(parts)
    own: dict[str, Starter] = {}
    for part in parts:
        try:
            own[part.value] = replace(request, subject=label(part)).starter(part.read(), tidings.warner(part))
        except InputError as error:
            tidings.fail(part, error)
    tidings.print_warnings()
    if not own:
        raise tidings.error("could not be read")
    if tidings.failed:
        other = next(part for part in parts if part.value in own)
        print_warnings([str(tidings.error(f"could not be read, and took the dates of {label(other)}"))])
        untried = replace(request, hindrance="its rows could not be read").starter(other.read(), lambda _: None)
        own = {part.value: own.get(part.value, untried) for part in parts}
    return [
        replace(each, name=names[part.value], map_name=each.name, reading={**each.reading, "where": part.where})
        for part, each in zip(parts, own.values(), strict=True)
    ]
