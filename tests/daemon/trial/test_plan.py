"""A trial is cut to size by the data alone, and scores what `episcan replay` would show."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from episcan.connectors.files import Dataset, Rows
from episcan.daemon.analysis.replay import Past, Replay
from episcan.daemon.cli.analysis_flags import analysis_of
from episcan.daemon.trial.plan import plan
from episcan.daemon.trial.score import score
from episcan.engine import Map, Period, Settings
from episcan.engine.data import Census
from episcan.engine.settings import DetectorSettings

START = date(2015, 1, 1)


def street(areas, days, cases=1.0):
    """Areas in a row. The last has the most cases."""
    cube = np.random.default_rng(1).poisson(cases, (days, areas))
    cube[:, -1] += 1
    day, area = np.nonzero(cube)
    columns = {"line": day, "area": area, "day": START.toordinal() + day, "count": cube[day, area], "stratum": 0 * day}
    rows = Rows(name="counts.csv", period=Period.DAY, strata=((),), **columns)
    map = Map([f"a{x}" for x in range(areas)], [(x, 0) for x in range(areas)])
    return Dataset(map, Census([START], 1.0 + np.arange(areas)[None, None]), rows, None, None, ())


def planned(dataset, lag=0, **keys):
    settings = Settings(**{"model": "permutation", "max_window": 30} | keys)
    return plan(dataset, dataset.counts()[0], analysis_of(Period.DAY, settings, DetectorSettings(), lag=lag))


def test_a_small_map_is_watched_for_all_of_its_second_year():
    made = planned(street(12, 730))
    assert made.course.watched == range(START.toordinal() + 365, START.toordinal() + 730)
    assert (sum(map(len, made.course.series)), made.left_out) == (40, ())


def test_of_ten_years_the_latest_are_watched():
    made = planned(street(12, 3650))
    assert made.course.watched == range(START.toordinal() + 3650 - 730, START.toordinal() + 3650)
    assert made.left_out == ("2,555 earlier days that could have been replayed",)


def test_a_large_map_is_tried_around_its_busiest_area():
    dataset = street(3000, 120, cases=0.05)
    made = planned(dataset)
    part = made.course.past.final
    assert made.course.map.areas == dataset.map.areas[-250:]
    assert np.array_equal(part.cases, dataset.counts()[0].cases[:, :, -250:])
    assert np.array_equal(part.census.population, dataset.census.population[:, :, -250:])
    assert made.left_out == ("all but the 250 areas nearest to a2999, of 3,000",)


def test_dearer_data_get_fewer_periods():
    sparse, dense = (len(planned(street(200, 730, cases)).course.watched) for cases in (0.1, 50))
    assert 40 <= dense < sparse


def test_circles_stand_in_for_slow_zones():
    made = planned(street(12, 100), zones="elliptic", ellipse_penalty=0.5, max_areas=5, since=START)
    quick = {"max_window": 30, "max_areas": 5, "replicates": 128, "intensity_replicates": 0}
    assert made.analysis.scan == Settings(model="permutation", **quick)
    assert made.left_out == ("elliptic zones, for which circular ones stand in",)


@pytest.mark.slow
@pytest.mark.parametrize(("lag", "timed"), [(0, False), (2, True)])
def test_replaying_an_outbreaks_own_periods_finds_it_when_a_whole_replay_does(lag, timed):
    dataset = street(10, 110, cases=3)
    if timed:
        dataset = replace(dataset, rows=replace(dataset.rows, reported=dataset.rows.day))
    made = planned(dataset, lag, max_window=7)
    [outbreak] = made.course.series[0]
    final, map = made.course.past.final, dataset.map
    scored = score(replace(made.course, series=[[outbreak]]), {"it": made.analysis})[0]["it"]

    def whole(counts):
        past = Past(replace(dataset.rows, reported=None), counts)
        return Replay(map, past, made.analysis, made.course.watched.start)

    zone = {map.areas[area] for area in outbreak.zone}
    during = [look for look in whole(outbreak.added_to(final)) if look.present - lag in outbreak.periods]
    first = next(look for look in during if any(zone & set(alert.cluster["areas"]) for alert in look.alerts))
    assert scored.delays == (first.present - outbreak.periods.start,)
    assert scored.allowed == len(list(plain := whole(final))) / 100
    assert scored.signals == plain.tallies[100].signals


@pytest.mark.slow
def test_scores_do_not_depend_on_the_threads():
    made = planned(street(10, 110, cases=3), 0, max_window=7)
    scan = made.analysis.scan
    analyses = {
        model: made.analysis.model_copy(update={"scan": replace(scan, model=model)})
        for model in ("expectation", "permutation", "bernoulli")
    }
    scores, refusals = score(made.course, analyses, threads=3)
    assert (scores, refusals) == score(made.course, analyses, threads=1)
    assert list(scores) == ["expectation", "permutation"]
    assert "controls" in refusals["bernoulli"]
