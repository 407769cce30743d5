"""Each sampler against its exact distribution, by chi-square, and the keys that make draws repeatable."""

from collections import Counter
from datetime import date
from itertools import permutations, product

import numpy as np
import pytest
from scipy import stats

from episcan.engine import Counts, Map, Settings, models, sampling
from episcan.engine.study.prepare import prepare

DRAWS = range(40_000)
KEY = sampling.key(1, "test")
LEVEL = 1e-4  # seeds are fixed, so a correct sampler passes every time


def assert_fits(values, distribution):
    edges = np.unique(distribution.ppf(np.r_[0.001, np.linspace(0.02, 0.98, 40), 0.999]))
    edges = edges[distribution.sf(edges) > 5 / len(values)]
    expected = np.diff(np.r_[0, distribution.cdf(edges), 1]) * len(values)
    observed = np.bincount(np.searchsorted(edges, values), minlength=len(expected))
    assert len(expected) > 1
    assert stats.chisquare(observed, expected).pvalue > LEVEL


def assert_joint(rows, probability):
    seen = Counter(map(tuple, rows.tolist()))
    assert set(seen) <= set(probability)
    expected = np.array(list(probability.values())) * len(rows)
    assert stats.chisquare([seen[outcome] for outcome in probability], expected).pvalue > LEVEL


@pytest.mark.parametrize("mean", [0.002, 0.7, 1, 9, 14.5, 300, 70_000, 9e8])
def test_poisson(mean):
    assert_fits(sampling.independent(np.array([mean]), KEY, DRAWS)[:, 0], stats.poisson(mean))


@pytest.mark.parametrize(("mean", "trials"), [(1, 2), (1, 1000), (19, 20), (0.3, 1), (40, 90), (70_000, 10**6)])
def test_binomial(mean, trials):
    drawn = sampling.independent(np.array([mean]), KEY, DRAWS, trials=np.array([trials]))
    assert_fits(drawn[:, 0], stats.binom(trials, mean / trials))


def test_certain_cells_do_not_vary():
    drawn = sampling.independent(np.array([0, 0, 7.0]), KEY, range(50), trials=np.array([0, 5, 7]))
    assert (drawn == [0, 0, 7]).all()


def test_cells_and_neighbouring_replicates_are_independent():
    drawn = sampling.independent(np.full(6, 3.0), KEY, DRAWS)
    correlation = np.corrcoef(np.hstack([drawn[:-1], drawn[1:]]).T)
    assert np.abs(correlation - np.eye(12)).max() < 4.5 / len(DRAWS) ** 0.5


@pytest.mark.slow
@pytest.mark.parametrize("total", [1, 4, 12])
def test_multinomial_jointly(total):
    shares = np.array([0.3, 0, 0.45, 0.25])
    outcomes = [(a, 0, b, total - a - b) for a in range(total + 1) for b in range(total + 1 - a)]
    probability = {each: stats.multinomial.pmf(each, total, shares) for each in outcomes}
    assert_joint(sampling.multinomial(shares * 7, total, KEY, range(400_000)), probability)


@pytest.mark.parametrize("total", [30, 2000, 200_000])
def test_multinomial_margins(total):
    weights = np.random.default_rng(0).lognormal(0, 1, 100)
    drawn = sampling.multinomial(weights, total, KEY, range(20_000))
    assert (drawn.sum(axis=1) == total).all()
    assert drawn.min() >= 0
    for cells in (slice(0, 1), slice(10, 60)):
        assert_fits(drawn[:, cells].sum(axis=1), stats.binom(total, weights[cells].sum() / weights.sum()))


def test_dealing_equals_shuffling():
    balls = [0, 0, 0, 2, 3, 3, -1]  # -1 is unseen
    shuffles = Counter(
        tuple(hand.count(colour) for hand in (order[:2], order[2:6]) for colour in range(4))
        for order in permutations(balls)
    )
    drawn = sampling.deal(np.array([3, 0, 1, 2]), np.array([2, 4]), KEY, DRAWS, unseen=1)
    assert_joint(drawn.reshape(len(DRAWS), -1), {each: n / shuffles.total() for each, n in shuffles.items()})


@pytest.mark.parametrize("scale", [1, 40, 30_000])
def test_dealing_margins_ball_by_ball_and_in_bulk(scale):
    urn, hands = np.array([50, 3, 0, 20, 27]) * scale, np.array([30, 2, 68]) * scale
    drawn = sampling.deal(urn, hands, KEY, range(8000))
    assert (drawn.sum(axis=1) == urn).all()
    assert (drawn.sum(axis=2) == hands).all()
    for hand, colour in product(range(3), (0, 3)):
        assert_fits(drawn[:, hand, colour], stats.hypergeom(urn.sum(), urn[colour], hands[hand]))


def test_a_draw_depends_only_on_its_key_replicate_and_cell():
    means, urn = np.array([2.0, 50, 0.3]), np.array([40, 9, 14])
    for draw in (
        lambda block, key=KEY: sampling.independent(means, key, block),
        lambda block, key=KEY: sampling.multinomial(means, 500, key, block),
        lambda block, key=KEY: sampling.deal(urn, np.array([20, 5]), key, block),
    ):
        assert (draw(range(300))[130:170] == draw(range(130, 170))).all()
        assert (draw(range(300)) != draw(range(300), sampling.key(2, "test"))).any()
    alone = sampling.independent(means[1:2], KEY, range(99), cells=np.array([1]))
    assert (alone[:, 0] == sampling.independent(means, KEY, range(99))[:, 1]).all()


@pytest.mark.parametrize(
    ("model", "adjust"),
    [*product(["poisson", "permutation", "bernoulli"], ["none", "weekday"]), ("poisson", "time")],
)
def test_each_models_null_has_its_expected_counts_and_exact_margin(model, adjust):
    random = np.random.default_rng(4)
    cases, controls = random.poisson(3, (2, 1, 14, 5))
    town = Map("abcde", [[n, 0] for n in range(5)], population=[1, 2, 3, 4, 5])
    study = prepare(
        town, Counts(cases, date(2024, 1, 1), controls=controls), Settings(model=model, adjust=adjust, max_window=3)
    )
    fitted = models.build(study)
    tails, expected = fitted.null(1, DRAWS).cases, fitted.observed.expected[0]
    assert (np.abs(tails.mean(axis=0) - expected) <= 4.5 * np.sqrt(expected / len(DRAWS))).all()

    pool = slice(6, None, 7) if adjust == "weekday" else slice(None)  # the periods shuffled with the last
    if model == "permutation":
        exact = stats.hypergeom(cases[0, pool].sum(), cases[0, pool, 2].sum(), cases[0, -1].sum())
    elif model == "bernoulli":
        people = (cases + controls)[0]
        exact = stats.hypergeom(people[pool].sum(), cases[0, pool].sum(), people[-1, 2])
    else:
        total = cases[0, -1].sum() if adjust == "time" else cases.sum()
        exact = stats.binom(total, expected[-2, 2] / total)
    assert_fits(tails[:, -2, 2], exact)
