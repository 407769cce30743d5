"""A baseline that follows its stream: drift, steps and holidays, but not outbreaks."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from episcan.engine import Counts, InputError, Period, Settings, scan
from episcan.engine.baseline.drift import fit_drift
from episcan.engine.baseline.forecast import fit_baseline
from episcan.engine.baseline.noise import Noise
from episcan.engine.data.holidays import holidays_by_period
from episcan.engine.evaluate.simulation import nearest_areas, synthetic_map

TOWN, START = replace(synthetic_map(16), population=None), date(2022, 1, 3)
ZONE = [TOWN.position[area] for area in nearest_areas(TOWN, "003", 3)]
SETTINGS = Settings(model="expectation", max_window=7, replicates=199, intensity_replicates=0, threads=1)


def flat(days=365):
    return np.full((days, len(TOWN)), 10.0)


def drawn(means, seed=1):
    return Counts(np.random.default_rng(seed).poisson(means), START)


def forecast(means, ahead=7, holidays=()):
    return fit_baseline(TOWN, drawn(means), len(means), ahead, holidays)


def test_levels_that_wander_are_followed():
    random, logs = np.random.default_rng(2), np.zeros((366, len(TOWN)))
    for day in range(1, 366):
        logs[day] = 0.98 * logs[day - 1] + random.normal(0, 0.04, len(TOWN))
    means = flat(366) * np.exp(logs)
    followed, fixed = forecast(means[:-1]).expected[0], means[:-1].mean(axis=0)
    assert np.log(followed / means[-1]).var() < np.log(fixed / means[-1]).var() / 2


def test_a_slow_drift_keeps_the_variance_that_the_fitted_levels_took_up():
    random, decay, variance = np.random.default_rng(3), 0.5 ** (8 / 365), 0.02
    logs = random.normal(0, variance**0.5, (365, 400))
    for day in range(1, 365):
        logs[day] = decay * logs[day - 1] + (1 - decay**2) ** 0.5 * logs[day]
    cases = random.poisson(10 * np.exp(logs)).astype(float)
    levels = np.tile(cases.mean(axis=0), (365, 1))
    assert fit_drift(cases, levels, Noise(), 90, levelled=True).variances[1] == pytest.approx(variance, rel=0.35)
    assert fit_drift(cases, levels, Noise(), 90).variances[1] < variance / 2


def after_an_outbreak(days, risk):
    """The cluster of a new outbreak, with no outbreak in the past; and the result with one."""
    means = flat()
    means[-4:, ZONE] *= 2.2
    counts = drawn(means)
    alone = scan(TOWN, counts, SETTINGS).clusters[0]
    counts.cases[0, 200 : 200 + days, ZONE] = drawn(flat(days) * risk, 2).cases[0, :, ZONE]
    return alone, scan(TOWN, counts, SETTINGS)


@pytest.mark.parametrize(("days", "risk"), [(10, 12), (30, 2), (30, 12), (30, 50), (60, 12), (90, 2), (90, 4), (90, 8)])
def test_a_past_outbreak_does_not_hide_the_next(days, risk):
    alone, result = after_an_outbreak(days, risk)
    again = result.clusters[0]
    assert not result.faults and not result.warnings
    assert again.areas == alone.areas
    assert again.expected == pytest.approx(alone.expected, rel=0.05)
    assert again.llr == pytest.approx(alone.llr, rel=0.2) and again.recurrence_interval > 10_000


def test_nor_does_one_so_long_that_part_of_it_stays_in_the_level():
    alone, result = after_an_outbreak(90, 3)
    again = result.clusters[0]
    assert again.areas == alone.areas and again.recurrence_interval > 10_000
    assert again.expected == pytest.approx(alone.expected, rel=0.1)  # the area's mean is 1.5 times its level


@pytest.mark.parametrize("days", [30, 60])
def test_a_slow_outbreak_is_not_absorbed(days):
    means = flat()
    means[-days:, ZONE] *= np.linspace(1, 2, days)[:, None]
    top = scan(TOWN, drawn(means), SETTINGS).clusters[0]
    assert {TOWN.position[area] for area in top.areas} >= set(ZONE) and top.recurrence_interval > 1000
    assert forecast(means[:-7]).expected[:, ZONE].mean() == pytest.approx(10, rel=0.15)


def test_an_outbreak_that_holds_most_of_the_cases_is_not_taken_for_noise():
    means = flat(60) / 200
    means[15:28, 0], means[-5:, 5] = 25, [3, 4, 12, 38, 25]
    fitted = fit_baseline(TOWN, replace(drawn(means), period=Period.WEEK), 60, 4)
    assert fitted.expected[:, 5].max() < 2


@pytest.mark.parametrize("step", [0.4, 2])
def test_a_step_that_has_lasted_for_months_is_the_new_level(step):
    means = flat(730)
    means[-130:, 0] *= step
    assert forecast(means).expected[:, 0].mean() == pytest.approx(10 * step, rel=0.15)


@pytest.mark.parametrize("factor", [0.4, 1.8])
def test_a_holiday_is_learnt_from_the_others(factor):
    means = flat(547)  # up to 3 July 2023
    means[list(holidays_by_period(["US"], Period.DAY, Period.DAY.number(START), 547))] *= factor
    assert forecast(means, holidays=["US"]).expected.mean(axis=1)[[0, 3]] == pytest.approx([10 * factor, 10], rel=0.1)
    assert forecast(means).expected[0].mean() == pytest.approx(10, rel=0.15)


def test_a_festival_that_the_user_names_raises_no_alarm():
    days = range(19, 365, 43)
    means = flat()
    means[days, ZONE[0]] *= 5
    named = replace(SETTINGS, holidays=[START + timedelta(day) for day in days])
    assert scan(TOWN, drawn(means), named).clusters[0].recurrence_interval < 100
    assert scan(TOWN, drawn(means), SETTINGS).clusters[0].llr > 20


def test_holidays_come_by_country_region_and_date():
    def days(*entries):
        found = holidays_by_period(Settings(holidays=entries).holidays, Period.DAY, Period.DAY.number(START), 363)
        return {START + timedelta(position) for position in found}

    assert {date(2022, 10, 3), date(2022, 4, 15)} < days("de") < days("DE-by")
    assert days("DE-BY") - days("DE") >= {date(2022, 1, 6), date(2022, 11, 1)}
    assert days("2022-03-01", date(2022, 3, 2), "1999-01-01") == {date(2022, 3, 1), date(2022, 3, 2)}
    assert list(holidays_by_period(["2022-01-16"], Period.WEEK, Period.WEEK.number(START), 4)) == [1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"holidays": ["Brasil"]}, '"Brasil", which is no country'),
        ({"holidays": ["DE-XX"]}, 'DE has no region "XX"; its regions are BB, BE'),
        ({"holidays": ["25/12/2022"]}, "no date in the form"),
        ({"holidays": [7]}, "holidays"),
        ({"holidays": ["BR"], "model": "permutation"}, 'holidays are for model "expectation"'),
    ],
)
def test_holidays_that_cannot_be_used_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        scan(TOWN, drawn(flat(30)), replace(SETTINGS, **changes))
