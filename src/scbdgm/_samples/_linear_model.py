"""The linear model that a call asks for: its covariates, and the contrasts to test."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._checks import as_label
from .._input._columns import as_labels, as_numbers, column
from .._input._labels import as_covariate, described, lacks_value
from .._messages import some, warn
from .._types import ContrastKind
from ._donors import donors_of
from ._formula import choose_terms, evaluate, variables
from ._pseudobulk import covariate_columns, sample_means

# Gives some columns of the model matrix for a table of samples.
Columns = Callable[[pd.DataFrame], NDArray[np.float64]]


class Contrast(NamedTuple):
    """One test, whose effect is ``group`` minus ``reference``."""

    kind: ContrastKind
    group: str
    reference: str
    columns: Columns
    span: Sequence[float] = ()  # a number's values at the reference's end and at the group's


@dataclass(frozen=True)
class LinearModel:
    """It holds for all cells of ``obs``, before they are split into subsets and samples."""

    frame: pd.DataFrame  # the variables of the covariates and of any term
    tested: Sequence[str]  # columns of `obs`
    groups: pd.Categorical  # each cell's; missing for the cells that are left out
    covariates: Mapping[str, Columns]
    contrasts: Sequence[Contrast]
    # Of a formula:
    term: str | None = None
    formula: str | None = None
    trait: str | None = None  # the term's first variable that is a number
    marginal: Sequence[str] = ()  # the covariates within the term, as `age` and `sex` are within `age:sex`


def model_of_groups(
    obs: pd.DataFrame, groupby: str, labels: Sequence[str], reference: str, covariates: Sequence[str]
) -> LinearModel:
    """Contrast each of some groups with the reference."""
    frame = pd.DataFrame({name: as_covariate(obs[name]).array for name in covariates})
    return LinearModel(
        frame=frame,
        tested=[groupby],
        groups=as_labels(obs[groupby]),
        covariates={described(values): partial(covariate_columns, values=values) for _, values in frame.items()},
        contrasts=[Contrast("groups", label, reference, partial(_indicator, label)) for label in labels],
    )


def model_of_term(
    obs: pd.DataFrame,
    used: NDArray[np.bool_],
    name: str,
    formula: str | None,
    sample_key: str | None,
    context: Mapping[str, Any],
) -> LinearModel:
    """Test one term of a formula in the ``used`` cells, adjusted for the others."""
    term, others = choose_terms(name, formula, obs.columns)
    uses = {one: variables(one, obs.columns) for one in (term, *others)}
    tested = uses[term]
    frame = pd.DataFrame()
    for variable in dict.fromkeys(variable for own in uses.values() for variable in own):
        frame[variable] = as_covariate(column(obs, variable, "term" if variable in tested else "design")).array
    distinct, rows = _distinct_rows(frame, _complete_cases(frame, used, obs, sample_key))

    blocks = evaluate([term, *others], distinct, context)
    names = {one: name_of(str(one), frame) for one in others}
    numbers = [variable for variable in tested if as_numbers(frame[variable]) is not None]
    return LinearModel(
        frame=frame,
        tested=tested,
        groups=_joint_labels(distinct[tested].drop(columns=numbers)).take(rows, allow_fill=True),
        covariates={names[one]: _columns(blocks[one].to_numpy(), rows) for one in others},
        contrasts=[_contrast(name, blocks[term], distinct[tested], rows)],
        term=name,
        formula="~ " + " + ".join(map(str, [*others, term])),
        trait=next(iter(numbers), None),
        marginal=[names[one] for one in others if set(uses[one]) <= set(tested)],
    )


def name_of(term: str, frame: pd.DataFrame) -> str:
    """Name a term for a message."""
    return described(frame[term]) if term in frame else term


def _contrast(name: str, block: pd.DataFrame, tested: pd.DataFrame, rows: NDArray[np.int64]) -> Contrast:
    """Name the two ends between which a term's effect is reported, and put a single variable's at 1 and 0."""
    matrix = block.to_numpy()
    if not np.ptp(matrix, axis=0).any():
        raise ValueError(f"There is nothing to test: {name} is the same for all fitted cells.")
    if block.shape[1] > 1:
        return Contrast("joint", f"highest by {name}", "lowest", _columns(matrix, rows))
    if tested.shape[1] != 1:
        return Contrast("interaction", block.columns[0], "no interaction", _columns(matrix, rows))
    ends = tested.iloc[[matrix.argmin(), matrix.argmax()], 0]
    low, high = (f"{end:.6g}" if isinstance(end, float) else as_label(end) for end in ends)
    scaled = (matrix - matrix.min()) / np.ptp(matrix)
    span = [] if as_numbers(ends) is None else ends.tolist()
    return Contrast("ends", f"{ends.name} {high}", f"{ends.name} {low}", _columns(scaled, rows), span)


def _columns(table: NDArray, rows: NDArray[np.int64]) -> Columns:
    return partial(sample_means, rows=rows, table=table)


def _indicator(label: str, samples: pd.DataFrame) -> NDArray[np.float64]:
    return (samples[["group"]] == label).to_numpy(np.float64)


def _complete_cases(
    frame: pd.DataFrame, used: NDArray[np.bool_], obs: pd.DataFrame, sample_key: str | None
) -> NDArray[np.bool_]:
    is_complete = used.copy()
    for name, values in frame.items():
        if (lacking := lacks_value(values) & is_complete).any():
            is_complete &= ~lacking
            if not is_complete.any():
                raise ValueError(f"No fitted cell is left with a value in obs[{name!r}]. Fill it in, or leave it out.")
            donors = some(donors_of(obs, sample_key, np.flatnonzero(lacking)).categories)
            whose = f" of {donors}" if donors else ""
            warn(f"Left out {lacking.sum():,} cells{whose}: no value in obs[{name!r}].")
    return is_complete


def _distinct_rows(frame: pd.DataFrame, cells: NDArray[np.bool_]) -> tuple[pd.DataFrame, NDArray[np.int64]]:
    """Return the distinct rows of these cells, and which of them each cell has; -1 for the other cells."""
    own = frame[cells].apply(lambda one: one.cat.remove_unused_categories() if one.dtype == "category" else one)
    rows = np.full(len(frame), -1)
    rows[cells] = own.groupby(list(own), observed=True, sort=False).ngroup()
    return own.drop_duplicates(), rows


def _joint_labels(factors: pd.DataFrame) -> pd.Categorical:
    """Name each row by all its labels."""
    labels = pd.DataFrame({name: as_labels(values) for name, values in factors.items()}, index=range(len(factors)))
    return pd.Categorical([", ".join(row) for row in labels.to_numpy(object)])
