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
from numba.core.codegen import JITCodeLibrary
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
_DIGITS = 16  # of a fingerprint


class _Part(JITCodeLibrary):
    """A helper's code. Linking, optimising and making machine code are left to the kernels that call it."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self.codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        parts: list[Any] = [self]
        others: list[Any] = []  # Numba's own functions, which are complete
        for part in parts:
            for callee in part._linking_libraries:
                if callee not in (found := parts if isinstance(callee, _Part) else others):
                    found.append(callee)
        modules = [part._final_module.clone() for part in parts]
        # In pairs, because each link takes as long as the module that it adds to.
        while len(modules) > 1:
            modules[0].link_in(modules.pop(1))
            modules.append(modules.pop(0))
        [module] = modules
        for other in others:
            module.link_in(other._get_module_for_linking(), preserve=True)
        for function in module.functions:
            if not function.is_declaration and function.linkage.name == "external":
                function.linkage = "linkonce_odr"  # other parts may bring the same function
        return module


class _PartCompiler(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        library = self.state.library = _Part(self.state.targetctx.codegen(), function.__qualname__)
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
    name = function.__qualname__
    try:
        # Numba watches only the kernel's own file, yet compiles in the kernels and constants that it imports.
        # It names its cache after the function, so each version of all those files gets a cache of its own.
        function.__qualname__ = f"{name}_{_fingerprint(Path(function.__code__.co_filename))}"
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
        _tidy_cache(Path(compiled.stats.cache_path), function, name)
    except (RuntimeError, OSError):  # no writable folder, no source files, or a cache that cannot be read
        compiled = numba.njit(**_OPTIONS)(function)
    compiled.compile = partial(_compile, compiled.compile)
    return cast("Function", compiled)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call, which spares building an entry from Python."""
    return register_jitable(**_AS_PART)(function)


def inlined(function: Function) -> Function:
    """Compile a helper for the innermost loops. It counts no references, so it can create or return no array."""
    return register_jitable(forceinline=True, _nrt=False, **_AS_PART)(function)


def _refuse_to_interpret(*_: object) -> None:
    raise RuntimeError(
        "This needs compiled code, which NUMBA_DISABLE_JIT turns off. Unset that variable and start Python again. "
        "Files and stored results can be read with it set."
    )


def _tidy_cache(folder: Path, function: Callable[..., Any], name: str) -> None:
    """Delete the caches of a kernel's other versions, and fail if its own cannot be read."""
    for file in folder.glob(f"{Path(function.__code__.co_filename).stem}.{name}_{'?' * _DIGITS}-*.nb[ic]"):
        if function.__qualname__ in file.name:
            file.open("rb").close()
        else:
            with suppress(OSError):
                file.unlink()


def _compile(compile_for: Callable[[Any], Any], signature: Any) -> Any:
    with _collector_paused():
        try:
            return compile_for(signature)
        except OSError:  # the disk is full, but the kernel is there
            return compile_for(signature)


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
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(found))).hexdigest()[:_DIGITS]


@cache
def _relative_imports(source: Path) -> list[Path]:
    files = []
    for statement in ast.parse(source.read_bytes()).body:
        if isinstance(statement, ast.ImportFrom) and statement.level:
            origin = source.parents[statement.level - 1].joinpath(*(statement.module or "").split("."))
            files += [origin.with_suffix(".py"), origin / "__init__.py"]
            files += [origin / f"{alias.name}.py" for alias in statement.names]
    return [file for file in files if file.is_file()]
