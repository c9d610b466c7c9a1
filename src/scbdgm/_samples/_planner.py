"""Turns a linear model into the samples and the designs of one subset."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._messages import TooLittleData, arg, some, warn
from ._contrasts import Contrast
from ._design import Design, Plan, design_of_noise
from ._donors import check_enough_donors, count_replicates, donors_of, pair_donors
from ._linear_model import LinearModel, name_of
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
                designs[contrast.group] = replace(design, is_binned=is_binned)
            except TooLittleData as error:
                designs[contrast.group] = error
        made = [design for design in designs.values() if isinstance(design, Design)]
        return Plan(samples, designs, design_of_noise(made, covariates | batches) if made else None)

    @property
    def _left_to_fit(self) -> list[str]:
        """The fit's covariates that the model lacks."""
        return [name for name in self.covariates_of_fit if name not in self.model.variables]

    def _keys(self, cells: NDArray[np.int64]) -> tuple[pd.DataFrame, bool]:
        """Return what tells the cells' samples apart, and whether a number was binned for that."""
        keys = pd.DataFrame({"group": self.model.groups[cells], "donor": donors_of(self.obs, self.sample_key, cells)})
        donors, is_binned = keys["donor"], False
        variables = [(one, True) for one in self.model.traits]
        # Without donors, only the covariates themselves can make samples that differ in them.
        variables += [(one, False) for one in self.model.covariate_values if self.sample_key is None]
        for number, (variable, is_tested) in enumerate(variables):
            values = variable.iloc[cells].reset_index(drop=True)
            if self.sample_key is None or not describes_donors(values, donors, self.paired):
                keys[f"by {number}"], has_bins = strata(values, donors, is_tested=is_tested)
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
            raise TooLittleData(f"Too few cells: {term.name} needs samples of {MIN_CELLS_PER_SAMPLE} cells to compare.")
        if self.sample_key is None:
            return samples, False

        asked = True if is_binned and self.paired is None else self.paired
        return pair_donors(samples, self.sample_key, asked, place)

    def _design(
        self, asked: Contrast, own: pd.DataFrame, covariates: Tables, batches: Tables, place: str, *, paired: bool
    ) -> Design:
        """Adjust for the fit's batches too or, with a warning, not for them if that is impossible."""
        term = self.model.term
        contrast = asked if term is None else term.contrast(np.concatenate(list(own["cells"])))
        self._check_enough_donors(contrast, own)
        design = self._build(contrast, own, covariates, paired=paired)
        if design.is_joint and (is_alone := self._alone(design)).any():
            donors = some(own["donor"][is_alone].unique())
            warn(f"Left out samples of {donors}{place}: part of {self._name} would rest on one donor alone.")
            return self._design(asked, own[~is_alone], covariates, batches, place, paired=paired)
        if not design.is_joint:  # which was checked above
            self._check_no_donor_is_alone(design)
        try:
            if batches:
                adjusted = self._build(contrast, own, covariates | batches, paired=paired)
                self._check_no_donor_is_alone(adjusted)
                design = adjusted
        except TooLittleData as error:
            warn(f"The test{place} is not adjusted for {some(batches)}, as the fit is. {error.reason}")
        return replace(design, record=self._record(contrast, design))

    def _build(self, contrast: Contrast, own: pd.DataFrame, covariates: Tables, *, paired: bool) -> Design:
        design = Design.build(
            own,
            self._name,
            contrast.columns(own),
            {name: table[own.index] for name, table in covariates.items()},
            marginal=self.model.marginal,
            by_donor=self.sample_key is not None,
            paired=paired,
            argument="covariates" if self.model.term is None else "design",
        )
        are_apart = not paired and count_replicates(self.sample_key or "", own["donor"].unique())
        return replace(design, donors=None) if are_apart else design

    @property
    def _name(self) -> str:
        return "the condition" if self.model.term is None else f"the term {name_of(self.model.term)}"

    def _check_enough_donors(self, contrast: Contrast, samples: pd.DataFrame) -> None:
        """Hold any term that splits the samples in two to the rule for two groups."""
        labels, groups = samples["group"], [contrast.group, contrast.reference]
        if self.model.term is not None:
            if contrast.kind == "ends" and self.model.traits:
                column = contrast.columns(samples)[:, 0].round(9)
                labels = pd.Series(column).replace({1: contrast.group, 0: contrast.reference})
            groups = list(labels.unique())
        if self.sample_key is not None and len(groups) == 2 and contrast.kind != "interaction":
            check_enough_donors(labels, groups)

    def _alone(self, design: Design) -> NDArray[np.bool_]:
        return design.irreplaceable() if design.by_donor else np.zeros(len(design.samples), bool)

    def _check_no_donor_is_alone(self, design: Design) -> None:
        if len(donors := design.samples["donor"][self._alone(design)].unique()):
            raise TooLittleData(
                f"Too few donors: without {some(donors)}, {self._name} has no estimate, and one donor cannot make a "
                "finding.",
                "Merge rare labels, or adjust for less.",
            )

    def _record(self, contrast: Contrast, design: Design) -> dict[str, Any]:
        """Describe a design by the fields of a stored comparison."""
        record: dict[str, Any] = {
            "group": contrast.group,
            "reference": contrast.reference,
            "contrast": contrast.kind,
            "span": contrast.span,
            "extent": contrast.extent,
            "paired": design.absorbed is not None,
            "adjusted_for": design.adjusted_for,
            "scope": self._scope(design) + contrast.note,
            "samples": design.samples[["group", "donor", "n_cells"]],
        }
        model, samples = self.model, design.samples
        if model.term is None:
            return record

        trait, means = next(iter(model.traits), None), np.full(len(samples), np.nan)
        if trait is not None:
            means = np.array([trait.to_numpy()[cells].mean() for cells in samples["cells"]])
        hidden = {name: columns(samples) for name, columns in model.covariates.items()}
        shown = np.hstack([contrast.columns(samples), *map(hidden.pop, model.marginal)])
        matrix, name = np.hstack([shown, *hidden.values()]), None if trait is None else trait.name
        return record | {
            "samples": record["samples"].assign(trait=means),
            "formula": model.formula,
            "trend": {"matrix": matrix, "n_shown": shown.shape[1], "trait": name},
        }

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
