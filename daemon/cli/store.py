"""`episcan store`: back up, restore or reprocess what the service has stored."""

from pathlib import Path
from typing import Annotated

import typer

from episcan.daemon.cli.command import SettingsFile, application
from episcan.engine.errors import InputError

app = application()
app.info.help = "Back up, restore or reprocess what the service has stored."

BackupFile = Annotated[Path, typer.Argument(metavar="FILE", help="The backup.", show_default=False)]


@app.command()
def backup(config: SettingsFile, file: BackupFile) -> None:
    """Write a consistent copy of the store to a new file. The service can go on running."""
    from episcan.connectors.settings import load_config
    from episcan.connectors.store.backup import back_up
    from episcan.daemon.queries.counts import opened

    with opened(load_config(config).store) as database:
        back_up(database, file)
    print(f"Backed up {database.name} to {file} ({file.stat().st_size:,} bytes).")


@app.command()
def restore(config: SettingsFile, file: BackupFile) -> None:
    """Fill an empty store from a backup. Stop the service first."""
    from episcan.connectors.settings import load_config
    from episcan.connectors.store import backup
    from episcan.connectors.store.counts import stream_states
    from episcan.daemon.queries.counts import opened

    settings = load_config(config)
    with opened(settings.store) as database:
        backup.restore(database, file)
        print(f"Restored {database.name} from {file}.")
        with database.reading() as connection:
            for name, state in sorted(stream_states(connection).items()):
                print(f'Stream "{name}": {state.total_cases:,} cases from {state.accepted:,} reports.')
    if settings.kafka:
        print("The service will read Kafka on from where the backup ends.")
    print("Reports that came over HTTP after the backup must be sent again.")


@app.command()
def reprocess(config: SettingsFile) -> None:
    """Count the rejected reports that the settings and maps now accept. The service can go on running."""
    from episcan.connectors.messages.formats import HeldError
    from episcan.connectors.store.database import formats
    from episcan.daemon.ingest.commit import Ingest, register
    from episcan.daemon.queries.counts import opened
    from episcan.daemon.runtime.metrics import Metrics
    from episcan.daemon.runtime.setup import load_setup

    setup = load_setup(config)
    with opened(setup.config.store) as database:
        if (found := database.format_version()) != formats()[0]:
            state = "is empty" if found is None else "has an earlier release's format"
            raise InputError(f"the store at {database.name} {state}; run the service first")
        register(database, setup)
        try:
            counted, left = Ingest(database, lambda: setup, Metrics()).reprocess()
        except HeldError as error:
            raise InputError(f"{error}. Nothing is lost: reprocess again once it answers") from None
    print(f"Accepted {counted:,} rejected reports; {left:,} are still rejected.")
    if counted:
        print("A running service scans new areas and streams once it has reloaded the settings (SIGHUP).")
