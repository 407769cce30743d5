"""The settings of the classical tests. Each field is a flag of `episcan investigate focused` or `generic`."""

import math
from dataclasses import dataclass
from typing import Any

from episcan.engine.errors import InputError
from episcan.engine.fields import check_keys, key
from episcan.engine.settings import scan_key

_USUAL_K = "When left out, 8, or more where areas are large."
_K_BOUNDS = (1, 1e9)
_POSITIVE = (1e-12, math.inf)


@dataclass(frozen=True, kw_only=True)
class FocusedSettings:
    """A test of raised risk around given sites."""

    test: str = key("score", "The test.", choices=("score", "stone", "besag-newell"))
    decay: float | None = key(
        None, "score: take the exposure at distance d as exp(-d/decay), and not as 1/d.", within=_POSITIVE
    )
    k: int | None = key(None, f"besag-newell: the cases in a circle. {_USUAL_K}", within=_K_BOUNDS)
    max_radius: float | None = key(
        None, "Study only the areas this near a site, in km or the map's unit. All when left out.", within=_POSITIVE
    )
    replicates: int = scan_key("replicates", "Null replicates for Monte Carlo p-values. 0 skips them.")
    seed: int = scan_key("seed")
    threads: int | None = scan_key("threads")

    def __post_init__(self) -> None:
        check_keys(self)
        _refuse_unused(self, decay=("score",), k=("besag-newell",))


@dataclass(frozen=True, kw_only=True)
class GenericSettings:
    """A search for circles of raised risk anywhere, with one test of the whole map."""

    test: str = key("besag-newell", "The test.", choices=("gam", "besag-newell", "cuzick-edwards"))
    k: int | None = key(
        None,
        f"The cases in a circle: observed for besag-newell, expected for cuzick-edwards. {_USUAL_K}",
        within=_K_BOUNDS,
    )
    radii: tuple[float, ...] = key(
        (), "gam: the circles' radii, such as 1,2,4. When left out, 1, 2 and 4 times the usual gap between areas."
    )
    alpha: float | None = key(
        None, "The level at which a single circle is flagged. 0.002 for gam, and else 0.05.", within=(1e-12, 1)
    )
    replicates: int = scan_key("replicates", "Null replicates for the test of the whole map. 0 skips it.")
    seed: int = scan_key("seed")
    threads: int | None = scan_key("threads")

    def __post_init__(self) -> None:
        check_keys(self)
        object.__setattr__(self, "radii", tuple(sorted(set(map(float, self.radii)))))
        if not all(0 < radius < math.inf for radius in self.radii):
            raise InputError(f"radii must be above 0, not {', '.join(f'{radius:g}' for radius in self.radii)}")
        if self.alpha == 1:
            raise InputError("alpha is 1, which would flag every circle; use a level such as 0.05")
        _refuse_unused(self, radii=("gam",), k=("besag-newell", "cuzick-edwards"))


def _refuse_unused(settings: Any, **tests: tuple[str, ...]) -> None:
    for name, users in tests.items():
        if getattr(settings, name) and settings.test not in users:
            raise InputError(f'{name} is for test {" or ".join(users)}; leave it out with test "{settings.test}"')
