"""Read a column of dates, if it can be read in only one way."""

import re

import pandas as pd

from ..._messages import logger
from ._sheet import Sheet

_MONTH = r"[^\W\d_]{3,9}\.?"
_DATE = re.compile(
    r"(?:\d{4}[-./]\d\d?[-./]\d\d?"
    r"|\d\d?[-./]\d\d?[-./]\d{4}|\d\d?/\d\d?/\d\d|\d\d\.\d\d\.\d\d"
    rf"|\d\d?[-. ]+{_MONTH}[- ]\d\d(?:\d\d)?|{_MONTH} \d\d?, \d{{4}})"
    r"(?:[ T]\d\d?:\d\d.*)?"
)
_AS_NUMBER = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d|4\d{4}")  # 20240131, or Excel's days of 2009 to 2036
_REMEDY = "For dates, write all of them as year-month-day, such as 2024-01-31."
# A year of two digits is in none of these: it could be the day, or of either century.
_DAYS = ("%d %m %Y", "%m %d %Y", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
_TIMES = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")


def as_dates(sheet: Sheet, values: pd.Series) -> pd.Series | None:
    """Return the dates that the values spell, if all do. The values are indexed by line, and none is missing."""
    distinct = values.drop_duplicates()
    is_like_date = distinct.map(_DATE.fullmatch).notna()
    if is_like_date.sum() <= len(distinct) / 2:
        return None
    readings = [reading.where(is_like_date) for reading in _readings(distinct)]
    best = max(readings, key=pd.Series.count)
    rivals = [reading for reading in readings if reading.notna().all() and not reading.equals(best)]
    if best.notna().all() and not rivals:
        return values.map(best.set_axis(distinct)).astype(best.dtype)
    line = (best != rivals[0]).idxmax() if rivals else best.isna().idxmax()
    fault = "may have its day or its month first" if rivals else "cannot be read as a date for certain"
    logger.warning(
        f"{sheet.path}, line {line}: {distinct[line]!r} {fault}, so column {values.name!r} is read as labels. {_REMEDY}"
    )
    return None


def log_numbered_dates(sheet: Sheet, values: pd.Series) -> None:
    """Say so if all numbers of a column could be dates."""
    if all(map(_AS_NUMBER.fullmatch, values)):
        logger.warning(
            f"{sheet.path}: {values.name!r} is read as numbers, though {values.iloc[0]} may be a date. {_REMEDY}"
        )


def _readings(texts: pd.Series) -> list[pd.Series]:
    """Read all texts by each format in turn, with NaT where it does not fit. Times with a zone become UTC."""
    if (has_year_first := texts.str.match(r"\d{4}")).any():
        attempts = [(texts.where(has_year_first), "ISO8601")]
    else:
        spaced = texts.str.replace(r"[-./, ]+", " ", regex=True)
        attempts = [(spaced, day + time) for day in _DAYS for time in _TIMES]
    readings = (pd.to_datetime(text, format=form, errors="coerce", utc=True) for text, form in attempts)
    return [reading.dt.tz_localize(None) for reading in readings]
