"""Finding a model, zone family, detector, message format or notifier by name."""

import pkgutil
from collections.abc import Iterator, Mapping
from functools import cache
from importlib import import_module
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
    modules = pkgutil.iter_modules(import_module(package).__path__)
    return sorted(module.name for module in modules if not module.name.startswith("_"))


def names(package: str) -> list[str]:
    return _names(f"episcan.engine.{package}")


def load(package: str, name: str) -> ModuleType:
    return import_module(f"episcan.engine.{package}.{name}")
