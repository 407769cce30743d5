"""`episcan scan`, `episcan satscan` and the Python API against what SaTScan finds on invented data.

`satscan.json` has its figures, with the version and options of each run. `record.py` writes that file.
"""

import json

import pytest

from episcan import engine
from episcan.connectors.files import Files
from tests.invented import digest
from tests.reference.agreement import assert_agreement, assert_same_p_value, locate, scan
from tests.reference.cases import CASES, recorded
from tests.reference.jobs import by_column, read_lines

SCANS = [name for name, case in CASES.items() if not case.job_only]
LLR_TOLERANCE = 1e-6  # SaTScan prints six decimals
SURELY_LISTED = 0.99  # a job lists a cluster only if it beats a replicate, which above this p-value is left to chance
RANDOM = {"P_VALUE", "RECURR_INT"}
OF_THE_CENTRE = {"LOC_ID", "X", "Y", "LATITUDE", "LONGITUDE", "RADIUS", "E_MINOR", "E_MAJOR", "E_ANGLE", "E_SHAPE"}


def assert_same_row(ours, theirs):
    """Where several centres give the same zone, the two programs may name different ones."""
    assert list(ours) == list(theirs)
    free = RANDOM if ours["LOC_ID"] == theirs["LOC_ID"] else RANDOM | OF_THE_CENTRE
    assert {name: ours[name] for name in ours.keys() - free} == {name: theirs[name] for name in theirs.keys() - free}
    assert_same_p_value(float(ours["P_VALUE"]), float(theirs["P_VALUE"]))


@pytest.mark.parametrize("name", CASES)
def test_the_data_and_the_job_are_those_that_satscan_ran(name, invented, tmp_path):
    """If this fails, the generator or the case has changed, and the other failures here say nothing of the product."""
    source = invented(CASES[name].region)
    assert digest(source) == recorded(name)["data"]
    CASES[name].write_job(source, tmp_path)
    assert read_lines(tmp_path / "job.prm")[1:] == recorded(name)["options"].split()


@pytest.mark.parametrize("name", SCANS)
def test_a_scan_has_the_same_clusters_and_null_distribution(name, invented, episcan):
    ours = scan(episcan, CASES[name].scan_options(), invented(CASES[name].region))
    assert_agreement(ours, recorded(name), LLR_TOLERANCE)


@pytest.mark.parametrize("name", SCANS)
def test_so_has_a_scan_from_python(name, invented):
    case = CASES[name]
    options = locate(case.scan_options(), invented(case.region))
    dataset = Files(**{key: value for key, value in options.items() if key not in case.keys}).read()
    settings = engine.Settings(**case.keys, intensity_replicates=0)
    assert_agreement(engine.scan(dataset.map, dataset.counts()[0], settings).to_dict(), recorded(name), LLR_TOLERANCE)


@pytest.mark.parametrize("name", CASES)
def test_a_job_writes_the_same_tables(name, invented, episcan, tmp_path):
    CASES[name].write_job(invented(CASES[name].region), tmp_path)
    with (tmp_path / "job.prm").open("a") as job:
        job.write("CalculateOliveira=y\nNumBootstrapReplications=10\n")  # SaTScan has no F function to compare with
    theirs = recorded(name)
    theirs["clusters"] = [each for each in theirs["clusters"] if each["p_monte_carlo"] <= SURELY_LISTED]
    assert_agreement(json.loads(episcan("satscan", tmp_path / "job.prm", "--json").stdout), theirs, LLR_TOLERANCE)

    clusters = by_column(read_lines(tmp_path / "out.col.txt"))
    for rank, reference in enumerate(by_column(theirs["col"])[: len(theirs["clusters"])]):
        assert_same_row(clusters[rank], reference)
    locations = {row["LOC_ID"]: row for row in by_column(read_lines(tmp_path / "out.gis.txt"))}
    for reference in by_column(theirs["gis"]):
        assert_same_row(locations[reference["LOC_ID"]], reference)
