"""How long ten million rows take to become counts, and how much memory: `python -m benchmarks.load`.

Each form of the same simulated table is read in a process of its own, from its start to the finished counts.
"""

import gzip
import resource
import shutil
import subprocess
import sys
import tempfile
from datetime import date
from pathlib import Path
from time import perf_counter

import numpy as np

ROWS, AREAS, DAYS = 10_000_000, 3_000, 1_000
TARGET_SECONDS, TARGET_BYTES = 15, 2e9
FORMS = {
    "counts.csv": "CSV",
    "counts.csv.gz": "Gzipped CSV",
    "quoted.csv": "CSV with semicolons, quotes, CRLF and day-first dates",
    "cases.csv": "CSV with one row a case, each with an id",
    "counts.parquet": "Parquet",
    "groups.csv": "CSV by age and sex, with rows for all ages and both sexes",
    "list.csv": "CSV with one row a case, with age, sex and a case id that repeats",
    "running.csv": "CSV of running totals",
}


def write(folder: Path) -> None:
    """The map, each form of the table, and the total that each must give."""
    import polars as pl

    random = np.random.default_rng(1)
    codes = pl.Series([f"{area:05}" for area in range(AREAS)])
    pl.DataFrame({"area": codes, "x": random.random(AREAS), "y": random.random(AREAS)}).write_csv(folder / "areas.csv")
    days = pl.Series(random.integers(0, DAYS, ROWS) + (date(2020, 1, 1) - date(1970, 1, 1)).days).cast(pl.Date)
    table = pl.DataFrame(
        {
            "area": codes.gather(random.integers(0, AREAS, ROWS)),
            "date": days,
            "count": random.poisson(1, ROWS),
            "sex": pl.Series(["F", "M"]).gather(random.integers(0, 2, ROWS)),
        }
    )
    table.write_csv(folder / "counts.csv")
    table.write_parquet(folder / "counts.parquet")
    table.write_csv(
        folder / "quoted.csv", separator=";", quote_style="always", line_terminator="\r\n", date_format="%d/%m/%Y"
    )
    table.drop("count").with_row_index("id").write_csv(folder / "cases.csv")
    with (folder / "counts.csv").open("rb") as plain, gzip.open(folder / "counts.csv.gz", "wb", 1) as packed:
        shutil.copyfileobj(plain, packed)
    totals = {**dict.fromkeys(FORMS, table["count"].sum()), "cases.csv": ROWS, "list.csv": ROWS}

    ages = pl.Series(["0-14", "15-39", "40-64", "65+", "00+"])
    ids = "K" + pl.Series(np.append(np.arange(ROWS - 1_000), np.arange(1_000))).cast(pl.String)
    table.drop("count").with_columns(age=ages.gather(random.integers(0, 4, ROWS)), case_id=ids).write_csv(
        folder / "list.csv"
    )

    def every_cell(counts: np.ndarray, name: str, **groups: pl.Series) -> None:
        day, area, *group = np.indices(counts.shape, dtype=np.int32).reshape(counts.ndim, -1)
        labels = {title: groups[title].gather(each) for title, each in zip(groups, group, strict=True)}
        dates = pl.Series(day + (date(2020, 1, 1) - date(1970, 1, 1)).days).cast(pl.Date)
        pl.DataFrame({"area": codes.gather(area), "date": dates, **labels, "count": counts.ravel()}).write_csv(
            folder / name
        )

    cube = random.poisson(1, (-(-ROWS // (AREAS * 15)), AREAS, 4, 2))
    totals["groups.csv"] = cube.sum()
    for axis in (2, 3):
        cube = np.concatenate([cube, cube.sum(axis, keepdims=True)], axis)
    every_cell(cube, "groups.csv", age=ages, sex=pl.Series(["F", "M", "T"]))
    cube = random.poisson(1, (-(-ROWS // (AREAS * 2)), AREAS, 2))
    totals["running.csv"] = cube.sum()
    every_cell(cube.cumsum(axis=0), "running.csv", sex=pl.Series(["F", "M"]))
    print(*(totals[name] for name in FORMS))


def read(path: Path) -> None:
    """Print the cases in a file, and this process's peak memory in bytes and CPU time in milliseconds."""
    from episcan.connectors.files import Dialect, Files

    dialect = Dialect(cumulative=path.name == "running.csv")
    counts, _ = Files(areas=path.with_name("areas.csv"), counts=path, strata=("sex",), dialect=dialect).read().counts()
    unit = 1 if sys.platform == "darwin" else 1024
    usage = resource.getrusage(resource.RUSAGE_SELF)
    print(counts.cases.sum(), usage.ru_maxrss * unit, round(1000 * (usage.ru_utime + usage.ru_stime)))


def _in_child(job: str, path: Path) -> list[int]:
    command = [sys.executable, "-m", "benchmarks.load", job, str(path)]
    return [int(word) for word in subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.split()]


def main() -> int:
    """Print a table, and return 1 if a form misses a target or a case."""
    missed = False
    with tempfile.TemporaryDirectory() as folder:
        totals = _in_child("write", Path(folder))
        print(
            f"| {ROWS:,} rows as | Seconds | CPU seconds | Peak GB | "
            f"Within {TARGET_SECONDS} s and {TARGET_BYTES / 1e9:g} GB |"
        )
        print("|---|---:|---:|---:|---|")
        for (name, form), total in zip(FORMS.items(), totals, strict=True):
            began = perf_counter()
            cases, peak, cpu = _in_child("read", Path(folder, name))
            seconds = perf_counter() - began
            right = cases == total
            met = right and seconds <= TARGET_SECONDS and peak <= TARGET_BYTES
            missed |= not met
            verdict = "yes" if met else "no" if right else "miscounted"
            print(f"| {form} | {seconds:.1f} | {cpu / 1000:.1f} | {peak / 1e9:.2f} | {verdict} |")
    return int(missed)


if __name__ == "__main__":
    if sys.argv[1:]:
        {"write": write, "read": read}[sys.argv[1]](Path(sys.argv[2]))
    else:
        sys.exit(main())
