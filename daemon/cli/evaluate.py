"""`episcan evaluate`: power, delay and false alarms on simulated outbreaks."""

from dataclasses import asdict
from typing import Annotated

from episcan.connectors.files import Files
from episcan.daemon.cli.analysis_flags import AlertRecurrence, Periods, analysis_of, title
from episcan.daemon.cli.command import application
from episcan.daemon.cli.options import AsJson, Group, grouped, print_warnings
from episcan.daemon.cli.output import print_json, print_text
from episcan.engine.data import Period
from episcan.engine.errors import InputError
from episcan.engine.evaluate.evaluation import Design, Trial, background_for
from episcan.engine.evaluate.simulation import synthetic_map
from episcan.engine.result import SCHEMA
from episcan.engine.settings import DetectorSettings, Settings

app = application()


@app.command()
@grouped
def evaluate(
    files: Annotated[Files, Group(omit=("strata",))],
    settings: Annotated[Settings, Group(omit=("search", "since"), defaults={"max_window": 7})],
    detection: DetectorSettings,
    design: Design,
    history: Periods = None,
    alert_recurrence: AlertRecurrence = 100,
    as_json: AsJson = False,
) -> None:
    """Simulate counts on your map, with and without outbreaks, and measure what a detector makes of them.

    With --counts, each area's rate and the overdispersion are taken from your data. With no files, the map is made up.
    """
    from episcan.daemon.cli.progress import show_progress
    from episcan.daemon.render.summaries.evaluation import of_evaluation

    if files.dialect.where and files.counts is None:
        raise InputError("--where chooses rows of the counts; give them with --counts, or leave it out")
    warnings: list[str] = []
    counts, census, period = None, None, Period(files.period or Period.DAY)
    if files.counts is not None:
        dataset = files.read()
        counts, warnings = dataset.counts()
        map, census, period = dataset.map, dataset.census, counts.period
    elif files.areas or files.shapes or files.population or files.adjacency:
        map, census = files.read_map(warnings)
    else:
        map = synthetic_map()
    print_warnings(warnings)
    analysis = analysis_of(period, settings, detection, history=history, alert_recurrence=alert_recurrence)
    background, history = background_for(design, map, counts), analysis.periods(period)
    trial = Trial(map, settings, detection, design, background, history, alert_recurrence, period, census)
    with show_progress() as progress:
        found = trial.evaluate(progress)

    if not as_json:
        print_text(of_evaluation(title(analysis, period), trial, found))
        return
    own = {"period": period.value, "history": history, "alert_recurrence": alert_recurrence}
    print_json(
        {
            "schema": SCHEMA,
            "settings": own | settings.to_dict() | asdict(detection),
            "design": asdict(design)
            | {"cases": background.cases, "dispersion": background.dispersion, "risk": found.risk},
            "false_alarms": found.false_alarms,
            "arl0": asdict(found.arl0),
            "measures": {name: asdict(estimate) for name, estimate in found.measures.items()},
            "warnings": warnings,
        }
    )
