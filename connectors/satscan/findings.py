"""The figures that SaTScan reports for a cluster and its areas, beyond those in our result."""

from dataclasses import dataclass

import numpy as np

from episcan.connectors.satscan.ellipses import Ellipse, ellipse_of
from episcan.connectors.satscan.job import Job
from episcan.engine import models
from episcan.engine.arrays import Floats
from episcan.engine.data import Period, on_the_ground
from episcan.engine.result import Cluster, Result
from episcan.engine.study.prepare import prepare
from episcan.engine.zones.elliptic import roundness

DAYS_A_YEAR = 365.2425
FEWEST_REPLICATES = 99  # SaTScan gives no p-value with fewer
_MONTE_CARLO, _GUMBEL = (1, 2), 3
_DAYS = {Period.DAY: 1, Period.MONTH: DAYS_A_YEAR / 12, Period.YEAR: DAYS_A_YEAR}
_FREQUENCY_DAYS = {1: 1, 2: DAYS_A_YEAR / 52, 3: DAYS_A_YEAR / 12, 4: DAYS_A_YEAR / 4, 5: DAYS_A_YEAR}


@dataclass(frozen=True)
class Location:
    """One area of a cluster, over the cluster's window."""

    area: str
    coordinates: tuple[float, float]
    observed: int
    expected: float
    relative_risk: float | None
    population: float


@dataclass(frozen=True)
class Finding:
    """A cluster with the p-value that the job asks for. `span` is the distance between its farthest two areas.

    `statistic` is the LLR, after any penalty on the ellipse.
    """

    cluster: Cluster
    locations: tuple[Location, ...]
    span: float
    p_value: float | None
    recurrence_days: float | None
    ellipse: Ellipse | None
    statistic: float

    @property
    def center(self) -> Location:
        """The area at the centre."""
        return next(location for location in self.locations if location.area == self.cluster.center)

    @property
    def population(self) -> float:
        """The mean over the study period, or the window's cases plus controls."""
        return sum(location.population for location in self.locations)


def population(job: Job) -> Floats:
    """`[area]`: the mean over the study period, or cases plus controls."""
    counts, calendar = job.counts, job.calendar
    if counts.expected is not None:
        return np.asarray(counts.expected.sum(axis=(0, 1)) / (calendar.edges[-1] - calendar.edges[0]))
    people = counts.cases if counts.controls is None else counts.cases + counts.controls
    return np.asarray(people.sum(axis=(0, 1), dtype=np.float64))


def shows_gumbel(job: Job) -> bool:
    """Whether a Gumbel p-value stands beside the Monte Carlo one."""
    return job.parameters.on("ReportGumbel") and _p_value_type(job) in _MONTE_CARLO


def _p_value_type(job: Job) -> int:
    return job.parameters.whole("PValueReportType", 0)


def findings(job: Job, result: Result) -> list[Finding]:
    """For each cluster of a result that has the study's dates."""
    study = prepare(job.map, job.counts, job.settings)
    data = models.build(study).observed
    people, earlier = population(job)[job.map.order], len(job.calendar) - study.timeline.slots
    found = []
    for cluster in result.clusters:
        begin, last = job.calendar.interval(np.array([cluster.start.toordinal(), cluster.end.toordinal()])) - earlier
        observed, expected = (tails[0, begin] - tails[0, last + 1] for tails in (data.cases, data.expected))
        total = float(observed.sum() if data.total is None else data.total[0])
        if data.people is not None:
            people = data.people[begin] - data.people[last + 1]
        locations = []
        for area in cluster.areas:
            place = study.map.position[area]
            cases, mean = int(observed[place]), float(expected[place])
            risk = cases / mean * (total - mean) / (total - cases) if mean > 0 and cases < total else None
            first, second = study.map.coordinates[place].tolist()
            locations.append(Location(area, (first, second), cases, mean, risk, float(people[place])))
        p_value = _p_value(job, cluster)
        recurrence = _recurrence_days(job, p_value, study.timeline.analyses) if p_value else None
        ellipse = ellipse_of(cluster, job.map) if job.has_ellipses else None
        statistic = cluster.llr * (roundness(ellipse.shape) ** (job.settings.ellipse_penalty or 0) if ellipse else 1)
        found.append(Finding(cluster, tuple(locations), _span(job, cluster), p_value, recurrence, ellipse, statistic))
    return found


def _span(job: Job, cluster: Cluster) -> float:
    points = job.map.points[[job.map.position[area] for area in cluster.areas]]
    chord = max(float(np.linalg.norm(points - point, axis=1).max()) for point in points)
    return float(on_the_ground(job.map, chord))


def _p_value(job: Job, cluster: Cluster) -> float | None:
    if job.settings.replicates < FEWEST_REPLICATES:
        return None
    kind = _p_value_type(job)
    return cluster.p_monte_carlo if kind in _MONTE_CARLO else cluster.p_gumbel if kind == _GUMBEL else cluster.p_value


def _recurrence_days(job: Job, p_value: float, analyses: int) -> float | None:
    if job.settings.search != "prospective":
        return None
    parameters, calendar = job.parameters, job.calendar
    between = _DAYS[calendar.unit] * calendar.length
    frequency = parameters.whole("ProspectiveFrequencyType", 0)
    if frequency and calendar.dates.origin is None:
        between = _FREQUENCY_DAYS[frequency] * parameters.whole("ProspectiveFrequency", 1, 1)
    each = -float(np.expm1(np.log1p(-p_value) / analyses)) if p_value < 1 else 1.0
    return min(between / each, 1e300)
