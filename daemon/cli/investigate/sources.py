"""Where the classical tests get their cases: files of counts, a file of points, or a stream's stored counts."""

from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np

from episcan.connectors.files import Dataset, Dialect, Files
from episcan.connectors.points import read_points
from episcan.engine.classical import Totals
from episcan.engine.data import Period
from episcan.engine.errors import InputError, plural
from episcan.engine.fields import key

_OF_FILES = ("areas", "counts", "population", "shapes", "period", "timezone", "strata")


@dataclass(frozen=True, kw_only=True)
class Source:
    """The flags that add to those of `Files`."""

    points: Path | None = key(None, "Cases and controls, one row a person, in place of areas and counts.")
    config: Path | None = key(None, "The service's settings, to test stored counts in place of files.")
    stream: str | None = key(None, "The stream to test, from --start to --end.")
    baseline: int = key(0, "Compare with the cases of this many periods before --start, and not with a population.")

    def paths(self, files: Files) -> list[Path | None]:
        """The files that are read."""
        return [self.points, self.config, files.areas, files.counts, files.population, files.shapes]

    def read(self, files: Files) -> Totals:
        """The cases from `start` to `end`, with the warnings from reading them."""
        if self.baseline < 0 or (self.baseline and not files.start):
            raise InputError("--baseline is a number of periods before --start; give both")
        if self.points is not None:
            _refuse(self, "--points", ("config", "stream", "baseline"))
            _refuse(files, "--points", (*_OF_FILES, "start", "end"))
            warnings: list[str] = []
            points = read_points(self.points, dialect=files.dialect, warn=warnings.append)
            return replace(Totals.from_points(points), warnings=tuple(warnings))
        if self.config is not None and self.stream is not None:
            _refuse(files, "--config", _OF_FILES)
            _refuse(files.dialect, "--config", ("where",))
            return self._stored(self.config, self.stream, files)
        if self.config is not None or self.stream is not None:
            raise InputError("stored counts need both --config and --stream")
        if files.counts is None:
            raise InputError("give the cases with --areas and --counts, with --points, or with --config and --stream")
        return self._summed(files.read(fractional=True))

    def _earlier(self, start: date | None, period: Period) -> date | None:
        """The first day of the baseline."""
        if start is None or not self.baseline:
            return start
        try:
            return period.first_day(period.number(start) - self.baseline)
        except (ValueError, OverflowError):
            raise InputError(f"--baseline is {self.baseline:,}, which reaches back before year 1") from None

    def _stored(self, config: Path, stream: str, files: Files) -> Totals:
        from episcan.daemon.queries.counts import find_stream, stored_counts
        from episcan.daemon.runtime.setup import load_setup

        setup = load_setup(config)
        period = find_stream(setup, stream).settings.period
        start = files.day("--start", files.start, period) if files.start else None
        end = files.day("--end", files.end, period, last=True) if files.end else None
        _check_order(start, end)
        map, counts = stored_counts(setup, stream, self._earlier(start, period), end)
        return Totals.from_counts(map, counts, baseline=self.baseline)

    def _summed(self, dataset: Dataset) -> Totals:
        _check_order(dataset.start, dataset.end)
        dataset = replace(dataset, start=self._earlier(dataset.start, dataset.rows.period))
        if (dataset.rows.count == np.rint(dataset.rows.count)).all():
            (counts, warnings), cases = dataset.counts(), None
        else:
            # `Counts` are whole, so they only lay out the periods and strata, and the fractions are summed beside them.
            rows = dataset.rows.current()
            counts, _ = replace(dataset, rows=replace(rows, count=np.zeros(len(rows)))).counts()
            inside = (rows.day >= counts.start.toordinal()) & (rows.day <= counts.end.toordinal())
            kept = rows.take(inside)
            _, warnings = replace(dataset, rows=replace(kept, count=np.rint(kept.count))).counts()
            if lost := len(dataset.rows) - len(rows):
                warnings.append(f"{rows.name}: left out {plural(lost, 'row')} that a later row of the same id replaces")
            if lost := len(rows) - len(kept):
                warnings.append(
                    f"{rows.name}: left out {plural(lost, 'row')} with {plural(rows.count[~inside].sum(), 'case')}, "
                    f"outside {counts.start} to {counts.end}"
                )
            starts = [counts.period.first_day(counts.first + each).toordinal() for each in range(counts.periods)]
            stratum = np.unique(kept.stratum, return_inverse=True)[1]
            cases = np.zeros(counts.cases.shape)
            np.add.at(cases, (stratum, np.searchsorted(starts, kept.day, "right") - 1, kept.area), kept.count)
        totals = Totals.from_counts(dataset.map, counts, baseline=self.baseline, cases=cases)
        return replace(totals, warnings=(*warnings, *totals.warnings))


def _check_order(start: date | None, end: date | None) -> None:
    if start and end and start > end:
        raise InputError(f"--start {start} is after --end {end}")


def _refuse(flags: Dialect | Files | Source, beside: str, names: tuple[str, ...]) -> None:
    for name in names:
        if getattr(flags, name):
            raise InputError(f"--{name} has no use with {beside}; leave one of them out")
