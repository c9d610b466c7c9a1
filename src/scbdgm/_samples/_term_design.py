"""The design that tests one term of a formula."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._checks import as_label
from .._input._columns import as_labels, as_numbers, column
from .._input._labels import as_covariate, described, lacks_value
from .._messages import TooLittleData, arg, logger, some, warn
from ._design import Design, Plan, with_batches
from ._donors import (
    MIN_CELLS_PER_SAMPLE,
    batches_of_fit,
    check_enough_donors,
    donors_of,
    pair_donors,
    sample_means,
    split_into_samples,
)
from ._formula import parse, variables

# A number with more values than this in one donor describes cells, and is binned. So many bins has a donor at most.
_MOST_BINS = 10
_CELLS_PER_BIN, _BINS_OF_COVARIATES = 50, 4
# A number with less than this share of its variance inside donors describes them.
_INSIDE_DONORS = 0.1


class Term:
    """What ``tl.associate`` was asked: the formula's columns, for each distinct row of its variables."""

    def __init__(
        self,
        obs: pd.DataFrame,
        used: NDArray[np.bool_],
        term: str,
        formula: str | None,
        *,
        sample_key: str | None,
        covariates_of_fit: Sequence[str],
        paired: bool | None,
        context: Mapping[str, Any],
    ) -> None:
        self.obs, self.name, self.sample_key, self.paired = obs, term, sample_key, paired
        tested, others = _choose_terms(term, formula, obs)
        self.formula = "~ " + " + ".join(map(str, [*others, tested]))
        uses = {one: variables(one, obs.columns) for one in (tested, *others)}
        self.variables = uses[tested]
        names = dict.fromkeys(name for own in uses.values() for name in own)
        self.data = pd.DataFrame(
            {
                name: as_covariate(column(obs, name, "term" if name in self.variables else "design")).array
                for name in names
            }
        )
        self.covariates_of_fit = [name for name in covariates_of_fit if name not in names]
        self.is_complete = self._complete_cells(used)

        complete = self.data[self.is_complete].apply(
            lambda one: one.cat.remove_unused_categories() if one.dtype == "category" else one
        )
        distinct = complete.drop_duplicates()
        self.rows = np.zeros(len(obs), np.int64)
        self.rows[self.is_complete] = complete.groupby(list(complete), observed=True, sort=False).ngroup()
        blocks, column_names = _evaluate([tested, *others], distinct, context)
        self.tested = blocks.pop(tested)
        self.contrast = "joint" if self.tested.shape[1] > 1 else "interaction" if len(self.variables) > 1 else "ends"
        self.span: list[float] = []
        self.ends = self._scale_to_ends(distinct, column_names[tested])
        # The terms within the tested one, as `age` and `sex` are within `age:sex`, belong to its trend.
        self.shown = [self.tested, *(block for one, block in blocks.items() if set(uses[one]) <= set(self.variables))]
        self.covariates = {
            described(self.data[str(one)]) if str(one) in self.data else str(one): block
            for one, block in blocks.items()
        }
        self.trait = next((name for name in self.variables if as_numbers(self.data[name]) is not None), None)

    def plan(self, cells: NDArray[np.int64], place: str) -> Plan:
        """Split these cells into samples, and find their design."""
        cells = cells[self.is_complete[cells]]
        keys, is_binned = self._keys(cells)
        samples = split_into_samples(cells, keys, place)
        try:
            design = self._design(samples, place, is_binned=is_binned)
        except TooLittleData as error:
            return Plan(samples, {self.ends[0]: error}, None)
        return Plan(samples, {self.ends[0]: design}, design)

    def scope(self, design: Design) -> str:
        """Say what the test speaks of."""
        inside = (
            "" if design.absorbed is None else f", each compared with itself in {len(design.samples)} samples in all"
        )
        fitted = [name for name in self.covariates_of_fit if name not in design.adjusted_for]
        adjusted = f" As in the fit, cells are adjusted for {some(fitted)}." if fitted else ""
        return design.scope(f"{design.n_donors} donors{inside}") + adjusted

    def trend(self, design: Design) -> tuple[NDArray[np.float64], dict[str, Any]]:
        """Return each sample's value of the term's number, if it has one, and what its trend is drawn from."""
        shown = sample_means(design.samples, self.rows, np.hstack(self.shown))
        hidden = [block for block in self.covariates.values() if all(block is not one for one in self.shown)]
        matrix = np.hstack([shown, *(sample_means(design.samples, self.rows, block) for block in hidden)])
        numbers = np.full(len(self.obs), np.nan) if self.trait is None else self.data[self.trait].to_numpy(np.float64)
        traits = np.array([numbers[cells].mean() for cells in design.samples["cells"]])
        return traits, {"matrix": matrix, "n_shown": shown.shape[1], "trait": self.trait}

    def _design(self, samples: pd.DataFrame, place: str, *, is_binned: bool) -> Design:
        by_donor, paired, batches = self.sample_key is not None, False, {}
        if len(samples) < 2:
            raise TooLittleData(f"Too few cells: {self.name} needs samples of {MIN_CELLS_PER_SAMPLE} cells to compare.")
        if self.sample_key is not None:
            batches = batches_of_fit(samples, self.obs, self.covariates_of_fit)
            samples, paired = pair_donors(
                samples, self.sample_key, True if is_binned and self.paired is None else self.paired, place
            )
            if self.trait is None and len(groups := samples["group"].unique()) == 2:
                check_enough_donors(samples, list(groups))
        tested = sample_means(samples, self.rows, self.tested)
        covariates = {name: sample_means(samples, self.rows, block) for name, block in self.covariates.items()}

        def build(further: dict[str, NDArray]) -> Design:
            tables = covariates | {name: table[samples.index] for name, table in further.items()}
            name = described(self.data[self.name]) if self.name in self.data else self.name
            return Design.build(
                samples, f"the term {name}", tested, tables, by_donor=by_donor, paired=paired, argument="design"
            )

        return replace(with_batches(build, batches, place), is_binned=is_binned)

    def _keys(self, cells: NDArray[np.int64]) -> tuple[pd.DataFrame, bool]:
        """Return what tells the cells' samples apart, and whether a value of cells was binned for that."""
        keys = pd.DataFrame({"group": "", "donor": donors_of(self.obs, self.sample_key, cells)})
        labels, is_binned = [], False
        # Without donors, only the covariates themselves can make samples that differ in them.
        for number, name in enumerate(self.variables if self.sample_key is not None else self.data):
            values, is_tested = self.data[name].iloc[cells].reset_index(drop=True), name in self.variables
            by_donor = values.groupby(keys["donor"], observed=True)
            if as_numbers(values) is None and is_tested:
                labels.append(np.asarray(as_labels(values), object))
            elif self.sample_key is not None and self._describes_donors(values, by_donor):
                continue
            elif as_numbers(values) is not None and by_donor.nunique().max() > _MOST_BINS:
                n_cells, most = by_donor.transform("size"), _MOST_BINS if is_tested else _BINS_OF_COVARIATES
                n_bins = (n_cells // _CELLS_PER_BIN).clip(2, most).clip(upper=n_cells // MIN_CELLS_PER_SAMPLE)
                keys[f"bin {number}"], is_binned = (by_donor.rank(method="min") - 1) * n_bins // n_cells, True
            else:
                keys[f"value {number}"] = values
        if labels:
            keys["group"] = [", ".join(own) for own in zip(*labels, strict=True)]
        return keys, is_binned

    def _describes_donors(self, values: pd.Series, by_donor: Any) -> bool:
        """Tell whether a number is tested by each donor's mean, as the age at two visits a month apart is."""
        if self.paired:
            return False
        n_values, inside = by_donor.nunique(), (values - by_donor.transform("mean")).var()
        is_refused = self.paired is not None and n_values.max() > _MOST_BINS
        return bool(is_refused or np.mean(n_values > 1) <= 0.5 or inside < _INSIDE_DONORS * values.var())

    def _complete_cells(self, used: NDArray[np.bool_]) -> NDArray[np.bool_]:
        is_complete = used.copy()
        for name, values in self.data.items():
            if (lacking := lacks_value(values) & is_complete).any():
                is_complete &= ~lacking
                donors = some(donors_of(self.obs, self.sample_key, np.flatnonzero(lacking)).categories)
                whose = f" of {donors}" if donors else ""
                if not is_complete.any():
                    raise ValueError(
                        f"No fitted cell is left with a value in obs[{name!r}]. Fill it in, or leave it out."
                    )
                warn(f"Left out {lacking.sum():,} cells{whose}: no value in obs[{name!r}].")
        return is_complete

    def _scale_to_ends(self, distinct: pd.DataFrame, column_names: list[str]) -> tuple[str, str]:
        """Name the two ends between which an effect is reported, and put a single column's at 1 and 0."""
        if not self.tested.size or not np.ptp(self.tested, axis=0).any():
            raise ValueError(f"There is nothing to test: {self.name} is the same for all fitted cells.")
        if self.tested.shape[1] > 1:
            return f"highest by {self.name}", "lowest"
        if len(self.variables) != 1:
            return column_names[0], "no interaction"
        values = distinct.iloc[[self.tested.argmax(), self.tested.argmin()]][self.variables[0]]
        if as_numbers(values) is not None:
            self.span = values.astype(float).tolist()[::-1]
        self.tested[:] = (self.tested - self.tested.min()) / np.ptp(self.tested)
        high, low = (f"{one:.6g}" if isinstance(one, float) else as_label(one) for one in values)
        return f"{self.variables[0]} {high}", f"{self.variables[0]} {low}"


def _choose_terms(term: str, formula: str | None, obs: pd.DataFrame) -> tuple[Any, list[Any]]:
    """Return the tested term, and those to adjust for."""
    asked = parse(term, "term", obs.columns)
    if len(asked) != 1:
        raise ValueError(
            f"{arg('term')} must be one term, such as 'age' or 'age:sex'. Put the others in {arg('design')}."
        )
    if not (wanted := set(variables(asked[0], obs.columns))):
        raise ValueError(f"{term!r} uses no column of `adata.obs`. The columns are: {some(obs.columns, 20)}.")
    if formula is None:
        # An interaction means nothing without the terms within it.
        formula = " * ".join(
            f"`{one.expr}`" if one.eval_method.value == "lookup" else one.expr for one in asked[0].factors
        )
    terms = parse(formula, "design", ())
    # "pseudotime" also stands for "cr(pseudotime, df=4)".
    alike = [one for one in terms if one == asked[0]] or [
        one for one in terms if set(variables(one, obs.columns)) == wanted
    ]
    if len(alike) != 1:
        raise ValueError(f"{arg('term')} must be one of the terms of {arg('design')}: {some(terms, 20)}.")
    if twins := [one for one in terms if one != alike[0] and set(variables(one, obs.columns)) == wanted]:
        raise ValueError(
            f"{alike[0]} cannot be tested apart from {some(twins)}. Join them in one term of {arg('design')}, such as "
            "poly(age, 2) or cr(age, df=3)."
        )
    wider = [one for one in terms if set(one.factors) > set(alike[0].factors)]
    if wider:
        logger.warning(f"{term} is tested on average, without {some(wider)}. Test that as a term of its own.")
    return alike[0], [one for one in terms if one != alike[0] and one not in wider]


def _evaluate(
    terms: list[Any], data: pd.DataFrame, context: Mapping[str, Any]
) -> tuple[dict[Any, NDArray], dict[Any, list[str]]]:
    """Return each term's columns, and their names."""
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    try:
        matrix = Formula(["1", *terms]).get_model_matrix(data, context=context, output="numpy", na_action="ignore")
    except (FormulaicError, TypeError, AttributeError, KeyError) as error:
        raise ValueError(f"{arg('design')} cannot be evaluated: {error}") from error
    places, names, values = (
        matrix.model_spec.term_indices,
        matrix.model_spec.column_names,
        np.asarray(matrix, np.float64),
    )
    blocks = {term: values[:, places[term]] for term in terms}
    if faulty := [term for term, block in blocks.items() if not np.isfinite(block).all()]:
        raise ValueError(
            f"{some(faulty)} is not finite for every cell, as the logarithm of 0 is not. Change {arg('design')}."
        )
    return blocks, {term: [names[place] for place in places[term]] for term in terms}
