"""Results go to standard output, and everything else to standard error."""

import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO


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


class _Printer(logging.Handler):
    """Prints each message once, and keeps them all."""

    def __init__(self, *, quiet: bool) -> None:
        super().__init__()
        self.quiet = quiet
        self.lines: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        is_warning = record.levelno >= logging.WARNING
        line = "warning: " * is_warning + record.getMessage()
        if line not in self.lines:
            self.lines.append(line)
            if is_warning or not self.quiet:
                tell(line)


@contextmanager
def printing_messages(*, quiet: bool) -> Iterator[list[str]]:
    """Print warnings and the package's log as plain lines, and yield the growing list of them."""
    logger, printer = logging.getLogger("scbdgm"), _Printer(quiet=quiet)
    level, propagate = logger.level, logger.propagate
    logger.addHandler(printer)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        with warnings.catch_warnings():
            # Last in line, so that -W still decides. These speak to programmers, not about the data.
            for category in (DeprecationWarning, PendingDeprecationWarning, FutureWarning):
                warnings.simplefilter("ignore", category, append=True)
            warnings.filterwarnings("ignore", "Variable names are not unique")  # reported when they are made so
            warnings.showwarning = lambda message, *_, **__: logger.warning("%s", " ".join(str(message).split()))
            yield printer.lines
    finally:
        logger.removeHandler(printer)
        logger.setLevel(level)
        logger.propagate = propagate
