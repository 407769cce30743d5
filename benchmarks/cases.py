"""The three benchmark cases of the reference results, and the table that benchmarks print."""

import json
import os
import platform
import re
import sys
from dataclasses import dataclass
from pathlib import Path

from episcan.connectors.files import Files
from episcan.engine import Counts, Map, Settings

SHARED = Path(__file__).resolve().parents[2] / "shared"
NAMES = ("bench-city", "bench-state", "bench-nation")
EPISCAN = str(Path(sys.executable).with_name("episcan"))


@dataclass(frozen=True)
class Case:
    name: str
    map: Map
    counts: Counts
    settings: Settings
    flags: list[str]


def load(name: str) -> Case:
    reference = SHARED / "reference" / "satscan.json"
    if not reference.exists():
        raise SystemExit(f"the benchmarks need the public data sets at {SHARED}")
    options = json.loads(reference.read_text())[name]["options"]
    options |= {key: SHARED / "data" / options[key] for key in ("areas", "counts")}
    flags = [part for key, value in options.items() for part in (f"--{key.replace('_', '-')}", str(value))]
    dataset = Files(**{name: options.pop(name) for name in ("areas", "counts", "period")}).read()
    map, (counts, _) = dataset.map, dataset.counts()
    assert (options.pop("start"), options.pop("end")) == (str(counts.start), str(counts.end))
    return Case(name, map, counts, Settings(**options), flags)


class Table:
    """Prints Markdown rows as they are measured, and remembers whether a target was missed."""

    def __init__(self) -> None:
        self.missed = False
        info = Path("/proc/cpuinfo")
        model = re.search("model name.*: (.*)", info.read_text() if info.exists() else "")
        print(f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores\n")
        print("| What | Case | Measured | Target |\n|---|---|---|---|", flush=True)

    def row(self, what: str, case: str, measured: str, target: str = "", met: bool = True) -> None:
        self.missed |= not met
        print(f"| {what} | {case} | {measured} | {target}{'' if met else ' **missed**'} |", flush=True)

    def at_least(self, what: str, case: str, factor: float, target: float, note: str = "") -> None:
        measured = f"{factor:.{0 if factor >= 20 else 1 if factor >= 3 else 2}f}×" + (f" ({note})" if note else "")
        self.row(what, case, measured, f"{target:g}×", factor >= target)
