"""Imported once by the process from which services are forked, so that each starts with its code and kernels loaded."""

import gc
import threading
from importlib import import_module

from episcan import engine
from episcan.daemon.app import build_app
from episcan.engine.evaluate.simulation import Background, simulate, synthetic_map
from episcan.engine.settings import Settings
from tests import town

_LIBRARIES = """alembic.command alembic.config filelock httpcore psycopg sqlalchemy.dialects.postgresql
    sqlalchemy.dialects.sqlite sqlite3 uvicorn.protocols.http.h11_impl episcan.connectors.store.postgresql.server"""
for name in [
    *_LIBRARIES.split(),
    *(f"episcan.daemon.{each}" for each in ("cli.run", "cli.scan", "cli.store", "service")),
]:
    import_module(name)
build_app(None, None, list, list, list)  # for what it imports

_map = synthetic_map(len(town.AREAS), 1)
engine.scan(_map, simulate(_map, town.START, town.DAYS, Background(cases=40)), Settings(**town.SCAN, threads=1))
assert threading.active_count() == 1, "a fork would lose the other threads"
gc.freeze()
