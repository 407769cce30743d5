"""`episcan satscan` gives SaTScan's clusters, in SaTScan's files.

The figures are those of SaTScan 10.3.2 on its three sample jobs. The jobs are rebuilt from the public data sets, and
also run as they ship where `EPISCAN_TEST_SATSCAN_SAMPLES` names SaTScan's `sample_data` folder.
`tests/reference` compares jobs on invented data, some of which serve here too.
"""

import json
import os
import re
from dataclasses import replace
from pathlib import Path

import pytest

from episcan.connectors.settings import load_config
from tests.reference.cases import CASES, recorded
from tests.reference.jobs import write_job

JOBS = {
    "fever": "StartDate=2001/11/1 EndDate=2001/11/24 PrecisionCaseTimes=3 AnalysisType=4 ModelType=2 "
    "TimeAggregationUnits=3 TimeAggregationLength=1 MaxTemporalSizeInterpretation=1 MaxTemporalSize=7 "
    "UseDistanceFromCenterOption=y MaxSpatialSizeInDistanceFromCenter=3",
    "brain": "StartDate=1973/1/1 EndDate=1991/12/31 PrecisionCaseTimes=1 AnalysisType=3 ModelType=0 "
    "TimeAggregationUnits=1 TimeAggregationLength=1 PopulationFile=job.pop",
    "humberside": "PrecisionCaseTimes=0 AnalysisType=1 ModelType=1 CoordinatesType=0 ControlFile=job.ctl",
}
RECORDS = {
    "fever": ("nyc-fever", {"geo": "areas area lat lon", "cas": "counts area count date"}),
    "brain": (
        "nm-brain",
        {
            "geo": "areas area lat lon",
            "cas": "counts area count date age_group sex",
            "pop": "population area date population age_group sex",
        },
    ),
    "humberside": ("humberside", {"geo": "areas area x y", "cas": "counts area count", "ctl": "counts area controls"}),
}
INVENTED = ("permutation-radius", "poisson-retrospective", "bernoulli-spatial")
SAMPLES = {
    "fever": "NYCSpaceTimePermutation.prm",
    "brain": "NewMexicoSpaceTimePoisson.prm",
    "humberside": "NHumbersideSpatialBernoulli.prm",
}
STATISTICS = {
    "fever": ["3.845418", "3.164201", "2.137259"],
    "brain": ["10.979758", "5.684828"],
    "humberside": ["4.836516", "4.836516", "3.712697", "3.712697"],
}
# A * stands for what depends on random numbers, or on which of two tied clusters comes first.
FIRST_CLUSTER = {
    "fever": "1 11418 40.699240 -73.831760 2.90 5.25 2001/11/22 2001/11/24 9 3.845418 * * 4 0.67 5.97 F",
    "brain": "1 Torrance 34.764079 -106.003634 125.60 230.17 1985/1/1 1989/12/31 9 10.979758 * 236 176.22 1.34 1.42 "
    "674891.72 F",
    "humberside": "1 * * * * 8.06 * * 4 4.836516 * 4 1.22 3.27 3.43 4.00 F",
}
SECOND_LOCATION = {
    "fever": "11415 1 * * 4 0.67 5.97 1 0.13 7.46 40.707840 -73.829990 F",
    "brain": "Bernalillo 1 * 236 176.22 1.34 1.42 674891.72 132 109.27 1.21 1.23 427481.72 35.101046 -106.612469 F",
    "humberside": "* 1 * 4 1.22 3.27 3.43 4.00 1 0.31 3.27 3.31 1.00 * * F",
}


def build(name, data, folder, more=""):
    source, files = RECORDS[name]
    write_job(data / source, folder, files, dict(each.split("=") for each in f"{JOBS[name]} {more}".split()))
    return folder / "job.prm"


@pytest.fixture
def invented_job(invented, tmp_path):
    def write(name, **more):
        case = replace(CASES[name], job_only=CASES[name].job_only | more)
        case.write_job(invented(case.region), tmp_path)
        return tmp_path / "job.prm"

    return write


def rows(path):
    return [line.split() for line in path.read_text().splitlines()]


def masked(row, pattern):
    return " ".join("*" if want == "*" else cell for cell, want in zip(row, pattern.split(), strict=True))


def check_results(name, folder):
    clusters, locations = rows(folder / "out.col.txt"), rows(folder / "out.gis.txt")
    assert masked(clusters[0], FIRST_CLUSTER[name]) == FIRST_CLUSTER[name]
    assert masked(locations[1], SECOND_LOCATION[name]) == SECOND_LOCATION[name]
    assert len(locations) == sum(int(row[8]) for row in clusters)
    check_summary(folder, clusters, STATISTICS[name])


def check_summary(folder, clusters, wanted):
    text = (folder / "out.txt").read_text()
    statistics = re.findall(r"(?:Test statistic|Log likelihood ratio)\.+: (\S+)", text)
    assert statistics == [row[9] for row in clusters]
    assert statistics[: len(wanted)] == wanted
    assert "not a significance test" in text
    header, *values = rows(folder / "out.f.txt")
    assert header[:4] == ["LOC_ID", "START_DATE", "F", "ALARM"]
    assert sum(float(row[3]) for row in values if row[0] == clusters[0][1]) > 0.05


def recorded_statistics(name):
    return [f"{cluster['llr']:.6f}" for cluster in recorded(name)["clusters"]]


@pytest.mark.parametrize("name", INVENTED)
def test_the_summary_and_the_f_function_match_the_tables(episcan, invented_job, tmp_path, name):
    episcan("satscan", invented_job(name, PrintAsciiColumnHeaders="n"))
    clusters = rows(tmp_path / "out.col.txt")
    assert len(rows(tmp_path / "out.gis.txt")) == sum(int(row[8]) for row in clusters)
    check_summary(tmp_path, clusters, recorded_statistics(name))


@pytest.mark.parametrize("name", JOBS)
def test_rebuilt_sample_jobs(episcan, data, tmp_path, name):
    episcan("satscan", build(name, data, tmp_path))
    check_results(name, tmp_path)


@pytest.mark.parametrize("name", JOBS)
def test_sample_jobs_as_they_ship(episcan, tmp_path, name):
    if not (folder := os.environ.get("EPISCAN_TEST_SATSCAN_SAMPLES")):
        pytest.skip("EPISCAN_TEST_SATSCAN_SAMPLES does not name SaTScan's sample_data folder")
    episcan("satscan", Path(folder, SAMPLES[name]), tmp_path / "out.txt")
    check_results(name, tmp_path)


def check_chosen_p_value(folder, top):
    """Of a prospective job with intervals of two years."""
    first = dict(zip(*rows(folder / "out.col.txt")[:2], strict=True))
    assert list(first)[9:14] == ["LLR", "P_VALUE", "RECURR_INT", "GBL_PVALUE", "OBSERVED"]
    assert float(first["P_VALUE"]) == top["p_monte_carlo"]
    assert int(first["RECURR_INT"]) == round(2 * 365.2425 / top["p_monte_carlo"])


def test_headers_and_the_chosen_p_value(episcan, invented_job, tmp_path):
    job = invented_job("poisson-two-year-intervals", ReportGumbel="y", MonteCarloReps=99)
    check_chosen_p_value(tmp_path, json.loads(episcan("satscan", job, "--json").stdout)["clusters"][0])


def test_longer_intervals_headers_and_the_chosen_p_value(episcan, data, tmp_path):
    job = build(
        "brain", data, tmp_path, "PrintAsciiColumnHeaders=y PValueReportType=1 ReportGumbel=y MonteCarloReps=99"
    )
    job.write_text(job.read_text().replace("Length=1", "Length=2").replace("AnalysisType=3", "AnalysisType=4"))
    (top, *_) = json.loads(episcan("satscan", job, "--json").stdout)["clusters"]
    assert (top["start"], top["end"], top["llr"]) == ("1984-01-01", "1991-12-31", pytest.approx(7.855247, abs=1e-6))
    check_chosen_p_value(tmp_path, top)


def test_ellipses(episcan, data, tmp_path):
    episcan("satscan", build("humberside", data, tmp_path, "SpatialWindowShapeType=1 MonteCarloReps=0"))
    pattern = "1 p002 4820 4457 52.74 263.68 -36.00 5.00 368.66 * * 9 7.054443 5.258072 n/a 8 2.75 2.91 3.19 9.00 F"
    assert masked(rows(tmp_path / "out.col.txt")[0], pattern) == pattern


def test_a_result_never_replaces_an_input(episcan, invented_job, tmp_path):
    job = invented_job("permutation-radius")
    assert "one of the input files" in episcan("satscan", job, tmp_path / "job.cas", code=2).stderr


def check_conversion(episcan, job, statistics):
    episcan("satscan", job, "--to-config")
    assert "--force" in episcan("satscan", job, "--to-config", code=2).stderr
    config = load_config(job.with_suffix(".toml"))
    files, stream, analysis = config.maps["job"], config.streams["job"], config.analyses["job"]
    values = analysis.scan.to_dict() | {"replicates": 0, "intensity_replicates": 0, "history": analysis.history}
    values |= {"areas": files.areas, "population": files.population, "counts": job.with_name("job-counts.csv")}
    values |= {"period": stream.period, "start": stream.start, "strata": ",".join(stream.strata) or None}
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in values.items() if value is not None]
    clusters = json.loads(episcan("scan", *flags, "--json").stdout)["clusters"]
    assert [f"{cluster['llr']:.6f}" for cluster in clusters[: len(statistics)]] == statistics


@pytest.mark.parametrize("name", INVENTED)
def test_converted_jobs_give_the_same_clusters(episcan, invented_job, name):
    check_conversion(episcan, invented_job(name), recorded_statistics(name))


@pytest.mark.parametrize("name", JOBS)
def test_converted_sample_jobs_give_the_same_clusters(episcan, data, tmp_path, name):
    check_conversion(episcan, build(name, data, tmp_path), STATISTICS[name])
