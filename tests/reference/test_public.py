"""`episcan scan` against what SaTScan 10.3.2 finds on public data."""

import json
import math

import pytest

from tests.checkout import SHARED

FILE = SHARED / "reference" / "satscan.json"
REFERENCE = json.loads(FILE.read_text()) if FILE.exists() else {"absent": None}
LLR_TOLERANCE = 1e-3
STANDARD_ERRORS = 3.5


def flags(options, data):
    for key, value in options.items():
        yield f"--{key.replace('_', '-')}"
        yield (
            data / value if key in ("areas", "counts", "population") else ",".join(value) if key == "strata" else value
        )


@pytest.mark.parametrize("name", REFERENCE)
def test_the_same_clusters_and_null_distribution(name, data, episcan):
    options, theirs = REFERENCE[name]["options"], REFERENCE[name]["satscan"]
    ours = json.loads(episcan("scan", *flags(options, data), "--intensity-replicates", 0, "--json").stdout)

    assert len(ours["clusters"]) >= len(theirs["clusters"])
    for cluster, reference in zip(ours["clusters"], theirs["clusters"], strict=False):
        assert sorted(cluster["areas"]) == sorted(reference["areas"])
        assert [cluster[key] for key in ("start", "end", "observed")] == [
            reference[key] for key in ("start", "end", "observed")
        ]
        assert cluster["expected"] == pytest.approx(reference["expected"], abs=0.00501)
        assert cluster["llr"] == pytest.approx(reference["llr"], abs=LLR_TOLERANCE)
        p = (cluster["p_monte_carlo"] + reference["p_monte_carlo"]) / 2
        assert abs(cluster["p_monte_carlo"] - p) <= STANDARD_ERRORS * math.sqrt(p * (1 - p) / 2000) + 1e-3

    error = math.sqrt((ours["null"]["sd"] ** 2 + theirs["null_sd"] ** 2) / 999)
    assert abs(ours["null"]["mean"] - theirs["null_mean"]) <= STANDARD_ERRORS * error
