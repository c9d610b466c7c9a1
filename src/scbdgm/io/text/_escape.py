"""What spreadsheets do to names, and the escape that stops them."""

import re
from collections.abc import Sequence
from pathlib import Path

from ..._input._labels import GAPS
from ..._messages import some

# English, then the German, French, Spanish, Italian, Dutch and Portuguese forms of the months in gene names.
_MONTH = (
    "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|january|february|march|april|june|july|august|sept"
    "|september|october|november|december|mrz|mär|märz|okt|dez|févr|mars|avr|déc|abr|ago|dic|set|ott|mrt|out)"
)
_TIME = r"(?:[ T]\d\d?:\d\d.*)?"
_DATE = re.compile(
    rf"(?:\d\d?[-./ ]+{_MONTH}\.?(?:[-./, ]+\d{{2,4}})?"  # 1-Mar, 01. Mrz 2024
    rf"|{_MONTH}\.?[-./ ](?:\d\d|\d\d?,? \d{{4}})"  # Mar-01, but not the worm's sep-1
    r"|\d{4}[-./]\d\d?[-./]\d\d?|\d\d?[-./]\d\d?[-./](?:\d\d|\d{4})|\d\d?/\d\d?"
    rf"|(?:\d{{4}}[年년] ?)?\d\d?[月월] ?\d\d?[日일]){_TIME}",
    re.IGNORECASE,
)
_FLOAT = re.compile(r"\d(?:[.,]\d+)?E\+\d+", re.IGNORECASE)  # what becomes of 2310009E13
_DAY_NUMBER = re.compile(r"(?:3[6-9]|4\d)\d{3}")  # a date from 1998 to 2036 in a cell formatted as a number
SPREADSHEET_ERROR = re.compile(r"#(?:N/A|NV|[A-Z/0]+[!?])")
MISSING = GAPS | {"", "NA", "N/A", "n/a", "NAN", "#NV", "NULL", "null"}
NO_GENE = frozenset({"", "NA", "<NA>", "N/A", "NaN"})  # where an id had no symbol; na and nan are genes of flies

_AT_RISK = re.compile(
    r"[\s=+\-@#\uff1d\uff0b\uff0d\uff20].*"  # formulas, also in full-width signs
    r"|[($€£]?[.,]?\d[\d.,:/\- ]*(?:e[+-]?\d+|[ap]m?|[%)€])?"  # numbers, times and dates in digits
    rf"|{_MONTH}[-./ ]?\d+|\d+[-./ ]?{_MONTH}[-./ ]?\d*|true|false",
    re.IGNORECASE | re.DOTALL,
)


def _is_at_risk(text: str) -> bool:
    # Looking past apostrophes makes the escape reversible for names that start with one.
    bare = text.lstrip("'")
    return bool(bare) and bool(bare in MISSING or _AT_RISK.fullmatch(bare) or _DATE.fullmatch(bare))


def escape(text: str) -> str:
    """Put an apostrophe before text that would be taken for a formula, date, number or missing value."""
    return f"'{text}" if _is_at_risk(text) else text


def unescape(text: str) -> str:
    """Undo :func:`escape`."""
    return text[1:] if text.startswith("'") and _is_at_risk(text) else text


def converted_names(names: Sequence[str], lines: Sequence[int]) -> list[str]:
    """Describe, as ``line 3: '1-Mar'``, each gene name that a spreadsheet has overwritten."""
    patterns = [_DATE, _FLOAT, SPREADSHEET_ERROR]
    if sum(name.isdigit() for name in names) <= len(names) / 2:  # else they are Entrez or OTU ids
        patterns.append(_DAY_NUMBER)
    return [
        f"line {line}: {name!r}"
        for name, line in zip(names, lines, strict=True)
        if any(pattern.fullmatch(name) for pattern in patterns)
    ]


def describe_converted(path: Path, converted: Sequence[str]) -> str:
    """Word what :func:`converted_names` found."""
    return f"{path}: a spreadsheet seems to have turned gene names into dates or numbers ({some(converted)})."


CONVERTED_REMEDY = (
    "The original cannot be told from the file (1-Mar may be MARCH1 or MARC1). Retype such names in a "
    "column formatted as text, or export the file again without opening it in a spreadsheet."
)


def as_typed(text: str) -> str:
    """Return a label as someone would type it. A no-break space would make a second label that looks the same."""
    return unescape(text).replace("\xa0", " ")
