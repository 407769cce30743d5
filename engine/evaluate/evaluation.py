"""Measuring a detector on simulated data: its false alarms, and how soon and how well it finds an outbreak."""

import math
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from episcan.engine import detectors, models, sampling
from episcan.engine.arrays import Bools, Floats
from episcan.engine.baseline.forecast import person_days, whole_noise
from episcan.engine.data import Census, Counts, Map, Period
from episcan.engine.errors import InputError
from episcan.engine.evaluate.measures import F_BANDS, Estimate, Scores, read_f
from episcan.engine.evaluate.simulation import PATTERNS, Background, Outbreak, ideal_risk, nearest_areas
from episcan.engine.fields import check_keys, key
from episcan.engine.kernels.records import LANES
from episcan.engine.replicates import Progress
from episcan.engine.result import Cluster, Intensity
from episcan.engine.search.inference import GUMBEL_RANK
from episcan.engine.search.outline import outline
from episcan.engine.search.scanner import Scanner
from episcan.engine.settings import DetectorSettings, Settings

_ZONE_MEASURES = ("sensitivity", "ppv", "sensitivity_population", "ppv_population")
MEASURES = (
    "early",
    "power",
    "located",
    "delay",
    *_ZONE_MEASURES,
    "onset_covered",
    "onset_width",
    *(prefix + name for prefix in ("f_", "f_weighted_") for name in ("sensitivity", "ppv", "delay")),
    *(f"f_from_{low}" for low in F_BANDS),
)

_LEAD_IN = 3  # periods watched before an outbreak: an alarm in them would be mistaken for finding it
_LONGEST_QUIET_RUN = 1000
_CASES_AN_AREA = 1.0
_CONTROLS_A_CASE = 4
_ORIGIN = date(2025, 1, 1)


@dataclass(frozen=True, kw_only=True)
class Design:
    """What to simulate. Each field is a flag of `episcan evaluate`."""

    cases: float | None = key(
        None, "Mean cases a period on the whole map. As in --counts, or else one an area.", within=(1e-6, 1e8)
    )
    dispersion: float | None = key(
        None, "A cell's variance is mean + this × mean². As in --counts, or else 0.", within=(0, 1000)
    )
    weekday_swing: float = key(0.0, "How far Mondays are over the mean, and Sundays under it.", within=(0, 0.99))
    season_swing: float = key(0.0, "How far January is over the mean, and July under it.", within=(0, 0.99))
    outbreak: tuple[str, ...] = key((), "The outbreak's areas. When left out, a circle at random in each run.")
    outbreak_size: int = key(5, "The areas in that circle.", within=(1, math.inf))
    pattern: str = key("constant", "How the outbreak develops.", choices=PATTERNS)
    risk: float | None = key(
        None, "What multiplies the rate: 2, or 1.3 more each period when growing.", within=(1, 1e6)
    )
    ideal_power: float | None = key(
        None, "Instead of a risk: the power of a test that knows the zone and duration.", within=(0.06, 1)
    )
    duration: int = key(14, "Periods allowed for finding the outbreak.", within=(1, 10_000))
    runs: int = key(100, "Outbreaks to simulate.", within=(0, 10**6))
    quiet_periods: int = key(2000, "Periods with no outbreak to watch for false alarms.", within=(0, 10**8))

    def __post_init__(self) -> None:
        check_keys(self)
        if self.ideal_power is not None and (self.risk is not None or self.pattern != "constant"):
            raise InputError("ideal_power sets the risk of a constant outbreak; leave out risk and pattern")
        if not self.runs and not self.quiet_periods:
            raise InputError("runs and quiet_periods are both 0, so there is nothing to measure")


@dataclass(frozen=True)
class Evaluation:
    """`arl0` is the periods watched for each false alarm, and `measures` has an entry for each of `MEASURES`."""

    background: Background
    risk: float | None
    quiet_periods: int
    false_alarms: int
    arl0: Estimate
    measures: dict[str, Estimate]


def background_for(design: Design, map: Map, counts: Counts | None = None) -> Background:
    """The design's counts with no outbreak. Real `counts` give each area's level, and what the design leaves open."""
    if counts is None:
        cases, dispersion = design.cases or _CASES_AN_AREA * len(map), design.dispersion or 0.0
        return Background(cases, design.weekday_swing, design.season_swing, dispersion)
    counts = replace(counts, cases=np.maximum(counts.cases, 0), expected=None)
    if not counts.cases.any():
        raise InputError("the counts have no case to take a rate from; give the cases a period instead")
    level = (counts.cases.sum(axis=(0, 1)) + 0.5) / counts.periods
    seen = float(whole_noise(map, counts).excess(level).sum() / (level**2).sum())
    return Background(
        design.cases or float(counts.cases.sum() / counts.periods),
        design.weekday_swing,
        design.season_swing,
        seen if design.dispersion is None else design.dispersion,
        tuple(level.tolist()),
    )


class Watch:
    """Says whether the counts raise an alarm, as the service would at one look a period.

    A scan first ranks the counts among one block of its replicates. Most looks are then so far from the threshold that
    the other blocks could bring them over it less than once in 10,000 times, and those are not drawn.
    """

    def __init__(
        self, map: Map, settings: Settings, detection: DetectorSettings, recurrence: float, history: int
    ) -> None:
        by_p_value = detectors.load(detection.detector).gives_p_values
        if by_p_value and not settings.replicates:
            raise InputError("with 0 replicates the scan has no p-values, and so never raises an alarm")
        plain = replace(settings, intensity_replicates=0, max_clusters=1)
        self._recurrence = recurrence
        self._detector = detectors.build(detectors.Task(map, plain, detection, recurrence, history))
        self._outliner = detectors.build(detectors.Task(map, settings, detection, recurrence, history))
        worthwhile = by_p_value and settings.replicates > 2 * LANES and settings.since is None
        self._first_block = Scanner(map, replace(plain, replicates=LANES)) if worthwhile else None
        self._highest_rank = max(GUMBEL_RANK, LANES / recurrence + 5 * math.sqrt(LANES / recurrence) + 1)

    def alarm(self, counts: Counts) -> Cluster | None:
        """The strongest cluster, if it is at or over the threshold."""
        if self._first_block is not None:
            clusters = self._first_block.settle(counts).clusters
            if not clusters or round((clusters[0].p_monte_carlo or 0) * (LANES + 1)) > self._highest_rank:
                return None
        clusters = self._detector.settle(counts).clusters
        return clusters[0] if clusters and (clusters[0].recurrence_interval or 0) >= self._recurrence else None

    def intensity(self, counts: Counts) -> Intensity | None:
        """The F and alarm functions that an alert would carry."""
        return self._outliner.intensity(counts, ())


@dataclass(frozen=True, eq=False)
class Trial:
    """A detector on a map, with the world that it is to be tried in. Runs start at random times of the year."""

    map: Map
    settings: Settings
    detection: DetectorSettings
    design: Design
    background: Background
    history: int
    alert_recurrence: float
    period: Period = Period.DAY
    census: Census | None = None

    def evaluate(self, progress: Progress | None = None) -> Evaluation:
        """Run the design."""
        tell = progress or (lambda *_: None)
        watch = Watch(self.map, self.settings, self.detection, self.alert_recurrence, self.history)
        scores = Scores()
        for run in range(self.design.runs):
            self._outbreak(watch, run, scores, tell)
        alarms = self._false_alarms(watch, tell)
        mean = self.design.quiet_periods / alarms if alarms else None
        return Evaluation(
            self.background,
            scores["risk"].mean,
            self.design.quiet_periods,
            alarms,
            Estimate(mean, mean and mean / math.sqrt(alarms), alarms),
            {name: scores[name] for name in MEASURES},
        )

    def _world(self, stage: str, run: int, watched: int) -> tuple[np.random.Generator, date, Floats]:
        """A run's generator, first day and mean counts: a full history at the first of `watched` looks."""
        random = np.random.default_rng(sampling.key(self.settings.seed, stage, run))
        first = self.period.number(_ORIGIN) - self.history - int(random.integers(math.ceil(self.period.per_year)))
        if self.period is Period.YEAR and not 1 <= first < 9999 - self.history - watched:
            raise InputError("the history and duration are too many years to fit the calendar")
        start = self.period.first_day(first)
        periods = self.history - 1 + watched
        return random, start, self.background.means(self.map, start, periods, self.period, self.census)

    def _counts(self, random: np.random.Generator, start: date, means: Floats, factor: Floats | float = 1.0) -> Counts:
        cases = self.background.draw(means * factor, random)
        controlled = models.load(self.settings.model).needs == "controls"
        controls = random.poisson(_CONTROLS_A_CASE * means) if controlled else None
        return Counts(cases, start, self.period, controls=controls, census=self.census)

    def _false_alarms(self, watch: Watch, tell: Progress) -> int:
        """Each run ends at its first alarm, so that one long false signal counts once."""
        alarms = watched = run = 0
        while watched < self.design.quiet_periods:
            longest = min(self.design.quiet_periods - watched, _LONGEST_QUIET_RUN)
            counts = self._counts(*self._world("quiet", run, longest))
            for look in range(longest):
                tell("periods with no outbreak", watched, self.design.quiet_periods)
                watched += 1
                if watch.alarm(counts.between(look, look + self.history)):
                    alarms += 1
                    break
            run += 1
        return alarms

    def _outbreak(self, watch: Watch, run: int, scores: Scores, tell: Progress) -> None:
        design, map, period = self.design, self.map, self.period
        random, start, means = self._world("outbreak", run, _LEAD_IN + design.duration)
        onset = self.history - 1 + _LEAD_IN
        areas = design.outbreak or nearest_areas(map, map.areas[int(random.integers(len(map)))], design.outbreak_size)
        risk = design.risk or (1.3 if design.pattern == "growing" else 2.0)
        outbreak = Outbreak(areas, period.first_day(period.number(start) + onset), risk, design.pattern)
        if design.ideal_power is not None:
            share = means[onset:, outbreak.positions(map)].sum() / means[onset:].sum()
            outbreak = replace(outbreak, risk=ideal_risk(share, means[onset:].sum(), design.ideal_power))
        scores.add("risk", outbreak.risk)
        reached = outbreak.reached(map, random)
        counts = self._counts(random, start, means, outbreak.multiplier(np.arange(len(means)) - onset, reached))

        for delay in range(-_LEAD_IN, design.duration):
            tell("outbreaks", run, design.runs)
            seen = counts.between(delay + _LEAD_IN, delay + _LEAD_IN + self.history)
            if cluster := watch.alarm(seen):
                break
        scores.add("early", delay < 0)
        if delay < 0:
            return
        true = reached <= delay
        found = np.isin(map.areas, cluster.areas if cluster else ())
        scores.add("power", cluster is not None)
        scores.add("located", bool((found & true).any()))
        if cluster:
            scores.add("delay", delay)
            population = person_days(map, self.census, period, period.number(outbreak.start), 1)[0]
            scores.add_zone("", found, true, population)
            if intensity := watch.intensity(seen):
                self._score_outline(scores, cluster, intensity, outbreak.start, true, population)

    def _score_outline(
        self, scores: Scores, cluster: Cluster, intensity: Intensity, start: date, true: Bools, population: Floats
    ) -> None:
        number = self.period.number
        if onset := outline(cluster, intensity).onset:
            scores.add("onset_covered", onset.earliest <= start <= onset.latest)
            scores.add("onset_width", number(onset.latest) - number(onset.earliest) + 1)
        scores.add_f_bands(intensity.f.max(axis=0), true)
        row = number(start) - number(intensity.periods[0])
        for prefix, f, alarm in (
            ("f_", intensity.f, intensity.alarm),
            ("f_weighted_", intensity.f_weighted, intensity.alarm_weighted),
        ):
            zone, delay = read_f(f, alarm, max(row, 0))
            scores.add_zone(prefix, zone, true, population)
            if delay is not None:
                scores.add(prefix + "delay", delay + max(-row, 0))
