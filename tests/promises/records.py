"""The records of each release, and what it takes for today's program to keep one."""

import json
import lzma
import math
from pathlib import Path

FOLDER = Path(__file__).with_name("releases")
RELEASES = sorted(each.name for each in FOLDER.iterdir() if each.is_dir())

ANY = "any"  # the type of a field that was only ever seen as null
_MAY_GROW = ("choices", "types", "bases")


def read_bytes(release, name):
    file = FOLDER / release / name
    return lzma.decompress(file.read_bytes()) if file.suffix == ".xz" else file.read_bytes()


def read(release, name):
    return json.loads(read_bytes(release, name))


def breaks(then, now, path=()):
    """A sentence for each thing of the record `then` that `now` has lost or changed. What it has gained is no break.

    So a thing that may be left out has a `default`, and one that may not is listed in its owner's `required`.
    """
    where, key = " > ".join(map(str, path)), path[-1] if path else None
    if isinstance(then, dict) and isinstance(now, dict):
        for name, value in then.items():
            if name in now:
                yield from breaks(value, now[name], (*path, name))
            elif name not in ("required", "least", "most"):
                yield f"{' > '.join(map(str, (*path, name)))} is gone"
    elif isinstance(then, list) and isinstance(now, list):
        if key == "required":
            yield from (f"{where} now has {each}" for each in now if each not in then)
        elif key in _MAY_GROW:
            yield from (f"{where} > {each} is gone" for each in then if each not in now)
        elif len(then) != len(now):
            yield f"{where} had {len(then)} entries, and has {len(now)}"
        else:
            for index, pair in enumerate(zip(then, now, strict=True)):
                yield from breaks(*pair, (*path, index))
    elif not _holds(key, then, now):
        yield f"{where} was {then!r}, and is {now!r}"


def _holds(key, then, now):
    if {type(then), type(now)} <= {int, float}:
        return (key == "least" and now < then) or (key == "most" and now > then) or math.isclose(then, now)
    return then == ANY or (type(then) is type(now) and then == now)


def assert_kept(then, now):
    __tracebackhide__ = True
    assert then, "the record is empty"
    if found := list(breaks(then, now)):
        raise AssertionError("\n  ".join(["a promise of the release is broken:", *found]))
