"""The five simulated scenarios of Silva (2012), beside its tables: `python -m benchmarks.points_scenarios`.

"Estimação de incertezas no delineamento de clusters espaciais com dados pontuais", chapter 6. Its maps are not
published, so these are new ones of the same design: 500 points, 35 cases, and clusters of as many points as its own.
"""

import argparse
import sys
from dataclasses import dataclass

import numpy as np

from episcan.engine.arrays import Bools, Floats, Ints
from episcan.engine.evaluate.simulation import ideal_risk
from episcan.engine.points import Points, PointSettings, case_probabilities, scan_points
from episcan.engine.points.probability import radii
from episcan.engine.points.settings import RADIUS_RULES

POINTS, CASES, WINDOW = 500, 35, 168

# Tables 6.3, 6.6, 6.9, 6.12, 6.15 and 6.17: mean q in each cluster and then outside, for each rule in turn.
INTENSITY = {
    ("Circle", "euclidean"): [(1.00000, 0.35897), (0.99990, 0.37994), (1.00000, 0.38388), (0.99843, 0.36931)],
    ("Weak circle", "euclidean"): [(0.90764, 0.48795), (0.60755, 0.53434), (0.97751, 0.74008), (0.91433, 0.62217)],
    ("L shape", "euclidean"): [(0.99958, 0.42660), (0.99867, 0.43224), (0.99391, 0.35463), (0.98513, 0.37401)],
    ("Two circles", "euclidean"): [
        (0.9998, 0.7951, 0.2920),
        (0.9993, 0.5759, 0.2349),
        (0.9985, 0.8399, 0.1823),
        (0.9993, 0.2765, 0.1769),
    ],
    ("Uneven density", "euclidean"): [(0.97284, 0.16511), (0.99684, 0.21534), (0.98432, 0.17148), (0.99498, 0.24084)],
    ("Uneven density", "voronoi"): [(0.99912, 0.32568), (1.00000, 0.52011), (0.99987, 0.45052), (0.99997, 0.65167)],
}
# Table 6.16: total squared bias, variance and mean squared error, for each rule in turn.
ERRORS = {
    "Circle": [(1.16, 25.01, 26.18), (1.67, 25.56, 27.23), (1.68, 41.06, 42.74), (1.75, 50.17, 51.92)],
    "Weak circle": [(0.16, 27.56, 27.72), (0.20, 29.22, 29.42), (0.25, 39.76, 40.01), (0.34, 49.02, 49.36)],
    "L shape": [(0.28, 25.40, 25.68), (0.36, 26.61, 26.97), (0.39, 41.03, 41.42), (0.24, 50.64, 50.87)],
    "Two circles": [(1.86, 23.38, 25.24), (1.93, 23.72, 25.65), (2.16, 42.10, 44.26), (2.00, 51.32, 53.32)],
    "Uneven density": [(0.44, 25.96, 26.40), (0.66, 26.19, 26.85), (0.87, 69.57, 70.45), (0.88, 75.82, 76.70)],
}


@dataclass(frozen=True, eq=False)
class Scenario:
    """`part[point]` numbers the clusters and then the rest. `printed` are each part's cases in the paper's draw."""

    xy: Floats
    part: Ints
    shares: Floats
    printed: tuple[int, ...]

    def draw(self, random: np.random.Generator, counts: tuple[int, ...] | None = None) -> Points:
        """Cases spread evenly within each part."""
        case = np.zeros(POINTS, dtype=bool)
        for part, count in enumerate(counts or random.multinomial(CASES, self.shares)):
            case[random.choice(np.flatnonzero(self.part == part), count, replace=False)] = True
        return Points(self.xy, case)

    @property
    def truth(self) -> Floats:
        """Each point's probability of being a case."""
        return (CASES * self.shares / np.bincount(self.part))[self.part]


def scenario(xy: Floats, zones: list[Bools], printed: tuple[int, ...], power: float = 0.999) -> Scenario:
    """Each zone in turn gets the risk at which an ideal test, among the points and cases left, has that power."""
    part, shares = np.full(POINTS, len(zones)), []
    for number, zone in enumerate(zones):
        share = zone.sum() / (part == len(zones)).sum()
        raised = share * ideal_risk(share, CASES - sum(printed[:number]), power)
        shares.append((1 - sum(shares)) * raised / (raised + 1 - share))
        part[zone] = number
    return Scenario(xy, part, np.array([*shares, 1 - sum(shares)]), printed)


def scenarios() -> dict[str, Scenario]:
    random = np.random.default_rng(1)
    even = random.random((POINTS, 2))
    uneven = np.concatenate([random.random((125, 2)), random.uniform(0.3, 0.6, (375, 2))])

    def nearest(distance: Floats, size: int) -> Bools:
        return distance <= np.sort(distance)[size - 1]

    def circle(xy: Floats, centre: tuple[float, float], size: int) -> Bools:
        return nearest(np.hypot(*(xy - centre).T), size)

    # One circle of at most 168 points held all 148 of the paper's L, which takes a thick one in a corner of the map.
    from_edges = np.where(even.max(axis=1) < 0.6, even.min(axis=1), np.inf)
    first = circle(even, (0.3, 0.2), 64)
    return {
        "Circle": scenario(even, [first], (15, 20)),
        "Weak circle": scenario(even, [first], (8, 27), power=0.7),
        "L shape": scenario(even, [nearest(from_edges, 148)], (24, 11)),
        "Two circles": scenario(even, [first, circle(even, (0.75, 0.75), 59)], (15, 10, 10)),
        "Uneven density": scenario(uneven, [circle(uneven, (0.3, 0.2), 86)], (17, 18)),
    }


def as_printed(points: Points, rule: str) -> Floats:
    """Equations 5.1 to 5.8 to the letter: the sum in 5.2 runs over the whole map, and nothing is capped."""
    at = points.addresses
    distance = np.linalg.norm(at.flat[at.cases > 0, None] - at.flat, axis=2)
    inside = distance <= radii(at, PointSettings(radius_rule=rule))[:, None] * (1 + 1e-9)
    share = inside @ at.cases / inside.sum(axis=1)
    nearness = 1 / np.where(distance > 0, distance, np.inf)
    offers = share[:, None] * nearness / nearness.sum(axis=1, keepdims=True)
    raw = (inside * nearness * offers).sum(axis=0) / np.maximum((inside * nearness).sum(axis=0), 1e-300)
    raw[at.cases > 0] = share
    return (CASES * raw / raw.sum())[at.of_point]


def intensities(design: dict[str, Scenario], draws: int) -> bool:
    """Print the table. True if q is higher in every cluster than outside, and near 1 where the paper's is."""
    print("| Scenario | Radius | Inside | Paper | Outside | Its range | Paper | F inside | F outside |")
    print("|---|---|--:|--:|--:|--:|--:|--:|--:|")
    sound = True
    for (name, tree), printed in INTENSITY.items():
        each, random = design[name], np.random.default_rng(2)
        data = [each.draw(random, each.printed) for _ in range(draws)]
        for rule, theirs in zip(RADIUS_RULES, printed, strict=True):
            settings = PointSettings(max_areas=WINDOW, replicates=0, radius_rule=rule, tree=tree, threads=1)
            found = [scan_points(points, settings).intensity for points in data]
            sizes = np.bincount(each.part)
            q = np.array([np.bincount(each.part, one.q) / sizes for one in found])
            f = np.mean([np.bincount(each.part, one.f[0]) / sizes for one in found], axis=0)
            mean, span = q.mean(axis=0), f"{q[:, -1].min():.2f}–{q[:, -1].max():.2f}"
            sound &= bool((mean[:-1] > mean[-1]).all() and (theirs[0] < 0.98 or mean[0] > 0.85))
            cells = [mean[:-1], theirs[:-1], mean[-1:], span, theirs[-1:], f[:-1], f[-1:]]
            row(name + ", Voronoi tree" * (tree == "voronoi"), rule, *cells)
    return sound


def errors(design: dict[str, Scenario], draws: int) -> None:
    print("| Scenario | Radius | Bias² | Paper | Variance | Paper | MSE | Paper | MSE, as printed |")
    print("|---|---|--:|--:|--:|--:|--:|--:|--:|")
    for name, printed in ERRORS.items():
        each, random = design[name], np.random.default_rng(3)
        data = [each.draw(random) for _ in range(draws)]
        for rule, theirs in zip(RADIUS_RULES, printed, strict=True):
            ours = np.array([case_probabilities(points, rule) for points in data])
            literal = np.array([as_printed(points, rule) for points in data])
            bias, variance = ((ours.mean(axis=0) - each.truth) ** 2).sum(), ours.var(axis=0).sum()
            mse = ((literal - each.truth) ** 2).sum(axis=1).mean()
            row(
                name,
                rule,
                *([value] for value in (bias, theirs[0], variance, theirs[1], bias + variance, theirs[2], mse)),
            )


def power(design: dict[str, Scenario], draws: int) -> None:
    """Power at 0.05, against the 95th percentile of as many data sets with no cluster."""
    choices = {
        "Circles": {"max_areas": WINDOW},
        "VBScan": {"method": "vbscan"},
        "VBScan, no limit": {"method": "vbscan", "max_population": 1},
    }
    print(f"| Scenario | {' | '.join(choices)} |\n|---|{'--:|' * len(choices)}")
    for name, each in design.items():
        random, shares = np.random.default_rng(4), []
        data = [each.draw(random) for _ in range(draws)]
        data += [Points(each.xy, random.permutation(data[0].case)) for _ in range(draws)]
        for choice in choices.values():
            settings = PointSettings(replicates=0, intensity_replicates=0, max_clusters=1, threads=1, **choice)
            llr = np.array([sum(one.llr for one in scan_points(points, settings).clusters) for points in data])
            shares.append([(llr[:draws] > np.quantile(llr[draws:], 0.95)).mean()])
        row(name, *shares)


def row(*cells: object) -> None:
    texts = (cell if isinstance(cell, str) else ", ".join(f"{value:.2f}" for value in cell) for cell in cells)
    print(f"| {' | '.join(texts)} |", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="a factor on the number of data sets")
    scale, design = parser.parse_args().scale, scenarios()
    sound = intensities(design, max(round(30 * scale), 1))
    print()
    errors(design, max(round(1000 * scale), 2))
    print()
    power(design, max(round(200 * scale), 2))
    return int(not sound)


if __name__ == "__main__":
    sys.exit(main())
