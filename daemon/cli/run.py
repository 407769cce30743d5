"""`episcan run`: the service, until it is told to stop."""

import logging
import queue
import signal
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from episcan.daemon.cli.command import SettingsFile, application

app = application()


@app.command()
def run(
    config: SettingsFile,
    log_level: Annotated[Literal["debug", "info", "warning", "error"], typer.Option(help="The least to log.")] = "info",
    log_format: Annotated[
        Literal["json", "text"] | None, typer.Option(help="Text on a terminal and JSON elsewhere, when left out.")
    ] = None,
) -> None:
    """Run the service. SIGTERM or Ctrl-C stops it, and SIGHUP reloads the settings."""
    from episcan.daemon.runtime.logs import start_logging

    start_logging(log_level, as_json=log_format == "json" if log_format else not sys.stderr.isatty())
    serve(config)


def serve(config: Path) -> None:
    """Signals are queued from the start, so that one that comes early is neither lost nor fatal."""
    received: queue.SimpleQueue[int] = queue.SimpleQueue()
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda number, _: received.put(number))

    from episcan.daemon.cli.progress import COMPILING, on_compiling
    from episcan.daemon.service import Service

    service = Service(config)
    with on_compiling(lambda: logging.getLogger("episcan").info(COMPILING)), service:
        while True:
            try:
                number = received.get(timeout=0.2)  # the signal may land on another thread, and not end this wait
            except queue.Empty:
                continue
            if number in (signal.SIGINT, signal.SIGTERM):
                return
            service.reload()
