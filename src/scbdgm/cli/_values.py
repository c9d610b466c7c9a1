"""Reads the values of flags."""

import math
from argparse import ArgumentTypeError
from collections.abc import Callable
from pathlib import Path


def number(
    *words: str, whole: bool = False, zero: bool = False, most: float = math.inf
) -> Callable[[str], float | str]:
    """Return a reader of one of the words, or of a number above zero or, with ``zero``, from zero."""
    wanted = f"a {'whole ' * whole}number {'from' if zero else 'above'} 0" + f" and at most {most}" * (most < math.inf)

    def read(text: str) -> float | str:
        if text in words:
            return text
        try:
            value = int(text) if whole else float(text)
        except ValueError:
            value = math.nan
        if not (0 <= value < math.inf and value <= most and (zero or value > 0)):
            raise ArgumentTypeError(f"expected {' or '.join([*words, wanted])}, not {text!r}")
        return value

    return read


def factor(text: str) -> float | str:
    """Read a limit of ``--qc``; "inf" is none."""
    return math.inf if text == "inf" else number(zero=True)(text)


def threads(text: str) -> float | str:
    """Read a number of threads; -1 is all, as elsewhere in scverse."""
    return -1 if text == "-1" else number(whole=True)(text)


def path(text: str) -> Path:
    """Read a path. An empty one, as from an unset variable, would mean the working directory."""
    if not text:
        raise ArgumentTypeError("the path is empty")
    try:
        return Path(text).expanduser()
    except RuntimeError:  # no such user, so the tilde is part of the name
        return Path(text).absolute()


def separator(text: str) -> str:
    """Read a separator, with names for those that are hard to type."""
    character = {"tab": "\t", r"\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}.get(text, text)
    if len(character) != 1:
        raise ArgumentTypeError(f"expected one character, tab, space, comma or semicolon, not {text!r}")
    return character


def label_or_position(text: str) -> str | int:
    """Read a column's label, or its position from 0."""
    return int(text) if text.isdecimal() else text


def condition(text: str) -> tuple[str, str]:
    """Read ``COLUMN=VALUE``."""
    column, _, value = text.partition("=")
    if not (column and value):
        raise ArgumentTypeError(f"expected COLUMN=VALUE, such as 'cell_type=B cells', not {text!r}")
    return column, value
