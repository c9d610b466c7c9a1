"""Read numbers as spreadsheets in any country write them."""

import math
import re
import unicodedata
from collections.abc import Iterable

from ..._messages import arg
from ._sheet import Sheet, tidy

_NUMBER = {
    decimal: re.compile(
        rf"[+-]?(?:\d+|[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+|(?=[{decimal}]\d))"
        rf"(?:[{decimal}]\d*)?(?:[eE][+-]?\d+)?"
    )
    for decimal, group in (".,", ",.")
}


def to_number(text: str, decimal: str) -> float | None:
    """Return the finite number that the text spells with this decimal mark, else None."""
    text = unicodedata.normalize("NFKC", tidy(text)).replace("\u2212", "-")
    if not _NUMBER[decimal].fullmatch(text):
        return None
    number = float(re.sub(rf"[^\deE+\-{decimal}]", "", text).replace(decimal, "."))
    return number if math.isfinite(number) else None


def is_number(text: str) -> bool:
    """Tell whether the text is a number with either decimal mark."""
    return text.isdecimal() or to_number(text, ".") is not None or to_number(text, ",") is not None


def check_decimal(decimal: str | None) -> None:
    """Reject anything but a point or a comma."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"{arg('decimal', decimal)} is not a decimal mark. Pass '.' or ','.")


def find_decimal(sheet: Sheet, values: Iterable[tuple[int, str]]) -> str:
    """Return the decimal mark shown by the first value that can be read in only one way.

    `values` are pairs of line and text. If all that have a mark are like ``1.234``, this raises.
    """
    ambiguous = None
    for line, text in values:
        if ("." not in text and "," not in text) or (line, text) in sheet.stored_fractions:
            continue
        with_point, with_comma = to_number(text, "."), to_number(text, ",")
        if (with_point is None) != (with_comma is None):
            return "," if with_point is None else "."
        # Where commas separate the fields, a point is not a thousands separator.
        if with_point is not None and not (sheet.sep == "," and "." in text and not sheet.is_workbook):
            ambiguous = ambiguous or sheet.error(
                line,
                f"{text!r} is {with_point:g} with {arg('decimal', '.')} and {with_comma:g} with {arg('decimal', ',')}. "
                "Pass the one that applies.",
            )
    if ambiguous:
        raise ambiguous
    return "."
