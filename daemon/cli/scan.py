"""`episcan scan`: one analysis of files."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from episcan import engine
from episcan.connectors.files import Files
from episcan.connectors.files.text import check_page
from episcan.daemon.cli.command import application
from episcan.daemon.cli.options import AsJson, History, Lag, grouped, print_warnings
from episcan.daemon.cli.output import print_json, print_text
from episcan.daemon.cli.shortcut import with_shortcut
from episcan.engine.settings import Settings

parser = application()


@parser.command()
@grouped
def scan(
    files: Files,
    settings: Settings,
    history: History = None,
    lag: Lag = 0,
    as_json: AsJson = False,
    report: Annotated[Path | None, typer.Option(help="Also write a page with maps and charts to this file.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the replicates on this Dask scheduler's workers.")
    ] = None,
) -> None:
    """Find the clusters in a table of counts, test them, and outline the strongest."""
    from episcan.daemon.cli.progress import show_progress

    check_page(report, files.paths)
    dataset = files.read()
    map, (counts, warnings) = dataset.map, dataset.counts(history, lag)
    del dataset  # its rows can be larger than the counts
    print_warnings(warnings)
    with ExitStack() as stack:
        executor = None
        if scheduler is not None:
            from episcan.connectors.dask import dask_executor

            executor = stack.enter_context(dask_executor(scheduler))
        result = engine.scan(map, counts, settings, progress=stack.enter_context(show_progress()), executor=executor)
    print_warnings(result.warnings)
    result = replace(result, warnings=(*warnings, *result.warnings))
    if as_json:
        print_json(result.to_dict())
    else:
        from episcan.daemon.render.summaries.scan import describe

        print_text(describe(result, map))
    if report is not None:
        from episcan.daemon.render.scan_page import write_scan

        write_scan(report, map, counts, result)


app = with_shortcut(parser, scan)
