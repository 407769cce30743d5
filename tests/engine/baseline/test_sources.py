"""Expected counts from the sources that are reporting."""

from dataclasses import replace

import numpy as np
import pytest

from episcan.engine import Settings, detectors, scan
from episcan.engine.settings import DetectorSettings
from tests.engine.feeds.towns import DAYS, MAP, NAMES, counted, hold_back, visits

SETTINGS = Settings(model="expectation", max_window=7, replicates=199, intensity_replicates=0, threads=1)
ALERT = 100


@pytest.fixture(params=["scan", "cusum"])
def strongest(request):
    def run(cube, names=NAMES):
        task = detectors.Task(MAP, SETTINGS, DetectorSettings(detector=request.param), arl0=ALERT, history=len(cube))
        clusters = detectors.build(task).settle(counted(cube, names)).clusters
        return (clusters[0].recurrence_interval, set(clusters[0].areas)) if clusters else (1, set())

    return run


@pytest.mark.parametrize("ago", [2, 6, 12, 40])
def test_a_hospital_that_joins_is_no_outbreak(strongest, ago):
    cube = hold_back(visits(), 0, 0, DAYS - ago)
    assert strongest(cube)[0] < ALERT
    assert ago > 12 or strongest(cube, ())[0] > ALERT


def test_nor_is_one_that_brings_areas_of_its_own(strongest):
    cube = hold_back(visits(), 0, 0, DAYS - 5)
    cube[:, 0, 1:] = 0
    assert strongest(cube)[0] < ALERT


def test_nor_is_a_backlog_under_one_date(strongest):
    assert strongest(hold_back(visits(), 0, DAYS - 6, DAYS - 1, [DAYS - 1]))[0] < ALERT


def test_a_silent_hospital_hides_no_outbreak_that_the_others_see(strongest):
    cube = hold_back(visits(20), 0, DAYS - 7, DAYS)
    cube[-5:, [1, 4, 5], 1:] *= 2  # where the silent one has over half of the cases
    recurrence, areas = strongest(cube)
    assert recurrence > ALERT and "A05" in areas
    assert cube[-5:, [1, 4, 5]].mean() < cube[:-7, [1, 4, 5]].mean()


def test_an_outbreak_that_a_single_hospital_sees_is_found(strongest):
    cube = visits()
    cube[-4:, [0, 1, 4], 0] *= 2
    recurrence, areas = strongest(cube)
    assert recurrence > ALERT and "A00" in areas


@pytest.mark.parametrize("periods", [8, 9, 20, DAYS])
@pytest.mark.parametrize("kind", ["one source", "one report", "zeros", "all silent"])
def test_awkward_streams_give_a_result(kind, periods):
    cube = visits(periods=periods) * (kind != "zeros")
    if kind == "one source":
        cube[:, :, 1:] = 0
    elif kind == "one report":
        cube[:, :, 0] = 0
        cube[-1, 3, 0] = 1
    elif kind == "all silent":
        cube[-7:] = 0
    result = scan(
        MAP,
        counted(cube, stated=np.ones(cube.shape[1:], bool) * (kind == "zeros")),
        replace(SETTINGS, intensity_replicates=20),
    )
    assert all(0 < each.expected < np.inf and each.recurrence_interval < ALERT for each in result.clusters)
    assert any("baseline has only" in each for each in result.warnings) == (periods < 14)
