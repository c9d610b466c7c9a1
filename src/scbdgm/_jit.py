"""How the package compiles functions."""

import ast
import gc
import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler import Compiler
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. The other fast-math flags would assume away inf and NaN.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,  # no kernel is called from C
}


class _PartCompiler(Compiler):
    """Neither optimises a function nor makes its machine code, since each kernel that calls it does both anew."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        library = self.state.library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library._optimize_functions = lambda module: setattr(module, "data_layout", library.codegen._data_layout)
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        self.state.flags.no_compile = True
        # Numba knows a function by its entry from Python, which must be a built-in. This one is never called.
        compiled = super().compile_extra(function)._replace(entry_point=[].clear)
        compiled.target_context.insert_user_function(compiled.entry_point, compiled.fndesc, [library])
        return compiled


# That reaches into Numba, so versions after the last one tested compile the usual way, which is slower.
_AS_PART = _OPTIONS | ({"pipeline_class": _PartCompiler} if numba.version_info.short <= (0, 68) else {})


def kernel(function: Function) -> Function:
    """Compile a serial function that releases the GIL, cached on disk where some folder is writable."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return cast("Function", _refuse_to_interpret)
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
        # Numba watches only the kernel's own file, yet compiles in the kernels and constants that it imports.
        index = compiled._cache._cache_file
        index._source_stamp = index._source_stamp, _fingerprint(Path(function.__code__.co_filename))
        index._load_index = partial(_unless_outdated, index._load_index)
        index._save_data = partial(_save_or_forget, index._save_data, Path(index._index_path))
        compiled._cache._guard_against_spurious_io_errors = partial(suppress, OSError)
    except (RuntimeError, OSError, AttributeError):
        # No writable folder, no source files, or a Numba that caches differently: slow is better than stale.
        compiled = numba.njit(**_OPTIONS)(function)
    compiled.compile = _collector_paused()(compiled.compile)
    return cast("Function", compiled)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call, which spares building an entry from Python."""
    return register_jitable(**_AS_PART)(function)


def inlined(function: Function) -> Function:
    """Compile a helper for the innermost loops. It counts no references, so it can create no array."""
    return register_jitable(forceinline=True, _nrt=False, **_AS_PART)(function)


def _refuse_to_interpret(*_: object) -> None:
    raise RuntimeError(
        "This needs compiled code, which NUMBA_DISABLE_JIT turns off. Unset that variable and start Python again. "
        "Files and stored results can be read with it set."
    )


def _unless_outdated(load_index: Callable[[], dict]) -> dict:
    """Numba unpickles its index before it checks the date, and another version's may name types that are gone."""
    try:
        return load_index()
    except (AttributeError, ImportError):
        return {}


def _save_or_forget(save_data: Callable[..., None], index_file: Path, *entry: object) -> None:
    """Numba writes its index first. If the disk then fills, that would point at the code of an older version."""
    try:
        save_data(*entry)
    except OSError:
        index_file.unlink()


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
