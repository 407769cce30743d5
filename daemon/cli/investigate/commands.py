"""The four commands of `episcan investigate`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from episcan.connectors.files import Dialect, Files
from episcan.connectors.points import read_points, read_sites
from episcan.connectors.tables.text import check_page
from episcan.daemon.cli.command import application
from episcan.daemon.cli.investigate.sources import Source
from episcan.daemon.cli.options import AsJson, Group, History, Lag, grouped, print_warnings
from episcan.daemon.cli.output import print_result
from episcan.daemon.cli.progress import show_progress
from episcan.daemon.render.summaries.investigation import of_focused, of_generic, of_points, of_scenarios
from episcan.engine.classical import FocusedSettings, GenericSettings, focused_test, generic_test
from episcan.engine.errors import InputError
from episcan.engine.points import PointSettings, scan_points
from episcan.engine.settings import Settings

app = application()
app.info.help = "Run follow-up tests after an alert."
app.info.no_args_is_help = True

Page = Annotated[Path | None, typer.Option(help="Also write a page with a map to this file.")]
AreaFiles = Annotated[Files, Group(omit=("adjacency", "scenario", "scenario_name"))]
_OF_POINTS = Group(omit=("date_order", "cumulative", "hidden", "hidden_codes", "keep", "skip_repeats"))
_SCAN = Group(
    omit=("pareto_layers", "ellipse_penalty"),
    defaults={"zones": "genetic", "intensity_replicates": 0, "max_clusters": 1},
)


@app.command()
@grouped
def points(
    settings: PointSettings,
    dialect: Annotated[Dialect, _OF_POINTS],
    file: Annotated[
        Path | None, typer.Argument(help="One row a person: x,y or lat,lon, and case (1 or 0).", show_default=False)
    ] = None,
    points: Annotated[Path | None, typer.Option(help="The file as a flag, as focused and generic take it.")] = None,
    as_json: AsJson = False,
    report: Page = None,
) -> None:
    """Find clusters among the addresses of cases and controls, and say how surely each address is in one."""
    if (path := file or points) is None or (file and points):
        raise InputError("give one file of points: episcan investigate points FILE")
    check_page(report, [path])
    warnings: list[str] = []
    people = read_points(path, dialect=dialect, warn=warnings.append)
    print_warnings(warnings)
    with show_progress() as progress:
        result = scan_points(people, settings, progress=progress)
    print_warnings(result.warnings)
    result = replace(result, warnings=(*warnings, *result.warnings))
    print_result(as_json, result.to_dict, lambda: of_points(result))
    if report is not None:
        from episcan.daemon.render.investigation_pages import write_points

        write_points(report, result)


@app.command()
@grouped
def focused(
    sites: Annotated[Path, typer.Option(help="The suspected sources: name, and x,y or lat,lon.", show_default=False)],
    settings: FocusedSettings,
    files: AreaFiles,
    source: Source,
    as_json: AsJson = False,
    report: Page = None,
) -> None:
    """Test for raised risk around sources that were named before the cases were seen."""
    check_page(report, [sites, *source.paths(files)])
    warnings: list[str] = []
    places = read_sites(sites, dialect=files.dialect, warn=warnings.append)
    totals = source.read(files)
    totals = replace(totals, warnings=(*warnings, *totals.warnings))
    print_warnings(totals.warnings)
    with show_progress() as progress:
        result = focused_test(totals, places, settings, progress=progress)
    print_warnings(each for each in result.warnings if each not in totals.warnings)
    print_result(as_json, result.to_dict, lambda: of_focused(result))
    if report is not None:
        from episcan.daemon.render.investigation_pages import write_focused

        write_focused(report, result, places)


@app.command()
@grouped
def generic(
    settings: GenericSettings, files: AreaFiles, source: Source, as_json: AsJson = False, report: Page = None
) -> None:
    """Flag circles with an excess of cases anywhere, and test whether the whole map is clustered."""
    check_page(report, source.paths(files))
    totals = source.read(files)
    print_warnings(totals.warnings)
    with show_progress() as progress:
        result = generic_test(totals, settings, progress=progress)
    print_warnings(each for each in result.warnings if each not in totals.warnings)
    print_result(as_json, result.to_dict, lambda: of_generic(result))
    if report is not None:
        from episcan.daemon.render.investigation_pages import write_generic

        write_generic(report, result)


@app.command()
@grouped
def scenarios(
    scenarios: Annotated[Path, typer.Option(help="A TOML file with a table for each scenario.", show_default=False)],
    files: Annotated[Files, Group(omit=("scenario", "scenario_name"))],
    settings: Annotated[Settings, _SCAN],
    history: History = None,
    lag: Lag = 0,
    as_json: AsJson = False,
    report: Page = None,
) -> None:
    """Scan with adjacency reinforced or cut along rivers, roads and barriers, and compare the scenarios."""
    from episcan.connectors.geography.scenarios import read_scenarios
    from episcan.engine.scenarios.compare import compare

    check_page(report, [scenarios, *files.paths])
    dataset = files.read()
    counts, warnings = dataset.counts(history, lag)
    print_warnings(warnings)
    settings.check_map(dataset.map)
    hypotheses = read_scenarios(scenarios, dataset.map)
    with show_progress() as progress:
        comparison = compare(dataset.map, counts, hypotheses, settings, progress=progress)
    cautions = dict.fromkeys(text for each in comparison.scenarios for text in each.result.warnings)
    print_warnings(cautions)
    print_result(as_json, lambda: comparison.to_dict() | {"warnings": warnings}, lambda: of_scenarios(comparison))
    if report is not None:
        from episcan.daemon.render.investigation_pages import write_scenarios

        write_scenarios(report, comparison, hypotheses, dataset.map, counts, [*warnings, *cautions])
