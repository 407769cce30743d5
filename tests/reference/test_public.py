"""`episcan scan` against what SaTScan 10.3.2 finds on public data."""

import json

import pytest

from tests.checkout import SHARED
from tests.reference.agreement import assert_agreement, scan

FILE = SHARED / "reference" / "satscan.json"
REFERENCE = json.loads(FILE.read_text()) if FILE.exists() else {"absent": None}
LLR_TOLERANCE = 1e-3


@pytest.mark.parametrize("name", REFERENCE)
def test_the_same_clusters_and_null_distribution(name, data, episcan):
    ours = scan(episcan, REFERENCE[name]["options"], data)
    assert_agreement(ours, REFERENCE[name]["satscan"], LLR_TOLERANCE)
