"""Space-time scan statistics on arrays. The names below are the library's public interface.

They load on first use, so that importing the package costs nothing and does not start numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from episcan.engine.data import Census as Census
    from episcan.engine.data import Counts as Counts
    from episcan.engine.data import Map as Map
    from episcan.engine.data import Period as Period
    from episcan.engine.data import Sources as Sources
    from episcan.engine.errors import InputError as InputError
    from episcan.engine.monitor import Monitor as Monitor
    from episcan.engine.result import Cluster as Cluster
    from episcan.engine.result import Intensity as Intensity
    from episcan.engine.result import Result as Result
    from episcan.engine.search.scanner import scan as scan
    from episcan.engine.settings import Settings as Settings

_HOMES = {
    "Census": "data",
    "Cluster": "result",
    "Counts": "data",
    "InputError": "errors",
    "Intensity": "result",
    "Map": "data",
    "Monitor": "monitor",
    "Period": "data",
    "Result": "result",
    "Settings": "settings",
    "Sources": "data",
    "scan": "search.scanner",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
