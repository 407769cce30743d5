"""`episcan satscan`: run a SaTScan job, or turn it into settings."""

import sys
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from episcan import engine
from episcan.connectors.files.starter import next_steps, settings_text
from episcan.connectors.satscan.columns import cluster_table, intensity_table, location_table
from episcan.connectors.satscan.convert import convert
from episcan.connectors.satscan.findings import findings
from episcan.connectors.satscan.job import Job, read_job
from episcan.connectors.satscan.summary import main_text
from episcan.connectors.tables.text import check_writable, write_text
from episcan.daemon.cli.command import application
from episcan.daemon.cli.options import AsJson, Force, print_warnings
from episcan.daemon.cli.output import print_result, print_text
from episcan.engine.errors import InputError

app = application()


@app.command()
def satscan(
    parameters: Annotated[Path, typer.Argument(metavar="FILE.prm", help="The job's parameter file.")],
    output: Annotated[
        Path | None,
        typer.Argument(help="The file to write. When left out, the job's ResultsFile, or FILE.toml for settings."),
    ] = None,
    to_config: Annotated[
        bool, typer.Option("--to-config", help="Write settings and tables for the service, and run nothing.")
    ] = False,
    force: Force = False,
    skip_unknown: Annotated[
        bool, typer.Option("--skip-unknown", help="Leave out locations with no coordinates, and report the loss.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Run a SaTScan job, and write its text, .col.txt and .gis.txt results, and the F function in .f.txt."""
    job = read_job(parameters, skip_unknown=skip_unknown)
    print_warnings(job.warnings)
    if to_config:
        _to_config(job, output or parameters.with_suffix(".toml"), force)
    else:
        _run(job, output, as_json)


def _run(job: Job, path: Path | None, as_json: bool) -> None:
    from episcan.daemon.cli.progress import show_progress

    if as_json and job.calendar.dates.origin is not None:
        raise job.parameters.error("PrecisionCaseTimes", "is generic time, but --json needs dates")
    if path is None and job.parameters.text("ResultsFile"):
        path = job.parameters.file("ResultsFile", lambda warning: print_warnings([warning]), output=True)
    path = path or job.parameters.path.with_suffix(".txt")
    check_writable(path, job.inputs)
    paths = {kind: path.with_suffix(f".{kind}.txt") for kind in ("col", "gis", "f")}
    for each in paths.values():
        check_writable(each, job.inputs)
    with show_progress() as progress:
        raw = engine.scan(job.map, job.counts, job.settings, progress=progress)
    print_warnings(raw.warnings)
    result = job.dated(raw)
    found = findings(job, result)
    texts = {
        path: main_text(job, result, found),
        paths["col"]: cluster_table(job, found),
        paths["gis"]: location_table(job, found),
    }
    if result.intensity is not None:
        texts[paths["f"]] = intensity_table(job, result.intensity)
    for each, text in texts.items():
        write_text(each, text)
    print_result(as_json, result.to_dict, lambda: texts[path])
    print(f"Wrote {', '.join(map(str, texts))}", file=sys.stderr)


def _to_config(job: Job, path: Path, force: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder; name the settings file, such as {path / 'episcan.toml'}")
    starter, tables = convert(job, path, lambda warning: print_warnings([warning]))
    texts = {path: settings_text([starter], path.parent, date.today()), **tables}
    for each in texts:
        check_writable(each, job.inputs, replace=force)
    for each, text in texts.items():
        write_text(each, text)
    print_text(texts[path])
    print(next_steps(starter, path), file=sys.stderr)
