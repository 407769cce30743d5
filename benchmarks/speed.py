"""The three benchmark cases beside SaTScan and a scalar baseline: `python -m benchmarks.speed --satscan PATH`.

Our figures are the median of five runs. Run it on two cores, while nothing else does.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from statistics import median
from time import perf_counter

import numpy as np

from benchmarks import yardsticks
from benchmarks.cases import EPISCAN, NAMES, Case, Table, load
from benchmarks.peer import run_satscan
from episcan.engine import scan
from episcan.engine.kernels.records import LANES
from episcan.engine.search.scanner import Scanner

RUNS = 5
PER_CORE = {"bench-city": 20, "bench-state": 50, "bench-nation": 50}
WHOLE_PROCESS = {"bench-city": 1, "bench-state": 15, "bench-nation": 15}
SCALAR_REPLICATES = 32


def seconds(work, runs: int = RUNS) -> float:
    def once() -> float:
        began = perf_counter()
        work()
        return perf_counter() - began

    return median(once() for _ in range(runs))


def stages(case: Case, **changes) -> tuple[float, float, float]:
    """`setup + scan`, `scan` and `intensity`, after a run that loads the compiled code."""
    settings = replace(case.settings, **changes)
    scan(case.map, case.counts, replace(settings, replicates=1, intensity_replicates=1))
    runs = [scan(replace(case.map), case.counts, settings).timings for _ in range(RUNS)]
    return tuple(map(median, zip(*((each.setup + each.scan, each.scan, each.intensity) for each in runs), strict=True)))


def command(case: Case, *flags: str, **env: str) -> tuple[float, dict, int]:
    """The wall seconds, result and peak bytes of one `episcan scan` process."""
    began = perf_counter()
    with tempfile.TemporaryFile() as output:
        arguments = [EPISCAN, "scan", *case.flags, *flags, "--json"]
        process = subprocess.Popen(arguments, stdout=output, stderr=subprocess.DEVNULL, env=os.environ | env)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        took = perf_counter() - began
        output.seek(0)
        return took, json.load(output), usage.ru_maxrss * 1024


def against_satscan(table: Table, case: Case, program: Path, own: float) -> None:
    result = command(case)[1]
    peer = run_satscan(program, case, threads=2)
    assert abs(peer.llr - result["clusters"][0]["llr"]) < 1e-3, "SaTScan ran another job"
    table.row("SaTScan, two threads", case.name, f"{peer.cpu:.1f} CPU s, {peer.wall:.1f} s")
    table.at_least(
        "`setup + scan`, one thread, against SaTScan's CPU time", case.name, peer.cpu / own, PER_CORE[case.name]
    )
    for what, flags in (("without", ["--intensity-replicates", "0"]), ("with", [])):
        wall = median(command(case, *flags)[0] for _ in range(RUNS))
        label = f"Whole process on two cores, {what} the F function, against SaTScan's"
        table.at_least(label, case.name, peer.wall / wall, WHOLE_PROCESS[case.name], f"{wall:.2f} s")


def against_yardsticks(table: Table, case: Case, null: float) -> None:
    search = Scanner(case.map, case.settings)._search(case.counts)[1]
    few = range(SCALAR_REPLICATES)
    assert np.allclose(yardsticks.null_maxima(search, few), search.null_outcomes(few))
    scalar = seconds(lambda: yardsticks.null_maxima(search, few), 3) * case.settings.replicates / len(few)
    table.row(
        f"Scalar baseline, scaled up from {len(few)} replicates",
        case.name,
        f"{scalar:.2f} s ({scalar / null:.0f}× ours)",
    )

    windows, block = search.timeline.windows, range(LANES)
    batch, each = search.model.null(1, block), search.zones.chains.length.sum() * LANES / 1e9
    kernel = seconds(lambda: replace(search.zones, winners={}).strongest(batch, windows, block, None))
    kernel /= len(windows.begin) * each
    floor = seconds(lambda: yardsticks.load_and_add(search.zones), 51) / each
    measured = f"{kernel:.3f} ns, {kernel / floor:.1f}× bare loads and adds ({floor:.3f} ns)"
    table.row("Kernel, per cylinder and replicate", case.name, measured)


def two_threads(table: Table, case: Case) -> None:
    """Whole analyses, in turn, so that a change in the host's load meets both alike."""

    def analysis(threads: int) -> float:
        return seconds(lambda: scan(replace(case.map), case.counts, replace(case.settings, threads=threads)), 1)

    one, two = map(median, zip(*((analysis(1), analysis(2)) for _ in range(3 * RUNS)), strict=True))
    table.at_least("Two threads against one, for a whole analysis", case.name, one / two, 1.8, f"{two:.2f} s")


def late_report(table: Table, case: Case) -> None:
    """Each run adds one case three days back, to another area."""
    settings = replace(case.settings, threads=2)
    scanner, cases = Scanner(case.map, settings), case.counts.cases.copy()
    scanner.settle(case.counts)
    areas = iter(range(len(case.map)))

    def report():
        cases[0, -4, next(areas)] += 1
        return replace(case.counts, cases=cases)

    full = settled = 0.0
    provisional = seconds(lambda: scanner.rescore(report()), 15)
    for _ in range(3 * RUNS):  # in turn, as the two are close
        full += seconds(lambda: scan(replace(case.map), case.counts, settings), 1) / (3 * RUNS)
        settled += seconds(lambda: scanner.settle(report()), 1) / (3 * RUNS)
    measured = f"{provisional * 1000:.0f} ms, 1/{full / provisional:.0f} of a full analysis"
    table.row("One late report to a provisional result", case.name, measured, "1/30", full / provisional >= 30)
    measured = f"{settled:.2f} s, {settled / full:.2f} of a full analysis"
    table.row("One late report to a settled result", case.name, measured, "under 1", settled < full)


def every_model(table: Table, case: Case) -> None:
    controls = np.random.default_rng(1).poisson(case.map.population * 1e-4, case.counts.cases.shape)
    for model in ("poisson", "bernoulli", "expectation"):
        counts = replace(case.counts, controls=controls if model == "bernoulli" else None)
        _, null, intensity = stages(replace(case, counts=counts), model=model, threads=1)
        f_cost(table, f"{case.name}, {model}", null, intensity)


def learnt_baseline(table: Table, case: Case) -> None:
    """Whole analyses, in turn."""

    def settle(model: str, resamples: int) -> float:
        settings = replace(case.settings, model=model, intensity_replicates=resamples, threads=1)
        return seconds(lambda: scan(replace(case.map), case.counts, settings), 1)

    for what, resamples in (("with", case.settings.intensity_replicates), ("without", 0)):
        runs = [(settle("expectation", resamples), settle("permutation", resamples)) for _ in range(RUNS)]
        own, other = map(median, zip(*runs, strict=True))
        label = f"`expectation` against `permutation`, {what} the F function"
        table.row(label, case.name, f"{own:.2f} s, {own / other:.2f}×", "at most 2×", own <= 2 * other)


def f_cost(table: Table, label: str, null: float, intensity: float) -> None:
    measured = f"{intensity:.2f} s, {intensity / null:.2f}×"
    table.row("1,000 F replicates against 999 null ones", label, measured, "at most 2×", intensity <= 2 * null)


def avx2_only(table: Table, case: Case, own: float, cache: str) -> None:
    env = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi,+bmi2", "NUMBA_CACHE_DIR": cache}
    # The difference between two runs, 2,048 replicates apart, leaves out the loading of compiled code.
    flags = ("--threads", "1", "--intensity-replicates", "0", "--replicates")
    result = command(case, *flags, "999", **env)[1]
    assert result["null"] == command(case, *flags, "999")[1]["null"], "the processor changed a result"
    few, many = (min(command(case, *flags, n, **env)[1]["timings"]["scan"] for _ in range(3)) for n in ("128", "2176"))
    took = (many - few) / 2
    table.row("`scan`, one thread, AVX2 alone", case.name, f"{took:.2f} s, against {own:.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--satscan", type=Path, help="SaTScan's batch program")
    parser.add_argument("--cases", nargs="+", choices=NAMES, default=NAMES)
    options = parser.parse_args()
    table = Table()
    with tempfile.TemporaryDirectory() as cache:
        for case in map(load, options.cases):
            own, null, intensity = stages(case, threads=1)
            table.row("`setup + scan`, one thread", case.name, f"{own:.3f} s")
            if options.satscan:
                against_satscan(table, case, options.satscan.absolute(), own)
            against_yardsticks(table, case, null)
            two_threads(table, case)
            f_cost(table, f"{case.name}, {case.settings.model}", null, intensity)
            if case.name == "bench-state":
                every_model(table, case)
                learnt_baseline(table, case)
                late_report(table, case)
                avx2_only(table, case, null, cache)
    sys.exit(table.missed)


if __name__ == "__main__":
    main()
