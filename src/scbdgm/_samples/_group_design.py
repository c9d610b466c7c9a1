"""The designs that test one or several groups against a reference."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._input._columns import as_labels
from .._input._labels import described
from .._messages import TooLittleData
from ._design import Design, Plan, design_of_noise, with_batches
from ._donors import batches_of_fit, check_enough_donors, covariate_columns, donors_of, pair_donors, split_into_samples


@dataclass(frozen=True)
class Groups:
    """What ``tl.compare`` was asked."""

    obs: pd.DataFrame
    groupby: str
    labels: Sequence[str]
    reference: str
    sample_key: str | None  # None for a test by cell
    covariates: Sequence[pd.Series]
    covariates_of_fit: Sequence[str]
    paired: bool | None

    def plan(self, cells: NDArray[np.int64], place: str) -> Plan:
        """Split these cells into samples, and find each group's design."""
        groups = as_labels(self.obs[self.groupby].iloc[cells])
        samples = split_into_samples(
            cells, pd.DataFrame({"group": groups, "donor": donors_of(self.obs, self.sample_key, cells)}), place
        )
        covariates, batches = {}, {}
        if self.sample_key is not None and len(samples):
            covariates = {described(values): covariate_columns(samples, values) for values in self.covariates}
            others = [name for name in self.covariates_of_fit if all(name != one.name for one in self.covariates)]
            batches = batches_of_fit(samples, self.obs, others)
        designs: dict[str, Design | TooLittleData] = {}
        for label in self.labels:
            try:
                if absent := [name for name in (label, self.reference) if name not in groups.categories]:
                    raise TooLittleData(f"Too few cells: {absent[0]!r} has no network here.")
                designs[label] = self._design(samples, label, covariates, batches, place)
            except TooLittleData as error:
                designs[label] = error
        made = [design for design in designs.values() if isinstance(design, Design)]
        shared = [
            table for name, table in (covariates | batches).items() if all(name in one.adjusted_for for one in made)
        ]
        return Plan(samples, designs, design_of_noise(made, shared) if made else None)

    def _design(self, samples: pd.DataFrame, label: str, covariates: dict, batches: dict, place: str) -> Design:
        own, paired = pd.concat([samples[samples["group"] == name] for name in (label, self.reference)]), False
        if self.sample_key is not None:
            own, paired = pair_donors(own, self.sample_key, self.paired, place)
            check_enough_donors(own, [label, self.reference])
        in_group = (own[["group"]] == label).to_numpy(np.float64)

        def build(further: dict[str, NDArray]) -> Design:
            tables = {name: table[own.index] for name, table in (covariates | further).items()}
            return Design.build(
                own, "the condition", in_group, tables, by_donor=self.sample_key is not None, paired=paired
            )

        return with_batches(build, batches, place)


def scope_of_groups(design: Design) -> str:
    """Say what the test of two groups speaks of."""
    first, second = design.samples.groupby("group", sort=False).size()
    return design.scope(
        f"{first} against {second} donors, unpaired" if design.absorbed is None else f"{first} donors, paired"
    )
