"""`episcan investigate scenarios`: which hypothesis about the spread gives the most significant cluster."""

from pathlib import Path
from typing import Annotated

import typer

from episcan.connectors.files import Files
from episcan.connectors.files.text import check_report
from episcan.daemon.cli.options import AsJson, Group, History, Lag, grouped, print_warnings
from episcan.daemon.cli.output import Page, print_json, print_text
from episcan.daemon.cli.progress import show_progress
from episcan.daemon.render.summaries.investigation import of_scenarios
from episcan.engine.settings import Settings

_SCAN = Group(
    omit=("pareto_layers", "ellipse_penalty"),
    defaults={"zones": "genetic", "intensity_replicates": 0, "max_clusters": 1},
)


@grouped
def command(
    scenarios: Annotated[Path, typer.Option(help="A TOML file with a table for each scenario.", show_default=False)],
    files: Annotated[Files, Group(omit=("scenario", "scenario_name"))],
    settings: Annotated[Settings, _SCAN],
    history: History = None,
    lag: Lag = 0,
    as_json: AsJson = False,
    report: Page = None,
) -> None:
    """Scan with adjacency reinforced or cut along rivers, roads and barriers, and compare the scenarios."""
    from episcan.connectors.files.scenarios import read_scenarios
    from episcan.engine.scenarios.compare import compare

    if report is not None:
        check_report(report, [scenarios, *files.paths])
    dataset = files.read()
    counts, warnings = dataset.counts(history, lag)
    print_warnings(warnings)
    settings.check_map(dataset.map)
    hypotheses = read_scenarios(scenarios, dataset.map)
    with show_progress() as progress:
        comparison = compare(dataset.map, counts, hypotheses, settings, progress=progress)
    cautions = dict.fromkeys(text for each in comparison.scenarios for text in each.result.warnings)
    print_warnings(cautions)
    if as_json:
        print_json(comparison.to_dict() | {"warnings": warnings})
    else:
        print_text(of_scenarios(comparison))
    if report is not None:
        from episcan.daemon.render.investigation_pages import write_scenarios

        write_scenarios(report, comparison, hypotheses, dataset.map, counts, [*warnings, *cautions])
