"""The fault campaign: `EPISCAN_TEST_KAFKA_HOME=DIR python -m benchmarks.faults`.

Rigs run side by side, each with Apache Kafka, PostgreSQL and its synchronous standby, and two instances with leases of
4 s and sessions of 6 s. Reports and alerts flow while faults strike, one after another. After each, a report in every
partition must be counted within 60 s, and every cell must equal what the broker acknowledged. At the end the result
must equal `episcan scan`, and each alert must have reached the webhook and the topic under one id.

The seed fixes the faults, their order, victims and lengths, but not what the service is doing when they strike.
"""

import argparse
import json
import math
import multiprocessing
import os
import random
import shutil
import signal
import statistics
import sys
import tempfile
import time
import traceback
from collections import Counter
from pathlib import Path

from benchmarks.faults_kinds import KINDS, deal
from benchmarks.faults_rig import Rig
from episcan.connectors.kafka.local import LocalBroker
from tests import brokers, forked
from tests.faults.drill import Drill
from tests.faults.storm import weather

forked.preload(Rig.__module__, deal.__module__)


def run_rig(folder: Path, seed: str, plan: list[int], deadline: float) -> None:
    """Add a line to the folder's journal for each fault, and one for the final checks."""
    os.setsid()  # Ctrl-C then reaches only the parent, whose SIGTERM lets the rig stop its servers in order
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    folder.mkdir()
    with Rig(folder) as rig, (folder / "journal.jsonl").open("w", buffering=1) as journal:

        def record(entry: dict) -> None:
            print(json.dumps(entry | {"broken": rig.broken}), file=journal)
            for text in rig.broken:
                print(f"Seed {seed}, {entry['at']}, {entry['what']}: {text}", file=sys.stderr, flush=True)
            rig.broken.clear()

        def begin(what: str) -> dict:
            return {"at": time.strftime("%H:%M:%S", time.gmtime()), "what": what}

        entry = begin("the start")
        try:
            rig.start(random.Random(seed), len(plan))
            for number, kind in enumerate((KINDS[each] for each in plan), 1):
                if time.time() > deadline:
                    print(f"Seed {seed}: out of time after {number - 1} of {len(plan)} faults", file=sys.stderr)
                    break
                entry = begin(f'fault {number}, "{kind.name}"')
                rig.feed.next_day()
                entry["what"] += f" ({kind.strike(rig, random.Random(f'{seed}/{number}'))})"
                entry["resumed"], entry["caught up"] = rig.recover()
                record(entry | {"kind": kind.name, "rebuilt": rig.read_logs()})
            entry = begin("the final checks")
            entry["totals"] = rig.verify()
            rig.read_logs()
        except Exception:
            rig.broken.append(f"the rig stopped: {traceback.format_exc()}")
        record(entry)


def campaign(folder: Path, plans: dict[int, list[int]], seed: int, deadline: float) -> list[dict]:
    """The entries of all the rigs' journals."""
    folders = {number: folder / f"rig-{number}" for number in plans}
    process = multiprocessing.get_context("spawn").Process
    rigs = [process(target=run_rig, args=(folders[n], f"{seed}/{n}", plan, deadline)) for n, plan in plans.items()]
    try:
        for each in rigs:
            each.start()
        for each in rigs:
            each.join()
    except KeyboardInterrupt:
        for each in filter(lambda each: each.is_alive(), rigs):
            each.terminate()
        for each in filter(lambda each: each.pid, rigs):
            each.join()
    journals = (file for each in folders.values() for file in each.glob("journal.jsonl"))
    return [json.loads(line) for file in journals for line in file.read_text().splitlines()]


def table(entries: list[dict]) -> str:
    """Resumed: a report in every partition is counted. All done: no alert is left to raise or deliver either."""
    lines = ["| Fault | Times | Resumed, median s | Longest s | All done, longest s | Rebuilds | Broken |"]
    lines += ["|---|" + "---:|" * 6]
    faults = [each for each in entries if "kind" in each]
    groups = {kind.name: [each for each in faults if each["kind"] == kind.name] for kind in KINDS} | {"All": faults}
    for name, found in groups.items():
        if resumed := [each["resumed"] for each in found]:
            seconds = (statistics.median(resumed), max(resumed), max(each["caught up"] for each in found))
            counts = (sum(each["rebuilt"] for each in found), sum(bool(each["broken"]) for each in found))
            cells = (name, f"{len(found):,}", *(f"{each:.1f}" for each in seconds), *map(str, counts))
            lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def storm(folder: Path, kills: int, seed: int) -> None:
    """Kill one instance on SQLite again and again. It raises `AssertionError` if a promise is broken."""
    store = f"sqlite:///{folder / 'store.db'}"
    with LocalBroker(folder / "broker") as broker, Drill(folder, store, broker.address) as drill:
        service = drill.instance()
        outbreaks = weather(drill, [service], kills, seed)
        alerts = drill.verify(service, signals=outbreaks)
        print(
            f"{kills:,} kills: {len(drill.sent):,} reports counted once, and {len(alerts):,} alerts under one id each."
        )


def main() -> int:
    """Print a table by kind of fault, and return 1 if a promise is broken."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=4, help="rigs, which share the faults")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--minutes", type=float, default=math.inf, help="after which it goes to the final checks")
    parser.add_argument("--rig", type=int, help="run only this one of them, from 1")
    parser.add_argument("--only", default="", metavar="TEXT", help="only the kinds of fault with this in their name")
    parser.add_argument("--keep", action="store_true", help="keep the logs though all went well")
    parser.add_argument("--sqlite", type=int, metavar="KILLS", help="instead, kill one instance on SQLite and noida-db")
    options = parser.parse_args()
    if not (options.sqlite or brokers.HOME):
        parser.error("set EPISCAN_TEST_KAFKA_HOME to the folder of an unpacked Apache Kafka")
    if not any(options.only.lower() in kind.name.lower() for kind in KINDS):
        parser.error(f"--only fits none of: {'; '.join(kind.name for kind in KINDS)}")
    if not 1 <= (options.rig or 1) <= options.jobs <= options.faults:
        parser.error("each rig needs a fault, and --rig must be at most --jobs")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the servers are stopped
    folder, began = Path(tempfile.mkdtemp(prefix="episcan-faults-")), time.monotonic()
    print(f"The logs are in {folder}", file=sys.stderr, flush=True)
    if options.sqlite:
        storm(folder, options.sqlite, options.seed)
    else:
        hands = enumerate(deal(options.faults, options.jobs, options.seed, options.only), 1)
        plans = {number: plan for number, plan in hands if options.rig in (None, number)}
        entries = campaign(folder, plans, options.seed, time.time() + 60 * options.minutes)
        verified = [Counter(each["totals"]) for each in entries if "totals" in each]
        totals = ", ".join(f"{name}: {count:,}" for name, count in sum(verified, Counter()).items())
        print(f"{table(entries)}\n\nSeed {options.seed}, {(time.monotonic() - began) / 60:.1f} minutes.")
        print(f"{len(verified)} of {len(plans)} rigs passed the final checks. {totals.capitalize()}")
        if len(verified) < len(plans) or any(each["broken"] for each in entries):
            print(f"FAILED. The journals in {folder} name each fault; --rig runs one rig's again.")
            return 1
    if not options.keep:
        shutil.rmtree(folder)
    return 0


if __name__ == "__main__":
    sys.exit(main())
