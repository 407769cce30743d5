"""The keys of an analysis that are the service's own, as flags of the commands that imitate it."""

from dataclasses import fields
from typing import TYPE_CHECKING, Annotated, Any

import typer

from episcan.engine import detectors
from episcan.engine.data import Period
from episcan.engine.errors import InputError
from episcan.engine.settings import DetectorSettings, Settings

if TYPE_CHECKING:
    from episcan.config.surveillance import Analysis

Periods = Annotated[
    int | None,
    typer.Option(
        "--history",
        min=1,
        help="Periods scanned, the window included. When left out, 365 days, 104 weeks, 60 months or 20 years.",
    ),
]
AlertRecurrence = Annotated[
    float, typer.Option(help="Alert on clusters that chance gives less than once in this many periods.")
]


def analysis_of(period: Period, settings: Settings, detection: DetectorSettings, **own: Any) -> "Analysis":
    """The analysis that a settings file with these keys would hold, checked as the service checks it."""
    from pydantic import ValidationError

    from episcan.config.surveillance import Analysis

    keys = {each.name: getattr(group, each.name) for group in (settings, detection) for each in fields(group)}
    try:
        detection.check(settings)
        analysis = Analysis.model_validate({"stream": "files", **keys, **own})
        analysis.check_period(period)
    except ValidationError as error:
        problem = error.errors()[0]
        name = "-".join(map(str, problem["loc"])).replace("_", "-")
        raise InputError(f"--{name}: {problem['msg'].replace('Input', 'it')}" if name else problem["msg"]) from None
    except ValueError as error:
        raise InputError(str(error)) from None
    return analysis


def title(analysis: "Analysis", period: Period) -> str:
    """One line that names the detector and its main settings."""
    what = detectors.load(analysis.detection.detector).title(analysis.scan, analysis.detection)
    window = analysis.scan.max_window
    return (
        f"{what}, {analysis.periods(period):,} {period.noun}s of history"
        + (f", windows of up to {window:,}" if window else "")
        + f", alerts at a recurrence of {analysis.alert_recurrence:,.6g} {period.noun}s"
    )
