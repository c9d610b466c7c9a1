"""Results go to standard output, and everything else to standard error."""

import logging
import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

# What the command itself does is printed at once. The library's notes only go on record.
steps = logging.getLogger("scbdgm.cli")
_WARNING = "warning: "


def show(text: str) -> None:
    """Print results. A reader that has stopped reading, such as ``head``, is no fault."""
    try:
        _write(sys.stdout, text)
    except BrokenPipeError:
        pass
    except OSError as error:
        raise OSError(error.errno, error.strerror, "standard output") from error


def tell(line: str) -> None:
    """Print a message, if anyone is listening."""
    with suppress(OSError):
        _write(sys.stderr, f"{line}\n")


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except OSError:
        # Python flushes again on exit, which would fail again and change the exit code.
        with suppress(OSError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), stream.fileno())
        raise


class Messages(logging.Handler):
    """Keeps each message once. Prints the command's steps as they come, and holds warnings back for the end."""

    def __init__(self, *, quiet: bool) -> None:
        super().__init__()
        self.quiet = quiet
        self.lines: list[str] = []
        self._kinds: dict[object, list[str]] = {}

    @property
    def warnings(self) -> list[str]:
        """All warnings, in full."""
        return [line.removeprefix(_WARNING) for line in self.lines if line.startswith(_WARNING)]

    def emit(self, record: logging.LogRecord) -> None:
        """Take a line of the log. Those from one place in the code are of one kind."""
        if record.levelno >= logging.WARNING:
            self._add_warning((record.pathname, record.lineno), [record.getMessage()])
        elif (line := record.getMessage()) not in self.lines:
            self.lines.append(line)
            if record.name == steps.name and not self.quiet:
                tell(line)

    def take_warning(self, warning: Warning | str, *_: object, **__: object) -> None:
        """Take a Python warning. One that was gathered from many subsets has a line for each."""
        texts = [" ".join(text.split()) for text in re.split(r"(?<=\.)\n", str(warning).strip())]
        self._add_warning(str(warning), texts)

    def tell_warnings(self) -> None:
        """Print them all."""
        for warning in self.warnings:
            tell(_WARNING + warning)

    def sum_up_warnings(self, record: object) -> None:
        """Print the first of each kind, and point to the file that has the others."""
        for first, *others in self._kinds.values():
            tell(f"{_WARNING}{first}{' (+)' if others else ''}")
        if any(len(texts) > 1 for texts in self._kinds.values()):
            tell(f"(+) There are more of this kind. {record} has every message.")

    def _add_warning(self, kind: object, texts: list[str]) -> None:
        if (line := _WARNING + " ".join(texts)) not in self.lines:
            self.lines.append(line)
            self._kinds.setdefault(kind, []).extend(texts)


@contextmanager
def keeping_messages(*, quiet: bool) -> Iterator[Messages]:
    """Collect warnings and the package's log. If the block fails, its warnings are printed, as they may say why."""
    logger, messages = logging.getLogger("scbdgm"), Messages(quiet=quiet)
    level, propagate = logger.level, logger.propagate
    logger.addHandler(messages)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        with warnings.catch_warnings():
            # Last in line, so that -W still decides. These speak to programmers, not about the data.
            for category in (DeprecationWarning, PendingDeprecationWarning, FutureWarning):
                warnings.simplefilter("ignore", category, append=True)
            warnings.filterwarnings("ignore", "Variable names are not unique")  # reported when they are made so
            warnings.showwarning = messages.take_warning  # type: ignore[assignment]
            yield messages
    except BaseException:
        messages.tell_warnings()
        raise
    finally:
        logger.removeHandler(messages)
        logger.setLevel(level)
        logger.propagate = propagate


@contextmanager
def silence() -> Iterator[None]:
    """Drop the messages of a trial, which the real work will give again."""
    logger = logging.getLogger("scbdgm")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)
