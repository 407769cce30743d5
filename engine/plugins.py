"""Finding a model, zone family, detector, message format or notifier by name."""

import pkgutil
from collections.abc import Iterator, Mapping
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType


class Plugins(Mapping[str, ModuleType]):
    """A package's modules, less those whose name starts with `_`. Each is imported when it is first asked for."""

    def __init__(self, package: str) -> None:
        self._package = package

    def __iter__(self) -> Iterator[str]:
        return iter(_names(self._package))

    def __len__(self) -> int:
        return len(_names(self._package))

    def __getitem__(self, name: str) -> ModuleType:
        if name not in _names(self._package):
            raise KeyError(name)
        return import_module(f"{self._package}.{name}")


@cache
def _names(package: str) -> list[str]:
    spec = find_spec(package)  # not an import, as the package may itself need the settings that list its names
    modules = pkgutil.iter_modules(spec.submodule_search_locations if spec else [])
    return sorted(module.name for module in modules if not module.name.startswith("_"))
