"""How the package compiles functions."""

import ast
import gc
import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. The other fast-math flags would assume away inf and NaN.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,  # no kernel is called from C
}


def kernel(function: Function) -> Function:
    """Compile a serial function that releases the GIL, cached on disk where some folder is writable."""
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
        # Numba watches only the kernel's own file, yet compiles in the kernels and constants that it imports.
        index = compiled._cache._cache_file
        index._source_stamp = index._source_stamp, _fingerprint(Path(function.__code__.co_filename))
        index._load_index = partial(_unless_outdated, index._load_index)
    except (RuntimeError, OSError, AttributeError):
        # No writable folder, no source files, or a Numba that caches differently: slow is better than stale.
        compiled = numba.njit(**_OPTIONS)(function)
    compiled.compile = _collector_paused()(compiled.compile)
    return cast("Function", compiled)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call, which spares building an entry from Python."""
    return register_jitable(**_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Compile a helper for the innermost loops. It counts no references, so it can create no array."""
    return register_jitable(forceinline=True, _nrt=False, **_OPTIONS)(function)


def _unless_outdated(load_index: Callable[[], dict]) -> dict:
    """Numba unpickles its index before it checks the date, and another version's may name types that are gone."""
    try:
        return load_index()
    except (AttributeError, ImportError):
        return {}


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Compiling makes millions of objects, for which the garbage collector would search all others again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@cache
def _fingerprint(source: Path) -> str:
    """Hash a module together with all that it imports from the package, directly or not."""
    found, unread = set(), {source}
    while unread:
        found |= unread
        unread = {imported for file in unread for imported in _relative_imports(file)} - found
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(found))).hexdigest()


@cache
def _relative_imports(source: Path) -> list[Path]:
    files = []
    for statement in ast.parse(source.read_bytes()).body:
        if isinstance(statement, ast.ImportFrom) and statement.level:
            origin = source.parents[statement.level - 1].joinpath(*(statement.module or "").split("."))
            files += [origin.with_suffix(".py"), origin / "__init__.py"]
            files += [origin / f"{alias.name}.py" for alias in statement.names]
    return [file for file in files if file.is_file()]
