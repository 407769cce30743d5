"""`episcan investigate focused` and `generic`: the classical cluster tests."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from episcan.connectors.files import Files
from episcan.connectors.files.text import check_report
from episcan.connectors.points import read_sites
from episcan.daemon.cli.investigate.sources import Source
from episcan.daemon.cli.options import AsJson, Group, grouped, print_warnings
from episcan.daemon.cli.output import Page, print_json, print_text
from episcan.daemon.cli.progress import show_progress
from episcan.daemon.render.summaries.investigation import of_focused, of_generic
from episcan.engine.classical import FocusedSettings, GenericSettings, focused_test, generic_test

AreaFiles = Annotated[Files, Group(omit=("adjacency", "scenario", "scenario_name"))]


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
    if report is not None:
        check_report(report, [sites, *source.paths(files)])
    warnings: list[str] = []
    places = read_sites(sites, dialect=files.dialect, warn=warnings.append)
    totals = source.read(files)
    totals = replace(totals, warnings=(*warnings, *totals.warnings))
    print_warnings(totals.warnings)
    with show_progress() as progress:
        result = focused_test(totals, places, settings, progress=progress)
    print_warnings(each for each in result.warnings if each not in totals.warnings)
    if as_json:
        print_json(result.to_dict())
    else:
        print_text(of_focused(result))
    if report is not None:
        from episcan.daemon.render.investigation_pages import write_focused

        write_focused(report, result, places)


@grouped
def generic(
    settings: GenericSettings, files: AreaFiles, source: Source, as_json: AsJson = False, report: Page = None
) -> None:
    """Flag circles with an excess of cases anywhere, and test whether the whole map is clustered."""
    if report is not None:
        check_report(report, source.paths(files))
    totals = source.read(files)
    print_warnings(totals.warnings)
    with show_progress() as progress:
        result = generic_test(totals, settings, progress=progress)
    print_warnings(each for each in result.warnings if each not in totals.warnings)
    if as_json:
        print_json(result.to_dict())
    else:
        print_text(of_generic(result))
    if report is not None:
        from episcan.daemon.render.investigation_pages import write_generic

        write_generic(report, result)
