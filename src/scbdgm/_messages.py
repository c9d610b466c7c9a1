"""How the package speaks to its user.

One rule decides the channel:

- ``warn``: the result lacks something that was asked for, or may be wrong.
- ``logger.warning``: the input left a choice open, and the package made one that deserves a look.
- ``logger.info``: what was done.
"""

import logging
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from types import FrameType
from typing import Any, TypeVar

Returned = TypeVar("Returned")

# Scanpy's verbosity, from "error" to "info"; its default is 1.
_SCANPY_LEVELS = (logging.ERROR, logging.NOTSET, logging.INFO)


def scanpy_level() -> int:
    """Return the log level that the user has set through Scanpy, or ``NOTSET``."""
    settings = getattr(sys.modules.get("scanpy"), "settings", None)
    return logging.NOTSET if settings is None else _SCANPY_LEVELS[min(int(settings.verbosity), 2)]


class _Logger(logging.LoggerAdapter):
    """Follows ``scanpy.settings.verbosity``, unless the package's own logger has a level."""

    def log(self, level: int, msg: object, *args: object, **kwargs: Any) -> None:
        threshold = scanpy_level()
        if (held := _held.get()) is not None:
            held.append(partial(_log, level, str(msg) % args if args else str(msg)))
        elif self.logger.level or not threshold:
            self.logger.log(level, msg, *args, stacklevel=2, **kwargs)
        elif level >= threshold:
            scanpy_log = sys.modules["scanpy"].logging
            write = scanpy_log.warning if level >= logging.WARNING else scanpy_log.info
            write(str(msg) % args if args else str(msg))


logger = _Logger(logging.getLogger("scbdgm"))


class ConvergenceWarning(UserWarning):
    """The fit of some genes did not reach its optimum."""


class TooLittleData(ValueError):
    """Too few cells, donors or genes. A study of many cell types records the ``reason`` and goes on."""

    def __init__(self, reason: str, remedy: str = "") -> None:
        super().__init__(f"{reason} {remedy}".strip())
        self.reason = reason


_held: ContextVar[list[Callable[[], None]] | None] = ContextVar("held", default=None)
_gathered: ContextVar[dict[tuple, list[str]] | None] = ContextVar("gathered", default=None)
_noted: ContextVar[list[str] | None] = ContextVar("noted", default=None)
_ALIKE_SHOWN = 3
# Longer than any name with its reason. Such a text is a misread file's whole line, or the like.
_LONGEST_TEXT = 600


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, pointing at the first line outside the package."""
    frame = sys._getframe(1)
    if (noted := _noted.get()) is not None:
        noted.append(message)
    _warn(message, category, (frame.f_globals.get("__name__"), frame.f_lineno))


def _warn(message: str, category: type[Warning], origin: tuple) -> None:
    if (held := _held.get()) is not None:
        held.append(partial(_warn, message, category, origin))
        return
    if (gathered := _gathered.get()) is not None:
        gathered.setdefault((category, origin), []).append(message)
        return
    warnings.warn(message, category, stacklevel=users_frame()[1])


def users_frame() -> tuple[FrameType, int]:
    """Return the nearest frame outside the package, and its ``stacklevel`` for the caller of this."""
    frame, package, level = sys._getframe(1), str(Path(__file__).parent), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    return frame, level


def _log(level: int, message: str) -> None:
    logger.log(level, message)


@contextmanager
def held_back() -> Iterator[list[Callable[[], None]]]:
    """Keep the warnings and log lines of the calls inside, each as a call that says it in any process."""
    held: list[Callable[[], None]] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """List the warnings of the calls inside, which are given as usual."""
    noted: list[str] = []
    token = _noted.set(noted)
    try:
        yield noted
    finally:
        _noted.reset(token)


def is_held_back() -> bool:
    """Tell whether the user is in another process."""
    return _held.get() is not None


def with_warnings_gathered(work: Callable[[], Returned], *, gather: bool) -> Returned:
    """Do the work; with ``gather``, warn once of each kind afterwards, where twenty cell types would each warn."""
    if not gather:
        return work()
    gathered: dict[tuple, list[str]] = {}
    token = _gathered.set(gathered)
    try:
        outcome = work()
    finally:
        _gathered.reset(token)
    for (category, *_), messages in gathered.items():
        shown, others = messages[:_ALIKE_SHOWN], messages[_ALIKE_SHOWN:]
        for message in others:
            logger.info(message)
        more = [f"{len(others)} more of this kind are in the log, at the level of info."] if others else []
        warn("\n".join(shown + more), category)
    return outcome


def some(names: Iterable[Any], limit: int = 8) -> str:
    """List the first few names or reasons, each in full, and say how many more there are."""
    texts = list(map(str, names))
    rest = f" and {len(texts) - limit:,} more" if len(texts) > limit else ""
    return ", ".join(map(_printable, texts[:limit])) + rest


def _printable(text: str) -> str:
    """Describe in words a text that would flood the message, so that its sentence still ends."""
    return text if len(text) <= _LONGEST_TEXT else f"a text of {len(text):,} characters that begins with {text[:40]!r}"


class Spelling:
    """How messages name arguments and functions: as in Python. The command has its own, with flags."""

    def argument(self, name: str, value: object) -> str:
        """Name an argument, with its value unless that is ``...``."""
        return f"`{name}`" if value is ... else f"`{name}={value!r}`"

    def function(self, name: str) -> str:
        """Name a public function, such as ``"tl.bridge"``."""
        return f"`{name}`"


_PYTHON = Spelling()
_spelling: ContextVar[Spelling] = ContextVar("spelling")


def current_spelling() -> Spelling:
    """Return the spelling of the interface that made the call."""
    return _spelling.get(_PYTHON)


def arg(name: str, value: object = ...) -> str:
    """Name an argument in a message, as the caller would type it."""
    return current_spelling().argument(name, value)


def func(name: str) -> str:
    """Name a function in a message, or what stands for it in the caller's interface."""
    return current_spelling().function(name)


@contextmanager
def spelt_by(spelling: Spelling) -> Iterator[None]:
    """Word the messages of the calls inside for another interface."""
    token = _spelling.set(spelling)
    try:
        yield
    finally:
        _spelling.reset(token)
