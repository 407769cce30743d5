"""`episcan scan`: one analysis of files, or one for each stream in them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from episcan import engine
from episcan.connectors.files import Dataset, Files
from episcan.connectors.tables.text import check_page
from episcan.daemon.cli.command import application
from episcan.daemon.cli.options import AsJson, History, Lag, StreamColumn, grouped, print_warnings
from episcan.daemon.cli.output import print_json, print_text
from episcan.daemon.cli.shortcut import with_shortcut
from episcan.engine.data import Counts, Map
from episcan.engine.errors import InputError
from episcan.engine.feeds.backlogs import backlog_cautions
from episcan.engine.replicates import Executor
from episcan.engine.result import SCHEMA, Result
from episcan.engine.settings import Settings

parser = application()


@parser.command()
@grouped
def scan(
    files: Files,
    settings: Settings,
    history: History = None,
    lag: Lag = 0,
    stream_column: StreamColumn = None,
    as_json: AsJson = False,
    report: Annotated[
        Path | None,
        typer.Option(help="Also write a page with maps and charts to this file. Each stream adds its name to it."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the replicates on this Dask scheduler's workers.")
    ] = None,
) -> None:
    """Find the clusters in a table of counts, test them, and outline the strongest."""
    check_page(report, files.paths)
    job = _Job(settings, history, lag, scheduler)
    if stream_column is not None:
        _scan_each(files, stream_column, job, as_json, report)
        return
    map, counts, result = job.run(lambda: files.read(undated=job.undated), print_warnings)
    if as_json:
        print_json(result.to_dict())
    else:
        from episcan.daemon.render.summaries.scan import describe

        print_text(describe(result, map))
    if report is not None:
        from episcan.daemon.render.scan_page import write_scan

        write_scan(report, map, counts, result)


@dataclass(frozen=True)
class _Job:
    """What is done with each set of counts."""

    settings: Settings
    history: int | None
    lag: int
    scheduler: str | None

    @property
    def undated(self) -> bool:
        return self.settings.search == "spatial"

    def run(self, read: Callable[[], Dataset], warn: Callable[[list[str]], None]) -> tuple[Map, Counts, Result]:
        from episcan.daemon.cli.progress import show_progress

        dataset = read()
        map, summed_over = dataset.map, dataset.summed_over
        counts, warnings = dataset.counts(self.history, self.lag)
        del dataset  # its rows can be larger than the counts
        warn(warnings)
        with self._executor() as executor, show_progress() as progress:
            result = engine.scan(map, counts, self.settings, progress=progress, executor=executor)
        cautions = [*result.warnings, *backlog_cautions(map, counts, result)]
        warn(cautions)
        return map, counts, replace(result, warnings=(*warnings, *cautions), summed_over=summed_over)

    @contextmanager
    def _executor(self) -> Iterator[Executor | None]:
        if self.scheduler is None:
            yield None
            return
        from episcan.connectors.dask import dask_executor

        with dask_executor(self.scheduler) as executor:
            yield executor


def _scan_each(files: Files, column: str, job: _Job, as_json: bool, report: Path | None) -> None:
    """A stream that cannot be scanned stops no other, and is the command's error at the end."""
    from episcan.connectors.files.starter import stream_names
    from episcan.daemon.cli.streams import Tidings, label
    from episcan.daemon.render.summaries.streams import Scanned, describe_each

    parts = files.read_each(column, undated=job.undated)
    names, tidings = stream_names([part.value for part in parts]), Tidings(parts)
    pages = {value: report.with_stem(f"{report.stem}-{name}") for value, name in names.items()} if report else {}
    for page in pages.values():
        check_page(page, files.paths)
    scanned: list[Scanned] = []
    streams: list[dict[str, Any]] = []
    for part in parts:
        stream: dict[str, Any] = {"name": names[part.value], "value": part.value, "where": list(part.where)}
        try:
            map, counts, result = job.run(part.read, tidings.warner(part))
        except InputError as error:
            tidings.fail(part, error)
            streams.append(stream | {"result": None, "error": str(error)})
            continue
        if as_json:
            streams.append(stream | {"result": result.to_dict(), "error": None})
        else:
            scanned.append(Scanned(label(part), map, result))
        if report is not None:
            from episcan.daemon.render.scan_page import write_scan

            write_scan(pages[part.value], map, counts, result, subject=label(part))
    tidings.print_warnings()
    if as_json:
        print_json({"schema": SCHEMA, "stream_column": column, "streams": streams})
    elif scanned:
        print_text(describe_each(scanned, tidings.failed))
    if tidings.failed:
        raise tidings.error("could not be scanned")


app = with_shortcut(parser, scan)
