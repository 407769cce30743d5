"""How long `episcan send --mode sync` takes for a large line list, until it is applied: `python -m benchmarks.sync`.

The service runs beside it, with an analysis of the stream. The second night has 1% of its cases changed.
"""

import argparse
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from episcan.connectors.kafka.local import LocalBroker
from tests import town
from tests.servers import EPISCAN, Daemon, Postgres, Topics

SECONDS, AREAS, DAYS = 30, 850, 90


def _nights(folder: Path, cases: int) -> list[tuple[Path, str]]:
    """Each night's file, and the numbers that its sync must print."""
    draw, third = random.Random(1), cases // 300

    def case(number: int) -> dict[str, str]:
        area, day = draw.randrange(AREAS), draw.randrange(DAYS)
        return {"case_id": f"C{number:08}", "area": f"{area:03}", "date": town.day(day), "sex": draw.choice("FM")}

    first = list(map(case, range(cases)))
    moved = [each | {"area": f"{(int(each['area']) + 1) % AREAS:03}"} for each in first[third : 2 * third]]
    second = [*moved, *first[2 * third :], *map(case, range(cases, cases + third))]
    return [
        (town.write_rows(folder / "first.csv", first), f"{cases:,} new, 0 changed, 0 withdrawn"),
        (town.write_rows(folder / "second.csv", second), f"{third:,} new, {third:,} changed, {third:,} withdrawn"),
    ]


def _seconds(service: Daemon, file: Path, numbers: str, cases: int) -> float:
    began = time.perf_counter()
    done = subprocess.run([EPISCAN, "send", service.settings, file, "--mode", "sync"], capture_output=True, text=True)
    seconds = time.perf_counter() - began
    if not done.stdout.startswith(numbers) or service.get("streams/fever")["total_cases"] != cases:
        raise SystemExit(f"expected {numbers}, but:\n{done.stdout}{done.stderr}")
    return seconds


def main() -> int:
    """Print a table, and return 1 if the target is missed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=500_000)
    cases, slowest = parser.parse_args().cases, 0.0
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the servers are stopped
    print(f"| Store | Through | First night, seconds | Second night (target {SECONDS}) |\n|---|---|--:|--:|")
    with tempfile.TemporaryDirectory() as name, LocalBroker(Path(name, "broker")) as broker, Postgres() as postgres:
        folder = Path(name)
        nights, tables = _nights(folder, cases), town.tables(folder, analysis={"history": DAYS})
        town.write_map(folder, [f"{area:03}" for area in range(AREAS)])
        for store, through in ((store, through) for store in ("SQLite", "PostgreSQL") for through in ("HTTP", "Kafka")):
            url = f"sqlite:///{through}.db" if store == "SQLite" else postgres.database()
            kafka = Topics(broker.address).settings | {"session_timeout_ms": None} if through == "Kafka" else None
            service = Daemon(folder, tables | {"store": {"url": url}, "kafka": kafka})
            try:
                service.start()
                first, second = (_seconds(service, *night, cases) for night in nights)
            finally:
                service.kill()
            print(f"| {store} | {through} | {first:.1f} | {second:.1f} |", flush=True)
            slowest = max(slowest, second)
    return int(slowest > SECONDS)


if __name__ == "__main__":
    sys.exit(main())
