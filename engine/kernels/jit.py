"""The one way that the engine compiles a function."""

from collections.abc import Callable
from contextlib import suppress
from importlib.resources import files
from typing import Any, TypeVar, cast
from zlib import crc32

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

_NO_ENTRY = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
_SOURCES = sum(crc32(each.read_bytes()) for each in files(__package__).iterdir() if each.name.endswith(".py"))


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """numba's own loads its whole compiler, and SciPy, before it reads a file: most of a small scan's time.

    Compiled code needs only the runtime. On a miss, compiling loads the rest itself.

    numba also notices a change only in a kernel's own file, and would keep running the old code of those that it calls.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = self._cache_file._source_stamp, _SOURCES

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with suppress(Exception):
            return self._load_overload(signature, context)
        with suppress(Exception):
            return super().load_overload(signature, context)
        self.flush()  # numba reads an index before its stamp, and an earlier release's can name classes that have moved
        return None


def _compile(function: Function, **options: object) -> Function:
    compiled = numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
    if hasattr(compiled, "_cache"):  # not with the JIT off
        with suppress(AttributeError):  # a later numba may differ inside, and its own cache then serves
            compiled._cache = _QuickCache(function)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile on first call, keep the code on disk, and run without the GIL.

    There is no `fastmath`: reordered or fused arithmetic would make a result depend on the processor.
    """
    return _compile(function, _nrt=True)


def leaf(function: Function) -> Function:
    """As `kernel`, for a function that allocates nothing and returns no array.

    It skips numba's reference counts, which are atomic and so make threads that share an array wait for each other.
    """
    return _compile(function, _nrt=False)


def inlined(function: Function) -> Function:
    """As `leaf`, for a small helper of hot loops that must not cost a call."""
    return _compile(function, _nrt=False, forceinline=True)


def unordered(function: Function) -> Function:
    """As `leaf`, but sums may be reordered so that they vectorise. Only for values that no result depends on."""
    return _compile(function, _nrt=False, fastmath={"reassoc"})


def inner(function: Function) -> Function:
    """As `leaf`, but Python must never call it. An entry point takes longer to compile than most bodies do."""
    return _compile(function, **_NO_ENTRY)


def inner_inlined(function: Function) -> Function:
    """As `inlined`, but Python must never call it."""
    return _compile(function, forceinline=True, **_NO_ENTRY)
