"""SaTScan's input files from our tables, and the tables of its results."""

from tests.invented import read_table

_OPTIONS = {"geo": "CoordinatesFile", "cas": "CaseFile", "ctl": "ControlFile", "pop": "PopulationFile"}


def write_job(source, folder, files, options):
    """Write `job.prm` and its data files, and give all its options. Its results go to `out.txt`.

    `files` has, for each suffix, a table in `source` and its columns: `{"geo": "areas area x y"}`. `=1` is a constant.
    """
    for suffix, recipe in files.items():
        table, *columns = recipe.split()
        rows = [
            [each[1:] if each[0] == "=" else row[each] for each in columns]
            for row in read_table(source / f"{table}.csv")
        ]
        (folder / f"job.{suffix}").write_text("\n".join(map(" ".join, rows)))
    options = {_OPTIONS[suffix]: f"job.{suffix}" for suffix in files} | {"ResultsFile": "out.txt"} | options
    (folder / "job.prm").write_text("[Input]\n" + "".join(f"{name}={value}\n" for name, value in options.items()))
    return options


def read_lines(path):
    """A table's lines, without the padding."""
    return [" ".join(line.split()) for line in path.read_text().splitlines()]


def by_column(lines):
    """The rows of a table whose first line names its columns."""
    header, *rows = map(str.split, lines)
    return [dict(zip(header, row, strict=True)) for row in rows]
