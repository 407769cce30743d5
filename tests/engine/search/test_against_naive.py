"""The whole engine against the naive scan: the real data, each null replicate, and each F-function replicate."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from episcan.engine import Census, Counts, Map, Settings, models, scan
from episcan.engine.search.search import Search
from episcan.engine.study.cells import Resampler
from episcan.engine.study.prepare import prepare
from episcan.engine.zones.circular import Circles
from tests.naive import scan as naive

START = date(2024, 1, 3)
REPLICATES = 6
LLR_TOLERANCE = {"rel": 1e-9, "abs": 1e-7}  # the naive sums lose digits on large counts


@dataclass
class Case:
    """Its areas are in coordinate order, which is the engine's own."""

    map: Map
    counts: Counts
    settings: Settings

    @cached_property
    def exposure(self):
        if self.settings.model == "bernoulli":
            return self.counts.cases + self.counts.controls
        return np.repeat(self.counts.census.population[0][:, None, :], self.counts.periods, axis=1)

    @property
    def weekday(self):
        return (START.toordinal() + np.arange(self.counts.periods)) % 7

    def expected(self, cases):
        return naive.expected_counts(self.settings.model, cases, self.exposure, self.settings.adjust, self.weekday)

    @cached_property
    def circles(self):
        cases = self.counts.cases
        weight = {"poisson": self.expected(cases), "permutation": cases.sum(0), "bernoulli": self.exposure.sum(0)}
        return naive.circles(self.map.coordinates.tolist(), weight[self.settings.model].sum(0), self.settings)

    def strongest(self, cases, expected, total, zones=None, analyses=1):
        def score(c, e, zone, begin, end):
            if self.settings.model != "bernoulli":
                return naive.poisson_llr(c, e, cases[begin:end].sum() if self.settings.adjust == "time" else total)
            n, everyone = int(self.exposure[:, begin:end, zone].sum()), int(self.exposure.sum())
            if len(self.exposure) == 1 and self.settings.adjust == "none" and everyone < 1000:
                return naive.bernoulli_llr(c, n, total, everyone)
            return naive.table_llr(c, e, n, total, everyone)

        zones = [zone for around in self.circles for zone in around] if zones is None else zones
        spans = naive.windows(self.counts.periods, self.settings, analyses)
        return naive.strongest(zones, spans, cases, expected, score, self.settings.min_cases)

    def as_real(self, cube, zones=None):
        return self.strongest(cube.sum(0), self.expected(cube), int(cube.sum()), zones)

    @cached_property
    def search(self):
        study = prepare(self.map, self.counts, self.settings)
        model = models.build(study)
        zones = Circles(study.map, self.settings).zones(model.weight)
        return Search(model, zones, study.timeline, self.settings.seed)


@st.composite
def cases(draw, largest=70_000):
    """Small grids, so that distances tie and points coincide, with counts from none to beyond 16 bits."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    areas, periods, strata = draw(st.integers(1, 7)), draw(st.integers(1, 10)), draw(st.integers(1, 2))
    model = draw(st.sampled_from(["poisson", "permutation", "bernoulli"]))
    search = draw(st.sampled_from(["prospective", "retrospective", "spatial"][: 2 if model == "permutation" else 3]))
    adjusts = ["none"] if search == "spatial" else ["none", "weekday", "time"][: 3 if model == "poisson" else 2]
    longest = draw(st.integers(1, min(periods, 4)))
    chosen = Settings(
        model=model,
        search=search,
        adjust=draw(st.sampled_from(adjusts)),
        min_window=draw(st.integers(1, longest)),
        max_window=longest,
        max_population=draw(st.sampled_from([0.3, 0.5, 1])),
        max_radius=draw(st.sampled_from([None, None, 1, 2])),
        max_areas=draw(st.sampled_from([None, None, 3])),
        min_cases=draw(st.sampled_from([1, 2, 2, 5])),
        resample=draw(st.sampled_from(["poisson", "multinomial"][: 1 if model == "bernoulli" else 2])),
        seed=draw(st.integers(0, 100)),
        replicates=REPLICATES,
        intensity_replicates=REPLICATES,
    )
    points = sorted(random.integers(0, 4, (areas, 2)).tolist())
    population = random.choice([0, 100, 100, 100, 900], (1, strata, areas)).astype(float)
    population[..., 0] = 100
    mean = draw(st.sampled_from([0, 0.1, 0.5, 0.5, 3, 3, 50, largest])) * population[0, :, None, :] / 100
    cube = random.poisson(mean * random.choice([1, 1, 1, 3], (periods, areas)))
    cube[:, 0, 0] += cube.any()  # no stratum is empty, so the engine numbers them as here
    labels = [(str(stratum),) for stratum in range(strata)]
    controls = random.poisson(mean * draw(st.sampled_from([0.2, 4])) + 0.5, cube.shape)
    counts = Counts(cube, START, strata=labels, controls=controls, census=Census([START], population, labels))
    return Case(Map([f"a{n}" for n in range(areas)], points), counts, chosen)


@settings(max_examples=250)
@given(cases(largest=9000))
def test_clusters_equal_the_naive_ones(case):
    bests = [case.as_real(case.counts.cases, zones) for zones in case.circles]
    spans = naive.windows(case.counts.periods, case.settings)
    kept = []
    for best in sorted(
        filter(None, bests),
        key=lambda each: (-round(each.llr, 7), len(each.areas), spans.index((each.begin, each.end))),
    ):
        if not any(best.areas & other.areas for other in kept):
            kept.append(best)

    found = scan(case.map, case.counts, replace(case.settings, replicates=0, intensity_replicates=0)).clusters
    assert [{case.map.position[area] for area in cluster.areas} for cluster in found] == [each.areas for each in kept]
    for cluster, best in zip(found, kept, strict=True):
        assert (cluster.start, cluster.end) == (START + timedelta(best.begin), START + timedelta(best.end - 1))
        assert cluster.observed == best.observed
        assert (cluster.expected, cluster.llr) == pytest.approx((best.expected, best.llr), **LLR_TOLERANCE)


@settings(max_examples=150)
@given(cases(), st.integers(1, 3))
def test_each_null_maximum_equals_the_naive_one(case, analyses):
    periods = case.counts.periods
    if case.settings.search == "prospective":
        case.settings = replace(case.settings, since=START + timedelta(periods - analyses))
    replicates = range(125, 125 + REPLICATES)
    tails = case.search.model.null(case.settings.seed, replicates).cases
    expected, total = case.expected(case.counts.cases), int(case.counts.cases.sum())
    for tail, maximum in zip(tails, case.search.null_outcomes(replicates), strict=True):
        cube = np.zeros(expected.shape, dtype=int)
        cube[periods - len(tail) + 1 :] = tail[:-1] - tail[1:]
        best = case.strongest(cube, expected, total, analyses=analyses)
        assert maximum == pytest.approx(best.llr if best else 0, **LLR_TOLERANCE)


@pytest.mark.slow
@settings(max_examples=150)
@given(cases(largest=9000))
def test_the_f_and_alarm_functions_equal_the_naive_ones(case):
    cells, slot = case.search.model.cells, case.search.timeline.slot
    weekday = case.weekday if case.settings.adjust == "weekday" else np.zeros_like(slot)
    # A pooled cell's draw may go to any period of its pool.
    period = [np.flatnonzero((slot == s) & (weekday == w))[0] for s, w in zip(cells.slot, cells.weekday, strict=True)]
    resampler = Resampler(case.settings.seed, case.settings.resample == "multinomial", REPLICATES)
    winners = []
    for drawn in resampler.draw(cells, range(REPLICATES)):
        cube = np.zeros_like(case.counts.cases)
        np.add.at(cube, (cells.stratum, np.array(period, dtype=int), cells.area), drawn)
        winners.append(case.as_real(cube))

    found = scan(case.map, case.counts, replace(case.settings, replicates=0)).intensity
    for name, values in naive.intensity(winners, case.counts.periods, len(case.map)).items():
        shown = values if name == "q" else values[:1] if case.settings.search == "spatial" else values[-len(found.f) :]
        np.testing.assert_allclose(getattr(found, name), shown, atol=1e-12, err_msg=name)
