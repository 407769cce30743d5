"""Any parameter file, with any data files, is a job or is refused."""

from episcan.connectors.satscan import parameters
from episcan.connectors.satscan.job import read_job
from tests.fuzz.noise import attempt, few, fuzzed, mutated_bytes, mutated_text, token, written

OPTIONS = {
    "CaseFile": "a.cas",
    "ControlFile": "a.ctl",
    "PopulationFile": "a.pop",
    "CoordinatesFile": "a.geo",
    "PrecisionCaseTimes": "3",
    "StartDate": "2001/1/1",
    "EndDate": "2003/12/31",
    "TimeAggregationLength": "1",
    "ReportGiniClusters": "n",
}
FILES = {
    "a.geo": "A 1 1\nB 1.5 0\nC 2 3\n",
    "a.cas": "A 1 2001/11/1 f\nB 2 11/4/2002 m\nC 4 03/11/10 f\n",
    "a.ctl": "A 9 2001/11/1\nB 7 2002/4/11\n",
    "a.pop": "".join(f"{area} {year} 900 {sex}\n" for area in "ABC" for year in (2001, "2003/7/1") for sex in "fm"),
}
VARIANTS = [
    {},
    {"SpatialWindowShapeType": "1", "CoordinatesType": "0", "NonCompactnessPenalty": "2"},
    {"AdjustForEarlierAnalyses": "y", "ProspectiveStartDate": "2003/1/31", "AnalysisType": "4"},
    {"UseDistanceFromCenterOption": "y", "MaxSpatialSizeInDistanceFromCenter": "3"},
    {"MaxTemporalSizeInterpretation": "1", "MaxTemporalSize": "1", "TimeAggregationLength": "2"},
    {"TimeTrendAdjustmentType": "4", "ModelType": "0", "AnalysisType": "3"},
    {"AdjustForWeeklyTrends": "y", "TimeAggregationUnits": "3", "AnalysisType": "4"},
    {"PrecisionCaseTimes": "4", "TimeAggregationUnits": "4", "StartDate": "-3", "EndDate": "3000"},
    {"CaseFile-SourceType": "0", "CaseFile-SourceFieldMap": "1,oneCount,3,4", "CaseFile-SourceDelimiter": ""},
]
SOURCE = ("Type", "Delimiter", "Grouper", "Skip", "FirstRowHeader", "FieldMap", "LinelistFieldMap")
NAMES = [*parameters._FOLLOWED.split(), *(f"CaseFile-Source{each}" for each in SOURCE), "UseGridFile", "CaseFile2"]


@fuzzed(120)
def test_jobs(folder, random):
    chosen = {"AnalysisType": "134", "ModelType": "012", "CoordinatesType": "01", "TimeAggregationUnits": "123"}
    options = OPTIONS | {name: random.choice(codes) for name, codes in chosen.items()} | random.choice(VARIANTS)
    files = dict(FILES)
    if options["ModelType"] == "2" and options["AnalysisType"] == "1":
        options["AnalysisType"] = "3"
    if options["PrecisionCaseTimes"] == "4":
        files |= {"a.cas": "A 1 -2\nB 2 7\n", "a.ctl": "A 5 2\n", "a.pop": "A 0 9\nB unspecified 9\nC 1 9\n"}
    for _ in few(random):
        if random.random() < 0.6:
            name = random.choice(random.choice([NAMES, list(options)]))
            options[name] = random.choice([token(random), token(random), random.choice("01234yn")])
        else:
            name = random.choice(list(files))
            files[name] = mutated_text(random, files[name])
    text = "[Input]\n" + "".join(f"{name}={value}\n" for name, value in options.items())
    files["a.prm"] = mutated_text(random, text) if random.random() < 0.1 else text
    for name, text in files.items():
        written(folder / name, mutated_bytes(random, text.encode()) if random.random() < 0.02 else text)
    if job := attempt(read_job, folder / "a.prm", skip_unknown=random.random() < 0.2):
        assert job.counts.cases.shape[1:] == (len(job.calendar), len(job.map))
        attempt(lambda: job.inputs)
