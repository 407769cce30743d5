"""`episcan demo`: the whole service on a simulated town with an outbreak."""

import signal
import socket
import tempfile
import textwrap
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from episcan.daemon.cli.command import application
from episcan.engine.errors import InputError, first_few
from episcan.engine.wording import area_name, day

if TYPE_CHECKING:
    from episcan.connectors.messages.alerts import Alert
    from episcan.daemon.service import Service

app = application()
say = partial(print, flush=True)

_PATIENCE = 300  # seconds for one step, the first of which compiles


@app.command()
def demo(
    exit: Annotated[bool, typer.Option("--exit", help="Stop once the outbreak is alerted.")] = False,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Port 8080 on loopback, or a free one, when left out.")
    ] = None,
    quiet_seconds: Annotated[
        float | None, typer.Option(min=0, help="The wait before the outbreak: 10, or 0 with --exit, when left out.")
    ] = None,
    day_seconds: Annotated[
        float | None, typer.Option(min=0, help="The length of a day: 2, or 0 with --exit, when left out.")
    ] = None,
) -> None:
    """Stream a simulated town's counts through the service, and watch it find an outbreak."""
    from episcan.connectors.sender import Sender
    from episcan.daemon.cli.progress import COMPILING, on_compiling
    from episcan.daemon.demo import OUTBREAK_DAYS, QUIET_DAYS, story, write_files
    from episcan.daemon.runtime.logs import start_logging
    from episcan.daemon.service import Service

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the broker is stopped too
    start_logging("warning", as_json=False)
    town = story(datetime.now(UTC).date())
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="episcan-demo-")))
        broker = _start_broker(stack, folder)
        stack.enter_context(on_compiling(lambda: say(COMPILING)))
        service = stack.enter_context(Service(write_files(folder, town.map, listen or _address(), broker)))
        say(f"Dashboard: {service.url}")
        sender = stack.enter_context(closing(Sender(service.setup.config, None if broker else service.url)))
        new_alerts = _alert_source(stack, service)

        def report(days: range) -> None:
            sender.send(town.reports(days))
            _wait(partial(_settled, service, int(town.counts.cases[:, : days.stop].sum())))

        say(f"Sending {QUIET_DAYS} days of simulated fever cases for a town of {len(town.map)} areas.")
        report(range(QUIET_DAYS))
        say("Nothing unusual so far.")
        time.sleep((0 if exit else 10) if quiet_seconds is None else quiet_seconds)
        where = area_name(town.map, town.outbreak.areas[0])
        say(f"From {day(town.outbreak.start)}, fever doubles in {len(town.outbreak.areas)} areas around {where}.")

        alerts: list[Alert] = []
        for number in range(QUIET_DAYS, QUIET_DAYS + OUTBREAK_DAYS):
            report(range(number, number + 1))
            say(f"  {day(town.counts.start + timedelta(number))}: {town.counts.cases[0, number].sum()} cases reported")
            while len(alerts) < len(service.view.alerts()):
                for alert in new_alerts(len(alerts)):
                    alerts.append(alert)
                    say(_describe(alert))
            if alerts and exit:
                return
            time.sleep((0 if exit else 2) if day_seconds is None else day_seconds)
        if not alerts:
            raise SystemExit("episcan: the demo's outbreak raised no alert")
        say(f"The simulation is over. The dashboard stays at {service.url} until you press Ctrl-C.")
        while True:
            time.sleep(0.5)


def _address() -> str:
    try:
        socket.create_server(("127.0.0.1", 8080)).close()
    except OSError:
        return "127.0.0.1:0"
    return "127.0.0.1:8080"


def _start_broker(stack: ExitStack, folder: Path) -> str | None:
    from episcan.config.connections import Kafka
    from episcan.connectors.kafka.local import LocalBroker, broker_program, create_topics
    from episcan.daemon.demo import NOTICES_TOPIC

    if broker_program() is None:
        say("The demo extra is not installed, so this runs without a broker, and reports go over HTTP.")
        return None
    try:
        address = stack.enter_context(LocalBroker(folder / "broker")).address
    except OSError as error:
        say(f"Running without a broker, as {error}")
        return None
    topics = Kafka(bootstrap_servers=[address])
    create_topics(address, topics.counts_topic, topics.alerts_topic, topics.rejected_topic, NOTICES_TOPIC)
    say(f"Broker: {address} (noida-db, which speaks Kafka's protocol)")
    return address


def _alert_source(stack: ExitStack, service: "Service") -> Callable[[int], list["Alert"]]:
    """A function from the number of alerts seen to the next ones: from the alerts topic, where there is one."""
    from kafka import KafkaConsumer

    from episcan.connectors.messages.alerts import Alert

    if (kafka := service.setup.config.kafka) is None:
        return lambda seen: service.view.alerts()[::-1][seen:]
    consumer = KafkaConsumer(kafka.alerts_topic, **kafka.client_options(), auto_offset_reset="earliest")
    stack.callback(consumer.close)
    return lambda _: [Alert.from_json(each.value) for records in consumer.poll(200).values() for each in records]


def _settled(service: "Service", total_cases: int) -> bool:
    if service.view.stream("fever").total_cases != total_cases:
        return False
    analysis = service.view.analyses()[0]
    if analysis.status == "error":
        raise InputError(f"the demo's analysis failed: {analysis.detail}")
    return analysis.status == "settled"


def _wait(done: Callable[[], bool]) -> None:
    deadline = time.monotonic() + _PATIENCE
    while not done():
        if time.monotonic() > deadline:
            raise SystemExit(f"episcan: the service did not settle within {_PATIENCE} seconds")
        time.sleep(0.1)


def _describe(alert: "Alert") -> str:
    lines = [f"ALERT ({alert.event}): {alert.summary}"]
    if alert.event == "opened":
        for title, areas in (("Core areas", alert.core), ("Border areas", alert.border)):
            listed = first_few([f"{each.name} {each.f:.0%}" for each in areas], 10)
            lines.append(f"{title}, by F: {listed or 'none'}")
        if onset := alert.onset:
            lines.append(f"Likely onset: {day(onset.likely)} (from {day(onset.earliest)} to {day(onset.latest)})")
    return "\n" + "\n".join(textwrap.fill(line, 100, subsequent_indent="  ") for line in lines) + "\n"
