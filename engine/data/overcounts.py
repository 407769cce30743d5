"""Signs that the rows of a long frame, once added up, count some cases twice or mix several kinds."""

import re
from collections.abc import Sequence

import numpy as np

from episcan.engine.arrays import Floats, Ints
from episcan.engine.data.frames import Column
from episcan.engine.data.labels import Warn, label_of
from episcan.engine.errors import listing, plural

_KIND = re.compile(r"(?i)disease|syndrome|condition|pathogen|diagnos|organism|indicator|measure")
_TOTAL = re.compile(r"(?i)total|all|all ages|both|both sexes|overall")
_ID = re.compile(r"(?i)((case|patient|report|record)[ _]?)?id")


def summed_over(others: Sequence[Column], report: Ints, count: Floats | None, warn: Warn) -> tuple[str, ...]:
    """The columns with no role that tell rows of one `report` apart: of one area, date, stratum and source.

    `count` is None where each row is one case.
    """
    _, first, group = np.unique(report, return_index=True, return_inverse=True)
    names = []
    for column in others:
        name = str(column.name)
        try:
            values, codes = column.distinct()
        except ValueError:  # lists or records
            continue
        texts = [str(label_of(value)) for value in values]
        varies = bool((codes != codes[first][group]).any())
        names += [name] * varies
        if _ID.fullmatch(name) and count is None:
            times = np.bincount(codes)
            if repeated := [text for text, rows in zip(texts, times.tolist(), strict=True) if text and rows > 1]:
                warn(f"the frame repeats {name} {listing(repeated, 3)}, and each row is counted; keep one of each")
        elif name == "replaces" or (name == "revision" and len(texts) > 1):
            if any(texts):
                warn(f'column "{name}" was not read, so a corrected row counts too; drop such rows from the frame')
        elif _KIND.search(name) and len(texts) > 1 and not column.numeric and "date" not in name.lower():
            warn(f"the frame has {name} {listing(texts, 3)}, which were added together; choose the rows of one")
        elif varies and count is not None and (total := _total(texts, codes, group, count)):
            warn(f'the rows with {name} "{total}" seem to sum the others, so those count twice; drop them')
    if count is not None:
        if not names and (repeats := len(report) - len(first)):
            warn(f"the frame has {plural(repeats, 'row')} with the area and date of an earlier one; they were added up")
        if (negative := count < 0).any():
            warn(
                f"the frame has {plural(negative.sum(), 'negative count')}, such as {count.min():g}, taken as "
                "corrections; if they stand for hidden counts, drop or replace them"
            )
    return tuple(names)


def _total(texts: Sequence[str], codes: Ints, group: Ints, count: Floats) -> str | None:
    """The value that is named as a total, or whose rows are half of every report."""
    if named := [text for text in texts if _TOTAL.fullmatch(text)]:
        return named[0]
    most = int(np.bincount(codes, count).argmax())
    halves = np.array_equal(2 * np.bincount(group, count * (codes == most)), np.bincount(group, count))
    return texts[most] if halves and len(texts) > 2 and count.any() else None
