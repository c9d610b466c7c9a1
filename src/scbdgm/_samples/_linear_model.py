"""The linear model that a call asks for: its covariates, and the contrasts to test."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._input._columns import as_labels, as_numbers, is_time
from .._input._labels import as_covariate, described
from .._messages import some, warn
from ._contrasts import Columns, Contrast, Term
from ._donors import donors_of
from ._factors import Factor, name_values, read_factor
from ._formula import choose_terms, variables
from ._pseudobulk import covariate_columns


@dataclass(frozen=True)
class LinearModel:
    """It holds for all cells of ``obs``, before they are split into subsets and samples."""

    variables: Sequence[str]  # the columns of `obs` that the covariates and any term use
    tested: Sequence[str]  # columns of `obs`
    groups: pd.Categorical  # each cell's; missing for the cells that are left out
    covariates: Mapping[str, Columns]
    covariate_values: Sequence[pd.Series]  # by cell
    contrasts: Sequence[Contrast]
    # Of a formula:
    term: Term | None = None
    formula: str | None = None
    traits: Sequence[pd.Series] = ()  # the term's numbers, by cell
    marginal: Sequence[str] = ()  # the covariates within the term, as `age` and `sex` are within `age:sex`


def model_of_groups(
    obs: pd.DataFrame, groupby: str, labels: Sequence[str], reference: str, covariates: Sequence[str]
) -> LinearModel:
    """Contrast each of some groups with the reference."""
    values = [as_covariate(obs[name]) for name in covariates]
    return LinearModel(
        variables=covariates,
        tested=[groupby],
        groups=as_labels(obs[groupby]),
        covariates={described(one): partial(covariate_columns, values=one) for one in values},
        covariate_values=values,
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
    tested, others = choose_terms(name, formula, obs.columns)
    donors = pd.Series(donors_of(obs, sample_key, np.arange(len(obs))))
    factors = {
        one: read_factor(one, obs, used, donors, context, "term" if one in tested.factors else "design")
        for one in dict.fromkeys(factor for term in (tested, *others) for factor in term.factors)
    }
    used = _complete_cases(factors.values(), used, donors, obs.columns)
    factors = {one: factor.among(used) for one, factor in factors.items()}

    term = Term.of(name, [factors[one] for one in tested.factors], used)
    adjusted = {one: Term.of(str(one), [factors[factor] for factor in one.factors], used) for one in others}
    if constant := [one.name for one in adjusted.values() if one.is_constant]:
        warn(f"{some(constant)} is the same for all fitted cells, and adjusts for nothing.")
    values = [one for factor in term.factors for one in factor.values]
    return LinearModel(
        variables=list(dict.fromkeys(column for one in (tested, *others) for column in variables(one, obs.columns))),
        tested=variables(tested, obs.columns),
        groups=_joint_labels([one for one in values if as_numbers(one) is None], term),
        covariates={name_of(one): one.columns() for one in adjusted.values()},
        covariate_values=[own for one, factor in factors.items() if one not in tested.factors for own in factor.values],
        contrasts=[term.contrast(np.flatnonzero(used))],
        term=term,
        formula="~ " + " + ".join(map(str, [*others, tested])),
        traits=[_as_trait(one, used) for one in values if as_numbers(one) is not None],
        marginal=[name_of(own) for one, own in adjusted.items() if set(one.factors) < set(tested.factors)],
    )


def name_of(term: Term) -> str:
    """Name a term for a message."""
    values = term.factors[0].values[0]
    return described(values) if term.name == values.name else term.name


def _indicator(label: str, samples: pd.DataFrame) -> NDArray[np.float64]:
    return (samples[["group"]] == label).to_numpy(np.float64)


def _complete_cases(
    factors: Iterable[Factor], used: NDArray[np.bool_], donors: pd.Series, columns: pd.Index
) -> NDArray[np.bool_]:
    is_complete = used.copy()
    for factor in factors:
        if (lacking := factor.lacks & is_complete).any():
            is_complete &= ~lacking
            place = f"obs[{factor.code!r}]" if factor.code in columns else factor.code
            if not is_complete.any():
                raise ValueError(f"No fitted cell is left with a value in {place}. Fill it in, or leave it out.")
            names = some(as_labels(donors[lacking]).categories)
            warn(f"Left out {lacking.sum():,} cells{f' of {names}' if names else ''}: no value in {place}.")
    return is_complete


def _joint_labels(labels: list[pd.Series], term: Term) -> pd.Categorical:
    """Name each cell by all its labels."""
    if not labels:
        return pd.Categorical.from_codes(term.rows.clip(max=0), [""])
    by_row = zip(*(as_labels(one.iloc[term.cells]) for one in labels), strict=True)
    return pd.Categorical([", ".join(row) for row in by_row]).take(term.rows, allow_fill=True)


def _as_trait(values: pd.Series, used: NDArray[np.bool_]) -> pd.Series:
    """Return plain numbers, under a name that tells the unit of a time."""
    name = str(values.name)
    if is_time(values):
        name += ", in days"
        if values.dtype.kind == "M":
            first = values[used].nsmallest(1)
            values, name = values - first.iloc[0], f"{name} since {name_values(first)[0]}"
    return pd.Series(as_numbers(values), name=name)
