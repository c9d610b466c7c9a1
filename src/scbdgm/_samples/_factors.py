"""Turns each factor of a formula into the ready column that a user could have made from the table of samples."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._checks import as_label
from .._input._columns import as_labels, as_numbers, column, is_time
from .._input._labels import as_covariate, as_measured, as_quantity, lacks_value
from .._messages import arg
from ._expression import Coded, Expression
from ._formula import is_column
from ._pseudobulk import describes_cells


@dataclass(frozen=True)
class Factor:
    """Its tables have a row for each cell of ``obs``."""

    code: str
    # Labels or a number, under the name by which it is known; of a spline, its variables. They tell samples apart.
    values: list[pd.Series]
    numbers: NDArray[np.float64] | None = None  # its columns, unless it has labels
    contrasts: Any = None  # of the labels, as formulaic takes them
    has_own_unit: bool = True  # or else that of its numbers depends on the samples

    @property
    def lacks(self) -> NDArray[np.bool_]:
        """Which cells have no value."""
        return lacks_value(self.values[0]) if self.numbers is None else np.isnan(self.numbers.sum(axis=1))

    def among(self, cells: NDArray[np.bool_]) -> Factor:
        """Keep the labels that these cells have."""
        if self.numbers is not None:
            return self
        return replace(self, values=[self.values[0].where(cells).cat.remove_unused_categories()])

    def columns(self, cells: NDArray[np.int64]) -> NDArray[np.float64]:
        """Return some cells' rows of the model matrix."""
        if self.numbers is not None:
            return self.numbers[cells]
        from formulaic.transforms import encode_contrasts  # slow to import

        labels = self.values[0].cat
        try:
            coding = encode_contrasts(
                pd.Series(labels.categories),
                self.contrasts,
                levels=labels.categories,
                reduced_rank=True,
                output="numpy",
            )
        except (ValueError, TypeError) as error:
            raise ValueError(f"{self.code} cannot be evaluated: {error}") from error
        return np.asarray(coding, np.float64)[labels.codes.to_numpy()[cells]]


def read_factor(
    factor: Any,
    obs: pd.DataFrame,
    used: NDArray[np.bool_],
    donors: pd.Series,
    context: Mapping[str, Any],
    argument: str,
) -> Factor:
    """Evaluate a factor of formulaic in the ``used`` cells, which have these ``donors``."""
    if is_column(factor):
        return _of_column(factor.expr, as_covariate(column(obs, factor.expr, argument).reset_index(drop=True)))
    expression = Expression(factor.expr)
    if not (names := expression.variables(obs.columns)):
        raise ValueError(f"{factor.expr!r} uses no column of `adata.obs`. Correct it in {arg(argument)}.")
    variables = pd.concat([as_measured(column(obs, name, argument).reset_index(drop=True)) for name in names], axis=1)
    has_gap = np.any([lacks_value(variables[name]) for name in names], axis=0)
    table, rows = _table_of_samples(variables, used if expression.sees_gaps else used & ~has_gap, donors)
    try:
        value = expression.value([table, table.apply(_as_plain_numbers)], context)
        found = _from_value(factor.expr, value, table)
    except Exception as error:  # the user's own code can raise anything
        cause = f"{type(error).__name__}: {error}".replace("()'", "'")
        raise ValueError(f"{arg(argument)} cannot be evaluated at {factor.expr}: {cause}") from error
    if found.numbers is not None and np.isinf(found.numbers).any():
        raise ValueError(f"{factor.expr} is not finite for every cell, as the logarithm of 0 is not. Try log1p.")
    return replace(_by_cell(found, rows), has_own_unit=not expression.standardises)


def _table_of_samples(
    variables: pd.DataFrame, cells: NDArray[np.bool_], donors: pd.Series
) -> tuple[pd.DataFrame, NDArray[np.int64]]:
    """Return a row for each sample or, if a variable describes cells, for each cell; and each cell's row, or -1.

    A median or a spline's knots then count each donor once, whatever its cells and whoever else has its value.
    """
    own, rows = variables[cells], np.full(len(variables), -1)
    if donors.nunique() < 2 or any(describes_cells(values, donors[cells]) for _, values in own.items()):
        rows[cells] = np.arange(len(own))
    else:
        rows[cells] = own.groupby([donors[cells], *own], observed=True, sort=False, dropna=False).ngroup()
    firsts = np.unique(rows[cells], return_index=True)[1]
    return own.iloc[firsts].reset_index(drop=True), rows


def _as_plain_numbers(values: pd.Series) -> pd.Series:
    numbers = as_numbers(as_quantity(values))
    return values if numbers is None else pd.Series(numbers, values.index, name=values.name)


def _of_column(code: str, values: pd.Series, contrasts: Any = None) -> Factor:
    if (numbers := as_numbers(values)) is None:
        return Factor(code, [values.astype("category")], contrasts=contrasts)
    return Factor(code, [values], np.where(np.isinf(numbers), np.nan, numbers)[:, None])


def _from_value(code: str, value: Any, table: pd.DataFrame) -> Factor:
    """Describe a value for each row of the table by its variable, if each tells the other, and else by itself."""
    value, contrasts = value if isinstance(value, Coded) else (getattr(value, "__wrapped__", value), None)
    is_array = isinstance(value, pd.api.extensions.ExtensionArray)
    columns = pd.DataFrame(pd.Series(value) if is_array else value).set_axis(table.index)
    if columns.shape[1] > 1:
        return Factor(code, [as_quantity(values) for _, values in table.items()], columns.to_numpy(np.float64))
    own, first = as_measured(columns.iloc[:, 0].rename(code)), table.iloc[:, 0]
    if (numbers := as_numbers(own)) is None:
        has_same_labels = np.all((as_labels(own).astype(object) == as_labels(first).astype(object)) | own.isna())
        return _of_column(code, own.rename(first.name) if has_same_labels else own, contrasts)
    known = first[own.notna()]
    tells_variable = table.shape[1] == 1 and known.notna().all() and known.nunique() == own.nunique()
    is_a_number = as_numbers(as_quantity(first)) is not None
    return Factor(code, [as_quantity(first) if tells_variable and is_a_number else own], numbers[:, None])


def _by_cell(factor: Factor, rows: NDArray[np.int64]) -> Factor:
    values = [one.reindex(rows).reset_index(drop=True) for one in factor.values]
    numbers = None if factor.numbers is None else pd.DataFrame(factor.numbers).reindex(rows).to_numpy()
    return replace(factor, values=values, numbers=numbers)


def name_values(values: pd.Series) -> list[str]:
    """Write different values so that they differ."""
    if is_time(values):
        return [str(one).removesuffix(" 00:00:00") for one in values]
    if as_numbers(values) is None:
        return list(map(as_label, values))
    names = ([f"{one:.{digits}g}" for one in values] for digits in range(6, 18))
    return next(own for own in names if len(set(own)) == values.nunique())
