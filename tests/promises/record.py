"""Record a release: `python -m tests.promises.record CHECKOUT`, for a checkout of it that has its own `.venv`.

It runs the release's own commands, and writes `releases/COMMIT/`, over which every test here then runs too.
A record is never changed. When a test of one fails, mend the code or add a migration.
"""

import json
import lzma
import re
import socket
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from tests import town
from tests.promises import story, surface
from tests.promises.records import FOLDER

_LISTS = "streams analyses signals rejected signals.atom signals.geojson?status=all"


def _lines(record):
    """JSON with a line for each thing in each of a record's groups."""
    groups = []
    for group, things in sorted(record.items()):
        assert things and isinstance(things, dict), f"{group}: {things}"
        lines = ",\n".join(f"  {json.dumps(name)}: {json.dumps(facts)}" for name, facts in sorted(things.items()))
        groups.append(f" {json.dumps(group)}: {{\n{lines}\n }}")
    return ("{\n" + ",\n".join(groups) + "\n}\n").encode()


def _examples(checkout):
    """The manual's programs that use the library, as one doctest. Those that show no output are only run."""
    pages = [page.read_text() for page in sorted(Path(checkout, "docs").glob("*.md"))]
    blocks = [block for page in pages for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL)]
    return {"examples": {str(n): block for n, block in enumerate(each for each in blocks if "from episcan" in each)}}


def _surface(checkout, command, scratch):
    python = command.with_name("python")
    parts = {part: surface.probed(python, scratch(), part) for part in ("commands", "settings", "outputs")}
    parts["python"] = surface.probed(python, scratch(), "documented", checkout)
    parts["examples"] = _examples(checkout)
    parts["environment"] = surface.environment(command, checkout, scratch())
    return {f"{name}.json": _lines(part) for name, part in (parts | surface.served(command, scratch())).items()}


def _answers(service):
    """What each route gives of the store, less what tells of the running service."""
    signals = [each["id"] for each in service.get("signals")]
    analyses = [each["name"] for each in service.get("analyses")]
    paths = [f"/api/v1/{path}" for path in _LISTS.split()]
    paths += [f"/api/v1/analyses/{name}/latest?settled=true" for name in analyses]
    paths += [f"/api/v1/signals/{id}{part}" for id in signals for part in ("", "/result")]
    paths += [f"/signals/{id}/{file}" for id in signals for file in story.DOWNLOADS]
    found = {path: story.content(service.http.get(path).raise_for_status()) for path in paths}
    for each in found["/api/v1/streams"]:
        each["warnings"] = [{"kind": warning["kind"]} for warning in each["warnings"]]
        del each["data_age_seconds"]
    steady = ("name", "stream", "alert_recurrence", "top_recurrence", "open_signals")
    found["/api/v1/analyses"] = [{key: each[key] for key in steady} for each in found["/api/v1/analyses"]]
    return found


def _stored(command, scratch):
    folder = scratch()
    tables = story.TABLES | {"store": {"url": f"sqlite:///{folder / 'episcan.db'}"}}
    with story.Stage(scratch(), command) as stage:  # an earlier log of the topic, whose loss leaves a notice
        stage.produce([[town.report("00", 0, 0, strata={"sex": "F"})]])
        with stage.service(tables, story.WRITTEN - 60) as service:
            service.until(lambda: service.get("streams/fever")["accepted"])
    with story.Stage(folder, command) as stage, story.told(stage) as service:
        subprocess.run([command, "store", "backup", service.settings, folder / "backup.db"], check=True)
    files = {"store.db.xz": (folder / "episcan.db").read_bytes(), "backup.db.xz": (folder / "backup.db").read_bytes()}
    for file in (folder / "episcan.db", folder / "backup.db"):
        with closing(sqlite3.connect(file)) as connection:
            counts = {table: len(rows) for table, rows in story.rows(connection, story.columns_of(file)).items()}
        assert all(counts.values()), f"the story leaves a table empty: {counts}"
        print(f"{file.name}: {counts}")

    with story.Stage(scratch(), command) as stage:
        stage.produce(story.LOG)
        with story.reopened(stage, tables) as service:
            answers = _answers(service)
    given = {"maps": story.MAPS, "tables": story.TABLES, "log": story.LOG, "keyed": story.KEYED}
    given |= {"totals": story.RASH, "sequel": story.SEQUEL}
    return files | {"given.json.xz": json.dumps(given).encode(), "answers.json.xz": json.dumps(answers).encode()}


def record(checkout):
    command = checkout / ".venv" / "bin" / "episcan"
    commit = subprocess.check_output(["git", "-C", checkout, "rev-parse", "--short=7", "HEAD"], text=True).strip()
    if (target := FOLDER / commit).exists():
        sys.exit(f"{target} exists, and a record is never changed")
    with tempfile.TemporaryDirectory() as parent:

        def scratch():
            return Path(tempfile.mkdtemp(dir=parent))

        files = _stored(command, scratch) | _surface(checkout, command, scratch)
    for name, content in files.items():
        for private in (parent, str(checkout), f"{socket.gethostname()}-"):
            assert private.encode() not in content, f"{name} holds {private}"
    target.mkdir(parents=True)
    for name, content in files.items():
        (target / name).write_bytes(lzma.compress(content) if name.endswith(".xz") else content)
    print(f"Recorded {target}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    record(Path(sys.argv[1]).resolve())
