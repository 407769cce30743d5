"""The Bernoulli scan of cases and controls, and the intensity of each address."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from time import perf_counter

import numpy as np

from episcan.engine import sampling
from episcan.engine.arrays import Floats, Ints
from episcan.engine.cylinders import Cylinder, Zones
from episcan.engine.data import Counts
from episcan.engine.fields import shown
from episcan.engine.models.bernoulli import Bernoulli
from episcan.engine.points.addresses import Addresses, Points
from episcan.engine.points.probability import Chances, chances
from episcan.engine.points.result import UNDATED, PointResult
from episcan.engine.points.settings import PointSettings
from episcan.engine.points.trees import Mesh
from episcan.engine.points.vbscan import Subtree, Subtrees
from episcan.engine.replicates import Outcome, Progress, on_threads, run_blocks
from episcan.engine.result import Cluster, Intensity, Timings
from episcan.engine.search.inference import NullDistribution
from episcan.engine.search.intensity import intensity
from episcan.engine.search.search import Search
from episcan.engine.settings import Settings
from episcan.engine.study.prepare import Study, prepare
from episcan.engine.zones.circular import Circles

MOST_CIRCLES = 50_000_000
"""What the default size limit keeps a scan within: 200 MB of neighbour lists."""

_SMALL_MAP = 10_000  # addresses; up to here, circles of half the points stay within that
_LEAST_LIMIT = 50  # addresses; smaller circles would hold too few cases to be worth a scan
_NEARLY = 0.9
_BYTES_AN_ADDRESS = 32  # in each replicate of a block: its draws, cases and expected counts


def scan_points(
    points: Points, settings: PointSettings | None = None, *, progress: Progress | None = None
) -> PointResult:
    """Find clusters of cases among the controls, test them, and say how surely each address is in the strongest.

    A null replicate shuffles the case labels. An intensity replicate makes each point a case with the probability of
    `case_probabilities`. The result does not depend on the threads, or on the points' order beyond their names.

    Args:
        progress: Called with a stage, the replicates done and their number. It may raise to stop the scan.
    """
    began, addresses = perf_counter(), points.addresses
    settings, warnings = _limited(settings or PointSettings(), addresses)
    study = _study(addresses, addresses.cases, settings)
    model = Bernoulli(study)
    search = Search(model, _zones(addresses, study, settings), study.timeline, settings.seed)
    set_up = perf_counter()

    def run(job: Callable[[range], Sequence[Outcome]], replicates: int, stage: str) -> list[Outcome]:
        size = _BYTES_AN_ADDRESS * len(addresses.map)
        return run_blocks(
            job, replicates, on_threads(settings.threads), stage=stage, progress=progress, bytes_each=size
        )

    cylinders = search.cylinders(settings.max_clusters)
    null = NullDistribution(np.array(run(search.null_outcomes, settings.replicates, "null replicates")))
    clusters = tuple(
        _in_points(search.describe(cylinder, rank, study.map, null), cylinder, points)
        for rank, cylinder in enumerate(cylinders, 1)
    )
    if cylinders and (limit := _limit_reached(cylinders[0], search.zones, addresses, settings)):
        warnings.append(f"the strongest cluster is about as large as {limit} allows, so it may be part of a larger one")
    if len(addresses.map) == 1:
        warnings.append("every point has the same coordinates, so no place can differ from another")
    scanned = perf_counter()

    outlined = probability = None
    if settings.intensity_replicates:
        chance = chances(addresses, settings)
        job = _resampling(addresses, chance, search, cylinders[0] if cylinders else None, settings)
        winners = run(job, settings.intensity_replicates, "intensity")
        outlined, probability = _by_point(intensity(winners, study.timeline, study.map), points), chance.of(points)
    return PointResult(
        points=points,
        settings=shown(settings),
        clusters=clusters,
        null=null.summary,
        intensity=outlined,
        probability=probability,
        warnings=tuple(warnings),
        timings=Timings(set_up - began, scanned - set_up, perf_counter() - scanned),
    )


def _limited(settings: PointSettings, addresses: Addresses) -> tuple[PointSettings, list[str]]:
    """The settings with a size limit where a large map has none, and a warning that says so."""
    count = len(addresses.map)
    limit = max(MOST_CIRCLES // count, _LEAST_LIMIT)
    unlimited = settings.method == "circular" and settings.max_areas is None and settings.max_radius is None
    if not unlimited or count <= _SMALL_MAP or settings.max_population * addresses.people.sum() <= limit:
        return settings, []
    return replace(settings, max_areas=limit), [
        f"with {count:,} addresses, a circle holds at most {limit:,}; set max_areas or max_radius to change that"
    ]


def _limit_reached(cylinder: Cylinder, zones: Zones, addresses: Addresses, settings: PointSettings) -> str | None:
    if isinstance(zones, Subtrees):
        most = zones.most_cases(int(addresses.cases.sum()))
        return "max_population" if addresses.cases[cylinder.areas].sum() >= _NEARLY * most else None
    return "max_areas" if len(cylinder.areas) >= _NEARLY * (settings.max_areas or math.inf) else None


def _study(addresses: Addresses, cases: Ints, settings: PointSettings) -> Study:
    most_areas = settings.max_areas
    if most_areas is None and settings.max_radius is None:
        # No zone is longer than this, and saying so spares `Circles` from deepening its lists by trial.
        most_areas = math.ceil(settings.max_population * addresses.people.sum())
    scan = Settings(
        model="bernoulli",
        search="spatial",
        max_population=settings.max_population,
        max_radius=settings.max_radius,
        max_areas=most_areas,
        min_cases=settings.min_cases,
    )
    return prepare(addresses.map, Counts(cases[None], UNDATED, controls=(addresses.people - cases)[None]), scan)


def _zones(addresses: Addresses, study: Study, settings: PointSettings) -> Zones:
    if settings.method == "vbscan":
        return Subtrees(Mesh(addresses.flat), addresses.people, settings.max_population, settings.min_cases)
    return Circles(study.map, study.settings).zones(addresses.people.astype(np.float64))


def _resampling(
    addresses: Addresses, chance: Chances, search: Search, hint: Cylinder | None, settings: PointSettings
) -> Callable[[range], list[Cylinder | None]]:
    """The job that draws a block of intensity replicates and finds the strongest zone of each."""
    possible = chance.case + chance.control > 0
    # A model fits counts in the cells where its study has cases, so this one has a case wherever a replicate may.
    model = Bernoulli(_study(addresses, possible.astype(np.int64), settings))

    def draw(kind: str, probability: Floats, people: Ints, replicates: range) -> Ints:
        key = sampling.key(settings.seed, "intensity", kind)
        return sampling.independent((probability * people)[possible], key, replicates, trials=people[possible])

    def job(replicates: range) -> list[Cylinder | None]:
        cases = draw("cases", chance.case, addresses.cases, replicates)
        cases += draw("controls", chance.control, addresses.people - addresses.cases, replicates)
        batch = model.fit(cases)
        return search.zones.strongest(batch, search.timeline.windows, replicates, hint)

    return job


def _in_points(cluster: Cluster, cylinder: Cylinder, points: Points) -> Cluster:
    """A cluster of addresses as one of points."""
    place = np.full(len(points.addresses.map), -1)
    place[cylinder.areas] = np.arange(len(cylinder.areas))
    place = place[points.addresses.of_point]
    if isinstance(cylinder, Subtree):
        place[~points.case] = -1
        total = int(points.case.sum())
        expected = cylinder.people * total / len(points)
        outside = (total - cluster.observed) / (total - expected) if total > cluster.observed else 0.0
        risk = cluster.observed / expected / outside if outside else None
        cluster = replace(cluster, expected=expected, relative_risk=risk, llr=cylinder.score)
    inside = np.flatnonzero(place >= 0)
    names = tuple(points.names[i] for i in inside[np.argsort(place[inside], kind="stable")].tolist())
    return replace(cluster, areas=names, recurrence_interval=None)


def _by_point(by_address: Intensity, points: Points) -> Intensity:
    names = ("f", "alarm", "f_weighted", "alarm_weighted", "q")
    spread = {name: getattr(by_address, name)[..., points.addresses.of_point] for name in names}
    return replace(by_address, areas=tuple(points.names), **spread)
