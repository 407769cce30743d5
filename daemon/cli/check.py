"""`episcan check`: find mistakes before the service does."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from episcan.daemon.cli.command import SettingsFile, application
from episcan.engine.errors import InputError, listing

if TYPE_CHECKING:
    from episcan.config.connections import Kafka
    from episcan.daemon.runtime.setup import Setup

app = application()


@app.command()
def check(
    config: SettingsFile,
    offline: Annotated[bool, typer.Option("--offline", help="Read the files only, and connect to nothing.")] = False,
) -> None:
    """Validate settings, maps and connections. It changes nothing, and sends nothing."""
    from episcan.daemon.runtime.setup import load_setup

    setup = load_setup(config)
    for name, stream in setup.streams.items():
        settings = stream.settings
        print(f'Stream "{name}": {len(stream.map):,} areas, by {settings.period}, on the {settings.clock} clock.')
    for name, analysis in setup.config.analyses.items():
        period, scan = setup.stream_of(name).settings.period, analysis.scan
        print(
            f'Analysis "{name}": {scan.model} model, {scan.zones} zones, {analysis.periods(period)} {period.noun}s '
            f"of history; alerts at a recurrence interval of {analysis.alert_recurrence:g} {period.noun}s."
        )
    for remark in _remarks(setup):
        print(f"Warning: {remark}.")
    if not offline:
        _connect(setup)
    print(f"{config} is ready.")


def _remarks(setup: "Setup") -> list[str]:
    from episcan.daemon.runtime.exposure import open_door
    from episcan.engine import detectors

    config = setup.config
    remarks = [f'stream "{name}" has no analysis' for name in config.streams if not config.analyses_of(name)]
    for name, analysis in config.analyses.items():
        if detectors.load(analysis.detection.detector).gives_p_values and not analysis.scan.replicates:
            remarks.append(f'analysis "{name}" has replicates = 0, so it can never raise an alert')
    if config.analyses and not (config.kafka or config.notifiers):
        remarks.append("with no [kafka] and no [notifiers], alerts appear only in the dashboard and the API")
    elif config.analyses and not (config.kafka or any(each.alerts for each in config.notifiers.values())):
        remarks.append("every notifier has alerts = false, so alerts appear only in the dashboard and the API")
    if door := open_door(config.http):
        remarks.append(door)
    return remarks


def _connect(setup: "Setup") -> None:
    from episcan.connectors.store.counts import check_stream
    from episcan.daemon.delivery.courier import check_notifiers
    from episcan.daemon.queries.counts import opened

    config = setup.config
    with opened(config.store) as database:
        if database.file and not os.access(database.file.parent, os.W_OK):
            raise InputError(f"the store's folder {database.file.parent} is missing, or cannot be written")
        database.refuse_standbys()
        if (found := database.format_version()) is not None:
            with database.reading() as connection:
                for name, stream in config.streams.items():
                    check_stream(connection, name, stream)
        print(f"Store {database.name}: {f'format {found}' if found else 'empty; the service will set it up'}.")
    if config.kafka:
        _check_kafka(config.kafka, config.read_topics)
    if setup.registry:
        print(setup.registry.check())
    if config.dask:
        from episcan.connectors.dask import dask_executor

        with dask_executor(config.dask.scheduler):
            print(f"Dask at {config.dask.scheduler}: connected.")
    for line in check_notifiers(config):
        print(line)


def _check_kafka(settings: "Kafka", read_topics: Sequence[str]) -> None:
    from episcan.connectors.kafka.rights import survey

    rights, where = survey(settings, read_topics), f"Kafka at {', '.join(settings.bootstrap_servers)}"
    print(f"{where}: connected.")
    for fault in rights.faults:
        print(f"Warning: {fault}.")
    if rights.absent:
        print(f"Warning: topic {listing(rights.absent)} does not exist; create it, unless the broker does so itself.")
    if rights.unchecked:
        print(
            f"Warning: the broker does not report these rights, so they are unchecked: {', '.join(rights.unchecked)}."
        )
    if rights.missing:
        lines = "".join(f"\n  {each}" for each in rights.missing)
        raise InputError(f"{where} denies {rights.principal} rights that the service needs; grant:{lines}")
    if not rights.unchecked:
        print(f"Kafka grants {rights.principal} the rights that the service needs.")
    if not rights.may_send:
        print(f'Only `episcan send` would also need Write on topic "{settings.counts_topic}".')
