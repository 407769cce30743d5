"""`episcan replay`: what the service would have decided over past data."""

import math
import re
from typing import Annotated

import typer

from episcan.connectors.files import Files
from episcan.daemon.cli.analysis_flags import AlertRecurrence, Periods, analysis_of, title
from episcan.daemon.cli.command import application
from episcan.daemon.cli.options import AsJson, Lag, grouped, print_warnings
from episcan.daemon.cli.output import print_json, print_text
from episcan.engine import detectors
from episcan.engine.errors import InputError
from episcan.engine.settings import DetectorSettings, Settings

app = application()

_NAME_OR_FIGURE = re.compile(r'("[^"]*")|-?\d(?:[\d,.]*\d)?')


@app.command()
@grouped
def replay(
    files: Files,
    settings: Settings,
    detection: DetectorSettings,
    from_: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="DATE", help="The first period to decide on. When left out, the first possible."
        ),
    ] = None,
    history: Periods = None,
    min_history: Annotated[int | None, typer.Option(min=1, help="The periods needed to end the warm-up.")] = None,
    lag: Lag = 0,
    adjust_delay: Annotated[
        bool, typer.Option("--adjust-delay", help="Scale expected counts by each area's reporting delay.")
    ] = False,
    alert_recurrence: AlertRecurrence = 100,
    resolve_after: Annotated[int, typer.Option(min=1, help="Periods under the threshold that end a signal.")] = 3,
    thresholds: Annotated[
        str, typer.Option(metavar="LIST", help="Other values of --alert-recurrence to count alerts for.")
    ] = "20,100,365,1000,10000",
    as_json: AsJson = False,
) -> None:
    """Run the service's detectors and decisions over a table of counts, with one look at the end of each period.

    A `reported` column says when each row became known. With --json, each line is one period's result and its alerts.
    """
    import msgspec

    from episcan.daemon.analysis.replay import Past, Replay
    from episcan.daemon.cli.progress import show_progress
    from episcan.daemon.render.summaries.replay import Journal

    levels = _levels(thresholds)
    dataset = files.read()
    final, warnings = dataset.counts()
    period = final.period
    own = {"history": history, "min_history": min_history, "lag": lag, "adjust_delay": adjust_delay}
    analysis = analysis_of(
        period, settings, detection, alert_recurrence=alert_recurrence, resolve_after=resolve_after, **own
    )
    if adjust_delay and dataset.rows.reported is None:
        raise InputError(f"--adjust-delay learns from a reported column, and {dataset.rows.name} has none")
    if not settings.replicates and detectors.load(detection.detector).gives_p_values:
        warnings.append("with 0 replicates the scan has no p-values, so no signal can open")
    since = period.number(files.day("--from", from_, period)) if from_ else None

    with show_progress() as progress:
        past = Past(dataset.rows, final)
        run = Replay(dataset.map, past, analysis, since, levels, outline_all=as_json, progress=progress)
        if since is not None and since < run.earliest:
            warnings.append(f"the analysis is warming up until {period.first_day(run.earliest)}, so it starts there")
        print_warnings(warnings)
        journal, told = Journal(period), set(map(_gist, warnings))
        for look in run:
            print_warnings(each for each in look.result.warnings if _gist(each) not in told)
            told.update(map(_gist, look.result.warnings))
            if as_json:
                print_json(look.result.to_dict() | {"alerts": msgspec.to_builtins(look.alerts)})
            else:
                journal.add(look)
    if not as_json:
        print_text(journal.summary(title(analysis, period), run.tallies))


def _gist(warning: str) -> str:
    """A warning is the same one while only its figures and dates change. What it names in quotes tells it apart."""
    return _NAME_OR_FIGURE.sub(r"\1", warning)


def _levels(text: str) -> list[float]:
    try:
        levels = [float(each) for each in text.split(",") if each.strip()]
    except ValueError:
        levels = [math.nan]
    if not all(1 < level < math.inf for level in levels):
        raise InputError(f'--thresholds takes recurrence intervals over 1, such as 100,365; found "{text}"')
    return levels
