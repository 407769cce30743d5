"""`episcan investigate points`: a scan of the addresses of cases and controls."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from episcan.connectors.files import Dialect
from episcan.connectors.files.text import check_report
from episcan.connectors.points import read_points
from episcan.daemon.cli.options import AsJson, Group, grouped, print_warnings
from episcan.daemon.cli.output import Page, print_json, print_text
from episcan.daemon.cli.progress import show_progress
from episcan.daemon.render.summaries.investigation import of_points
from episcan.engine.errors import InputError
from episcan.engine.points import PointSettings, scan_points


@grouped
def command(
    settings: PointSettings,
    dialect: Annotated[Dialect, Group(omit=("date_order", "cumulative"))],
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
    if report is not None:
        check_report(report, [path])
    warnings: list[str] = []
    people = read_points(path, dialect=dialect, warn=warnings.append)
    print_warnings(warnings)
    with show_progress() as progress:
        result = scan_points(people, settings, progress=progress)
    print_warnings(result.warnings)
    result = replace(result, warnings=(*warnings, *result.warnings))
    if as_json:
        print_json(result.to_dict())
    else:
        print_text(of_points(result))
    if report is not None:
        from episcan.daemon.render.investigation_pages import write_points

        write_points(report, result)
