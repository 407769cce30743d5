"""What it means for a scan to agree with SaTScan's."""

import json
import math

import pytest

STANDARD_ERRORS = 3.5
REPLICATES = 999  # on each side
EXPECTED_TOLERANCE = 0.00501  # SaTScan prints two decimals


def locate(options, folder):
    """The options, with their files in a folder."""
    return options | {key: folder / options[key] for key in ("areas", "counts", "population") if key in options}


def scan(episcan, options, folder):
    """The result of the installed command."""
    options = locate(options, folder)
    options |= {"strata": ",".join(options["strata"])} if "strata" in options else {}
    flags = (f"--{key.replace('_', '-')}={value}" for key, value in options.items())
    return json.loads(episcan("scan", *flags, "--intensity-replicates", 0, "--json").stdout)


def assert_same_p_value(ours, theirs):
    p = (ours + theirs) / 2
    assert abs(ours - p) <= STANDARD_ERRORS * math.sqrt(p * (1 - p) / (2 * (REPLICATES + 1))) + 1e-3


def assert_same_null(ours, theirs):
    error = math.sqrt((ours["null"]["sd"] ** 2 + theirs["null_sd"] ** 2) / REPLICATES)
    assert abs(ours["null"]["mean"] - theirs["null_mean"]) <= STANDARD_ERRORS * error


def assert_agreement(ours, theirs, llr_tolerance):
    """The same clusters in the same order, with p-values and a null distribution within Monte Carlo error."""
    assert len(ours["clusters"]) >= len(theirs["clusters"]) > 0
    for cluster, reference in zip(ours["clusters"], theirs["clusters"], strict=False):
        assert sorted(cluster["areas"]) == sorted(reference["areas"])
        for key in ("start", "end", "observed"):
            assert cluster[key] == reference[key]
        assert cluster["expected"] == pytest.approx(reference["expected"], abs=EXPECTED_TOLERANCE)
        assert cluster["llr"] == pytest.approx(reference["llr"], abs=llr_tolerance)
        assert_same_p_value(cluster["p_monte_carlo"], reference["p_monte_carlo"])
    assert_same_null(ours, theirs)
