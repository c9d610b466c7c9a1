"""Decides what the values of an ``obs`` column stand for: labels, numbers or gaps."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._messages import func, logger, some, warn
from ._columns import as_labels, as_numbers, column, is_time

# What pandas, R and spreadsheets make of a missing value, and nobody calls a donor or a group.
_INTEGER_GAP = -(2**31)
GAPS = frozenset({"nan", "NaN", "<NA>", "<na>", "NaT", "#N/A", "NA_character_", str(_INTEGER_GAP)})
# In lower case. These can be real: "None" for untreated, "NA" for noradrenaline, "Nan" for a mouse strain.
POSSIBLE_GAPS = frozenset({"na", "n/a", "n.a.", "nan", "none", "null", "missing", "unknown", "unassigned", "-", "?"})
_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_DATE = r"\d{4}-\d\d-\d\d([ T][\d:]+)?"
# With more different values than this, a column looks like a measurement.
_FEW_VALUES = 30


def interpreted(obs: pd.DataFrame, groupings: Iterable[str | None], covariates: Iterable[str]) -> pd.DataFrame:
    """Return ``obs`` with the named columns as a fit takes them, and report each choice. Call it once a fit."""
    labels = {name: as_grouping(obs[name]) for name in dict.fromkeys(groupings) if name is not None}
    adjusted = {name: as_covariate(obs[name]) for name in dict.fromkeys(covariates) if name not in labels}
    return _with_columns(obs, labels | adjusted)


def as_fitted(
    obs: pd.DataFrame, used: NDArray[np.bool_], sample_key: str | None, covariates: Iterable[str]
) -> pd.DataFrame:
    """Return ``obs`` as a stored fit took it. Every label of a used cell stands: format 1 took "nan" for one."""
    measured = {}
    for name in dict.fromkeys([*covariates, *filter(None, [sample_key])]):
        values = column(obs, name, "covariates")
        if n_lost := lacks_value(values)[used].sum():
            raise ValueError(
                f"obs[{name!r}] has lost its values for {n_lost:,} of the fitted cells. Restore them, or run "
                f"{func('tl.bridge')} again."
            )
        numbers = as_numbers(as_measured(values))
        if name != sample_key and numbers is not None and np.isfinite(numbers[used]).all():
            measured[name] = numbers
    return _with_columns(obs, measured)


def as_grouping(values: pd.Series) -> pd.Series:
    """Return groups, donors or cell types as categories. Only a sure gap becomes missing."""
    labels = _without_gaps(values)
    names = labels.cat.categories
    if possible := [name for name in names if name.strip().casefold() in POSSIBLE_GAPS]:
        warn(
            f"obs[{values.name!r}] labels {labels.isin(possible).sum():,} cells {some(map(repr, possible))}, which is "
            "taken as a label like any other. If it means that the value is missing, leave those cells out."
        )
    if len(alike := names[pd.Index([name.strip().casefold() for name in names]).duplicated(keep=False)]):
        logger.warning(
            f"obs[{values.name!r}] has labels that differ only in spaces or letter case, and they are kept apart: "
            f"{some(map(repr, alike))}."
        )
    return labels


def as_covariate(values: pd.Series) -> pd.Series:
    """Return a covariate as floats, times or categories, and say so where another could have been meant."""
    where, measured = f"obs[{values.name!r}]", as_measured(values)
    if is_time(measured):
        logger.warning(f"{where} is taken as a number of days. If its values name batches, make it categorical.")
        return measured
    if (numbers := as_numbers(measured)) is not None:
        if as_numbers(_in_own_type(values)) is None:
            first = values.dropna().iloc[0]
            logger.warning(f"{where} holds numbers as text, such as {first!r}; they are used as numbers.")
        elif _look_like_codes(distinct := _distinct(numbers)):
            logger.warning(
                f"{where} has {len(distinct)} different whole numbers, and is taken as a number, with a straight "
                "line. If they are codes for batches or cell types, make the column categorical."
            )
        return pd.Series(numbers, values.index, name=values.name)
    if pd.api.types.is_bool_dtype(measured):
        return measured
    distinct = _distinct(_numbers_in_text(values))
    if len(distinct) > 2 and (_is_percentage(values) or not _look_like_codes(distinct)):
        logger.warning(
            f"{where} holds numbers as text, and each of its {len(distinct):,} values is adjusted for as a category. "
            "If it is a measurement, make the column numeric."
        )
    labels = _without_gaps(values)
    if len(names := labels.cat.categories) > 2 and _are_dates(names):
        logger.warning(
            f"{where} holds dates, and each of its {len(names):,} values is taken as a category. For a number of "
            f"days, write days({values.name}) in a formula."
        )
    return labels


def as_measured(values: pd.Series) -> pd.Series:
    """Return a column as it is, but with its gaps missing, and its measurements in a type for them."""
    values = _in_own_type(values)
    if as_numbers(values) is not None:
        return values if is_time(values) else values.mask(values == _INTEGER_GAP)
    if _is_measurement(values, numbers := _numbers_in_text(values)):
        return pd.Series(numbers, values.index, name=values.name)
    is_gap = _without_gaps(values).isna()
    return values.mask(is_gap) if is_gap.any() else values


def as_quantity(values: pd.Series) -> pd.Series:
    """Return categories that are numbers or times, and dates that are text, as what they stand for."""
    if values.dtype == "category" and values.cat.categories.dtype.kind in "iufmM":
        kind = values.cat.categories.dtype
        return values.astype(float if kind.kind in "iu" else kind)
    if as_numbers(values) is None and _are_dates(as_labels(values).categories):
        return pd.to_datetime(values.astype(object), format="ISO8601")
    return values


def _are_dates(names: pd.Index) -> bool:
    """Take only 2024-01-31, since 01/02/2024 can mean two days."""
    return bool(len(names) and names.str.fullmatch(_DATE).all())


def _in_own_type(values: pd.Series) -> pd.Series:
    """Give a column of Python objects, or of periods, the type that pandas computes with."""
    if isinstance(values.dtype, pd.PeriodDtype):
        return values.dt.to_timestamp()
    match pd.api.types.infer_dtype(values) if values.dtype == object else None:
        case "date" | "datetime":
            return pd.to_datetime(values, utc=True).dt.tz_localize(None)
        case "timedelta":
            return pd.to_timedelta(values)
        case "integer" | "floating" | "mixed-integer-float" | "decimal":
            return pd.to_numeric(values)
        case "boolean":
            return values.astype("boolean")
    return values


def _with_columns(obs: pd.DataFrame, columns: dict[str, pd.Series | NDArray]) -> pd.DataFrame:
    changed = obs.copy(deep=False)
    for name, values in columns.items():
        # By position, because names of cells can repeat.
        changed[name] = values.array if isinstance(values, pd.Series) else values
    return changed


def _without_gaps(values: pd.Series) -> pd.Series:
    labels = as_labels(values)
    kept = pd.Index([name for name in labels.categories if name.strip() not in GAPS], dtype=object)
    return pd.Series(labels.set_categories(kept), values.index, name=values.name)


def lacks_value(values: pd.Series) -> NDArray[np.bool_]:
    """Mark the missing values of a column of numbers or labels."""
    numbers = as_numbers(values)
    return as_labels(values).codes < 0 if numbers is None else ~np.isfinite(numbers)


def _numbers_in_text(values: pd.Series) -> NDArray[np.float64]:
    """Read text such as "0.5", "6.7%" and "6,7 %"; all is NaN unless every label is a number or a gap."""
    nothing = np.full(len(values), np.nan)
    # Whoever made numbers categorical meant it.
    if as_numbers(values) is not None or (values.dtype == "category" and values.cat.categories.dtype.kind in "iuf"):
        return nothing
    labels = as_labels(values)
    texts = pd.Series([name.strip() for name in labels.categories], dtype=object)
    # A comma is decimal only before a percent sign: Scanpy names subclusters "3,0" and "3,1".
    texts = texts.str.replace(r",(?=\d+\s*%$)", ".", regex=True).str.replace(r"\s*%$", "", regex=True)
    is_gap = texts.isin(GAPS) | texts.str.casefold().isin(POSSIBLE_GAPS)
    if not (is_gap | texts.str.fullmatch(_NUMBER)).all():
        return nothing
    return np.append(texts.mask(is_gap).to_numpy(np.float64), np.nan)[labels.codes]


def _is_measurement(values: pd.Series, numbers: NDArray[np.float64]) -> bool:
    """Tell whether the numbers in a column of text are too varied to be names. Whole ones could number donors."""
    distinct = _distinct(numbers)
    if len(distinct) <= _FEW_VALUES:
        return False
    return bool(np.any(distinct % 1)) or _is_percentage(values)


def _is_percentage(values: pd.Series) -> bool:
    return any(name.strip().endswith("%") for name in as_labels(values).categories)


def _look_like_codes(distinct: NDArray[np.float64]) -> bool:
    """Tell whether values are a few whole numbers, or count up from 0 or 1. For two, a line is as good as labels."""
    if len(distinct) <= 2 or np.any(distinct % 1):
        return False
    return len(distinct) <= _FEW_VALUES or bool(distinct[0] in (0, 1) and np.all(np.diff(distinct) == 1))


def _distinct(numbers: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.unique(numbers[np.isfinite(numbers)])


def described(values: pd.Series) -> str:
    """Name a covariate, and say so if a stray entry such as "90+" has turned its numbers into categories."""
    texts = pd.Series([] if as_numbers(values) is not None else as_labels(values).categories, dtype=object)
    is_number = texts.str.strip().str.fullmatch(_NUMBER).to_numpy(bool)
    if len(texts) <= 2 or is_number.mean() <= 0.5:
        return str(values.name)
    culprits = "" if is_number.all() else f", as {some(map(repr, texts[~is_number]), 2)} is no number"
    return f"{values.name} (not numeric but {len(texts)} categories{culprits})"
