"""Running an analysis: once with `scan`, or again and again on changing counts with a `Scanner`."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from time import perf_counter
from typing import Any, cast

import numpy as np

from episcan.engine import models, zones
from episcan.engine.arrays import digest
from episcan.engine.cylinders import Cylinder, Zones
from episcan.engine.data import Counts, Map
from episcan.engine.errors import InputError
from episcan.engine.replicates import Executor, Outcome, Progress, on_threads, run_blocks
from episcan.engine.result import Fault, Intensity, Result, Timings
from episcan.engine.search.intensity import intensity
from episcan.engine.search.layers import LayeredSearch
from episcan.engine.search.pareto import ParetoSearch
from episcan.engine.search.precedent import Look, Precedent, Seen, claims_much, look_back
from episcan.engine.search.search import Findings, Search
from episcan.engine.settings import Settings
from episcan.engine.study.cells import Resampler
from episcan.engine.study.prepare import Study, prepare


def scan(
    map: Map | Any,
    counts: Counts | Any,
    settings: Settings | None = None,
    *,
    progress: Progress | None = None,
    executor: Executor | None = None,
) -> Result:
    """Find the clusters in `counts`, test them, and outline the strongest with the F and alarm functions.

    The result depends on the data, the settings and the seed. It does not depend on the order of areas or strata,
    or on the threads or workers used.

    Args:
        map: A `Map`, or a DataFrame for `Map.from_frame`.
        counts: `Counts`, or a DataFrame for `Counts.from_frame`.
        progress: Called with a stage, the replicates done and their number. It may raise to stop the scan.
        executor: Runs the blocks of replicates elsewhere than on this process's threads.

    Raises:
        InputError: When the data or settings cannot be used.
    """
    if isinstance(counts, np.ndarray):
        raise InputError("an array has no dates; give it as Counts(cases, start)")
    map = map if isinstance(map, Map) else Map.from_frame(map)
    counts = counts if isinstance(counts, Counts) else Counts.from_frame(counts)
    return Scanner(map, settings or Settings(), executor).settle(counts, progress)


class Scanner:
    """One analysis of one map. It keeps the neighbour lists, the last null distribution and the F function's draws.

    What it keeps saves time and never changes a settled result. `rescore` may run beside one call of another method.
    """

    def __init__(self, map: Map, settings: Settings, executor: Executor | None = None) -> None:
        self.map, self.settings = map, settings
        self._executor = executor or on_threads(settings.threads)
        self._resampler = Resampler(settings.seed, settings.resample == "multinomial", settings.intensity_replicates)
        self._null: Any = None
        self._null_digest = ""
        self._precedent: Precedent | None = None
        self._faults: tuple[Fault, ...] = ()

    @cached_property
    def _family(self) -> zones.Family:
        self.settings.check_map(self.map)
        return zones.load(self.settings.zones)(self.map.ordered, self.settings)

    def _search(self, counts: Counts) -> tuple[Study, Search]:
        study, own = prepare(self.map, counts, self.settings), self.settings.own
        model = models.build(study)
        parts = model, cast(Zones, self._family.zones(model.weight)), study.timeline, self.settings.seed
        if own("objective") == "pareto":
            return study, ParetoSearch(*parts, by_attainment=own("pareto_test") == "attainment")
        return study, LayeredSearch(*parts, layers=own("pareto_layers")) if own("pareto_layers") else Search(*parts)

    def rescore(self, counts: Counts) -> Result:
        """A provisional result: the real data against the last settled null distribution, if there is one."""
        began = perf_counter()
        study, search = self._search(counts)
        set_up = perf_counter()
        found = search.against(self._null or search.distribution([])).findings(self.settings.max_clusters, study.map)
        # A survey of the feeds costs as much as all the rest, unless the model has made it already.
        faults = study.feeds.faults if search.model.learns_baseline else self._faults
        result = self._result(study, search, found).with_faults(faults, study.timeline.starts[0])
        timings = Timings(set_up - began, perf_counter() - set_up)
        return self._traced(replace(result, provisional=True, timings=timings), counts)

    def settle(self, counts: Counts, progress: Progress | None = None) -> Result:
        """The full result."""
        began = perf_counter()
        study, search = self._search(counts)
        self._faults = study.feeds.faults
        set_up = perf_counter()
        search = self._with_null(search, progress)
        found = search.findings(self.settings.max_clusters, study.map)
        if self._precedent is None and search.model.looks_back and claims_much(found.clusters):
            self._precedent = self._look_back(search, progress)
        scanned = perf_counter()
        outlined = self._intensity(search, found.strongest, progress)
        timings = Timings(set_up - began, scanned - set_up, perf_counter() - scanned)
        result = self._result(study, search, found).with_faults(study.feeds.faults, study.timeline.starts[0])
        return self._traced(replace(result, intensity=outlined, timings=timings), counts)

    def _traced(self, result: Result, counts: Counts) -> Result:
        """So that it can draw itself, and give frames of the kind that came in."""
        object.__setattr__(result, "_origin", (self.map, counts.library))
        return result

    def intensity(self, counts: Counts, without: Iterable[str], progress: Progress | None = None) -> Intensity | None:
        """The F and alarm functions of a secondary cluster: over the zones that hold none of the stronger areas."""
        if not self.settings.intensity_replicates:
            return None
        _, search = self._search(counts)
        if isinstance(search, ParetoSearch):
            search = self._with_null(search, progress)
        search = replace(search, zones=search.zones.without(np.isin(self.map.ordered.areas, list(without))))
        return self._intensity(search, search.hint(), progress)

    def _with_null(self, search: Search, progress: Progress | None) -> Search:
        inputs = digest((*search.model.null_inputs, search.model.weight, *search.timeline.null_windows))
        if inputs != self._null_digest:  # equal for two searches only if their null replicates are
            outcomes = self._run(search, search.null_outcomes, self.settings.replicates, "null replicates", progress)
            self._null, self._null_digest = search.distribution(outcomes), inputs
            self._precedent = None
        return search.against(self._null)

    def _look_back(self, search: Search, progress: Progress | None) -> Precedent:
        def run(looks: Sequence[Look]) -> list[Seen | None]:
            return self._run(search, partial(search.looked_back, looks), len(looks), "earlier analyses", progress)

        windows = search.timeline.windows
        return look_back(run, search.model.looks_back, int((windows.end - windows.begin).max()))

    def _intensity(self, search: Search, hint: Cylinder | None, progress: Progress | None) -> Intensity | None:
        if not self.settings.intensity_replicates:
            return None
        job = partial(search.resampled, self._resampler, hint)
        winners = self._run(search, job, self.settings.intensity_replicates, "F function", progress)
        return intensity(winners, search.timeline, self.map)

    def _run(
        self,
        search: Search,
        job: Callable[[range], Sequence[Outcome]],
        replicates: int,
        stage: str,
        progress: Progress | None,
    ) -> list[Outcome]:
        observed = search.model.observed
        cubes = observed.cases, observed.weighted, observed.expected, search.model.cells.observed
        size = sum(each.nbytes for each in cubes if each is not None)
        return run_blocks(job, replicates, self._executor, stage=stage, progress=progress, bytes_each=size)

    def _result(self, study: Study, search: Search, found: Findings) -> Result:
        if (precedent := self._precedent) and found.clusters:
            found = _tempered(found, precedent, study)
        return Result(
            start=study.counts.start,
            end=study.counts.end,
            total_cases=int(study.counts.cases.sum()),
            settings={"period": study.counts.period.value, **self.settings.to_dict()},
            clusters=found.clusters,
            pareto=found.pareto,
            curves=found.curves,
            null=found.null,
            warnings=study.warnings + search.model.warnings + self._family.warnings + found.warnings,
            summed_over=study.counts.summed_over,
        )


def _tempered(found: Findings, precedent: Precedent, study: Study) -> Findings:
    temper = partial(precedent.temper, analyses=study.timeline.analyses)
    return replace(
        found,
        clusters=tuple(map(temper, found.clusters)),
        pareto=found.pareto and tuple(map(temper, found.pareto)),
        warnings=found.warnings + precedent.warnings(found.clusters[0], study.counts.period.noun),
    )
