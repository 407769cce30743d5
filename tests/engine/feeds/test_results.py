"""Faults in a scan's result."""

import json
from dataclasses import replace

import numpy as np
import pytest

from episcan.engine import Result, Settings, scan
from episcan.engine.search.scanner import Scanner
from tests.engine.feeds.towns import DAYS, MAP, counted, day, hold_back, visits

PEOPLED = replace(MAP, population=np.ones(len(MAP)))
SETTINGS = Settings(max_window=7, replicates=99, intensity_replicates=0)


@pytest.mark.parametrize("model", ["poisson", "permutation", "expectation"])
def test_a_result_holds_the_faults_that_reach_its_windows(model):
    cube = hold_back(hold_back(visits(), 1, 50, 55), 0, DAYS - 6, DAYS - 1, [DAYS - 1])
    scanner = Scanner(PEOPLED, replace(SETTINGS, model=model))
    result = scanner.settle(counted(cube))
    assert [(each.kind, each.start) for each in result.faults] == [
        ("source_quiet", day(DAYS - 6)),
        ("backlog_dump", day(DAYS - 1)),
    ]
    assert Result.from_dict(json.loads(json.dumps(result.to_dict()))).faults == result.faults
    assert scanner.rescore(counted(cube)).faults == result.faults


def test_a_fault_is_a_warning_only_where_it_touches_a_cluster():
    cube = hold_back(hold_back(visits(), 3, DAYS - 6, DAYS - 3), 0, DAYS - 6, DAYS - 1, [DAYS - 1])
    result = scan(PEOPLED, counted(cube), replace(SETTINGS, max_clusters=1))
    assert [each.text in result.warnings for each in result.faults] == [False, False, True]


def test_a_result_with_no_fault_does_not_mention_them():
    values = scan(PEOPLED, counted(visits()), SETTINGS).to_dict()
    assert "faults" not in values
    assert Result.from_dict(values).faults == ()


def test_an_outbreak_that_one_hospital_sees_is_found():
    cube = visits()
    cube[-6:, :, 0] *= 2
    result = scan(PEOPLED, counted(cube), replace(SETTINGS, model="expectation"))
    assert "A00" in result.clusters[0].areas
    assert result.clusters[0].p_value < 0.01
    assert [each.kind for each in result.faults] == ["source_doubled"]
