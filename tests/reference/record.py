"""Record what SaTScan finds in the cases: `python -m tests.reference.record /path/to/satscan [CASE ...]`.

The program is SaTScan's batch executable, from satscan.org. With no case named, it runs them all.
"""

import json
import re
import statistics
import sys
import tempfile
from datetime import datetime
from pathlib import Path

from benchmarks.peer import run_job
from tests.invented import REGIONS, digest
from tests.reference.cases import CASES, RECORD
from tests.reference.jobs import by_column, read_lines

CREDIT = (
    "Figures computed by SaTScan on the invented data of tests/invented.py. SaTScan is a trademark of Martin "
    "Kulldorff, and was developed by him and Information Management Services Inc.: https://www.satscan.org"
)
CLUSTERS, LOCATIONS = 3, 3
_OUTPUT = {
    "MostLikelyClusterEachCentroidASCII": "y",
    "CensusAreasReportedClustersASCII": "y",
    "SaveSimLLRsASCII": "y",
    "NumberParallelProcesses": 1,
    "LogRunToHistoryFile": "n",
}


def _cluster(row, locations):
    start, end = (str(datetime.strptime(row[name], "%Y/%m/%d").date()) for name in ("START_DATE", "END_DATE"))
    return {
        "areas": " ".join(sorted(each["LOC_ID"] for each in locations if each["CLUSTER"] == row["CLUSTER"])),
        "start": start,
        "end": end,
        "observed": int(row["OBSERVED"]),
        "expected": float(row["EXPECTED"]),
        "llr": float(row.get("LLR") or row["TEST_STAT"]),
        "p_monte_carlo": float(row["P_VALUE"]),
    }


def record(program, case, folder):
    options = case.write_job(REGIONS[case.region].write(folder), folder)
    report = run_job(program, folder, options | _OUTPUT)
    clusters, locations = read_lines(folder / "out.col.txt")[: 1 + CLUSTERS], read_lines(folder / "out.gis.txt")
    maxima = [float(line) for line in read_lines(folder / "out.llr.txt")[1:]]
    assert len(maxima) == options["MonteCarloReps"]
    return {
        "version": re.search(r"SaTScan v(\S+)", report)[1],
        "data": digest(folder),
        "options": " ".join(f"{name}={value}" for name, value in options.items()),
        "clusters": [_cluster(row, by_column(locations)) for row in by_column(clusters)],
        "null_mean": round(statistics.mean(maxima), 3),
        "null_sd": round(statistics.stdev(maxima), 3),
        "col": clusters,
        "gis": locations[: 1 + LOCATIONS],
    }


def main(program, *names):
    recorded = json.loads(RECORD.read_text())["cases"] if names else {}
    for name in names or CASES:
        print(name, file=sys.stderr)
        with tempfile.TemporaryDirectory() as folder:
            recorded[name] = record(Path(program).resolve(), CASES[name], Path(folder))
    cases = {name: recorded[name] for name in CASES if name in recorded}
    RECORD.write_text(json.dumps({"credit": CREDIT, "cases": cases}, indent=1) + "\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
