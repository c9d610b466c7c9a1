"""Turns a linear model into the samples and the designs of one subset."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._input._columns import as_numbers
from .._messages import TooLittleData, arg, some, warn
from ._design import Design, Plan, design_of_noise
from ._donors import check_enough_donors, donors_of, pair_donors
from ._linear_model import Contrast, LinearModel, name_of
from ._pseudobulk import MIN_CELLS_PER_SAMPLE, batches_of_fit, describes_donors, split_into_samples, strata

Tables = dict[str, NDArray]  # by covariate, with a row for each sample of the subset


@dataclass(frozen=True)
class Planner:
    """What ``tl.compare`` or ``tl.associate`` was asked."""

    model: LinearModel
    obs: pd.DataFrame
    sample_key: str | None  # None for a test by cell
    paired: bool | None
    covariates_of_fit: Sequence[str]

    def plan(self, cells: NDArray[np.int64], place: str) -> Plan:
        """Split these cells into samples, and find each contrast's design."""
        cells = cells[self.model.groups.codes[cells] >= 0]
        keys, is_binned = self._keys(cells)
        samples = split_into_samples(cells, keys, place)
        covariates, batches = {}, {}
        if len(samples):
            covariates = {name: columns(samples) for name, columns in self.model.covariates.items()}
            if self.sample_key is not None:
                batches = batches_of_fit(samples, self.obs, self._left_to_fit)

        present = set(keys["group"].unique())
        designs: dict[str, Design | TooLittleData] = {}
        for contrast in self.model.contrasts:
            try:
                own, paired = self._select(contrast, samples, present, place, is_binned=is_binned)
                design = self._design(contrast, own, covariates, batches, place, paired=paired)
                designs[contrast.group] = replace(design, is_binned=is_binned, record=self._record(contrast, design))
            except TooLittleData as error:
                designs[contrast.group] = error
        made = [design for design in designs.values() if isinstance(design, Design)]
        return Plan(samples, designs, design_of_noise(made, covariates | batches) if made else None)

    @property
    def _left_to_fit(self) -> list[str]:
        """The fit's covariates that the model lacks."""
        return [name for name in self.covariates_of_fit if name not in self.model.frame]

    def _keys(self, cells: NDArray[np.int64]) -> tuple[pd.DataFrame, bool]:
        """Return what tells the cells' samples apart, and whether a number was binned for that."""
        keys = pd.DataFrame({"group": self.model.groups[cells], "donor": donors_of(self.obs, self.sample_key, cells)})
        donors, is_binned = keys["donor"], False
        for name, variable in self.model.frame.items():
            values = variable.iloc[cells].reset_index(drop=True)
            is_tested = name in self.model.tested
            if is_tested and as_numbers(values) is None:
                continue  # its labels are the groups
            # Without donors, only the covariates themselves can make samples that differ in them.
            if self.sample_key is not None and (not is_tested or describes_donors(values, donors, self.paired)):
                continue
            keys[f"by {name}"], has_bins = strata(values, donors, is_tested=is_tested)
            is_binned |= has_bins
        return keys, is_binned

    def _select(
        self, contrast: Contrast, samples: pd.DataFrame, present: set[str], place: str, *, is_binned: bool
    ) -> tuple[pd.DataFrame, bool]:
        """Return the samples to test, a group's before its reference's, and whether they are paired."""
        term, groups = self.model.term, [contrast.group, contrast.reference]
        if term is None:
            if absent := [group for group in groups if group not in present]:
                raise TooLittleData(f"Too few cells: {absent[0]!r} has no network here.")
            samples = pd.concat([samples[samples["group"] == group] for group in groups])
            if samples["group"].nunique() < 2 and self.sample_key is None:
                raise TooLittleData(f"Too few cells: each group needs {MIN_CELLS_PER_SAMPLE}.")
        elif len(samples) < 2:
            raise TooLittleData(f"Too few cells: {term} needs samples of {MIN_CELLS_PER_SAMPLE} cells to compare.")
        if self.sample_key is None:
            return samples, False

        asked = True if is_binned and self.paired is None else self.paired
        samples, paired = pair_donors(samples, self.sample_key, asked, place)
        if term is not None:
            groups = list(samples["group"].unique())
        if self.model.trait is None and len(groups) == 2:
            check_enough_donors(samples, groups)
        return samples, paired

    def _design(
        self, contrast: Contrast, own: pd.DataFrame, covariates: Tables, batches: Tables, place: str, *, paired: bool
    ) -> Design:
        """Adjust for the fit's batches too or, with a warning, not for them if that is impossible."""
        term, tested = self.model.term, contrast.columns(own)

        def build(tables: Tables) -> Design:
            return Design.build(
                own,
                "the condition" if term is None else f"the term {name_of(term, self.model.frame)}",
                tested,
                {name: table[own.index] for name, table in tables.items()},
                by_donor=self.sample_key is not None,
                paired=paired,
                argument="covariates" if term is None else "design",
            )

        plain = build(covariates)
        try:
            return build(covariates | batches) if batches else plain
        except TooLittleData as error:
            warn(f"The test{place} is not adjusted for {some(batches)}, as the fit is. {error.reason}")
            return plain

    def _record(self, contrast: Contrast, design: Design) -> dict[str, Any]:
        """Describe a design by the fields of a stored comparison."""
        record: dict[str, Any] = {
            "contrast": contrast.kind,
            "span": contrast.span,
            "paired": design.absorbed is not None,
            "adjusted_for": design.adjusted_for,
            "scope": self._scope(design),
            "samples": design.samples[["group", "donor", "n_cells"]],
        }
        model, samples = self.model, design.samples
        if model.term is None:
            return record

        traits: Any = np.nan
        if model.trait is not None:
            numbers = model.frame[model.trait].to_numpy(np.float64)
            traits = [numbers[cells].mean() for cells in samples["cells"]]
        hidden = {name: columns(samples) for name, columns in model.covariates.items()}
        shown = np.hstack([contrast.columns(samples), *map(hidden.pop, model.marginal)])
        trend = {"matrix": np.hstack([shown, *hidden.values()]), "n_shown": shown.shape[1], "trait": model.trait}
        return record | {"samples": record["samples"].assign(trait=traits), "formula": model.formula, "trend": trend}

    def _scope(self, design: Design) -> str:
        """Say what the test speaks of."""
        if design.by_donor:
            scope = f"Donors are the unit: {self._count_donors(design)}."
        else:
            sizes = design.samples["n_cells"]
            cells = " and ".join(f"{n_cells:,}" for n_cells in (sizes if len(sizes) == 2 else [sizes.sum()]))
            scope = (
                f"Cells are the unit: this compares these {cells} cells, and says nothing of a population of donors. "
                f"That takes a test by donor, with {arg('sample_key')}."
            )
        if design.adjusted_for:
            scope += f" Adjusted for {some(design.adjusted_for)}."
        in_cells = [name for name in self._left_to_fit if name not in design.adjusted_for]
        if in_cells and self.model.term is not None:
            scope += f" As in the fit, cells are adjusted for {some(in_cells)}."
        return scope

    def _count_donors(self, design: Design) -> str:
        donors, is_paired = f"{design.n_donors} donors", design.absorbed is not None
        if self.model.term is not None:
            inside = f", each compared with itself in {len(design.samples)} samples in all"
            return donors + inside if is_paired else donors
        first, second = design.samples.groupby("group", sort=False).size()
        return f"{donors}, paired" if is_paired else f"{first} against {second} donors, unpaired"
